"""Posts alarms to a URL, from a thread of its own, so that no receiver can delay a scan."""

import json
import logging
import queue
import threading
import urllib.error
import urllib.request

from controller_service.runtime.records import EventRecord, iso

logger = logging.getLogger(__name__)

_BACKLOG = 1000
_TIMEOUT = 5.0
_PAUSES = (1.0, 5.0, 30.0, 120.0)
"""Seconds before each new attempt."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and lose the alarm without a word."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Webhook:
    """Delivers in order. The URL may be a secret, and is never logged."""

    def __init__(self, url: str) -> None:
        self.lost = 0
        """Messages that were given up."""
        self._url = url
        self._waiting: queue.Queue[bytes | None] = queue.Queue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)
        self._thread.start()

    def send(self, reactor: str, event: EventRecord) -> None:
        """Queue an alarm. It never waits."""
        if self._waiting.qsize() >= _BACKLOG:
            self.lost += 1
            return
        body = {
            "reactor": reactor,
            "alarm": event.subject,
            "active": event.kind == "alarm",
            "severity": event.severity,
            "message": event.message,
            "time": iso(event.time),
            "text": f"{reactor}: {event.message}",  # what chat services show
        }
        self._waiting.put(json.dumps(body).encode())

    def close(self) -> None:
        """Give what is waiting a second to go out."""
        self._closing.set()
        self._waiting.put(None)
        self._thread.join(1.0)

    def _run(self) -> None:
        while (body := self._waiting.get()) is not None:
            cause = self._post(body)
            for pause in _PAUSES:
                if cause is None or self._closing.wait(pause):
                    break
                cause = self._post(body)
            if cause is not None:
                self.lost += 1
                logger.warning("An alarm could not be posted to the webhook: %s", cause)

    def _post(self, body: bytes) -> str | None:
        """Return why it failed, or None."""
        headers = {"Content-Type": "application/json"}
        try:
            request = urllib.request.Request(self._url, body, headers)  # noqa: S310 - HTTP(S) only
            urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"HTTP {error.code}"
        except Exception as error:
            return type(getattr(error, "reason", error)).__name__
        return None
