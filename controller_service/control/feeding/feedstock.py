"""What the feed is made of, and the figures that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller_service.control.feeding.amounts import Scale

MOLAR_VOLUME = 22.414
"""Litres per mole of gas at 0 °C and 1 atm."""
WEEK = 7
_STEADY = 0.03
"""The fraction by which a week's yield may differ from the week's before, and be steady."""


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


@dataclass(slots=True)
class Loading:
    """Follows each day's load and methane."""

    days: list[list[float]] = field(default_factory=list)
    """For each of the last days: its length, its load, and its methane in mmol/L."""

    def update(self, feed: float, scale: Scale, methane: float | None, dt: float) -> None:
        """Take a period. Time without a gas reading counts for neither feed nor gas."""
        if methane is None or not dt:
            return
        if not self.days or self.days[-1][0] >= 1 - 1e-6:
            self.days = [*self.days[-2 * WEEK :], [0.0, 0.0, 0.0]]
        load = feed * (scale.contents.get("gVS") or scale.contents.get("gCOD") or 1.0)
        for index, rate in enumerate((1.0, load, methane)):
            self.days[-1][index] += rate * dt

    def methane_yield(self, weeks_ago: int = 0) -> float | None:
        """Return NL of methane per kg of VS, or else of COD, over the last seven whole days."""
        whole = [day for day in self.days if day[0] >= 1 - 1e-6]
        week = whole[: max(len(whole) - weeks_ago * WEEK, 0)][-WEEK:]
        load, methane = sum(day[1] for day in week), sum(day[2] for day in week)
        return MOLAR_VOLUME * methane / load if len(week) == WEEK and load > 1e-9 else None

    @property
    def is_steady(self) -> bool:
        now, before = self.methane_yield(), self.methane_yield(1)
        return bool(now and before and abs(now / before - 1) <= _STEADY)

    def figures(self, feed: float | None, scale: Scale) -> dict[str, float | None]:
        """Return what a logbook wants of a mean feed, in gVS/L/d, gCOD/L/d, days and NL/kg."""
        vs, cod = scale.contents.get("gVS"), scale.contents.get("gCOD")
        return {
            "loading_rate": None if feed is None or not vs else feed * vs,
            "cod_loading_rate": None if feed is None or not cod else feed * cod,
            "retention_time": 1 / feed if feed and feed > 1e-9 else None,
            "methane_yield": self.methane_yield() if vs or cod else None,
        }
