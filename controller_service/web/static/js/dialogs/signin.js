// Asks for a token.

import { h } from "../dom.js";
import { signIn } from "../service.js";
import { cancelButton, field, form, input, openDialog } from "./form.js";

const WHERE =
  "The demo prints it. A service takes it from DIGESTER_TOKEN, or writes it to the file “token” in its data folder.";

export function signInForm(verb = "Sign in", then = null) {
  const token = input({ type: "password", required: true, autocomplete: "current-password" });
  const keep = h("input", { type: "checkbox" });
  return form(
    [
      field("Token", token, { hint: WHERE }),
      h("label.check", {}, keep, "Stay signed in on this device"),
    ],
    [then && cancelButton(), h("button.primary", {}, verb)],
    async () => {
      await signIn(token.value.trim(), keep.checked);
      then?.();
    },
  );
}

/** Resolves to whether the operator signed in. */
export function askForToken(verb) {
  return new Promise((resolve) => {
    const dialog = openDialog(
      "Sign in",
      signInForm(verb, () => dialog.close("signed in")),
    );
    dialog.addEventListener("close", () => resolve(Boolean(dialog.returnValue)));
  });
}
