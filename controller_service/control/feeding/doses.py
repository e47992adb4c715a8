"""Turns the mean feed that a law, or an operator, asks for into doses.

A dose covers the interval that it opens. It is never given twice: where that cannot be ruled out,
as after a crash, it is left out and reported. Amounts are in reactor volumes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller_service.control.alarms.listing import Alarms, Event
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.timetable import Timetable
from controller_service.control.numerics import HOUR
from controller_service.control.signals.readings import FEED, Reading

Way = Literal["amount", "switch", "plant", "hand", "study"]
"""In a study, a dose is taken as given as soon as it is due."""
Status = Literal["none", "due", "sending", "running", "given", "ended", "missed"]

COUNTER, SWITCH, STEP = "dose_counter", "dose_switch", "dose_step"
"""The readings of the start counter, of the switch, and of what one count of an integer tag is."""
LARGEST_COUNT = 32_767


@dataclass(frozen=True)
class Dosing:
    by: Way
    timetable: Timetable
    unit: str = ""
    factor: float = 1.0
    """The reactor volumes in one `unit`."""
    flow: float | None = None
    """The pump's, while it runs."""
    step: float = 0.0
    """Doses are rounded to this."""
    tolerance: float = 0.15
    """The fraction by which a readback may differ from a dose."""

    def describe(self, amount: float) -> str:
        return f"{amount / self.factor:.4g} {self.unit}"


class DoseOrder(NamedTuple):
    """What the pump's tags must hold after a scan."""

    amount: float
    """Zero ends a dose that is running."""
    counter: int | None
    """What to write to the start counter, if anything."""
    on: bool
    begins: bool
    """A dose begins at this scan: the state is to be stored before it is sent."""
    interval: float


