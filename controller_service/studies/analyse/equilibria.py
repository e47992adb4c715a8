"""Every equilibrium of a plant at one dilution rate, and its stability under constant feed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plant_emulator.models.base import Plant
from plant_emulator.models.kinetics import haldane_substrates, monod_substrate

WORKING, INHIBITED = "working", "inhibited"
"""The branches on which every biomass lives: below, and above, the peak of Haldane's curve."""

States = dict[str, Sequence[float] | None]
_NEUTRAL = 1e-7
"""A real part, relative to the dilution rate, that cannot be told from zero."""


@dataclass(frozen=True)
class Point:
    """A steady state."""

    dilution: float
    values: Mapping[str, float]
    """The plant's states and outputs."""
    physical: bool = True
    """False where a concentration is negative: it solves the equations, but no reactor is there."""

    def as_json(self) -> dict[str, Any]:
        """Return it flat, with the gain on methane that would hold it."""
        methane = self.values.get("methane", 0.0)
        beta = {"beta": self.dilution / methane} if methane > 0 else {}
        return {"dilution": self.dilution, **self.values, **beta, "physical": self.physical}


def point_at(plant: Plant, dilution: float, state: Sequence[float]) -> Point:
    """Put the plant in this state, and measure it."""
    plant.state = list(state)
    values = {**dict(zip(plant.start, state, strict=True)), **plant.measure()}
    return Point(dilution, values, min(state) >= -1e-12)


def am2_state(p: Mapping[str, float], s1: float, s2: float | None) -> list[float]:
    """Complete an equilibrium from its substrates. With no `s2`, the methanogens are gone."""
    x1 = (p["s1_in"] - s1) / (p["alpha"] * p["k1"])
    acids = p["s2_in"] + p["alpha"] * p["k2"] * x1
    s2 = acids if s2 is None else s2
    return [s1, x1, s2, (acids - s2) / (p["alpha"] * p["k3"])]


def _am2(plant: Plant, dilution: float) -> States:
    """Equilibria 1 to 6 of Rincon, Angulo and Olivar, section 2.1, in their order."""
    p = plant.parameters
    rate, s1_in = p["alpha"] * dilution, p["s1_in"]
    s1 = monod_substrate(rate, p["mu1_max"], p["ks1"])
    roots = haldane_substrates(rate, p["mu2_max"], p["ks2"], p["ki2"])
    both = roots if s1 is not None else None
    return {
        WORKING: both and am2_state(p, s1 or 0.0, both[0]),
        INHIBITED: both and am2_state(p, s1 or 0.0, both[1]),
        "no_acidogens_inhibited": roots and am2_state(p, s1_in, roots[1]),
        "no_acidogens": roots and am2_state(p, s1_in, roots[0]),
        "no_methanogens": None if s1 is None else am2_state(p, s1, None),
        "washout": am2_state(p, s1_in, None),
    }


def _chemostat(plant: Plant, dilution: float) -> States:
    p = plant.parameters
    states: States = {WORKING: plant.steady_state(dilution)}
    if p["ki"]:
        roots = haldane_substrates(dilution, p["mu_max"], p["ks"], p["ki"])
        states[INHIBITED] = roots and [(p["substrate_in"] - roots[1]) / p["k1"], roots[1]]
    return states | {"washout": [0.0, p["substrate_in"]]}


def _sulphate(plant: Plant, dilution: float) -> States:
    washout = [plant.parameters["sulphate_in"], 0.0, 0.0]
    return {WORKING: plant.steady_state(dilution), "washout": washout}


def _aerobic(plant: Plant, dilution: float) -> States:
    p = plant.parameters
    transfer = p["k2"] * p["air_flow"]
    washout = [0.0, p["substrate_in"], p["saturation"] * transfer / (transfer + dilution)]
    return {WORKING: plant.steady_state(dilution), "washout": washout}


CLOSED_FORMS: Mapping[str, Callable[[Plant, float], States]] = {
    "am2": _am2,
    "chemostat": _chemostat,
    "sulphate": _sulphate,
    "aerobic": _aerobic,
}
"""The plants of which every equilibrium is known. Of any other, only the working one is."""


def equilibria(plant: Plant, dilution: float) -> dict[str, Point | None]:
    """Return each branch's point. None where the branch has none at this dilution rate."""
    known = CLOSED_FORMS.get(plant.kind)
    states = known(plant, dilution) if known else {WORKING: plant.steady_state(dilution)}
    return {name: point_at(plant, dilution, s) if s else None for name, s in states.items()}


def eigenvalues(plant: Plant, point: Point) -> list[complex]:
    """Return those of the Jacobian under constant feed, in 1/d, the least stable first."""
    state = np.array([point.values[name] for name in plant.start])
    columns = []
    for step in np.diag(1e-6 * np.where(state == 0, 1e-3, np.abs(state))):
        ahead = plant.derivatives((state + step).tolist(), point.dilution)
        behind = plant.derivatives((state - step).tolist(), point.dilution)
        columns.append(np.subtract(ahead, behind) / (2 * step.sum()))
    values = np.linalg.eigvals(np.transpose(columns)).astype(complex).tolist()
    # Rounding splits a double eigenvalue into a pair that only seems to oscillate.
    values = [complex(v.real) if abs(v.imag) < 1e-4 * abs(v) else v for v in values]
    return sorted(values, key=lambda value: (-value.real, -value.imag))


def stability(values: Sequence[complex], dilution: float) -> str:
    """Name the kind of equilibrium that has these eigenvalues, the least stable first."""
    if abs(values[0].real) <= _NEUTRAL * dilution:
        return "marginal"
    if values[0].real < 0:
        return "stable"
    return "saddle" if values[-1].real < 0 else "unstable"
