"""Time since some moment, which no wrong clock changes for good."""

from dataclasses import dataclass

from controller_service.control.core.timebase import SMALL_STEP, Timebase
from controller_service.control.numerics import clip

_LONG_WEEKEND = 4.0
"""Days. No more of one downtime is believed."""


@dataclass(slots=True)
class Stopwatch:
    """It counts the time that is sure to have passed, and ignores a clock that leaps meanwhile.

    For the time that the service was down it has only the clock's word. That part is taken back if
    the clock is later put back. All is in days.
    """

    sure: float = 0.0
    assumed: float = 0.0
    """The time that is counted on the clock's word alone."""
    lead: float = 0.0
    """How much more than the sure time the clock has counted."""
    claimed: float = 0.0
    """What was assumed at the last start, before any was taken back."""
    started_behind: bool = False
    """The clock was behind at that start, so only its correction tells how long we were down."""
    disputed: float = 0.0
    """Downtime that the plant's clock has counted. It counts once the calendar agrees."""

    @property
    def days(self) -> float:
        return self.sure + self.assumed

    @property
    def is_behind(self) -> bool:
        """Whether the clock has counted less than has surely passed, and so is or was wrong."""
        return self.lead < -SMALL_STEP

    def reset(self, days: float = 0.0) -> None:
        self.sure, self.started_behind = days, False
        self.assumed = self.lead = self.claimed = self.disputed = 0.0

    def advance(self, time: Timebase, is_running: bool = True) -> None:
        """Take a scan. One that is not running only notes a clock that is set."""
        if is_running:
            self.sure, self.disputed = self.sure + time.sure, self.disputed + time.disputed
        if self.disputed:
            self._settle_dispute(time)
        if not time.leap or (time.was_unwatched and not is_running):
            return
        self.lead += time.leap
        if time.was_unwatched:
            self.started_behind = time.leap < -SMALL_STEP or (
                self.started_behind and self.is_behind
            )
            most = self.assumed + max(time.leap, 0.0)
            self.assumed = self.claimed = most if self.is_behind else clip(self.lead, 0.0, most)
        elif self.is_behind:
            return
        elif self.started_behind and time.leap > SMALL_STEP:
            self.assumed = self.claimed = max(self.lead, 0.0)
            self.started_behind = False
        elif abs(self.lead - self.claimed) < SMALL_STEP:
            self.assumed = self.claimed
        else:
            self.assumed = clip(self.lead, 0.0, self.assumed)

    def _settle_dispute(self, time: Timebase) -> None:
        if time.leap < -SMALL_STEP:  # the plant's clock gives way
            self.disputed = max(self.disputed + time.leap, 0.0)
        elif time.calendar_gain > SMALL_STEP:
            agreed = min(self.disputed, time.calendar_gain)
            self.sure, self.lead = self.sure + agreed, self.lead - agreed
            self.disputed -= agreed


@dataclass(slots=True)
class Downtime:
    """The days for which the service was off, while people went on feeding by hand.

    What a wrong clock has added is taken off the time that follows its correction.
    """

    _watch: Stopwatch
    days: float = 0.0
    uncounted: float = 0.0
    """Downtime that has not counted, and so is not to be taken off either."""

    def advance(self, time: Timebase, counted: float, is_fed: bool) -> None:
        """Take a scan, of which `counted` days are in the present period anyway."""
        before = self._watch.assumed
        self._watch.advance(time)
        change = self._watch.assumed - before - counted * time.was_unwatched
        if change > SMALL_STEP:
            added = min(change, _LONG_WEEKEND if is_fed else max(-self.days, 0.0))
            self.days, self.uncounted = self.days + added, self.uncounted + change - added
        elif change < -SMALL_STEP:
            spared = min(-change, self.uncounted)
            self.days -= min(-change - spared, _LONG_WEEKEND)
            self.uncounted -= spared

    def added_to(self, dt: float) -> float:
        """Return a period with the downtime before it."""
        days, self.days = max(dt + self.days, 0.0), min(dt + self.days, 0.0)
        return days
