"""Posts alarms to a URL, from a thread of its own, so that no receiver can delay a scan."""

import json
import logging
import queue
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict, deque
from contextlib import suppress

from controller_service.store.records import EventRecord, iso

logger = logging.getLogger(__name__)

_Alarm = tuple[str, str | None]
"""The reactor's name and the alarm's."""
_Message = tuple[_Alarm, bytes]

_BACKLOG = 1000
_TIMEOUT = 5.0
_PAUSES = (1.0, 5.0, 30.0, 120.0)
"""Seconds before each new attempt."""
_REFUSALS = ("HTTP 400", "HTTP 413", "HTTP 422")
"""The message itself is unwelcome. To bring it up again and again would hold up the others."""
_BURST, _WINDOW = 6, 600.0
"""An alarm that rattles is posted so many times in so many seconds, and then as it stands."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and lose the alarm without a word."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Webhook:
    """Delivers in order. The URL may be a secret, and is never logged."""

    def __init__(self, url: str) -> None:
        self.failures = 0
        """Messages that failed in every attempt, or were crowded out."""
        self._url = url
        self._waiting: queue.Queue[_Message | None] = queue.Queue()
        self._failed: deque[_Message] = deque()
        self._posted: dict[_Alarm, deque[float]] = defaultdict(deque)
        self._latest: dict[_Alarm, bytes] = {}
        self._held: dict[_Alarm, None] = {}
        """The alarms whose latest message is yet to be queued, in order."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)
        self._thread.start()

    def send(self, reactor: str, event: EventRecord) -> None:
        """Queue an alarm. It never waits."""
        body = {
            "reactor": reactor,
            "alarm": event.subject,
            "active": event.kind == "alarm",
            "severity": event.severity,
            "message": event.message,
            "time": iso(event.time),
            "text": f"{reactor}: {event.message}",  # what chat services show
        }
        alarm = reactor, event.subject
        self._latest[alarm] = json.dumps(body).encode()
        self._held[alarm] = None
        self.release()

    def release(self) -> None:
        """Queue the latest word of each alarm that may be posted again. Call it now and then."""
        now = time.monotonic()
        # What takes the plant down often takes the network too, and for longer than the attempts.
        while self._failed:
            alarm, body = self._failed.popleft()
            if body is self._latest[alarm]:
                self._held[alarm] = None
        for alarm in list(self._held):
            posted = self._posted[alarm]
            while posted and now - posted[0] >= _WINDOW:
                posted.popleft()
            if len(posted) < _BURST:
                posted.append(now)
                del self._held[alarm]
                self._waiting.put((alarm, self._latest[alarm]))
        with suppress(queue.Empty):
            while self._waiting.qsize() > _BACKLOG:
                if oldest := self._waiting.get_nowait():  # what stands now matters most
                    self._failed.append(oldest)
                self.failures += 1

    def close(self) -> None:
        """Give what is waiting a second to go out."""
        self._closing.set()
        self._waiting.put(None)
        self._thread.join(1.0)

    def _run(self) -> None:
        while (message := self._waiting.get()) is not None:
            body = message[1]
            cause = self._post(body)
            for pause in _PAUSES:
                if cause is None or self._closing.wait(pause):
                    break
                cause = self._post(body)
            if cause is not None:
                self.failures += 1
                logger.warning("An alarm could not be posted to the webhook: %s", cause)
                if cause not in _REFUSALS:
                    self._failed.append(message)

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
