"""Pumps that take a flow and are on another device than the scan's, such as a drive of their own.

Such a device costs only its own pumps. No heartbeat goes to it, so while the scan gives no orders
it is the service that parks them.
"""

import asyncio
import time
from collections.abc import Callable, Sequence

from controller_service.common.waiting import wait
from controller_service.link import Link, Write
from controller_service.link.connection import Connection
from controller_service.runtime.pump import Pump, Writes, write_pumps

_LOOK_EVERY = 0.25
_PARK_AFTER = 30.0
"""Seconds. An additive stops at once."""


class FarPumps:
    """`run` must be running."""

    def __init__(self, connection: Connection, pumps: Sequence[Pump], interval: float) -> None:
        self._connection, self.pumps = connection, pumps
        self._late_after = 2 * interval + 2 * connection.device.timeout
        self._orders: dict[Pump, Write | None] = {}
        self._ordered_at = dict.fromkeys(pumps, time.monotonic())
        self._parked: set[Pump] = set()
        self._types_from: Link | None = None
        self._work = asyncio.Event()
        self._turn = asyncio.Lock()
        """An order that is on its way must not land after the parking."""

    def send(self, writes: Writes) -> None:
        """Take a scan's orders, and return at once."""
        for pump, write in writes:
            self._orders[pump], self._ordered_at[pump] = write, time.monotonic()
            self._parked.discard(pump)
        self._work.set()

    async def run(self) -> None:
        while True:
            await wait(self._work, _LOOK_EVERY)
            self._work.clear()
            async with self._turn:
                await self._write(self._due)

    async def park(self) -> list[Pump]:
        """Return those that have been parked. No order follows."""
        self._orders.clear()
        async with self._turn:
            return await self._write(lambda pump: pump.park()[1])

    def _due(self, pump: Pump) -> Write | None:
        order, silence = self._orders.pop(pump, None), time.monotonic() - self._ordered_at[pump]
        if pump.view.mode == "stop":
            return pump.tags.stop() if order or pump.awaits_stop else None
        if silence > self._late_after + _PARK_AFTER and (pump.refused or pump not in self._parked):
            self._parked.add(pump)
            return pump.park()[1]
        is_cut_off = silence > self._late_after or pump.view.state == "connecting"
        return pump.without_orders() if is_cut_off else order

    async def _write(self, due: Callable[[Pump], Write | None]) -> list[Pump]:
        """Return the pumps that have taken what `due` gives for them."""
        connection = self._connection
        if (link := connection.link) is None:
            self._orders.clear()
            for pump in self.pumps if connection.problem else ():
                pump.refused, pump.stopped = connection.problem, False
            return []
        try:
            if link is not self._types_from:
                await self._learn_types(link)
            writes = [(pump, write) for pump in self.pumps if (write := due(pump))]
            return await write_pumps(connection, link, writes) if writes else []
        except Exception as error:
            connection.failed(link, error)
            return []

    async def _learn_types(self, link: Link) -> None:
        addresses = [address for pump in self.pumps for address in pump.tags.addresses]
        types = dict(zip(addresses, await link.types(addresses), strict=True))
        self._types_from = link
        for pump in self.pumps:
            try:
                pump.tags.learn_types(types)
            except ValueError as error:
                pump.refused, self._types_from = str(error), None
