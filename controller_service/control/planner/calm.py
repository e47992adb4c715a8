"""Tells when all that is left of the error is noise, so that the pump can rest."""

import math
from dataclasses import dataclass

_DEVIATIONS = 4.0
_FEWEST_READINGS = 20
_LONGEST = 17.0


@dataclass
class Calm:
    """A law that chases its estimate passes the estimate's noise on to a plant that is at rest."""

    mean_error: float = 0.0
    mean_square: float = 0.0
    """Of the readings from the set-point, over about a horizon."""
    calm_for: float = 0.0
    """In horizons."""

    def take(self, error: float, estimate_off: float, horizons: float) -> None:
        """Take a reading's error, and the estimate's in its own deviations, after so much time."""
        weight = min(horizons, 1 / _FEWEST_READINGS)
        self.mean_error += weight * (error - self.mean_error)
        self.mean_square += weight * (error**2 - self.mean_square)
        # The variance of such a mean of white noise is weight / 2 of the noise's own.
        readings_off = self.mean_error / math.sqrt(self.mean_square * weight / 2 + 1e-300)
        excess = max(abs(readings_off), abs(estimate_off)) - _DEVIATIONS
        if excess > 0:
            self.calm_for *= math.exp(-(min(excess, 10.0) ** 2) / 4)
        else:
            self.calm_for = min(self.calm_for + horizons, _LONGEST)

    @property
    def smoothing(self) -> float:
        """The factor on the cost of a move."""
        return 1 + self.calm_for**2
