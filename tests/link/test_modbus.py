"""The Modbus link against units that misbehave. test_modbus_peer.py has it against libmodbus."""

import asyncio
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller_service.link import LinkError
from controller_service.link.modbus.blocks import merged
from plant_tags import Register
from tests.link.unit import HASTY, both_framings, crc, holding, in_a_loop, linked, raws, write
from tests.live import config_table, digester


def test_the_test_units_crc_is_the_specifications():
    assert crc(bytes([2, 7])) == bytes([0x41, 0x12])


@pytest.mark.parametrize(
    ("kind", "words", "order", "cells", "value"),
    [
        # 123456.0 is 47F1 2000 in IEEE 754; the orders are known as ABCD, CDAB, BADC and DCBA.
        ("float32", "high_first", "high_first", [0x47F1, 0x2000], 123456),
        ("float32", "low_first", "high_first", [0x2000, 0x47F1], 123456),
        ("float32", "high_first", "low_first", [0xF147, 0x0020], 123456),
        ("float32", "low_first", "low_first", [0x0020, 0xF147], 123456),
        ("int32", "low_first", "high_first", [0xFFFE, 0xFFFF], -2),
        ("uint32", "high_first", "high_first", [0xFFFF, 0xFFFE], 2**32 - 2),
        ("int16", "high_first", "low_first", [0xFEFF], -2),
        ("uint16", "low_first", "high_first", [0xFFFE], 65534),
    ],
)
def test_numbers_lie_in_registers_in_each_order(kind, words, order, cells, value):
    register = Register("holding", 0, kind, words, order)
    assert (register.decode(cells), register.encode(value)) == (value, cells)


@settings(derandomize=True, database=None, deadline=None)
@given(
    places=st.lists(
        st.tuples(
            st.sampled_from(["holding", "input"]),
            st.integers(0, 400),
            st.sampled_from(["int16", "float32"]),
            st.integers(1, 2),
        )
    ),
    gap=st.integers(0, 123),
)
def test_each_register_lies_whole_in_one_request_of_lawful_size(places, gap):
    registers = {Register(table, n, kind, unit_id=unit) for table, n, kind, unit in places}
    blocks = merged(registers, gap)
    assert sorted(each for block in blocks for each in block.registers) == sorted(registers)
    for block in blocks:
        assert block.size <= 125
        for each in block.registers:
            assert (each.unit_id, each.table) == block[:2]
            assert block.start <= each.number < each.end <= block.end


@both_framings
@in_a_loop
async def test_reads_are_merged_and_a_gap_that_the_unit_lacks_is_learnt(scheme):
    registers = holding(0, 1, 5, 40) + holding(2, unit_id=2)
    async with linked(registers, scheme) as (units, link):
        assert await raws(link, registers) == [100, 101, 105, 140, 202]
        assert units.requests == [(1, 3, 0, 6), (1, 3, 40, 1), (2, 3, 2, 1)]
        units.mishap = lambda unit, _, start, count: 2 if start <= 3 < start + count else None
        assert await raws(link, registers) == [100, 101, 105, 140, 202]
        units.requests.clear()
        await link.read(registers)
        assert units.requests == [(1, 3, 0, 2), (1, 3, 5, 1), (1, 3, 40, 1), (2, 3, 2, 1)]


@pytest.mark.parametrize(
    ("code", "quality"), [(2, "no_such_tag"), (3, "bad"), (4, "bad"), (77, "bad")]
)
@in_a_loop
async def test_an_exception_costs_only_its_own_register(code, quality):
    async with linked(registers := holding(0, 1, 2)) as (units, link):
        units.mishap = lambda unit, _, start, count: code if start <= 1 < start + count else None
        assert await raws(link, registers) == [100, quality, 102]
        units.mishap = lambda *_: None
        assert await raws(link, registers) == [100, 101, 102]


@both_framings
@pytest.mark.parametrize("mishap", ["silence", "short", 11])
@in_a_loop
async def test_a_silent_unit_costs_only_itself_and_the_last_one_the_link(scheme, mishap):
    first, second = holding(0, 1), holding(0, 1, unit_id=2)
    async with linked(first + second, scheme, timeout=HASTY) as (units, link):
        await link.read(second)
        units.mishap = lambda unit, *_: mishap if unit == 1 else None
        assert await raws(link, first + second) == ["bad", "bad", 200, 201]
        assert (link.trouble_with(first)[:7], link.trouble_with(second)) == ("unit 1:", None)
        units.requests.clear()
        assert await raws(link, first + second) == ["bad", "bad", 200, 201]
        assert units.requests == [(2, 3, 0, 2)]
        units.mishap = lambda *_: mishap
        with pytest.raises(LinkError, match="answer"):
            await link.read(first + second)


@both_framings
@in_a_loop
async def test_a_late_answer_is_never_taken_for_that_of_another_request(scheme):
    registers = holding(0, 50) + holding(0, unit_id=2)
    async with linked(registers, scheme, timeout=HASTY) as (units, link):
        late = asyncio.Event()
        units.mishap = lambda *_: late if len(units.requests) == 1 else None
        asyncio.get_running_loop().call_later(0.45, late.set)
        while (found := await raws(link, registers)) != [100, 150, 200]:
            assert all(x in (own, "bad") for x, own in zip(found, (100, 150, 200), strict=True))
            await asyncio.sleep(0.05)
        assert late.is_set()


@pytest.mark.parametrize(
    ("kind", "raw"),
    [("uint16", 65536), ("uint16", -1), ("int16", 32768), ("int32", math.nan), ("float32", 1e39)],
)
@in_a_loop
async def test_a_value_that_does_not_fit_is_never_wrapped(kind, raw):
    register = Register("holding", 0, kind)
    async with linked([register]) as (units, link):
        assert f"does not fit into {kind}" in await write(link, register, raw)
        assert units.requests == []


@both_framings
@in_a_loop
async def test_both_halves_go_in_one_write_and_a_unit_may_lack_function_6(scheme):
    wide, narrow = Register("holding", 0, "uint32"), Register("holding", 7)
    async with linked([wide, narrow], scheme) as (units, link):
        units.mishap = lambda unit, function, *_: 1 if function == 6 else None
        for register, raw in ((wide, 0x10002), (narrow, 8), (narrow, 9)):
            assert await write(link, register, raw) is None
        assert [request[1] for request in units.requests] == [16, 6, 16, 16]
        assert units.written == {(1, 0): 1, (1, 1): 2, (1, 7): 9}
        units.mishap = lambda *_: 3
        assert await write(link, narrow, 1) == "exception 3, illegal value"


@pytest.mark.slow
def test_check_shows_a_doubtful_register_under_each_order_and_its_neighbours(bench):
    def table(**methane):
        return config_table("uasb", signals={"methane": methane}, emulator={"speed": 1, "noise": 0})

    def report(**methane):
        done = digester("check", bench.write(table(**methane)), "--endpoint", plant.url, "--json")
        return json.loads(done.stdout)["pilot"]

    plant = bench.plant(table())
    right = report()
    assert (right["problems"], right["warnings"]) == ([], [])
    value = right["tags"]["methane"]["value"]
    plant.station.stopped = True
    # A value whose low word makes a number of absurd size when it is taken for the high one.
    plant.server.memory[1, "input", 0] = 0x0101
    for mistake in ({"words": "high_first"}, {"input": 30001}):
        others = report(**mistake)["tags"]["methane"]["other_readings"]
        assert others['input = 0, words = "low_first"'] == approx(value, rel=0.01)
