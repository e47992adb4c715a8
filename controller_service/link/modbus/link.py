"""A Modbus line behind the interface of a link.

A unit that is silent costs only its own tags, as long as another on the line answers.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Collection, Coroutine, Sequence
from itertools import product
from typing import TypeVar, cast, get_args

from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.link import Device, Facts, Link, LinkError, TagType, Value, Write
from controller_service.link.modbus.blocks import Block, merged
from controller_service.link.modbus.frames import write_request
from controller_service.link.modbus.line import (
    BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    LONGEST_PAUSES,
    WAKING_TIME,
    HungUpError,
    Line,
    NoAnswerError,
    RefusedError,
)
from controller_service.link.modbus.strays import LATEST, Strays
from controller_service.link.modbus.writes import Cell, runs
from plant_tags import Address
from plant_tags.registers import (
    BIT_TABLES,
    INTEGER_RANGES,
    LAST_ADDRESS,
    WRITABLE_TABLES,
    Order,
    Register,
)

_Result = TypeVar("_Result")
_BAD, _MISSING = Value(None, "bad"), Value(None, "no_such_tag")
_TYPES = {
    "bit": TagType("bit", "bit"),
    "float32": TagType("float32", "float32"),
    **{name: TagType(name, "integer", *span) for name, span in INTEGER_RANGES.items()},
}
_TRIES_OF_A_UNIT = 2
"""So many of its requests may go unanswered in one read before its others are left out."""
_FIRST_IN_MANUALS = {"discrete": 10001, "input": 30001, "holding": 40001}


class ModbusDevice(Device):
    """A line or a gateway, with all the units on it."""

    has_slow_tags = takes_second_link = False
    """Many devices allow one connection, or drop the first for a second."""

    def __init__(self, settings: ModbusSettings, registers: Collection[Register]) -> None:
        """`registers` are all that the config has on it."""
        self.settings, self.endpoint = settings, settings.endpoint
        self.timeout, self.has_sessions = seconds(settings.timeout), not settings.serial_port
        self.refresh = math.inf if settings.refresh is None else seconds(settings.refresh)
        self.unit_ids = {register.unit_id for register in registers}
        self._most_requests = len(registers)
        # What follows outlives a link.
        self.strays = Strays(self.timeout)
        self.silent_at: dict[Block, float] = {}
        self.rests_until: dict[object, float] = {}
        self.divided: dict[Block, Sequence[Block]] = {}
        """The blocks that it does not give whole."""

    @property
    def longest_scan(self) -> float:
        request = (2 + LATEST) * self.timeout + 2 * self.settings.silence + LONGEST_PAUSES
        return WAKING_TIME + (1 + self._most_requests) * request

    def new_link(self) -> "ModbusLink":
        return ModbusLink(self)


class ModbusLink(Link):
    """An address is a `Register`."""

    def __init__(self, device: ModbusDevice) -> None:
        self._device, self._line = device, Line(device.settings, device.strays)
        self._plans: dict[tuple[Address, ...], list[Block]] = {}
        self._silent: dict[int, str] = {}
        """The units whose last request got no answer, with the cause."""
        self._only_many: set[tuple[int, str]] = set()
        """The units and tables that lack the function that writes a single value."""
        self._only_alone: set[tuple[int, str]] = set()
        """Those that take each tag in a request of its own."""
        self._writing = asyncio.Lock()
        """In their order, so that no repeated write can follow a stop."""
        if not device.settings.is_rtu:
            device.rests_until.clear()

    async def connect(self) -> None:
        await self._line.open()

    async def close(self) -> None:
        self._line.close()

    def hurry(self) -> None:
        self._line.hurry()

    async def types(self, addresses: Sequence[Address]) -> list[TagType | None]:
        return [_TYPES[cast("Register", address).type] for address in addresses]

    async def read(self, addresses: Sequence[Address], max_age: float = 0.0) -> list[Value]:
        device, key = self._device, tuple(addresses)
        if key not in self._plans:
            self._plans[key] = merged(cast("Sequence[Register]", addresses), device.settings.gap)
        found, unanswered, answered = dict[Address, Value](), Counter[int](), set[int]()
        # Those that have failed come last, so that they cannot keep a sound one from being asked.
        waiting = sorted(self._as_given(self._plans[key]), key=self._last_silence)
        while waiting:
            block = waiting.pop(0)
            if self._rests(block) or unanswered[block.unit_id] >= _TRIES_OF_A_UNIT:
                self._silent.setdefault(block.unit_id, "no answer in time")
                continue
            try:
                found |= await self._read(block)
            except NoAnswerError as error:
                self._note_silence(block, error)
                if not await self._answers_in_part(block):
                    unanswered[block.unit_id] += min(len(block.registers), 2)
                    continue
                waiting[:0] = device.divided[block] = block.parts()
            except HungUpError:
                if not await self._answers_in_part(block):
                    raise
                waiting[:0] = device.divided[block] = block.parts()
            except RefusedError as error:
                if len(block.registers) > 1 and error.code not in BUSY:
                    # A gap that it does not have, or one failed sensor, must not cost the others.
                    waiting[:0] = device.divided[block] = block.halves()
                elif error.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS):
                    found |= dict.fromkeys(block.registers, _MISSING)
            answered.add(block.unit_id)
        for unit_id in answered:
            self._silent.pop(unit_id, None)
        self._fail_if_all_are_silent()
        return [found.get(address, _BAD) for address in addresses]

    def _as_given(self, blocks: Sequence[Block]) -> list[Block]:
        """Replace each block that the device does not give whole by its parts."""
        found = []
        for block in blocks:
            parts = self._device.divided.get(block)
            found += self._as_given(parts) if parts else [block]
        return found

    async def _answers_in_part(self, block: Block) -> bool:
        """Some units are silent or hang up on a read that is too long, or spans a gap."""
        if len(block.registers) == 1:
            return False
        part = min(map(Block.of, block.registers), key=self._last_silence)
        if self._rest_key(part) == self._rest_key(block):
            self._device.divided[block] = block.parts()  # a few bits: they are tried after the rest
        if self._rests(part):
            return False
        try:
            await self._numbers(part)
        except NoAnswerError as error:
            self._note_silence(part, error)
            return False
        except RefusedError:
            pass
        return True

    async def _numbers(self, block: Block) -> list[int]:
        """Return a number for each address of the block."""
        return (await _to_its_end(self._line.ask(block.request))).numbers(block.table)

    async def _read(self, block: Block) -> dict[Address, Value]:
        numbers = await self._numbers(block)
        return {
            each: Value(each.decode(numbers[each.number - block.start : each.end - block.start]))
            for each in block.registers
        }

    def _last_silence(self, block: Block) -> float:
        return self._device.silent_at.get(block, -math.inf)

    def _rest_key(self, block: Block) -> object:
        """On a serial line a late answer would pass for that of any request of its shape."""
        return block.request.shape if self._device.settings.is_rtu else block

    def _rests(self, block: Block) -> bool:
        return time.monotonic() < self._device.rests_until.get(self._rest_key(block), -math.inf)

    def _note_silence(self, block: Block, error: NoAnswerError) -> None:
        device, now = self._device, time.monotonic()
        device.silent_at[block] = now
        device.rests_until[self._rest_key(block)] = now + LATEST * device.timeout
        self._silent[block.unit_id] = str(error)

    def _fail_if_all_are_silent(self) -> None:
        if self._silent and self._silent.keys() >= self._device.unit_ids:
            raise LinkError(self._silent[min(self._silent)])

    def trouble_with(self, addresses: Collection[Address]) -> str | None:
        if not self._silent:
            return None
        units = {address.unit_id for address in addresses if isinstance(address, Register)}
        silent = sorted(units & self._silent.keys())
        return "; ".join(f"unit {unit}: {self._silent[unit]}" for unit in silent) or None

    async def write(self, writes: Sequence[Write]) -> list[str | None]:
        """Neighbours go in one request. A write is always tried: it may be a stop."""
        return await _to_its_end(self._write_all(writes)) if writes else []

    async def _write_all(self, writes: Sequence[Write]) -> list[str | None]:
        refusals, cells = dict[int, str | None](), list[Cell]()
        for place, write in enumerate(writes):
            register = cast("Register", write.address)
            try:
                cells.append(Cell(register, register.encode(write.raw), place))
            except ValueError as error:
                refusals[place] = str(error)
        async with self._writing:
            for run in runs(cells):
                places = (cell.place for cell in run)
                refusals |= zip(places, await self._write_run(run), strict=True)
        return [refusals[place] for place in range(len(writes))]

    async def _write_run(self, run: list[Cell]) -> list[str | None]:
        """If they are not taken together, each goes alone: one must not cost the others."""
        first = run[0].register
        where, together = (first.unit_id, first.table), [x for cell in run for x in cell.values]
        is_joined = len(run) > 1 and where not in self._only_alone
        if is_joined and await self._refusal_of(first, together) is None:
            return [None] * len(run)
        refusals = []
        for cell in run:
            refusals.append(await self._refusal_of(cell.register, cell.values))
            self._fail_if_all_are_silent()
        if is_joined and not all(refusals):
            self._only_alone.add(where)
        return refusals

    async def _refusal_of(self, register: Register, values: list[int]) -> str | None:
        """Write from a register's address on, and return why that failed, if it did."""
        try:
            await self._write(register, values)
        except NoAnswerError as error:
            self._silent[register.unit_id] = str(error)
            return f"unit {register.unit_id}: {error}"
        except RefusedError as error:
            self._silent.pop(register.unit_id, None)
            return str(error)
        self._silent.pop(register.unit_id, None)
        return None

    async def _write(self, register: Register, values: list[int]) -> None:
        """Both halves of a 32-bit number go in one request, so the PLC never sees one alone."""
        where = register.unit_id, register.table
        as_many = len(values) > 1 or where in self._only_many
        try:
            await self._line.ask(write_request(*where, register.number, values, as_many))
        except RefusedError as error:
            if as_many or error.code != ILLEGAL_FUNCTION:
                raise
            await self._line.ask(write_request(*where, register.number, values, as_many=True))
            self._only_many.add(where)

    async def inspect(self, address: Address) -> Facts:
        """Only a write could show that a holding register or a coil is read-only."""
        register = cast("Register", address)
        facts = Facts(_BAD, "Good", _TYPES[register.type], register.table in WRITABLE_TABLES)
        block = Block.of(register)
        try:
            if self._rests(block):
                raise NoAnswerError(self._silent.get(register.unit_id, "no answer in time"))
            facts.value = (await self._read(block))[register]
        except NoAnswerError as error:
            self._note_silence(block, error)
            facts.status = "Bad"
            line = ", baud, parity and the wiring" if self._device.settings.is_rtu else ""
            facts.problems.append(f"unit {register.unit_id}: {error}; check unit_id{line}")
        except RefusedError as error:
            facts.status = f"Bad ({error})"
            if error.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS):
                facts.value, facts.type, facts.writable = _MISSING, None, False
                facts.problems.append(f"the device does not have {register} ({error})")
        return facts

    async def other_readings(self, address: Address) -> dict[str, Value]:
        """In each order, at the neighbouring addresses, and in the other table."""
        own, found = cast("Register", address), {}
        for place in _places_near(own):
            if self._rests(block := Block.of(place)):
                continue
            try:
                numbers = await self._numbers(block)
            except NoAnswerError as error:
                self._note_silence(block, error)
                continue
            except RefusedError:
                continue
            for words, order in product(get_args(Order), repeat=2):
                other = place._replace(words=words, bytes=order)
                is_apt = (own.size > 1 or words == own.words) and (
                    own.type != "bit" or order == own.bytes
                )
                if is_apt and other != own:
                    keys = [f"{other.table} = {other.number}"]
                    keys += [f'words = "{words}"'] * (own.size > 1)
                    keys += [f'bytes = "{order}"'] * (order != own.bytes)
                    found[", ".join(keys)] = Value(other.decode(numbers[: own.size]))
        return found


async def _to_its_end(work: Coroutine[None, None, _Result]) -> _Result:
    """A caller that gives up must not leave its answer to the next one."""
    task = asyncio.create_task(work)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())  # else it is logged
    return await asyncio.shield(task)


def _places_near(own: Register) -> list[Register]:
    numbers = [own.number, own.number - 1, own.number + 1]
    if own.table in _FIRST_IN_MANUALS:
        numbers.append(own.number - _FIRST_IN_MANUALS[own.table])
    places = [own._replace(number=n) for n in numbers if 0 <= n <= LAST_ADDRESS + 1 - own.size]
    if own.table not in BIT_TABLES:
        places.append(own._replace(table="input" if own.table == "holding" else "holding"))
    return places
