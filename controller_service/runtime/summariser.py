"""Stores the summaries of the history, which outlast it."""

import asyncio
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice

from controller_service.config import Reactor
from controller_service.store.archive import Archive
from controller_service.store.blocks import MOST_ROWS, Blocks
from controller_service.store.writer import Store, StoreError

logger = logging.getLogger(__name__)

_LOOK_EVERY, _AT_LEAST_EVERY = 3.0, 3600.0
"""Seconds. A fast plant is summed up sooner, whenever it has filled a block."""
_AT_ONCE = 8
"""Blocks for one write."""


class Summariser:
    """Works in the background, and for a request that cannot wait. No block is done twice."""

    def __init__(self, store: Store) -> None:
        self._store, self._archive = store, Archive(store.path)
        self._lock = threading.Lock()
        self._waiting: set[int] = set()
        """The threads of the requests that it is working for."""
        # Always the same thread: each one that has read a block keeps some megabytes.
        self._background = ThreadPoolExecutor(1, "summariser")

    def fill(self, reactor: Reactor, start: float, end: float) -> None:
        """Sum up this range now, on a worker thread. If the disk fails, reads only take longer."""
        self._waiting.add(threading.get_ident())
        try:
            with suppress(StoreError):
                while self._some(reactor, start, end):
                    pass
        finally:
            self._waiting.remove(threading.get_ident())

    async def run(self, reactors: Collection[Reactor]) -> None:
        """Run until cancelled."""
        done: dict[str, tuple[float, int]] = {}
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            for reactor in reactors:
                now, rows = time.monotonic(), self._store.rows_written[reactor.name]
                then, rows_then = done.get(reactor.name, (-math.inf, 0))
                if now - then < _AT_LEAST_EVERY and rows - rows_then < MOST_ROWS:
                    continue
                done[reactor.name] = now, rows
                try:
                    await self._catch_up(reactor)
                except (StoreError, sqlite3.Error, ValueError, TypeError, LookupError) as error:
                    logger.warning("%s: its history cannot be summed up: %s", reactor.name, error)

    async def _catch_up(self, reactor: Reactor) -> None:
        """It rests for as long as it has worked, and while a request is being served."""
        loop = asyncio.get_running_loop()
        while True:
            began = time.monotonic()
            if not self._waiting and not await loop.run_in_executor(
                self._background, self._some, reactor, 0.0, time.time()
            ):
                return
            await asyncio.sleep(max(time.monotonic() - began, 0.05))

    def _some(self, reactor: Reactor, start: float, end: float) -> bool:
        """Store a few blocks' summaries, and tell whether there may be more."""
        with self._lock:
            unstored = Blocks(self._archive, reactor.name, reactor.zone).unstored(start, end)
            blocks = list(islice(unstored, _AT_ONCE))
            return bool(blocks) and self._store.add_summaries(reactor.name, blocks) == _AT_ONCE
