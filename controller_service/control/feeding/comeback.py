"""The way back of a feed that is cut first."""

from dataclasses import dataclass

from controller_service.control.feeding.ramp import BRIEF_CUT
from controller_service.control.numerics import HOUR, follow

_TIME_CONSTANT = 6 * HOUR
"""In which `share` comes down to a cut."""


@dataclass(slots=True)
class Comeback:
    """A feed with a third of the load takes every move of the law threefold.

    Left to that, it would be back at its plan within hours of the trouble that it has caused.
    """

    _days: float
    """From nothing to its whole plan. Zero: at once."""
    share: float = 1.0
    """The most that it may have of its plan."""
    cut_for: float = 0.0

    def update(self, allowed: float, dt: float) -> None:
        """Take the fraction of its plan that the trouble leaves it at this scan."""
        self.cut_for = (self.cut_for + dt) * (allowed < 1)
        if not self._days:
            self.share = 1.0
        elif allowed >= self.share:
            self.share = min(self.share + dt / self._days, allowed)
        elif self.cut_for > BRIEF_CUT:
            self.share = follow(self.share, allowed, dt, _TIME_CONSTANT)
