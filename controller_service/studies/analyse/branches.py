"""Follows the equilibria along the dilution rate: where they meet, and where they are best."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from controller_service.studies.analyse.equilibria import Point, equilibria, point_at
from plant_models.am2 import AM2
from plant_models.base import INHIBITED, WORKING, Plant
from plant_models.solids import Solids


@dataclass(frozen=True)
class Bifurcation:
    """A dilution rate at which two equilibria meet."""

    name: str
    meaning: str
    point: Point


def roots(
    function: Callable[[float], float], grid: Sequence[float], tolerance: float = 1e-14
) -> Iterator[float]:
    """Yield each place, in the grid's order, at which the function changes sign."""
    for (left, before), (right, after) in pairwise((x, function(x)) for x in grid):
        if before == 0:
            yield left
        elif before * after < 0:
            yield float(brentq(function, left, right, xtol=tolerance))


def spread(low: float, high: float, count: int = 200) -> list[float]:
    """Return a grid that is densest towards `high`, where a branch turns over."""
    return [high - (high - low) * (1 - index / count) ** 2 for index in range(count + 1)]


def _am2(plant: AM2) -> Iterator[Bifurcation]:
    alpha, s1_in, fold = plant.parameters["alpha"], plant.parameters["s1_in"], plant.fold_dilution

    def at(dilution: float, s2: float | None = None) -> Point:
        s1, _ = plant.substrates(dilution)
        return point_at(plant, dilution, plant.at_rest(s1_in if s1 is None else min(s1, s1_in), s2))

    meaning = "the two states with methanogens meet and vanish"
    yield Bifurcation("fold", meaning, at(fold, plant.inhibiting_vfa))

    def invasion(dilution: float) -> float:
        """How fast a few methanogens would multiply in a reactor that has none."""
        return plant.methanogen_growth(at(dilution).values["s2"]) - alpha * dilution

    for index, dilution in enumerate(roots(invasion, spread(0.0, fold * (1 + 1e-9), 2000))):
        falling = invasion(dilution * (1 - 1e-7)) > 0
        meaning = f"above it, lost methanogens {'never come' if falling else 'do come'} back"
        yield Bifurcation("transcritical" + f"_{index + 1}" * bool(index), meaning, at(dilution))
    washout = plant.acidogen_growth(s1_in) / alpha
    yield Bifurcation("acidogen_washout", "above it, the acidogens wash out", at(washout))


def _one_biomass(plant: Plant) -> Iterator[Bifurcation]:
    def empty(dilution: float) -> Point:
        return equilibria(plant, dilution)["washout"] or Point(dilution, {})

    greatest = plant.greatest_dilution() or 0.0
    grid = spread(greatest * 1e-9, greatest * 1.01)
    if "growth_rate" in plant.outputs:
        crossing = next(roots(lambda d: empty(d).values["growth_rate"] - d, grid), greatest)
    else:
        crossing = greatest
    if crossing < greatest * (1 - 1e-9) and (turn := equilibria(plant, greatest)[WORKING]):
        yield Bifurcation("fold", "the two states with biomass meet and vanish", turn)
    meaning = "above it, a reactor that is washed out stays so"
    yield Bifurcation("transcritical", meaning, empty(crossing))


def bifurcations(plant: Plant) -> list[Bifurcation]:
    """Return them by rising dilution rate. There are none for a plant with no closed form."""
    if (greatest := plant.greatest_dilution()) is None:
        return []
    if isinstance(plant, Solids):
        turn = equilibria(plant, greatest)[WORKING]
        return [Bifurcation("fold", "above it, the digester sours", turn)] if turn else []
    if not isinstance(plant, AM2) and "washout" not in plant.equilibria(greatest):
        return []
    found = _am2(plant) if isinstance(plant, AM2) else _one_biomass(plant)
    return sorted(found, key=lambda bifurcation: bifurcation.point.dilution)


class Branches:
    """The equilibria on which every biomass lives."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.exact = plant.greatest_dilution() is not None
        """Whether the plant has closed forms for its equilibria."""
        self._found: dict[float, Mapping[str, Point | None]] = {}
        self.greatest = plant.greatest_dilution() or 0.0
        """The dilution rate at which the working branch ends."""
        self.grid = spread(self.greatest * 1e-6, self.greatest * (1 - 1e-12))
        if not self.exact:
            self._explore()

    def _explore(self) -> None:
        """Find the branch's end to about 2 %, in few trials: near it, each takes seconds."""
        low, high = 0.0, 0.05
        while high < 1e3 and self.at(high):
            low, high = high, 2 * high
        while high - low > max(0.02 * high, 1e-4):
            middle = (low + high) / 2
            low, high = (middle, high) if self.at(middle) else (low, middle)
        tried = [dilution for dilution in self._found if dilution <= low]
        self.greatest, self.grid = (
            low,
            sorted({*tried, *(low * n / 12 for n in (0.1, *range(1, 12)))}),
        )

    def points(self, dilution: float) -> Mapping[str, Point | None]:
        """Return every branch's point, computing it only once."""
        if dilution not in self._found:
            self._found[dilution] = equilibria(self.plant, dilution)
        return self._found[dilution]

    def at(self, dilution: float, branch: str = WORKING) -> Point | None:
        """Return the branch's point, if a reactor can be there."""
        point = self.points(dilution).get(branch)
        return point if point and point.physical else None

    def where(self, residual: Callable[[Point], float]) -> tuple[str, Point] | None:
        """Find the first point at which `residual` is zero: up one branch, and back the other."""
        for branch, grid in ((WORKING, self.grid), (INHIBITED, self.grid[::-1])):

            def along(dilution: float, branch: str = branch) -> float:
                # Unphysical points count here, so that a root next to the branch's end is seen.
                point = self.points(dilution).get(branch)
                return residual(point) if point else math.nan

            for dilution in roots(along, grid, 1e-14 if self.exact else 1e-5):
                if point := self.at(dilution, branch):
                    return branch, point
        return None

    def best(self, merit: Callable[[Point], float]) -> Point | None:

        def loss(dilution: float) -> float:
            point = self.at(float(dilution))
            return -merit(point) if point else 0.0

        index = int(np.argmin([loss(dilution) for dilution in self.grid]))
        if not self.exact:
            return self.at(self.grid[index])
        bounds = self.grid[max(index - 1, 0)], self.grid[min(index + 1, len(self.grid) - 1)]
        tolerance = self.greatest * 1e-10
        found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": tolerance})
        return self.at(float(found.x))
