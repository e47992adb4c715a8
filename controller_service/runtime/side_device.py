"""A device that has some of a scan's tags, but none of its pumps. It costs only its own tags."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence

from controller_service.common.waiting import wait
from controller_service.link import Value
from controller_service.link.connection import Connection
from controller_service.runtime.reader import SlowReadError, TagReader
from plant_tags import Address

_LEAST_PATIENCE = 0.25
"""Seconds."""


class SideDevice:
    """It is read beside the pump's device, and waited for briefly. `run` must be running."""

    def __init__(
        self,
        connection: Connection,
        addresses: Sequence[Address],
        signals: Callable[[], Sequence[Address]],
        interval: float,
    ) -> None:
        self.connection, timeout = connection, connection.device.timeout
        self._reader = TagReader(connection, addresses, signals, interval / 2)
        self._bad = dict.fromkeys(addresses, Value(None, "bad"))
        self._latest, self._read_at = self._bad, -math.inf
        self._keeps_for = interval + 3 * timeout
        self._patience = min(max(interval / 2, _LEAST_PATIENCE), timeout)
        self._waits_until, self._is_new = 0.0, True
        self._asked, self._answered = asyncio.Event(), asyncio.Event()

    def ask(self) -> None:
        """Begin a read, unless one is under way. The very first gets the time to connect too."""
        if not self._asked.is_set():
            patience = self.connection.device.timeout if self._is_new else self._patience
            self._waits_until, self._is_new = time.monotonic() + patience, False
            self._answered.clear()
            self._asked.set()

    async def values(self) -> Mapping[Address, Value]:
        """Return that read's values or, if it is late, those of the last one for a while."""
        await wait(self._answered, self._waits_until - time.monotonic())
        return self._latest if time.monotonic() - self._read_at < self._keeps_for else self._bad

    def trouble_with(self, addresses: Sequence[Address]) -> str | None:
        return self.connection.problem or self.connection.trouble_with(addresses)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._reader.run())
            while await self._asked.wait():
                await self._read()
                self._asked.clear()
                self._answered.set()

    async def _read(self) -> None:
        connection = self.connection
        while connection.link is None and connection.problem is None:
            await wait(connection.connected, 0.05)
        if (link := connection.link) is None:
            self._reader.forget()
            self._latest = self._bad
            return
        try:
            self._latest, self._read_at = await self._reader.read(link), time.monotonic()
        except Exception as error:
            connection.failed(link, error, quietly=isinstance(error, SlowReadError))
        else:
            connection.worked()
