"""What ordinary devices do is no outage."""

import asyncio

import pytest

from controller_service.link import LinkError
from controller_service.link.modbus import line
from plant_tags import Register
from tests.link.unit import (
    HASTY,
    both_framings,
    holding,
    in_a_loop,
    linked,
    raws,
    write,
    write_all,
)

PUMP = Register("holding", 7)


@both_framings
@pytest.mark.parametrize("mishap", [5, 6, 11, "silence", "hang up"])
@in_a_loop
async def test_one_mishap_costs_neither_a_read_nor_a_write(scheme, mishap):
    timeout = {"timeout": HASTY} if mishap == "silence" else {}
    async with linked([PUMP], scheme, **timeout) as (units, link):
        await link.read([PUMP])
        mishaps = {3: [mishap], 6: [mishap]}
        units.mishap = lambda unit, function, *_: next(iter(mishaps.pop(function, [])), None)
        assert (await write(link, PUMP, 5), await raws(link, [PUMP]), mishaps) == (None, [5], {})


@in_a_loop
async def test_a_device_that_stays_busy_or_always_hangs_up_has_failed(monkeypatch):
    monkeypatch.setattr(line, "_BUSY_PAUSES", (0.0, 0.0))
    async with linked([PUMP]) as (units, link):
        units.mishap = lambda *_: 6
        assert (await write(link, PUMP, 0), len(units.requests)) == ("exception 6, device busy", 3)
        units.mishap = lambda *_: "hang up"
        with pytest.raises(LinkError, match="connection was lost"):
            await write(link, PUMP, 0)


@both_framings
@in_a_loop
async def test_a_device_may_close_its_connection_whenever_it_is_idle(scheme):
    async with linked([PUMP], scheme) as (units, link):
        units.mishap = lambda *_: None if units.requests[1:] else "hang up"
        for value in range(4):
            assert (await write(link, PUMP, value), await raws(link, [PUMP])) == (None, [value])
            units.connections[-1].close()
        assert len(units.connections) == 5


@both_framings
@in_a_loop
async def test_a_gateway_that_is_deaf_at_first_keeps_its_connection(scheme):
    async with linked([PUMP], scheme, timeout=HASTY / 3) as (units, link):
        units.mishap = lambda *_: "silence" if len(units.requests) <= 5 else None
        assert (await write(link, PUMP, 5), len(units.connections)) == (None, 1)
        assert units.written == {(1, 7): 5}


@both_framings
@pytest.mark.parametrize(
    ("numbers", "is_silent", "learnt"),
    [
        ((0, 1, 5, 9), lambda start, count: start <= 3 < start + count, [(0, 2), (5, 1), (9, 1)]),
        ((0, 1, 2, 3), lambda start, count: count > 2, [(0, 2), (2, 2)]),
    ],
    ids=["gap", "length"],
)
@in_a_loop
async def test_what_can_be_read_singly_is_read_though_the_unit_is_silent_on_the_whole(
    scheme, numbers, is_silent, learnt
):
    async with linked(registers := holding(*numbers), scheme, timeout=HASTY) as (units, link):
        units.mishap = lambda unit, _, start, count: "silence" if is_silent(start, count) else None
        assert [(await link.inspect(each)).status for each in registers] == ["Good"] * 4
        assert await raws(link, registers) == [100 + number for number in numbers]
        units.requests.clear()
        await (next_link := link._device.new_link()).connect()
        await next_link.read(registers)
        await next_link.close()
        assert sorted({request[2:] for request in units.requests}) == learnt


@both_framings
@in_a_loop
async def test_what_can_be_read_singly_is_read_though_the_unit_hangs_up_on_a_gap(scheme):
    async with linked(registers := holding(0, 1, 5), scheme) as (units, link):
        units.mishap = lambda _, __, start, count: "hang up" if start <= 3 < start + count else None
        assert await raws(link, registers) == [100, 101, 105]
        units.requests.clear()
        await link.read(registers)
        assert sorted(request[2:] for request in units.requests) == [(0, 2), (5, 1)]


@in_a_loop
async def test_a_device_that_hangs_up_on_every_read_has_failed_and_is_not_read_in_parts():
    async with linked(registers := holding(0, 1, 5)) as (units, link):
        units.mishap = lambda *_: "hang up"
        with pytest.raises(LinkError, match="connection was lost"):
            await link.read(registers)
        assert not link._device.divided


@both_framings
@in_a_loop
async def test_a_unit_that_is_switched_off_holds_up_a_scan_for_few_requests(scheme):
    sound, off = holding(0), holding(0, 1, 50, 51, 52, 90, 91, 92, 93, unit_id=2)
    async with linked(sound + off, scheme, timeout=HASTY) as (units, link):
        units.mishap = lambda unit, *_: "silence" if unit == 2 else None
        for most in (3, 2, 2):
            units.requests.clear()
            assert await raws(link, sound + off) == [100] + ["bad"] * 9
            assert sum(request[0] == 2 for request in units.requests) <= most
        assert not link._device.divided


@in_a_loop
async def test_a_stop_leaves_a_connection_that_hangs():
    async with linked([PUMP], timeout=3600 / 86400) as (units, link):
        await link.read([PUMP])
        hangs = asyncio.Event()
        units.mishap = lambda *_: (
            (hangs.set() or "silence") if len(units.connections) == 1 else None
        )
        read = asyncio.create_task(raws(link, [PUMP]))
        await hangs.wait()
        link.hurry()
        assert (await write(link, PUMP, 0), await read, len(units.connections)) == (None, [0], 2)


@both_framings
@in_a_loop
async def test_neighbours_are_written_in_one_request_and_never_across_a_gap(scheme):
    first, second, apart = holding(0, 3, 5)
    wide, elsewhere = Register("holding", 1, "uint32"), Register("holding", 4, unit_id=2)
    values = {second: 4, wide: 0x20003, elsewhere: 7, first: 1, apart: 6}
    async with linked(list(values), scheme) as (units, link):
        assert await write_all(link, values) == [None] * 5
        assert units.requests == [(1, 16, 0, 4), (2, 6, 4, 7), (1, 6, 5, 6)]
        assert units.written == {(1, 0): 1, (1, 1): 2, (1, 2): 3, (1, 3): 4, (1, 5): 6, (2, 4): 7}


@pytest.mark.parametrize("mishap", [1, 3, "silence"])
@in_a_loop
async def test_a_unit_that_takes_no_two_tags_at_once_gets_them_singly(mishap):
    async with linked(pumps := holding(0, 1), timeout=HASTY) as (units, link):
        await link.read(pumps)
        units.mishap = lambda unit, function, *_: mishap if function == 16 else None
        assert await write_all(link, dict.fromkeys(pumps, 5)) == [None, None]
        units.requests.clear()
        units.mishap = lambda unit, function, start, _: 4 if start == 0 else None
        assert await write_all(link, dict.fromkeys(pumps, 0)) == [
            "exception 4, device failure",
            None,
        ]
        assert {request[1] for request in units.requests} == {6}
