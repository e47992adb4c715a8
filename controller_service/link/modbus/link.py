"""A Modbus line behind the interface of a link.

A unit that is silent costs only its own tags, as long as another on the line answers.
"""

import math
import time
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import product
from typing import cast, get_args

from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.link import Device, Facts, Link, LinkError, TagType, Value, Write
from controller_service.link.modbus.blocks import Block, merged
from controller_service.link.modbus.line import (
    BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    Line,
    NoAnswerError,
    RefusedError,
    shape_of,
)
from plant_tags import Address
from plant_tags.registers import (
    BIT_TABLES,
    INTEGER_RANGES,
    LAST_ADDRESS,
    WRITABLE_TABLES,
    Order,
    Register,
)

_BAD, _MISSING = Value(None, "bad"), Value(None, "no_such_tag")
_TYPES = {
    "bit": TagType("bit", "bit"),
    "float32": TagType("float32", "float32"),
    **{name: TagType(name, "integer", *span) for name, span in INTEGER_RANGES.items()},
}
_REST = 5
"""Timeouts for which a request that got no answer is not made again."""
_TRIES_OF_A_UNIT = 2
"""So many of its requests may go unanswered in one read before its others are left out."""
_FIRST_IN_MANUALS = {"discrete": 10001, "input": 30001, "holding": 40001}


class ModbusDevice(Device):
    """A line or a gateway, with all the units on it."""

    has_slow_tags = False

    def __init__(self, settings: ModbusSettings, registers: Collection[Register]) -> None:
        """`registers` are all that the config has on it."""
        self.settings, self.endpoint = settings, settings.endpoint
        self.timeout, self.takes_second_link = seconds(settings.timeout), not settings.is_rtu
        self.unit_ids = {register.unit_id for register in registers}
        self._most_requests = len(registers)
        self.silent_at: dict[Block, float] = {}
        self.rests_until: dict[object, float] = {}
        """These two outlive a link: a late answer on a serial line does."""

    @property
    def longest_scan(self) -> float:
        return (4 + 3 * self._most_requests) * self.timeout

    def new_link(self) -> "ModbusLink":
        return ModbusLink(self)


class ModbusLink(Link):
    """An address is a `Register`."""

    def __init__(self, device: ModbusDevice) -> None:
        self._device, self._line = device, Line(device.settings)
        self._plans: dict[tuple[Address, ...], list[Block]] = {}
        self._silent: dict[int, str] = {}
        """The units whose last request got no answer, with the cause."""
        self._only_many: set[tuple[int, str]] = set()
        """The units and tables that lack the function that writes a single value."""
        if not device.settings.is_rtu:
            device.rests_until.clear()

    async def connect(self) -> None:
        await self._line.open()

    async def close(self) -> None:
        self._line.close()

    async def types(self, addresses: Sequence[Address]) -> list[TagType | None]:
        return [_TYPES[cast("Register", address).type] for address in addresses]

    async def read(self, addresses: Sequence[Address], max_age: float = 0.0) -> list[Value]:
        device, key = self._device, tuple(addresses)
        if key not in self._plans:
            self._plans[key] = merged(cast("Sequence[Register]", addresses), device.settings.gap)
        plan, found = self._plans[key], dict[Address, Value]()
        unanswered, answered = Counter[int](), set[int]()
        # Those that have failed come last, so that they cannot keep a sound one from being asked.
        waiting = sorted(plan, key=lambda block: device.silent_at.get(block, -math.inf))
        while waiting:
            block = waiting.pop(0)
            if self._rests(block) or unanswered[block.unit_id] >= _TRIES_OF_A_UNIT:
                self._silent.setdefault(block.unit_id, "no answer in time")
                continue
            try:
                found |= await self._read(block)
            except NoAnswerError as error:
                unanswered[block.unit_id] += 1
                self._note_silence(block, error)
                continue
            except RefusedError as error:
                if len(block.registers) > 1 and error.code not in (*BUSY, ILLEGAL_FUNCTION):
                    # A gap that it does not have, or one failed sensor, must not cost the others.
                    plan[plan.index(block) : plan.index(block) + 1] = waiting[:0] = block.halves()
                elif error.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS):
                    found |= dict.fromkeys(block.registers, _MISSING)
            answered.add(block.unit_id)
        for unit_id in answered:
            self._silent.pop(unit_id, None)
        self._fail_if_all_are_silent()
        return [found.get(address, _BAD) for address in addresses]

    async def _read(self, block: Block) -> dict[Address, Value]:
        numbers = await self._line.read(block)
        return {
            each: Value(each.decode(numbers[each.number - block.start : each.end - block.start]))
            for each in block.registers
        }

    def _rest_key(self, block: Block) -> object:
        """On a serial line a late answer would pass for that of any request of its shape."""
        return shape_of(block) if self._device.settings.is_rtu else block

    def _rests(self, block: Block) -> bool:
        return time.monotonic() < self._device.rests_until.get(self._rest_key(block), -math.inf)

    def _note_silence(self, block: Block, error: NoAnswerError) -> None:
        device, now = self._device, time.monotonic()
        device.silent_at[block] = now
        device.rests_until[self._rest_key(block)] = now + _REST * device.timeout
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
        """One request for each, in their order. A write is always tried: it may be a stop."""
        refusals: list[str | None] = []
        for write in writes:
            register = cast("Register", write.address)
            try:
                await self._write(register, register.encode(write.raw))
            except NoAnswerError as error:
                self._silent[register.unit_id] = str(error)
                self._fail_if_all_are_silent()
                refusals.append(f"unit {register.unit_id}: {error}")
            except (RefusedError, ValueError) as error:
                refusals.append(str(error))
            else:
                self._silent.pop(register.unit_id, None)
                refusals.append(None)
        return refusals

    async def _write(self, register: Register, values: list[int]) -> None:
        """Both halves of a 32-bit number go in one request, so the PLC never sees one alone."""
        where = register.unit_id, register.table
        as_many = len(values) > 1 or where in self._only_many
        try:
            await self._line.write(register, values, as_many)
        except RefusedError as error:
            if as_many or error.code != ILLEGAL_FUNCTION:
                raise
            await self._line.write(register, values, as_many=True)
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
                numbers = await self._line.read(block)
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


def _places_near(own: Register) -> list[Register]:
    numbers = [own.number, own.number - 1, own.number + 1]
    if own.table in _FIRST_IN_MANUALS:
        numbers.append(own.number - _FIRST_IN_MANUALS[own.table])
    places = [own._replace(number=n) for n in numbers if 0 <= n <= LAST_ADDRESS + 1 - own.size]
    if own.table not in BIT_TABLES:
        places.append(own._replace(table="input" if own.table == "holding" else "holding"))
    return places
