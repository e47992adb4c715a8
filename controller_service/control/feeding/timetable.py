"""When doses are due."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from controller_service.control.core.timebase import Timebase

_THURSDAY = 3.0
"""1 January 1970, in days from a Monday."""
_TINY = 1e-7
"""Days."""


def local_time(
    time: Timebase, utc_offset: Callable[[float], float] | None, ahead: float = 0.0
) -> float:
    """Return days since a Monday's midnight at the site, so many days `ahead` of now.

    An emulated plant starts on one.
    """
    if time.date is None:
        return time.plant + ahead
    date = time.date + 86400 * ahead
    return (date + (utc_offset(date) if utc_offset else 0.0)) / 86400 + _THURSDAY


@dataclass(frozen=True)
class Timetable:
    """The multiples of `every` in plant time, or else `times` in each week. All in days."""

    utc_offset: Callable[[float], float]
    """Takes a Unix time, and returns the site's seconds east of UTC."""
    every: float | None = None
    times: tuple[float, ...] = ()
    """From Monday's midnight, in order."""

    @property
    def window(self) -> float:
        """The time over which a mean evens the doses out: a day, or the shortest gap if longer."""
        return self.every or max(self.shortest, 1.0)

    @property
    def shortest(self) -> float:
        return self.every or min(b - a for a, b in pairwise((*self.times, self.times[0] + 7)))

    @property
    def longest(self) -> float:
        return self.every or max(b - a for a, b in pairwise((*self.times, self.times[0] + 7)))

    def clock(self, time: Timebase, ahead: float = 0.0) -> float:
        return time.plant + ahead if self.every else local_time(time, self.utc_offset, ahead)

    def interval(self, clock: float) -> tuple[float, float]:
        """Return the last dose time up to `clock`, and the days from it to the next."""
        if self.every:
            return math.floor(clock / self.every) * self.every, self.every
        monday = math.floor(clock / 7) * 7
        times = (self.times[-1] - 7, *self.times, self.times[0] + 7)
        index = min(bisect_right(times, clock - monday), len(times) - 1)
        return monday + times[index - 1], times[index] - times[index - 1]

    def real_days(self, time: Timebase, until: float) -> float:
        """Return the days until a time of its clock, across a change of daylight saving."""
        days = until - self.clock(time)
        if self.every or time.date is None:
            return days
        offset, then = self.utc_offset, time.date + 86400 * (days + _TINY)
        shift = offset(then) - offset(time.date)
        if shift > 0 and offset(then - shift) < offset(then):  # a skipped time comes at the change
            seconds = range(math.floor(then - shift), math.ceil(then) + 1)
            return (seconds[bisect_left(seconds, offset(then), key=offset)] - time.date) / 86400
        return days - shift / 86400

    def skipped(self, time: Timebase, ahead: float, start: float) -> tuple[float, float] | None:
        """Return the first dose time that the change to summer time has just skipped, if any.

        With it comes the time after the change. `start` is the last dose time that has come.
        """
        if self.every or time.date is None:
            return None
        now, offset = math.floor(time.date + 86400 * ahead), self.utc_offset
        seconds = range(now - 2 * 3600, now + 1)
        if offset(seconds[0]) >= offset(now):
            return None
        change = seconds[bisect_left(seconds, offset(now), key=offset)]
        before, after = ((change + offset(at)) / 86400 + _THURSDAY for at in (seconds[0], now))
        first = sum(self.interval(before - _TINY))
        return (
            (first, after)
            if first < after - _TINY and first - _TINY < start < after + _TINY
            else None
        )
