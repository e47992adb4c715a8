"""When a simulated plant has soured. Every study and benchmark goes by this."""

from collections.abc import Mapping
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

    ph: float | None
    vfa: float | None
    days: float = SOUR_FOR

    @classmethod
    def of(cls, plant: Plant) -> "SourLimits":
        """With no pH, souring is the runaway in which more acid slows the methanogens."""
        if "ph" in plant.outputs:
            return cls(SOUR_PH, None)
        return cls(None, plant.inhibiting_vfa if isinstance(plant, Digester) else None)

    @property
    def can_sour(self) -> bool:
        return bool(self.ph or self.vfa)

    def acidity(self, outputs: Mapping[str, Any]) -> Any:
        """Return the acid as a multiple of the limit, for one moment or for arrays of them."""
        by_ph = 10 ** (self.ph - outputs["ph"]) if self.ph else 0.0
        return np.maximum(by_ph, outputs["vfa"] / self.vfa) if self.vfa else by_ph

    def is_sour(self, outputs: Mapping[str, float]) -> bool:
        return bool(self.acidity(outputs) > 1)

    def days_sour(self, time: ArrayLike, outputs: Mapping[str, Any]) -> float:
        """Return how long a run was sour, in all."""
        return float(np.diff(time)[self.acidity(outputs)[1:] > 1].sum()) if self.can_sour else 0.0

    def has_soured(self, time: ArrayLike, outputs: Mapping[str, Any]) -> bool:
        return self.days_sour(time, outputs) > self.days
