"""What the feed is made of."""

from collections.abc import Sequence
from typing import NamedTuple

MOLAR_VOLUME = 22.414
"""Litres per mole of gas at 0 °C and 1 atm."""
WEEK = 7


class Part(NamedTuple):
    name: str
    mass: float
    """In kg per litre of the whole feed."""
    vs: float | None
    cod: float | None
    """Both in g per kg of this part."""


def contents_of(parts: Sequence[Part]) -> dict[str, float]:
    """Return the grams in a litre of the feed: of everything, of VS, and of COD."""
    contents = {"g": 1000 * sum(part.mass for part in parts)}
    for unit, key in (("gVS", "vs"), ("gCOD", "cod")):
        if all(getattr(part, key) is not None for part in parts):
            contents[unit] = sum(part.mass * getattr(part, key) for part in parts)
    return {unit: grams for unit, grams in contents.items() if grams > 0}
