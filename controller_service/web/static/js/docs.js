// The API's documentation. The validator is off, as it would call another host.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null, deepLinking: true });
