"""Which of the logbook's doses are those of the schedule, and what the others mean for it."""

from collections.abc import Sequence

from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.dose_times import DoseTimes
from controller_service.control.feeding.timetable import Timetable
from controller_service.control.numerics import HOUR
from controller_service.control.record.facts import Fact, Record

_EARLIEST = 6 * HOUR
"""A dose may be fed so long before its time, or a quarter of its interval if that is less."""
_LOOK_BACK = 28.0
"""Days."""


def how_early(interval: float) -> float:
    return min(interval / 4, _EARLIEST)


class HandDoses:
    def __init__(
        self, record: Record, name: str, timetable: Timetable, times: DoseTimes, time: Timebase
    ) -> None:
        """`name` is that of one of several feeds, or of an additive."""
        self._name = name
        self._record, self._timetable, self._times, self._time = record, timetable, times, time

    @property
    def _doses(self) -> Sequence[Fact]:
        return self._record.of("dose", self._name)

    def of_present(self, number: int, due: float, interval: float) -> list[Fact]:
        """Return those that make up the present dose, which has this number and plant time."""
        times = self._times
        if times.start is None:  # none has begun, or an edit of the config has ended it
            first = due - how_early(interval)
            return [f for f in self._doses if first <= f.time < first + interval]
        before = self._timetable.interval(times.start - 1e-6)[1]
        first = -times.age - how_early(before)
        last = -times.age + times.interval - how_early(times.interval)
        return [
            fact
            for fact in self._doses
            if (
                first <= self._record.day(fact) < last
                if fact.dose is None
                else fact.dose == number and fact.time >= due - how_early(before)
            )
        ]

    def of_next(self) -> list[Fact] | None:
        """Return those that were fed early for the next dose. None until that is near enough."""
        age, interval = self._times.age, self._times.interval
        if self._times.start is None:
            clock = self._timetable.clock(self._time)
            start, interval = self._timetable.interval(clock)
            age = clock - start
        if (first := -age + interval - how_early(interval)) > 0:
            return None
        return [f for f in self._doses if f.dose is None and self._record.day(f) >= first]

    def fed_since(self, day: float) -> float:
        return sum(fact.value for fact in self._doses if self._record.day(fact) >= day)

    def past_feeds(self) -> list[tuple[float, float]]:
        """Return the mean feed and the length of each interval that is over, oldest first."""
        timetable, found = self._timetable, list[tuple[float, float]]()
        clock = timetable.clock(self._time)
        doses = [(clock + self._record.day(f), f.value) for f in self._doses]
        oldest = clock - min(_LOOK_BACK, self._time.now)
        end = timetable.interval(clock)[0]
        while len(found) < 400:
            start, interval = timetable.interval(end - 1e-6)
            if start < oldest - 1e-6:
                break
            fed = sum(amount for day, amount in doses if start <= day + how_early(interval) < end)
            found.append((fed / interval, interval))
            end = start
        return found[::-1]
