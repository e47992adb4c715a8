"""The Kalman filter's tuning for the plant `solids`."""

from typing import ClassVar

from controller_service.control.estimator.model import Array, Model

_SALTS = {"ic": 0.1, "ammonium": 0.1, "ion": 0.1}
"""A little more or less of these moves the pH far."""


class SolidsModel(Model):
    """A feedstock changes little in a step. The methanogens have much to spare, so only a deep
    inhibition shows.
    """

    at_start: ClassVar = {**Model.at_start, **_SALTS, "*": 0.4}
    start_drift: ClassVar = {"*": 0.05, **dict.fromkeys(_SALTS, 0.01)}
    after_gap: ClassVar = {**Model.after_gap, **dict.fromkeys(_SALTS, 0.02), "x_ac": 0.05}
    when_lost = ({"ac": 1.0, "activity": -0.8},)
    when_lost_alone: ClassVar = {"ac": 0.5, "influent": 0.15, "activity": 0.3}
    upsets = (("influent", 0.15, 1 / 30), ("activity", 1.0, 1 / 60))

    def _bounds(self) -> tuple[Array, Array]:
        """Or a filter that sees little but gas would blame the feed for any loss of it."""
        low, high = super()._bounds()
        low[self.influent] = -0.7
        return low, high
