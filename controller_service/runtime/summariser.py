"""Stores the summaries of the history, in the background. Nothing but speed depends on it."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Collection

from controller_service.config import Reactor
from controller_service.store.archive import Archive
from controller_service.store.blocks import Blocks
from controller_service.store.writer import Store, StoreError

logger = logging.getLogger(__name__)

_FIRST, _EVERY = 3.0, 1800.0
"""Seconds: after the start, which has more urgent work, and between two rounds."""


async def summarise(store: Store, reactors: Collection[Reactor]) -> None:
    """Run until cancelled."""
    await asyncio.sleep(_FIRST)
    while True:
        for reactor in reactors:
            try:
                await catch_up(store, reactor)
            except (StoreError, sqlite3.Error, ValueError, TypeError, LookupError) as error:
                logger.warning("%s: its history cannot be summed up: %s", reactor.name, error)
        await asyncio.sleep(_EVERY)


async def catch_up(store: Store, reactor: Reactor) -> None:
    """Sum up each block that has no summary yet, and will not grow."""
    blocks = Blocks(Archive(store.path), reactor.name, reactor.zone)
    for start, end in await asyncio.to_thread(blocks.gaps, math.inf):
        made = blocks.make(start, end, closed_only=True)
        while block := await asyncio.to_thread(next, made, None):
            await store.add_summary(reactor.name, block)
