"""Merges the registers of a read into few requests."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from controller_service.link.modbus.frames import Request, read_request
from plant_tags.registers import BIT_TABLES, Register, Table

_MOST_BITS, _MOST_REGISTERS = 2000, 125
"""In one request (6.1 to 6.4)."""


class Block(NamedTuple):
    """What one request reads. A 32-bit number is never divided, so its halves belong together."""

    unit_id: int
    table: Table
    start: int
    end: int
    registers: tuple[Register, ...]

    @classmethod
    def of(cls, *registers: Register) -> "Block":
        """They are in the order of their addresses, and of one unit and table."""
        first, end = registers[0], max(register.end for register in registers)
        return cls(first.unit_id, first.table, first.number, end, registers)

    @property
    def size(self) -> int:
        return self.end - self.start

    @property
    def request(self) -> Request:
        return read_request(self.unit_id, self.table, self.start, self.size)

    def parts(self) -> list["Block"]:
        """Divide it at every gap, or else in halves."""
        parts = merged(self.registers, 0)
        return parts if len(parts) > 1 else list(self.halves())

    def halves(self) -> tuple["Block", "Block"]:
        """Divide it at its widest gap, or else in the middle."""
        gaps = [after.number - before.end for before, after in pairwise(self.registers)]
        cut = 1 + max(range(len(gaps)), key=lambda n: (gaps[n], -abs(2 * n + 1 - len(gaps))))
        return Block.of(*self.registers[:cut]), Block.of(*self.registers[cut:])


def merged(registers: Iterable[Register], gap: int) -> list[Block]:
    """Return blocks with at most `gap` addresses between one register and the next."""
    blocks: list[Block] = []
    for register in sorted(set(registers), key=lambda each: (each.unit_id, each)):
        most = _MOST_BITS if register.table in BIT_TABLES else _MOST_REGISTERS
        if (
            blocks
            and (blocks[-1].unit_id, blocks[-1].table) == (register.unit_id, register.table)
            and register.number - blocks[-1].end <= gap
            and register.end - blocks[-1].start <= most
        ):
            blocks[-1] = Block.of(*blocks[-1].registers, register)
        else:
            blocks.append(Block.of(register))
    return blocks
