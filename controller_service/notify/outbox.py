"""The notices that one receiver has yet to get. They are stored, and so survive a restart."""

import asyncio
import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from controller_service.common.waiting import wait
from controller_service.notify.errors import DeliveryError
from controller_service.notify.formats import Notice
from controller_service.notify.receivers import Receiver

logger = logging.getLogger(__name__)

_PAUSES = (1.0, 5.0, 30.0, 120.0)
"""Seconds before each new attempt. After the last, the other alarms get their turn."""
_BURST, _WINDOW = 6, 600.0
"""An alarm is sent at most so many times in so many seconds, and then as it stands."""
_SAVE_WAIT = 2.0
"""Seconds for which a notice waits to be stored. Sent first, a crash could forget to clear it."""


class Outbox:
    """Delivers in order, at least once. Used from the event loop only."""

    def __init__(self, receiver: Receiver, stored: Iterable[list[Any]] = ()) -> None:
        self.receiver = receiver
        self.waiting = [Notice(*fields) for fields in stored]
        self.changed = False
        """`waiting` differs from what was last stored."""
        self.failures = 0
        """Notices that failed in a whole round of attempts."""
        self._unsaved: dict[Notice, float] = {}
        self._sent: dict[tuple[str, str], deque[float]] = defaultdict(lambda: deque(maxlen=_BURST))
        self._news = asyncio.Event()
        self._quiet_until = 0.0
        """The receiver has asked to be left alone until then."""

    def add(self, notice: Notice) -> None:
        """Queue a notice. Of an alarm that has come and gone often, the last turn is enough."""

        def is_outdated(old: Notice) -> bool:
            graver = old.severity == "trip" and notice.severity != "trip"
            return old[:2] == notice[:2] and (not old.active or (notice.active and not graver))

        self.waiting = [*(old for old in self.waiting if not is_outdated(old)), notice]
        self._unsaved[notice], self.changed = time.monotonic(), True

    def saved(self, notices: Iterable[Notice]) -> None:
        """Let these go out: they are on the disk, or the disk has failed."""
        saved = set(notices)
        self._unsaved = {
            n: t for n, t in self._unsaved.items() if n in self.waiting and n not in saved
        }
        self._news.set()

    async def run(self) -> None:
        """Deliver until cancelled."""
        while True:
            self._news.clear()
            if notice := self._next():
                await self._deliver(notice)
            else:
                await wait(self._news, _SAVE_WAIT)

    def _next(self) -> Notice | None:
        now = time.monotonic()
        for notice in self.waiting:
            if now - self._unsaved.get(notice, -_SAVE_WAIT) < _SAVE_WAIT:
                return None
            sent = self._sent[notice[:2]]
            if len(sent) < _BURST or now - sent[0] >= _WINDOW:
                return notice
        return None

    async def _deliver(self, notice: Notice) -> None:
        for pause in (0.0, *_PAUSES):
            await asyncio.sleep(max(pause, self._quiet_until - time.monotonic()))
            if notice not in self.waiting:
                return
            error = await self._attempt(notice)
            if error is None or error.refused:
                break
            self._quiet_until = time.monotonic() + error.retry_after
        if error:
            self.failures += 1
            logger.warning("An alarm could not be sent to %s: %s", self.receiver.name, error)
        if error and not error.refused:
            self.waiting.sort(key=lambda other: other[:2] == notice[:2])
            return
        self._sent[notice[:2]].append(time.monotonic())
        self.waiting, self.changed = [other for other in self.waiting if other != notice], True

    async def _attempt(self, notice: Notice) -> DeliveryError | None:
        """Send from a thread that holds up neither a scan nor the end of the process."""
        outcome: Future[DeliveryError | None] = Future()
        outcome.set_running_or_notify_cancel()

        def send() -> None:
            try:
                self.receiver.send(notice)
            except DeliveryError as error:
                outcome.set_result(error)
            else:
                outcome.set_result(None)

        threading.Thread(target=send, name="notify", daemon=True).start()
        return await asyncio.wrap_future(outcome)
