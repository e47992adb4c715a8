"""When a simulated plant has soured. Every study and benchmark goes by this."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plant_models.base import Plant
from plant_models.digester import Digester

SOUR_PH = 6.0
SOUR_FOR = 2.0
"""Days. That lets a daily sample be acted on."""


class SourLimits(NamedTuple):
    """A plant is sour below `ph` or above `vfa`, and has soured after more than `days` of that."""

    ph: float = SOUR_PH
    vfa: float | None = None
    days: float = SOUR_FOR

    @classmethod
    def of(cls, plant: Plant) -> "SourLimits":
        """With no pH, souring is the runaway in which more acid slows the methanogens."""
        if isinstance(plant, Digester) and "ph" not in plant.outputs:
            return cls(vfa=plant.inhibiting_vfa)
        return cls()

    def apply_to(self, outputs: Container[str]) -> bool:
        """Tell whether a plant with these outputs can sour at all."""
        return "ph" in outputs or self.vfa is not None

    def acidity(self, outputs: Mapping[str, Any]) -> Any:
        """Return the acid as a multiple of the limit, for one moment or for arrays of them."""
        by_ph = 10 ** (self.ph - outputs["ph"]) if "ph" in outputs else 0.0
        return np.maximum(by_ph, outputs["vfa"] / self.vfa) if self.vfa else by_ph

    def is_sour(self, outputs: Mapping[str, float]) -> bool:
        return bool(self.acidity(outputs) > 1)

    def days_sour(self, time: ArrayLike, outputs: Mapping[str, Any]) -> float:
        """Return how long a run was sour, in all."""
        if not self.apply_to(outputs):
            return 0.0
        return float(np.diff(time)[self.acidity(outputs)[1:] > 1].sum())

    def has_soured(self, time: ArrayLike, outputs: Mapping[str, Any]) -> bool:
        return self.days_sour(time, outputs) > self.days
