"""When doses are due."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from controller_service.control.core.timebase import Timebase

_THURSDAY = 3.0
"""1 January 1970, in days from a Monday."""


def local_time(time: Timebase, utc_offset: Callable[[float], float] | None) -> float:
    """Return days since a Monday's midnight at the site. An emulated plant starts on one."""
    if (date := time.date) is None:
        return time.plant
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
        if self.every:
            return self.every
        return max(min(b - a for a, b in pairwise((*self.times, self.times[0] + 7))), 1.0)

    @property
    def longest(self) -> float:
        return self.every or max(b - a for a, b in pairwise((*self.times, self.times[0] + 7)))

    def local(self, time: Timebase) -> float:
        return local_time(time, self.utc_offset)

    def clock(self, time: Timebase) -> float:
        return time.plant if self.every else self.local(time)

    def interval(self, clock: float) -> tuple[float, float]:
        """Return the last dose time up to `clock`, and the days from it to the next."""
        if self.every:
            return math.floor(clock / self.every) * self.every, self.every
        monday = math.floor(clock / 7) * 7
        times = (self.times[-1] - 7, *self.times, self.times[0] + 7)
        index = min(bisect_right(times, clock - monday), len(times) - 1)
        return monday + times[index - 1], times[index] - times[index - 1]
