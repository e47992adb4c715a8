"""Time as the controller counts it: when a step is due, and what is a gap."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller_service.control.numerics import clip

_JUMP = 5.0
"""A scan this many times longer than both the period and the scans before it is a clock jump."""
_LONGEST = 3660.0
"""Days. More is a garbled clock tag, and would leave ages and `now` too large to count on from."""
SMALL_STEP = 5 / 1440
"""Days. A smaller step of a clock matters to no lab result, and to no day's feed."""
_DOUBT = 1 / 24
"""Days. A clock that leaps by more is doubted for so long."""
_PACE, _PACE_MEMORY = 3.0, 3
"""A plant's clock that runs so many times faster than the calendar is an emulator's. Once that has
been seen either way, it takes up to so many ticks to be convinced of the other."""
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
    """The same; but the plant's if its clock is a date, and None if it is a fast emulator's."""
    since_step: float = 0.0
    usual_scan: float = 0.0
    scan: float = 0.0
    """The same, but a jump at this very scan is no part of it."""
    started: bool = False
    must_step: bool = False
    """There is a new result, so the law does not wait for its period."""
    link_lost: bool = False
    has_gap: bool = True
    """A gap lies between the last step and now."""
    jumped: bool = False
    """The last scan was a gap, or no valid time at all, although the link was up."""
    plant_clock_was_set: bool = False
    """That jump was one of the plant's own clock."""
    calendar_was_set: bool = False
    """The calendar has stepped since the last scan, as when a computer gets its time late."""
    restarted: bool = False
    counted: float | None = None
    """The real time since the plant's clock last moved, if the driver has counted that."""
    sure: float = 0.0
    """The time that has surely passed since the last scan."""
    leap: float = 0.0
    """How much further than that the clock has moved: the plant's, or else the calendar."""
    was_unwatched: bool = False
    """Nothing counted meanwhile, so the leap may be time that has really passed."""
    disputed: float = 0.0
    """Of that leap: downtime that the plant's clock has counted, and the calendar has not."""
    calendar_gain: float = 0.0
    """How much further the calendar has moved than the plant's clock."""
    doubted: float = 0.0
    doubt_left: float = 0.0
    """The sum of the latest large leaps, and for how much longer that is doubted."""
    pace: int = 0
    """Above zero if the plant's clock keeps the calendar's pace, and below if it runs fast."""
    since_tick: float = 0.0
    """Calendar time since the plant's clock last moved."""

    @property
    def passed(self) -> float:
        """The time since the last scan, on the clock's word where there is no better."""
        return self.sure + (max(self.leap, 0.0) if self.was_unwatched else 0.0)

    @property
    def keeps_calendar(self) -> bool:
        return self.date is not None and self.pace >= 0

    @property
    def origin(self) -> float | None:
        """The Unix time at which `now` would have been zero, if the plant keeps the calendar."""
        if self.calendar is None or not self.keeps_calendar:
            return None
        return self.calendar - 86400 * self.now

    @property
    def has_leapt(self) -> bool:
        """Whether a clock was set since the last scan."""
        return self.leap < -SMALL_STEP or (self.leap > SMALL_STEP and not self.was_unwatched)

    @property
    def settled_date(self) -> float | None:
        """The date, without a leap forward that may yet be taken back."""
        date = self.calendar if self.date is None and not self.pace else self.date
        return date and date - 86400 * max(self.doubted, 0.0)

    def unix_time(self, ago: float) -> float | None:
        """Return the Unix time of so many days ago. A fast plant's days take no time."""
        if not self.keeps_calendar or self.date is None or self.calendar is None:
            return self.calendar
        is_near = abs(self.date - self.calendar) < 86400 * _DOUBT
        return round((self.date if is_near else self.calendar) - 86400 * ago, 3)

    def advance(self, dt: float, time: Time | None) -> tuple[float, float]:
        """Begin a scan. Return the time that has passed, and the part that is safe to integrate."""
        was_lost, self.link_lost, self.jumped = self.link_lost, False, False
        counted, told, usual_scan = dt, dt, self.usual_scan
        if not 0.0 <= dt <= (self._period if was_lost else _JUMP * self._period):
            dt, counted = self._count_long_scan(dt, was_lost)
        elif dt and not was_lost:
            self.usual_scan = dt
        self.now += dt
        plant, calendar = time or (None, None)
        self.plant = plant if plant is not None and math.isfinite(plant) else self.now
        self.plant_clock_was_set = self.jumped and plant is not None
        self.calendar_was_set = False
        if calendar is not None and not math.isfinite(calendar):
            calendar = None
        moved, self.disputed, self.calendar_gain = None, 0.0, 0.0
        if calendar is not None and self.calendar is not None:
            moved = (calendar - self.calendar) / 86400
            ahead = moved > dt + SMALL_STEP and not (was_lost or self.jumped)
            self.calendar_was_set = ahead or moved < -SMALL_STEP
        if moved is None and not (was_lost or self.jumped or self.doubt_left):
            self.sure, self.leap, self.was_unwatched = dt, 0.0, False  # one clock, as in a study
        else:
            told = told if math.isfinite(told) else 0.0
            self._compare_clocks(told, moved, plant is not None, was_lost)
        if self.pace > 0 and plant is not None and self.has_leapt and self.sure < counted:
            counted, self.usual_scan = self.sure, usual_scan  # the calendar shows it to be a leap
        self.since_step += counted
        self.scan = usual_scan if self.jumped else self.usual_scan
        self.calendar = self.date = calendar
        if plant is not None and _DATES[0] < self.plant < _DATES[1]:
            self.date = self.plant * 86400
        elif plant is not None and self.pace <= 0:
            self.date = None
        return dt, counted

    def _compare_clocks(
        self, dt: float, moved: float | None, by_plant: bool, was_lost: bool
    ) -> None:
        """Find what has surely passed. `dt` is the driver's word, and `moved` the calendar's."""
        restarted, self.restarted = self.restarted, False
        sure, unwatched = max(dt, 0.0), restarted and not by_plant
        if unwatched:
            sure = 0.0
        elif by_plant and dt < 0:
            sure = max(moved or 0.0, 0.0)
        elif self.jumped:
            sure = min(sure, max(moved or 0.0, 0.0))
        elif by_plant and was_lost and self.pace <= 0:
            sure, unwatched = 0.0, True
        if by_plant and moved is not None:
            self.since_tick, self.calendar_gain = self.since_tick + moved, moved - max(dt, 0.0)
            if dt > 0 and self.since_tick >= 0:
                if self.pace > 0 and dt > self.since_tick + SMALL_STEP:
                    sure, self.disputed = self.since_tick, (dt - self.since_tick) * restarted
                if not (was_lost or self.jumped):
                    self._note_pace(1 if dt <= _PACE * self.since_tick else -1)
            self.since_tick *= not dt
        if by_plant and self.counted is not None and (self.pace > 0 or dt < 0):
            sure = self.counted
        self.counted = None
        self.sure, self.was_unwatched = min(sure, _LONGEST), unwatched
        self.leap = (
            clip(dt if by_plant or moved is None else moved, -_DATES[1], _DATES[1]) - self.sure
        )
        if abs(self.leap) > _DOUBT and not unwatched:
            self.doubted, self.doubt_left = self.doubted + self.leap, _DOUBT
        elif self.doubt_left:
            self.doubt_left = max(self.doubt_left - self.sure - max(self.leap, 0.0), 0.0)
            self.doubted *= self.doubt_left > 0

    def _note_pace(self, vote: int) -> None:
        self.pace = max(-_PACE_MEMORY, min(self.pace + vote or vote, _PACE_MEMORY))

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
        is_over = short <= _ROUNDING * self._period and short <= 0.5 * dt
        return is_over or self.must_step or not self.started

    def take_step(self) -> tuple[float, bool]:
        """Start the next period. Return the length of the last, and whether it had a gap."""
        step = (self.since_step if self.started else 0.0), self.has_gap
        self.since_step, self.has_gap, self.started = 0.0, False, True
        self.must_step = False
        return step
