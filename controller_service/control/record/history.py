"""The daily means of the tags and of the pump's feed, for the last hundred days."""

import math
from bisect import bisect_left, insort
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from controller_service.control.numerics import HOUR, follow

_KEPT, _DROPPED = 100, 20
"""Days. The oldest go together, as all that was concluded from them must then be found anew."""
_SMOOTHING = 2 * HOUR
_MANY = 4


def day_of(time: float) -> int:
    """Return the day of a plant time. Midnight belongs to the day that it ends."""
    return math.ceil(time - 1e-7) - 1


def first_day(today: int) -> int:
    """Return the oldest day that counts."""
    return today - today % _DROPPED - _KEPT


@dataclass(slots=True)
class History:
    """Days are those of plant time since the very first start."""

    days: list[list[Any]] = field(default_factory=list)
    """Each day's number, and by name its mean, that mean's weight and the last reading's time.
    The weight is the days that a flow was seen, or the number of a level's new readings."""
    latest: dict[str, list[float]] = field(default_factory=dict)
    """By signal: its mean over the last hours, and the time of that."""
    _changes: int = 0

    @property
    def changes(self) -> int:
        """Counts the times that a signal's past has been forgotten."""
        return self._changes

    def add_flow(self, name: str, value: float, now: float, dt: float) -> None:
        """Take the mean of the last `dt` days."""
        for day in range(day_of(now - dt + 2e-7), day_of(now) + 1) if dt > 1e-6 else ():
            end = min(day + 1, now)
            if (days := end - max(day, now - dt)) > 0:
                self._add(day, name, value, days, end)

    def add_level(self, name: str, value: float, now: float, is_new: bool) -> None:
        """Of a few values a day, each replaces the last: it may be a lab's result, corrected."""
        day = day_of(now)
        self._add(day, name, value, int(is_new), now)
        if is_new and self.is_on_line(name, day):
            self.note_latest(name, value, now)
        elif is_new:
            self.of(day)[name][0], self.latest[name] = value, [value, now]

    def is_on_line(self, name: str, day: int) -> bool:
        """Tell whether a tag has had many readings on that day, or on the day before."""
        return self._weight(name, day) >= _MANY or self._weight(name, day - 1) >= _MANY

    def _weight(self, name: str, day: int) -> float:
        row = self.of(day).get(name)
        return row[1] if row else 0

    def note_latest(self, name: str, value: float, now: float) -> None:
        mean, then = self.latest.get(name, (None, 0.0))
        self.latest[name] = [follow(mean, value, now - then, _SMOOTHING), now]

    def _add(self, day: int, name: str, value: float, weight: float, time: float) -> None:
        rows = self._rows(day)
        mean, before, last = rows.get(name, (value, 0, time))
        if weight:
            mean, last = mean + (value - mean) * weight / (before + weight), time
        rows[name] = [mean, before + weight, last if before else time]

    def _rows(self, day: int) -> dict[str, list[float]]:
        if found := self.of(day):
            return found
        self.days = [each for each in self.days if each[0] >= first_day(day)]
        insort(self.days, [day, rows := dict[str, list[float]]()], key=itemgetter(0))
        return rows

    def of(self, day: int) -> dict[str, list[float]]:
        if self.days and self.days[-1][0] == day:  # nearly always, it is today
            today: dict[str, list[float]] = self.days[-1][1]
            return today
        place = bisect_left(self.days, day, key=itemgetter(0))
        is_there = place < len(self.days) and self.days[place][0] == day
        return self.days[place][1] if is_there else {}

    def close(self, first: int, today: int) -> None:
        """Round the days that are just over, as all of this is stored every few minutes."""
        for day, rows in self.days[-3:]:
            for row in rows.values() if first <= day < today else ():
                row[:] = float(f"{row[0]:.6g}"), round(row[1], 4), round(row[2], 4)

    def forget(self, names: Container[str]) -> None:
        def others(rows: Mapping[str, Any]) -> dict[str, Any]:
            return {name: row for name, row in rows.items() if name not in names}

        self.days = [[day, others(rows)] for day, rows in self.days if others(rows)]
        self.latest, self._changes = others(self.latest), self._changes + 1
