"""What the feed is made of."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

MOLAR_VOLUME = 22.414
"""Litres per mole of gas at 0 °C and 1 atm."""
WEEK = 7
_MOST_YIELD = 1100.0
"""In NL/kg: a little more than pure fat gives."""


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


def load_key(contents: Mapping[str, float]) -> str | None:
    """Return what a load is counted in: VS, or else COD."""
    return next((key for key in ("gVS", "gCOD") if key in contents), None)


def blend(feeds: Sequence[tuple[float, Sequence[Part]]]) -> tuple[Part, ...]:
    """Return the parts of a mix of feeds at these flows; if that has no load, in equal shares."""
    if not any(flow and load_key(contents_of(parts)) for flow, parts in feeds) and (
        any(load_key(contents_of(parts)) for _, parts in feeds) or not any(f for f, _ in feeds)
    ):
        feeds = [(1.0, parts) for _, parts in feeds]
    total = sum(flow for flow, _ in feeds)
    return tuple(
        part._replace(mass=part.mass * flow / total) for flow, parts in feeds for part in parts
    )


def yield_of(methane: float, load: float) -> float | None:
    """Return the NL/kg that so many mmol are of so many grams.

    With next to no feed, the gas is that of earlier days, and their quotient is no yield.
    """
    found = MOLAR_VOLUME * methane / load if load > 1e-9 else math.inf
    return found if found <= _MOST_YIELD else None
