"""Time as the controller counts it: when a step is due, and what is a gap."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_JUMP = 5.0
"""A scan this many times longer than both the period and the scans before it is a clock jump."""
_LONGEST = 3660.0
"""Days. More is a garbled clock tag, and would leave ages and `now` too large to count on from."""
_ROUNDING = 0.01
"""The fraction of a period by which a rounded clock may fall short of it."""


class Time(NamedTuple):
    """What a driver knows of the time at a scan."""

    plant: float | None = None
    """The plant's own clock, in days. It may be reset, and may run faster than the calendar."""
    calendar: float | None = None
    """Unix time, in seconds."""


@dataclass(slots=True)
class Interval:
    """The time from one scan to the next, in days."""

    passed: float
    counted: float
    """The part of it that is safe to integrate: a gap counts as one period."""
    jumped: bool
    """It was a gap, or no valid time at all, although the link was up."""


@dataclass(slots=True)
class Timebase:
    """Turns the time between scans into time that is safe to integrate. All in days."""

    _period: float
    now: float = 0.0
    """Plant time since the very first start. It never runs backwards."""
    plant: float = 0.0
    """The plant's clock at the last scan; without one, the same as `now`."""
    calendar: float | None = None
    """Unix time at the last scan, if the driver knew it."""
    since_step: float = 0.0
    usual_scan: float = 0.0
    started: bool = False
    link_lost: bool = False
    has_gap: bool = True
    """A gap lies between the last step and now."""

    def advance(self, dt: float, time: Time | None) -> Interval:
        """Begin a scan, `dt` days after the last."""
        interval = self._count(dt)
        self.now += interval.passed
        self.since_step += interval.counted
        self.plant, self.calendar = self.now, None
        if time is not None:
            if time.plant is not None and math.isfinite(time.plant):
                self.plant = time.plant
            if time.calendar is not None and math.isfinite(time.calendar):
                self.calendar = time.calendar
        return interval

    def _count(self, dt: float) -> Interval:
        period, was_lost, self.link_lost = self._period, self.link_lost, False
        if not 0.0 <= dt < math.inf:
            self.has_gap = True
            return Interval(0.0, 0.0, jumped=not was_lost)
        dt = min(dt, _LONGEST)
        longest = period if was_lost else _JUMP * max(period, self.usual_scan)
        if dt and not was_lost:
            # A slow cadence, as of a daily log, is believed once it has kept up for a few scans.
            self.usual_scan = min(dt, longest)
        if dt <= longest:
            return Interval(dt, dt, jumped=False)
        self.has_gap = True
        return Interval(dt, period, jumped=not was_lost)

    def due(self, dt: float) -> bool:
        """Tell whether the law should step now, rather than after another scan of `dt`."""
        short = self._period - self.since_step
        return (short <= _ROUNDING * self._period and short <= 0.5 * dt) or not self.started

    def take_step(self) -> tuple[float, bool]:
        """Start the next period. Return the length of the last, and whether it had a gap."""
        step = (self.since_step if self.started else 0.0), self.has_gap
        self.since_step, self.has_gap, self.started = 0.0, False, True
        return step
