"""Every equilibrium of a plant at one dilution rate, and its stability under constant feed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plant_models.base import Plant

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
    plant.state = list(state)
    values = {**dict(zip(plant.start, state, strict=True)), **plant.measure()}
    return Point(dilution, values, min(state) >= -1e-12)


def equilibria(plant: Plant, dilution: float) -> dict[str, Point | None]:
    """Return each branch's point. None where the branch has none at this dilution rate."""
    states = plant.equilibria(dilution)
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
