"""A value is written when it changes, or when the device no longer holds it."""

import math
from contextlib import asynccontextmanager
from time import monotonic
from types import SimpleNamespace

import pytest

from controller_service.link import sparing
from controller_service.link.sparing import SparingLink
from plant_tags import Register
from tests.link.unit import in_a_loop, linked, write
from tests.live import STEADY
from tests.waiting import until

PUMP = Register("holding", 0)


@asynccontextmanager
async def scanning(register=PUMP, refresh=math.inf):
    """Yield the units, a link, and a function that scans and tells whether that wrote."""
    async with linked([register]) as (units, inner):
        link = SparingLink(inner, refresh)

        async def writes(value, holds=None):
            if holds is not None:
                units.written[1, 0] = holds
            await link.read([register])
            units.requests.clear()
            await write(link, register, value)
            return bool(units.requests)

        yield units, link, writes


@pytest.mark.parametrize(("kind", "value"), [("uint16", 100), ("float32", 10.1)])
@in_a_loop
async def test_a_value_is_written_once_and_again_when_it_is_lost(kind, value):
    async with scanning(Register("holding", 0, kind)) as (_, _, writes):
        assert [await writes(x) for x in (value, value, value, 0, 0)] == [1, 0, 0, 1, 0]
        assert [await writes(0, holds=5), await writes(0)] == [1, 0]


@in_a_loop
async def test_a_device_that_rounds_holds_the_value_but_one_that_falls_back_does_not():
    async with scanning() as (_, _, writes):
        assert [await writes(1003, holds=1000) for _ in range(4)] == [1, 1, 0, 0]
        assert [await writes(1003, holds=200) for _ in range(4)] == [1, 1, 1, 1]
        assert [await writes(0, holds=1) for _ in range(4)] == [1, 1, 1, 1]


@in_a_loop
async def test_in_doubt_it_is_written():
    async with scanning() as (units, link, writes):
        assert [await writes(5), await writes(5)] == [1, 0]
        for holds, functions in ((5, [3]), (9, [3, 6])):
            units.written[1, 0], units.requests = holds, []
            await write(link, PUMP, 5)  # with no read before it, as when the pump is parked
            assert [request[1] for request in units.requests] == functions
        units.mishap = lambda unit, function, *_: 4 if function == 3 else None
        assert [await writes(5), await writes(5)] == [1, 1]
        units.mishap = lambda unit, function, *_: 4 if function == 6 else None
        assert [await writes(7, holds=7), await writes(7)] == [1, 1]


@in_a_loop
async def test_a_stop_is_not_left_out_on_the_word_of_an_old_read(monkeypatch):
    async with scanning() as (units, link, writes):
        await writes(0)
        await link.read([PUMP])  # in shadow; then the scans end, as another device is lost
        units.written[1, 0] = 9  # somebody starts the pump at its keypad
        monkeypatch.setattr(sparing, "time", SimpleNamespace(monotonic=lambda: monotonic() + 60))
        assert (await write(link, PUMP, 0), units.written[1, 0]) == (None, 0)


@in_a_loop
async def test_a_device_with_a_watchdog_of_its_own_is_refreshed():
    async with scanning(refresh=0.0) as (_, _, writes):
        assert [await writes(5) for _ in range(3)] == [1, 1, 1]


@pytest.mark.parametrize("refresh", [None, "0 s"])
def test_the_service_writes_a_steady_feed_once_unless_it_is_to_refresh(bench, link, refresh):
    plant, api = bench.pair(STEADY, opcua={"refresh": refresh} if refresh else {}, link=link)
    api.change("mode", mode="manual", output=0.5)
    until(lambda: plant.twin.command == 0.5)
    roles, written = [], plant.station.written
    plant.station.written = lambda tag, *rest: roles.append(tag.role) or written(tag, *rest)
    until(lambda: roles.count("heartbeat") > 10)
    assert roles.count("pump") >= 10 if refresh else "pump" not in roles
