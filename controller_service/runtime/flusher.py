"""Moves what the reactors have recorded to the disk, and watches that disk."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Sequence
from typing import TypeVar

from controller_service.config.service import ServiceSettings
from controller_service.runtime.live import LiveReactor
from controller_service.store.writer import Store, StoreError
from controller_service.waiting import wait

logger = logging.getLogger(__name__)

T = TypeVar("T")

_FLUSH_EVERY, _PRUNE_EVERY, _SLOW = 0.5, 60.0, 20.0
"""Seconds."""
_LOW_SPACE = 200 << 20


class StoreFlusher:
    """A failing disk raises an alarm here, and nothing else."""

    def __init__(
        self, store: Store, reactors: Sequence[LiveReactor], settings: ServiceSettings
    ) -> None:
        self.problem: str | None = None
        self._store, self._reactors, self._settings = store, reactors, settings
        self._low_space: str | None = None
        self._ending = asyncio.Event()

    async def run(self) -> None:
        """Flush and prune until `end`, then flush everything."""
        pruned_at = -_PRUNE_EVERY
        while not self._ending.is_set():
            await self.flush()
            if time.monotonic() - pruned_at >= _PRUNE_EVERY:
                pruned_at = time.monotonic()
                await self._prune()
            await wait(self._ending, _FLUSH_EVERY)
        await self.flush(everything=True)

    def end(self) -> None:
        self._ending.set()

    async def flush(self, everything: bool = False) -> None:
        taken = []
        for live in self._reactors:
            if everything or live.recorder.due(time.time()):
                taken.append((live, live.recorder.take(time.time(), live.controller.save())))
                if not len(taken) % 20:
                    await asyncio.sleep(0)  # a scan may be due
        if not taken:
            return
        try:
            await self._watched(self._store.write([batch for _, batch in taken]))
        except StoreError as error:
            for live, batch in taken:
                live.recorder.give_back(batch)
            self._report(f"The store cannot be written ({error}); control goes on")
        else:
            self._report(self._low_space)

    async def _prune(self) -> None:
        now, settings = time.time(), self._settings
        try:
            free = await self._watched(
                self._store.prune(
                    now - settings.history_retention * 86400,
                    now - settings.replay_retention * 86400,
                )
            )
        except StoreError as error:
            logger.warning("Old history could not be dropped: %s", error)
            return
        low = f"Less than {_LOW_SPACE >> 20} MB are free on the data folder's disk"
        self._low_space = low if free < _LOW_SPACE else None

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
