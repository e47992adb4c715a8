"""The way back after a stop, or a cut, of days."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from controller_service.control.numerics import HOUR, clip

ON_RAMP = "returns along a ramp, as it has been missing for days"
BRIEF_CUT = 3 * HOUR
"""A cut or a low plan that is over sooner, as for a slip that is corrected, leaves no trace."""

_USUAL = 7.0
"""Days over which the usual feed is averaged."""
_CUT = 0.5
"""Of the usual feed. Less is a cut."""
_LONG = 1.0
"""Days of the usual feed. Once so much has been missed, the feed returns along a ramp."""
_FIRST_STEP = 0.25
"""Of the usual feed."""
_SETTLING = (3.0, 14.0)
"""The least and the most days for which the feed then stays at the usual one."""


@dataclass(slots=True)
class Ramp:
    """Sets a ceiling on the law's feed.

    It rises to the usual feed in about as many days as were missed, and stays there for twice as
    long. A starved digester reads low on acids, and any law would overfeed it to make up.
    """

    _longest: float
    """Days. Zero turns the ramp off."""
    _lab_life: float
    """The feed stays at least so long, so that the law has a result from after the ramp."""
    _dose_window: float = 0.0
    """One missed dose is no cut, however long it was meant to last."""
    usual: float | None = None
    averaged: float = 0.0
    missed: float = 0.0
    ceiling: float | None = None
    settled: float = 0.0

    def update(self, feed: float, dt: float, counts: bool, is_meant: bool = False) -> None:
        """Take the mean feed of the last `dt` days. `counts`: a low one would be a cut.

        One that `is_meant`, as in the pauses of a weekly timetable, does not set a ramp back.
        """
        if not dt:
            return
        usual, is_watched = self.usual, (counts or self.ceiling is not None) and not is_meant
        if usual and feed < _CUT * usual and is_watched:
            self.missed += dt * (1 - feed / usual)
            if self.missed >= max(_LONG, 1.5 * self._dose_window) and self._longest:
                most = feed + _FIRST_STEP * usual
                self.ceiling, self.settled = min(self._raised(usual, dt), most), 0.0
        elif usual is not None and self.ceiling is not None:
            self.ceiling = self._raised(usual, dt)
            self.settled += dt if self.ceiling >= usual else 0.0
            if self.settled >= max(clip(2 * self.missed, *_SETTLING), self._lab_life):
                self.ceiling, self.missed, self.settled = None, 0.0, 0.0
        else:
            if self.missed:
                self.missed = max(self.missed - dt, 0.0)
            if self.averaged < _USUAL:
                self.averaged += dt
            mean = feed if usual is None else usual
            self.usual = mean + (feed - mean) * dt / (self.averaged + dt)

    def reconsider(self, feeds: Iterable[tuple[float, float]]) -> None:
        """Go through each past feed and its days again. That can only shorten the way back."""
        again = Ramp(self._longest, self._lab_life, self._dose_window)
        for feed, days in feeds:
            again.usual = self.usual
            again.update(feed, days, counts=True)
        if again.missed < self.missed:
            lifted = again.ceiling and self.ceiling and max(again.ceiling, self.ceiling)
            self.missed, self.ceiling = again.missed, lifted

    def _raised(self, usual: float, dt: float) -> float:
        ceiling = math.inf if self.ceiling is None else self.ceiling
        return min(ceiling + usual * dt / min(self.missed, self._longest), max(usual, ceiling))

    @property
    def days_left(self) -> float:
        """Until the ceiling is at the usual feed."""
        if self.ceiling is None or not self.usual:
            return 0.0
        return max(1 - self.ceiling / self.usual, 0.0) * min(self.missed, self._longest)

    def start_from(self, nominal: float | None) -> None:
        """Take a law's word for the usual feed, until some has been seen."""
        if self.usual is None and nominal:
            self.usual, self.averaged = nominal, 1.0

    def lead_to(self, demand: float | None) -> None:
        """Take a demand that cannot overshoot as the usual feed. The ramp ends soon after it."""
        self.usual = demand
        if self.ceiling is None or demand is None:
            return
        if self.ceiling < 0.9 * demand:
            self.settled = 0.0
        elif self.settled > BRIEF_CUT:
            self.ceiling, self.missed, self.settled = None, 0.0, 0.0

    def allow(self, feed: float) -> None:
        """A feed that an operator has set is no overshoot of ours."""
        if self.ceiling is not None and feed > self.ceiling:
            self.ceiling = feed
