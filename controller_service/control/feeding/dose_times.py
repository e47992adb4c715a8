"""Says when a dose time has come, whatever the clocks do.

A dose covers its interval in real time, which a stopwatch counts. A clock that is set, or a PLC
that restarts, may bring a dose time early. It is then passed over, or gives only what is not
covered yet.

That part is passed over if it is less than half. Dose times that summer time skips are given
together at the change. The hour that comes twice in autumn gives nothing twice.

One case cannot be told from real downtime: the service starts while this computer's clock is ahead,
and no PLC's clock says otherwise. One dose may then come early, and for a reactor that is fed by
hand a step too, by up to four days.
"""

from dataclasses import dataclass
from typing import NamedTuple

from controller_service.control.core.stopwatch import Stopwatch
from controller_service.control.core.timebase import SMALL_STEP, Timebase
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.feeding.timetable import Timetable
from controller_service.control.numerics import HOUR


class DoseTime(NamedTuple):
    """A dose time that has come. Times are in days, and `start` on the timetable's clock."""

    start: float
    interval: float
    covers: float
    """The time that its dose is for. Only a change of clock makes it differ from the interval."""
    ago: float
    is_late: bool
    skipped: list[tuple[float, float]]
    """The dose times that have passed unseen before it, each with its interval."""


@dataclass(slots=True)
class DoseTimes:
    """All times are in days."""

    _timetable: Timetable
    _time: Timebase
    _period: float
    _watch: Stopwatch
    """Since the last dose."""
    _is_by_hand: bool
    """Then a dose waits for half its interval, as the computer may be switched on late."""
    start: float | None = None
    interval: float = 0.0
    """The present interval, on the timetable's clock."""
    age: float = 0.0
    left: float = 0.0
    """Since that began, and until it is over, in real time."""
    covered: float = 0.0
    """Where the stopwatch will stand when the last dose has run out."""
    fed_on_trust: float | None = None
    """The last dose time that was fed only as the clock said that we had been down for so long."""
    passed_over: float | None = None
    """The last that a change of clock has brought too early."""
    waits_since: float | None = None
    """When the next dose would have begun, but for the law's answer."""
    is_clock_set: bool = False
    """A clock has leapt since the present interval began."""
    unsaved_until: float | None = None
    """Unix time. A dose that a full disk has kept out of this state covers up to then."""

    def advance(self) -> None:
        time = self._time
        self._watch.advance(time)
        self.age, self.left = self.age + time.passed, self.left - time.passed
        self.is_clock_set |= time.has_leapt
        until, self.unsaved_until = self.unsaved_until, None
        if until and time.calendar and until > time.calendar and time.keeps_calendar:
            self.covered = min((until - time.calendar) / 86400, self._timetable.every or WEEK)
            self._watch.reset()

    def slack(self, dt: float) -> float:
        """Return by how much a rounded clock may fall short of a dose time."""
        return min(0.01 * self._period, 0.5 * dt) + 1e-9

    def latest(self, interval: float) -> float:
        """Return by how much a dose may be late."""
        return max(min(interval / 4, HOUR), 1.01 * self._time.scan)

    def due(self, dt: float) -> DoseTime | None:
        """Return the dose time that is to be opened at this scan, if any."""
        timetable, time, slack = self._timetable, self._time, self.slack(dt)
        clock = timetable.clock(time, slack)
        start, interval = timetable.interval(clock)
        if self.start is not None and abs(start - self.start) < 1e-9:
            return None
        first, came = timetable.skipped(time, slack, start) or (start, start)
        ago = clock - slack - came
        waited = 0.0 if self.waits_since is None else time.now - self.waits_since
        is_regular = self.start is not None and not self.is_clock_set
        latest = max(self.latest(interval), interval / 2 * (self._is_by_hand and is_regular))
        is_late = ago - (waited if waited <= ago + slack else 0.0) > latest
        covers = start + interval - first
        overlap = self.covered - self._watch.days + ago
        if is_late:
            is_covered = self.covered > 0 and overlap > covers / 2
            if self.left > slack or is_covered:  # another clock, or another timetable
                return None
        elif overlap > covers / 2 or start == self.fed_on_trust:
            self.passed_over = start if self.is_clock_set else self.passed_over
            return None
        elif overlap > min(covers / 4, SMALL_STEP) + slack:
            covers -= overlap
        return DoseTime(start, interval, covers, ago, is_late, self._skipped_before(first))

    def _skipped_before(self, start: float) -> list[tuple[float, float]]:
        if self.start is None or self.is_clock_set:
            return []
        skipped, at = list[tuple[float, float]](), self.start + self.interval
        while at < start - 1e-6 and len(skipped) < 1000:
            skipped.append((at, self._timetable.interval(at + 1e-6)[1]))
            at += skipped[-1][1]
        return skipped

    def open(self, due: DoseTime) -> None:
        self.start, self.interval, self.is_clock_set = due.start, due.interval, False
        self.age = due.ago
        self.left = self._timetable.real_days(self._time, due.start + due.interval)

    def note_fed(self) -> None:
        """The present interval has its dose, or may have."""
        watch = self._watch
        if self.covered - watch.sure > self.interval / 2:
            self.fed_on_trust = self.start
        self.covered = self.left
        watch.reset()

    def take_up_old_state(self, is_fed: bool) -> None:
        """Before version 7, a state had the interval, but not how much of it was left."""
        if self.start is not None:
            self.left = self._timetable.real_days(self._time, self.start + self.interval)
            self.age, self.covered = self.interval - self.left, self.left if is_fed else 0.0

    def forget(self) -> None:
        """The timetable may be another now. What the last dose covers stays covered."""
        self.start, self.left, self.waits_since, self.fed_on_trust = None, 0.0, None, None

    @property
    def next_in(self) -> float | None:
        """Days until the next dose time."""
        return (
            None
            if self.start is None
            else max(self._next()[0] - self._timetable.clock(self._time), 0.0)
        )

    @property
    def next_interval(self) -> float:
        return self._next()[1]

    def _next(self) -> tuple[float, float]:
        timetable, clock = self._timetable, self._timetable.clock(self._time)
        if self.start is not None and not self.is_clock_set:
            return timetable.interval(self.start + self.interval + 1e-6)
        return timetable.interval(sum(timetable.interval(clock)) + 1e-6)
