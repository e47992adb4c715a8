"""Moves what the reactors have recorded to the disk, and watches that disk."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

from controller_service.common.waiting import wait
from controller_service.config.service import ServiceSettings
from controller_service.notify.formats import Notice
from controller_service.notify.outbox import Outbox
from controller_service.runtime.live import LiveReactor
from controller_service.store.records import Batch
from controller_service.store.writer import Store, StoreError

logger = logging.getLogger(__name__)

T = TypeVar("T")

_FLUSH_EVERY, _SPACE_EVERY, _SLOW, PRUNE_EVERY = 0.5, 60.0, 20.0, 3600.0
"""Seconds."""
_LOW_SPACE = 200 << 20


class StoreFlusher:
    """A failing disk raises an alarm here, and nothing else."""

    def __init__(
        self,
        store: Store,
        reactors: Sequence[LiveReactor],
        outboxes: Sequence[Outbox],
        settings: ServiceSettings,
    ) -> None:
        self._outboxes = outboxes
        self.problem: str | None = None
        self._store, self._reactors, self._settings = store, reactors, settings
        self._low_space: str | None = None
        self._ending, self._flushing = asyncio.Event(), asyncio.Lock()

    async def run(self) -> None:
        """Flush and prune until `end`, then flush everything."""
        pruned_at = looked_at = -math.inf
        while not self._ending.is_set():
            await self.flush()
            if time.monotonic() - pruned_at >= PRUNE_EVERY:
                pruned_at = time.monotonic()
                await self._prune()
            if time.monotonic() - looked_at >= _SPACE_EVERY:
                looked_at = time.monotonic()
                await self._look_at_space()
            await wait(self._ending, _FLUSH_EVERY)
        await self.flush(everything=True)

    def end(self) -> None:
        self._ending.set()

    def begin(self, retired: Iterable[str]) -> None:
        """Write the starting states at once. If the disk fails, `run` tries again."""
        taken, notices = self._take(everything=True)
        try:
            self._store.begin(taken.values(), notices, retired)
        except StoreError:
            self._settle(taken, notices, written=False)
        else:
            self._settle(taken, notices, written=True)

    async def flush(self, everything: bool = False) -> None:
        async with self._flushing:
            await self._flush(everything)

    async def _flush(self, everything: bool) -> None:
        taken, notices = self._take(everything)
        if not (taken or notices):
            return
        try:
            await self._watched(self._store.write(taken.values(), notices))
        except StoreError as error:
            self._settle(taken, notices, written=False)
            self._report(f"The store cannot be written ({error}); control goes on")
        else:
            self._settle(taken, notices, written=True)
            self._report(self._low_space)

    def _take(self, everything: bool) -> tuple[dict[LiveReactor, Batch], dict[str, list[Notice]]]:
        """Take states and notices at one moment, so that the two agree after a crash."""
        now, notices = time.time(), {}
        due = [live for live in self._reactors if everything or live.recorder.due(now)]
        for outbox in self._outboxes:
            if everything or outbox.changed:
                notices[outbox.receiver.name], outbox.changed = list(outbox.waiting), False
        return {live: live.recorder.take(now, live.controller.save()) for live in due}, notices

    def _settle(
        self, taken: dict[LiveReactor, Batch], notices: dict[str, list[Notice]], written: bool
    ) -> None:
        for live, batch in taken.items():
            if written:
                live.recorder.written(batch)
            else:
                live.recorder.give_back(batch)
        for outbox in self._outboxes:
            if outbox.receiver.name in notices:
                outbox.changed |= not written
                outbox.saved(notices[outbox.receiver.name])

    async def _prune(self) -> None:
        now, settings = time.time(), self._settings
        history, journal = settings.history_retention * 86400, settings.replay_retention * 86400
        try:
            await self._watched(self._store.prune(now - history, now - journal))
        except StoreError as error:
            logger.warning("Old history could not be dropped: %s", error)

    async def _look_at_space(self) -> None:
        with suppress(OSError):
            free = await self._watched(asyncio.to_thread(self._store.free_space))
            low = f"Less than {_LOW_SPACE >> 20} MB are free on the data folder's disk"
            was, self._low_space = self._low_space, low if free < _LOW_SPACE else None
            if self.problem == was:
                self._report(self._low_space)

    async def _watched(self, write: Awaitable[T]) -> T:
        message = f"The store has not answered for {_SLOW:g} s; control goes on"
        slow = asyncio.get_running_loop().call_later(_SLOW, self._report, message)
        try:
            return await write
        finally:
            slow.cancel()

    def _report(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            for live in self._reactors:
                live.alarm("disk", problem)
