"""Only the device's answer to this request counts, whatever else is on the line."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_service.link import LinkError
from controller_service.link.modbus import frames
from plant_tags import Register
from tests.link.unit import HASTY, both_framings, crc, holding, in_a_loop, linked, raws, write

REFUSED = "exception 4, device failure"
BRISK = 1 / 86400
NARROW, WIDE = Register("holding", 7), Register("holding", 7, "uint32")


def test_requests_and_answers_are_the_specifications_examples():
    """Application Protocol 1.1b3: 6.1, 6.3, 6.5, 6.11 and 6.12."""
    coils = [1, 0, 1, 1, 0, 0, 1, 1, 1, 0]
    assert [
        request.pdu.hex()
        for request in (
            frames.read_request(1, "coil", 19, 19),
            frames.read_request(1, "holding", 107, 3),
            frames.write_request(1, "coil", 172, [1], as_many=False),
            frames.write_request(1, "coil", 19, coils, as_many=True),
            frames.write_request(1, "holding", 1, [10, 258], as_many=True),
        )
    ] == ["0100130013", "03006b0003", "0500acff00", "0f0013000a02cd01", "100001000204000a0102"]
    assert frames.Answer(b"", bytes.fromhex("0306022b00000064")).numbers("holding") == [555, 0, 100]
    assert frames.Answer(b"", bytes.fromhex("0102cd01")).numbers("coil")[:10] == coils


@settings(derandomize=True, database=None, deadline=None)
@given(
    before=st.lists(st.sampled_from([0, 1, 2, 3, 255]), max_size=8).map(bytes),
    after=st.binary(max_size=4),
    data=st.binary(min_size=4, max_size=4),
    flip=st.integers(0, 71),
)
def test_a_frame_is_found_among_stray_bytes_but_not_in_part_or_damaged(before, after, data, flip):
    request, pdu = frames.read_request(1, "holding", 0, 2), bytes([3, 4]) + data
    frame = b"\1" + pdu + crc(b"\1" + pdu)
    assert frames.rtu_answers(before + frame + after, request) == [(frame, pdu, False)]
    assert not any(frames.rtu_answers(frame[:size], request) for size in range(len(frame)))
    assert frames.rtu_answers((int.from_bytes(frame) ^ 1 << flip).to_bytes(9), request) == []


@both_framings
@pytest.mark.parametrize("stray", [b"\0", b"\xff", b"\1"])
@in_a_loop
async def test_a_stray_leading_byte_is_passed_over(scheme, stray):
    async with linked([NARROW], scheme) as (units, link):
        units.on_the_wire = lambda _, answer: stray + answer
        assert (await write(link, NARROW, 5), await raws(link, [NARROW])) == (None, [5])


@pytest.mark.parametrize("register", [NARROW, WIDE])
@pytest.mark.parametrize("reads_first", [False, True])
@in_a_loop
async def test_an_echo_confirms_no_write(register, reads_first):
    async with linked([register], "rtu+tcp") as (units, link):
        units.on_the_wire = lambda request, answer: request + answer
        if reads_first:
            assert await raws(link, [NARROW]) == [107]
        units.mishap = lambda unit, function, *_: 4 if function != 3 else None
        assert await write(link, register, 0) == REFUSED
        units.mishap = lambda *_: None
        assert (await write(link, register, 9), await raws(link, [register])) == (None, [9])


@in_a_loop
async def test_an_echo_alone_is_silence_also_after_one_that_was_lost():
    async with linked([NARROW], "rtu+tcp", timeout=HASTY) as (units, link):
        for echoes in (True, False):
            units.on_the_wire = lambda request, answer, echoes=echoes: request * echoes + answer
            await link.read([NARROW])
        units.on_the_wire, units.mishap = (lambda request, _: request), (lambda *_: "silence")
        with pytest.raises(LinkError, match="no answer in time"):
            await write(link, NARROW, 0)


def repeating(units):
    """Each answer comes once more, just when the next request's is awaited."""
    last = [b""]

    def on_the_wire(_, answer):
        last.append(answer)
        return last[-2] + answer

    units.on_the_wire = on_the_wire


@both_framings
@in_a_loop
async def test_a_repeated_answer_is_not_another_registers_value(scheme):
    async with linked(registers := holding(0, 50), scheme, timeout=BRISK) as (units, link):
        repeating(units)
        assert await raws(link, registers) == [100, 150]


@both_framings
@in_a_loop
async def test_a_repeated_answer_confirms_no_stop(scheme):
    async with linked([WIDE], scheme, timeout=BRISK) as (units, link):
        repeating(units)
        assert await write(link, WIDE, 100) is None
        units.mishap = lambda *_: 4
        assert await write(link, WIDE, 0) == REFUSED


@in_a_loop
async def test_registers_with_the_same_value_are_each_asked_once():
    async with linked(registers := holding(0, 50), "rtu+tcp") as (units, link):
        units.written = {(1, 0): 8, (1, 50): 8}
        assert (await raws(link, registers), len(units.requests)) == ([8, 8], 2)


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp", "tcp without numbers"])
@pytest.mark.parametrize("register", [NARROW, WIDE])
@in_a_loop
async def test_a_late_answer_confirms_no_stop(scheme, register):
    """The first answer comes when the write is repeated, and the second when the stop is sent."""
    async with linked([register], scheme.split()[0], timeout=HASTY) as (units, link):
        held = []

        def numbered(answer):
            return b"\0\0" + answer[2:] if "without" in scheme else answer

        def one_behind(_, answer):
            held.append(numbered(answer))
            if len(held) == 1:
                return b""
            return held[0] + held[1] * (scheme == "tcp") if len(held) == 2 else held[1]

        units.on_the_wire = lambda _, answer: numbered(answer)
        await link.read([register])
        units.on_the_wire = one_behind
        assert await write(link, register, 100) is None
        units.mishap = lambda *_: 4
        units.on_the_wire = lambda _, answer: held.pop() if len(held) == 2 else numbered(answer)
        assert await write(link, register, 0) == REFUSED


@both_framings
@in_a_loop
async def test_a_write_that_is_repeated_never_follows_a_stop(scheme):
    async with linked([NARROW], scheme) as (units, link):
        await link.read([NARROW])
        units.mishap = lambda *_: 6 if len(units.requests) == 2 else None
        assert await asyncio.gather(write(link, NARROW, 100), write(link, NARROW, 0)) == [None] * 2
        assert [count for _, function, _, count in units.requests if function == 6] == [100, 100, 0]
