"""What the feed is made of, the batch that is being fed, and the figures that follow from them."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

MOLAR_VOLUME = 22.414
"""Litres per mole of gas at 0 °C and 1 atm."""
WEEK = 7
_STEADY = 0.03
"""The fraction by which a week's yield may differ from the week's before, and be steady."""

Basis = Literal["vs", "cod"]


class Part(NamedTuple):
    name: str
    mass: float
    """In kg per litre of the whole feed."""
    vs: float | None
    cod: float | None
    """Both in g per kg of this part."""


@dataclass(frozen=True)
class Feedstock:
    """The config's. `basis` is what the law's feed is written in, and so stays true in."""

    parts: tuple[Part, ...] = ()
    basis: Basis | None = None


@dataclass(slots=True)
class Loading:
    """Follows the batch, and each day's feed and methane."""

    _feedstock: Feedstock
    batch: dict[str, dict[str, float]] = field(default_factory=dict)
    """By part, what has been entered in place of the config's vs or cod."""
    configured: list[list[object]] = field(default_factory=list)
    """The config's parts when that was entered."""
    days: list[list[float]] = field(default_factory=list)
    """For each of the last days: its length, its load, and its methane in mmol/L."""

    def content(self, basis: Basis, entered: bool = True) -> float | None:
        """Return the VS or the COD in g per litre of feed, if every part has one."""
        total = 0.0
        for part in self._feedstock.parts:
            batch = self.batch.get(part.name, {}) if entered else {}
            if (value := batch.get(basis, getattr(part, basis))) is None:
                return None
            total += part.mass * value
        return total or None

    def strength(self, basis: Basis | None) -> float:
        """Return the batch's content over the config's."""
        if not (self.batch and basis):
            return 1.0
        return (self.content(basis) or 1.0) / (self.content(basis, entered=False) or 1.0)

    @property
    def measure(self) -> Basis:
        """What the load is counted in."""
        return self._feedstock.basis or ("vs" if self.content("vs") else "cod")

    def enter(self, part: str, values: dict[str, float]) -> None:
        self.batch[part] = {**self.batch.get(part, {}), **values}
        self.configured = [list(each) for each in self._feedstock.parts]

    def check_config(self) -> None:
        """A feedstock that was edited since is the later word."""
        if self.configured != [list(part) for part in self._feedstock.parts]:
            self.batch, self.configured = {}, []

    def update(self, feed: float, methane: float | None, dt: float) -> None:
        """Take a period. Time without a gas reading counts for neither feed nor gas."""
        if methane is None or not dt:
            return
        if not self.days or self.days[-1][0] >= 1 - 1e-6:
            self.days = [*self.days[-2 * WEEK :], [0.0, 0.0, 0.0]]
        load = feed * (self.content("vs") or self.content("cod") or 1.0)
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

    def figures(self, feed: float | None) -> dict[str, float | None]:
        """Return what a logbook wants of a mean feed, in gVS/L/d, gCOD/L/d, days and NL/kg."""
        vs, cod = self.content("vs"), self.content("cod")
        return {
            "loading_rate": None if feed is None or not vs else feed * vs,
            "cod_loading_rate": None if feed is None or not cod else feed * cod,
            "retention_time": 1 / feed if feed and feed > 1e-9 else None,
            "methane_yield": self.methane_yield() if vs or cod else None,
        }