@dataclass(slots=True)
class Doser:
    """One reactor's doses. Times are in days."""

    _dosing: Dosing
    _alarms: Alarms
    _time: Timebase
    _period: float
    start: float | None = None
    interval: float = 0.0
    """The present interval, on the timetable's clock."""
    number: int = 0
    status: Status = "none"
    wanted: float = 0.0
    amount: float = 0.0
    """The present dose, before and after rounding."""
    given: float = 0.0
    carried: float = 0.0
    """What rounding has left over for the next dose."""
    since_given: float | None = None
    counter: int | None = None
    """What the start counter held before this dose; once that is given, what it holds."""
    rate: float | None = None
    """The mean feed of the present interval."""
    spreading: list[list[float]] = field(default_factory=list)
    """The latest doses, each with the days of the timetable's window that it has yet to cover."""
    spread: float = 0.0
    """The feed since the law's last step, with each dose spread over that window."""
    measured: float | None = None
    """The readback's integral in this interval. None unless it covers all of it."""
    day: int | None = None
    fed_total: float = 0.0
    """By every dose that has ended."""
    fed_today: float = 0.0
    planned_today: float = 0.0
    doses_given: int = 0
    doses_missed: int = 0
    problem: str | None = None
    """The message of the alarm `dose`."""
    shortfall: str | None = None
    """That of the alarm `pump`, if the readback has differed from the last dose."""
    waits_since: float | None = None
    """When the next dose would have begun, but for the law's answer."""
    interrupted: Literal["no", "link", "restart"] = "no"

    def advance(self, readings: Mapping[str, Reading], passed: float) -> None:
        """Begin a scan: see what has become of the last dose."""
        window, passed = self._dosing.timetable.window, 0.0 if self._time.jumped else passed
        if self._dosing.by == "plant":
            self.spread += (self.rate or 0.0) * passed
            self.fed_today += (self.rate or 0.0) * passed
            self.given += (self.rate or 0.0) * passed
        if self.status == "sending" and _good(readings, COUNTER) == self._next_count:
            self.counter = self._next_count
            self._finish("given", self.amount)  # as of the last scan, which has sent it
        for dose in self.spreading:
            self.spread += dose[0] * min(passed, dose[1]) / window
            dose[1] -= passed
        self.spreading = [dose for dose in self.spreading if dose[1] > 1e-9]
        if self.since_given is not None:
            self.since_given += passed
        if self.measured is not None:
            flow = _good(readings, FEED) if self.interrupted == "no" else None
            self.measured = None if flow is None else self.measured + flow * passed
        if self.status == "running":
            self._follow_switch(_good(readings, SWITCH), passed)

    @property
    def next_in(self) -> float | None:
        """Days until the next dose time."""
        if self.start is None:
            return None
        return max(self.start + self.interval - self._dosing.timetable.clock(self._time), 0.0)

    @property
    def next_interval(self) -> float:
        """The days that the next dose covers."""
        timetable = self._dosing.timetable
        return timetable.interval(timetable.clock(self._time) + (self.next_in or 0.0) + 1e-6)[1]

    def next_dose(self) -> tuple[float, float]:
        """Return the days until the feed that is asked for becomes a dose, and what that covers."""
        timetable = self._dosing.timetable
        if self.status == "due" or self._dosing.by == "plant":
            return 0.0, self.interval or timetable.window
        wait = self.next_in or 0.0
        return wait, timetable.interval(timetable.clock(self._time) + wait + 1e-6)[1]

    def take_spread(self, dt: float) -> float:
        """Return the mean of that feed over the last `dt` days, and start the next mean."""
        spread, self.spread = self.spread, 0.0
        return spread / dt if dt > 1e-12 else self.rate or 0.0

    def decide(
        self,
        output: float | None,
        plan: float,
        readings: Mapping[str, Reading],
        dt: float,
        awaits_law: bool = False,
    ) -> DoseOrder | None:
        """End a scan at which the mean feed `output` is asked for; None in shadow.

        No dose begins while the law that is to take over has yet to answer.
        """
        timetable, by = self._dosing.timetable, self._dosing.by
        slack = min(0.01 * self._period, 0.5 * dt) + 1e-9  # a rounded clock may fall short
        if (day := math.floor(timetable.local(self._time) + slack)) != self.day:
            self.day, self.fed_today, self.planned_today = day, 0.0, 0.0
        clock, begins = timetable.clock(self._time), False
        start, interval = timetable.interval(clock + slack)
        # A clock that has gone back a little, as it does each autumn, brings no dose again.
        is_time = self.start is None or not -1e-9 < self.start - start <= 2 * interval + HOUR
        waits_since, self.waits_since = self.waits_since, None
        if waits_since is None or self.interrupted != "no" or waits_since < start - slack:
            waits_since = clock
        if is_time and awaits_law:
            self.waits_since = waits_since
        elif is_time:
            late_from = max(min(interval / 4, HOUR), 1.01 * self._time.usual_scan)
            is_late = waits_since - start > late_from
            begins = self._open(start, interval, is_late, output, readings)
            self.planned_today += 0.0 if by == "plant" else plan * interval
        if by == "plant":
            self.rate, self.planned_today = output or 0.0, self.planned_today + plan * dt
        elif self.status == "due":
            self.wanted = output * self.interval + self.carried if output else 0.0
            self.amount = self._rounded(self.wanted, 0.0)
        elif not output:
            self._end_early()
        is_unsure = self.interrupted != "no" and not begins
        counter = None
        if self.status == "sending":
            counter = self._counter_to_send(_good(readings, COUNTER), clock, is_unsure)
        if not (is_time and awaits_law):
            self.interrupted = "no"
        if output is None or by in ("plant", "hand"):
            return None
        amount = self.amount if output and self.status != "ended" else 0.0
        return DoseOrder(amount, counter, self.status == "running", begins, self.interval)

    def _open(
        self,
        start: float,
        interval: float,
        is_late: bool,
        output: float | None,
        readings: Mapping[str, Reading],
    ) -> bool:
        """Close the last interval, and open the next. Return whether a dose begins."""
        by, is_first = self._dosing.by, self.start is None
        self._close(start, shadow=output is None)
        self.start, self.interval, self.status, self.given = start, interval, "none", 0.0
        self.measured = 0.0 if FEED in readings and not is_late else None
        if output is None or by == "plant":
            return False
        self.number += 1
        wanted = self.wanted = output * interval + self.carried
        self.amount = self._rounded(wanted, _good(readings, STEP) or 0.0) if output else 0.0
        if by == "hand":
            self.status = "due"
            return False
        count = _good(readings, COUNTER)
        if not self.amount:
            self.rate, self.carried = 0.0, wanted if output else 0.0
        elif is_late and is_first:
            self.amount = 0.0
        elif cause := self._why_not(is_late, count):
            self._miss(cause)
        elif by == "study":
            self.carried = wanted - self.amount
            self._finish("given", self.amount)
        else:
            self.carried, self.rate = wanted - self.amount, self.amount / interval
            self.status = "running" if by == "switch" else "sending"
            self.counter = None if count is None else round(count)
        return self.status in ("sending", "running", "given")

    def _why_not(self, is_late: bool, count: float | None) -> str | None:
        if is_late:
            return "the plant was out of reach at its time"
        if self._dosing.by == "amount" and count is None:
            return "its start counter cannot be read"
        if self.interrupted == "restart" and not (count and count == self.counter):
            return "the service restarted at its time, and may have given it already"
        if self._time.jumped and (self.since_given or math.inf) < self.interval / 2:
            return "the clock has jumped, and the last dose was only just given"
        return None

    def _close(self, next_start: float, shadow: bool) -> None:
        dosing = self._dosing
        if self.status == "running":
            self._finish("ended", self.given, "its interval is over")
        elif self.status in ("due", "sending") and self.amount:
            self._miss("nobody confirmed it" if self.status == "due" else "the PLC did not take it")
        elif self.status == "due":
            self.rate = 0.0
        elif dosing.by == "plant":
            self.fed_total += self.given
        if shadow:
            self.rate = None if self.measured is None else self.measured / self.interval
            self.spreading += [[self.measured, dosing.timetable.window]] if self.measured else []
        elif self.measured is not None and self.given:
            differs = abs(self.measured - self.given) > dosing.tolerance * self.given
            found, asked = dosing.describe(self.measured), dosing.describe(self.given)
            self.shortfall = f"The pump delivered {found} of a dose of {asked}" if differs else None
        if self.start is None or shadow or dosing.by == "plant" or self._time.jumped:
            return
        skipped, at = 0, self.start + self.interval
        while at < next_start - 1e-6 and skipped < 1000:
            skipped, at = skipped + 1, at + dosing.timetable.interval(at + 1e-6)[1]
        if skipped:
            self.doses_missed, self.number = self.doses_missed + skipped, self.number + skipped
            self._report_missed(f"{skipped} dose time(s) passed while the plant was out of reach")

    def _rounded(self, amount: float, tag_step: float) -> float:
        step = max(self._dosing.step, tag_step)
        if self._dosing.by == "switch":  # it can be on only for whole scans
            step = max(step, (self._dosing.flow or 0.0) * self._time.usual_scan)
        return max(round(amount / step) * step if step else amount, 0.0)

    @property
    def _next_count(self) -> int:
        return self.counter + 1 if self.counter and 0 < self.counter < LARGEST_COUNT else 1

    def _counter_to_send(self, count: float | None, clock: float, is_unsure: bool) -> int | None:
        """The same count, written twice, is one dose. But a PLC that restarts may forget it."""
        in_time = clock - (self.start or 0.0) <= self.interval / 2
        if count is None:
            return None
        if count == self.counter and in_time and (count or not is_unsure):
            return self._next_count
        self._miss("it is not known to have reached the PLC")
        return None

    def _follow_switch(self, is_on: float | None, passed: float) -> None:
        flow = self._dosing.flow or 0.0
        if self.interrupted != "no":
            # The pump may have run all the while. It is never started again.
            ran = self.given + flow * passed
            self._finish("ended", ran if is_on else min(ran, self.amount), "the link was lost")
        elif is_on == 0 and self.given:
            self._finish("ended", self.given, "the PLC switched the pump off")
        else:
            self.given += flow * passed
            if self.amount - self.given <= flow * passed / 2:
                self.carried += max(self.amount - self.given, -self.amount)
                self._finish("given", self.given)

    def _end_early(self) -> None:
        """End a dose that may still be running, as no feed is asked for any more."""
        flow, self.carried = self._dosing.flow, 0.0
        if self.status == "running":
            self._finish("ended", self.given, "the feed was stopped")
        elif self.status == "sending":
            self._finish("ended", 0.0, "the feed was stopped")
        elif self.status == "given" and flow and flow * (self.since_given or 0.0) < self.given:
            self._finish(
                "ended", flow * (self.since_given or 0.0), "the feed was stopped", self.given
            )

    def confirm(self, amount: float | None) -> None:
        """Take an operator's word for what went in. A second one amends the first."""
        earlier = self.given if self.status == "given" else None
        if earlier is None:  # only what our own rounding has left over is carried on
            self.carried = self.wanted - self.amount if amount is None else 0.0
        self._finish("given", self.amount if amount is None else amount, replaces=earlier)

    def _finish(
        self, status: Status, given: float, cause: str = "", replaces: float | None = None
    ) -> None:
        self.status, self.given, self.rate = status, given, given / self.interval
        self.fed_total += given - (replaces or 0.0)
        self.fed_today = max(self.fed_today + given - (replaces or 0.0), 0.0)
        if replaces is None:
            self.spreading.append([given, self._dosing.timetable.window])
            self.doses_given, self.since_given = self.doses_given + (given > 0), 0.0
        elif self.spreading:
            self.spreading[-1][0] = given
        self.problem = None if status == "given" else self.problem
        text = f"Dose {self.number}: {self._dosing.describe(given)}"
        if cause:
            text += f" of {self._dosing.describe(self.amount)}, as {cause}"
        self._alarms.events.append(Event("dose", status, text))

    def _miss(self, cause: str) -> None:
        self.status, self.doses_missed, self.rate = "missed", self.doses_missed + 1, 0.0
        self._report_missed(f"Dose {self.number} was missed: {cause}")

    def _report_missed(self, text: str) -> None:
        self.problem, self.carried = f"{text}. It is not made up for", 0.0
        self._alarms.events.append(Event("dose", "missed", self.problem))


def _good(readings: Mapping[str, Reading], name: str) -> float | None:
    value, quality = readings.get(name, (math.nan, "missing"))
    return value if quality == "good" and math.isfinite(value) else None
