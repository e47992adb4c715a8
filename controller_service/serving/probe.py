"""A container's health check, with or without TLS:

    python -m controller_service.serving.probe 127.0.0.1:8000

It imports nothing of the service, and so starts at once.
"""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

_TIMEOUT = 2.0


def health(address: str) -> str | None:
    """Return what is wrong with the service there, or None. No secret is sent."""
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # The certificate names the host as people know it, and not this address.
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    causes = []
    for client in (
        HTTPConnection(address, timeout=_TIMEOUT),
        HTTPSConnection(address, timeout=_TIMEOUT, context=trusting),
    ):
        try:
            client.request("GET", "/healthz")
            status = client.getresponse().status
            return None if status == 200 else f"{address}/healthz answers {status}"
        except (OSError, HTTPException) as error:
            causes.append(str(error))
        finally:
            client.close()
    return f"{address} gives no answer: {'; with TLS: '.join(causes)}"


if __name__ == "__main__":
    sys.exit(health(sys.argv[1]) if len(sys.argv) == 2 else "give one address, as HOST:PORT")
