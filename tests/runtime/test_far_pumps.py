"""Pumps on a device of their own."""

import asyncio
from types import SimpleNamespace

from controller_service.link import TagType, Value
from controller_service.link.sparing import SparingLink
from controller_service.runtime.far_pumps import FarPumps
from controller_service.runtime.pump import Pump
from controller_service.runtime.pump_tags import PumpTags
from tests.codigestion import M3, Plant


class SlowDrive:
    """It answers one request at a time, in their order."""

    def __init__(self):
        self.raw, self.is_read, self._turn = 0.0, asyncio.Event(), asyncio.Lock()

    async def types(self, addresses):
        return [TagType("Double", "float64") for _ in addresses]

    async def read(self, addresses, max_age):
        async with self._turn:
            self.is_read.set()
            await asyncio.sleep(0.05)
            return [Value(self.raw)]

    async def write(self, writes):
        async with self._turn:
            self.raw = writes[0].raw
            return [None]


def test_no_order_overtakes_the_parking():
    async def run():
        plant, drive = Plant(), SlowDrive()
        plant.run()
        tags = PumpTags(plant.reactor.feeds["grease"])
        pump = Pump("grease", tags, plant.controller.view.of("grease"), print)
        connection = SimpleNamespace(
            link=SparingLink(drive, 3600), device=SimpleNamespace(timeout=1), errors=0
        )
        far = FarPumps(connection, [pump], 1.0)
        task = asyncio.create_task(far.run())
        while not drive.is_read.is_set():
            far.send([(pump, tags.order(4 / M3, None))])
            await asyncio.sleep(0.005)
        assert await far.park() == [pump]
        await asyncio.sleep(0.1)
        task.cancel()
        return drive.raw

    assert asyncio.run(run()) == 0
