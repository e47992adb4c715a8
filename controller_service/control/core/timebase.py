"""Time as the controller counts it: when a step is due, and what is a gap."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_JUMP = 5.0
"""A scan this many times longer than both the period and the scans before it is a clock jump."""
_LONGEST = 3660.0
"""Days. More is a garbled clock tag, and would leave ages and `now` too large to count on from."""
_STEP = 5 / 1440
"""Days. A smaller step of the calendar matters to no lab result."""
_DATES = (10_000, 50_000)
"""A plant's clock within these days, the years 1997 to 2106, is a date."""
_ROUNDING = 0.01
"""The fraction of a period by which a rounded clock may fall short of it."""


class Time(NamedTuple):
    """What a driver knows of the time at a scan."""

    plant: float | None = None
    """The plant's own clock, in days. It may be reset, and may run faster than the calendar."""
    calendar: float | None = None
    """Unix time, in seconds."""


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
    date: float | None = None
    """The same, unless the plant keeps a time of its own that is no date, as an emulator does."""
    since_step: float = 0.0
    usual_scan: float = 0.0
    started: bool = False
    link_lost: bool = False
    has_gap: bool = True
    """A gap lies between the last step and now."""
    jumped: bool = False
    """The last scan was a gap, or no valid time at all, although the link was up."""
    plant_clock_was_set: bool = False
    """That jump was one of the plant's own clock."""
    calendar_was_set: bool = False
    """The calendar has stepped since the last scan, as when a computer gets its time late."""

    def advance(self, dt: float, time: Time | None) -> tuple[float, float]:
        """Begin a scan. Return the time that has passed, and the part that is safe to integrate."""
        was_lost, self.link_lost, self.jumped = self.link_lost, False, False
        counted = dt
        if not 0.0 <= dt <= self._period:
            dt, counted = self._count_long_scan(dt, was_lost)
        elif dt and not was_lost:
            self.usual_scan = dt
        self.now += dt
        self.since_step += counted
        plant, calendar = time or (None, None)
        self.plant = plant if plant is not None and math.isfinite(plant) else self.now
        self.plant_clock_was_set = self.jumped and plant is not None
        self.calendar_was_set = False
        if calendar is not None and not math.isfinite(calendar):
            calendar = None
        if calendar is not None and self.calendar is not None:
            moved = (calendar - self.calendar) / 86400
            ahead = moved > dt + _STEP and not (was_lost or self.jumped)
            self.calendar_was_set = ahead or moved < -_STEP
        self.calendar = self.date = calendar
        if plant is not None:
            self.date = self.plant * 86400 if _DATES[0] < self.plant < _DATES[1] else None
        return dt, counted

    def _count_long_scan(self, dt: float, was_lost: bool) -> tuple[float, float]:
        """A gap counts as one period, and a step back as no time."""
        if not 0.0 <= dt < math.inf:
            self.has_gap, self.jumped = True, not was_lost
            return 0.0, 0.0
        dt = min(dt, _LONGEST)
        longest = self._period if was_lost else _JUMP * max(self._period, self.usual_scan)
        if not was_lost:
            # A slow cadence, as of a daily log, is believed once it has kept up for a few scans.
            self.usual_scan = min(dt, longest)
        if dt <= longest:
            return dt, dt
        self.has_gap, self.jumped = True, not was_lost
        return dt, self._period

    def due(self, dt: float) -> bool:
        """Tell whether the law should step now, rather than after another scan of `dt`."""
        short = self._period - self.since_step
        return (short <= _ROUNDING * self._period and short <= 0.5 * dt) or not self.started

    def take_step(self) -> tuple[float, bool]:
        """Start the next period. Return the length of the last, and whether it had a gap."""
        step = (self.since_step if self.started else 0.0), self.has_gap
        self.since_step, self.has_gap, self.started = 0.0, False, True
        return step
