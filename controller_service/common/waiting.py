"""A pause that an event can cut short."""

import asyncio
from contextlib import suppress


async def wait(event: asyncio.Event, timeout: float) -> None:
    """Wait until the event is set, or for `timeout` seconds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout):
            await event.wait()
