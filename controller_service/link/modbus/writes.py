"""Joins the writes of neighbouring addresses into one request."""

from collections.abc import Iterable
from typing import NamedTuple

from plant_tags.registers import Register

_MOST = 123
"""Registers in one request (6.12). As many coils are allowed too."""


class Cell(NamedTuple):
    """What one tag is to hold."""

    register: Register
    values: list[int]
    place: int
    """Among the writes of its call."""


def _follows(register: Register, run: list[Cell]) -> bool:
    first, last = run[0].register, run[-1].register
    return (last.unit_id, last.table, last.end) == (
        register.unit_id,
        register.table,
        register.number,
    ) and register.end - first.number <= _MOST


def runs(cells: Iterable[Cell]) -> list[list[Cell]]:
    """Return groups with no address between their tags, since a write would change that too."""
    found: list[list[Cell]] = []
    for cell in sorted(cells, key=lambda cell: (cell.register.unit_id, *cell.register[:2])):
        if found and _follows(cell.register, found[-1]):
            found[-1].append(cell)
        else:
            found.append([cell])
    return sorted(found, key=lambda run: min(cell.place for cell in run))
