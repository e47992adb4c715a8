"""Turns the mean feed that a law, or an operator, asks for into doses.

A dose covers the interval that it opens. It is never given twice: where that cannot be ruled out,
as after a crash, it is left out and reported. Amounts are in reactor volumes.

- If the link breaks while an amount is sent, the counter shows whether the PLC took it. If not, it
  is sent again within half its interval, and is less if the feed has been lowered meanwhile.
- If it breaks while a switch is on, the dose ends, and counts as if the pump had run meanwhile;
  with a heartbeat, up to its amount.
- A dose may be up to an hour late, or a quarter of its interval if that is less. Later it is
  missed.
- A pumped dose is missed if the service restarts just then, unless the counter shows that it was
  not given.
- While the service is down, nobody doses. The PLC finishes an amount that it has begun, unless
  `safe` is zero.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller_service.control.alarms.listing import Alarms, Event
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.dose_times import DoseTime, DoseTimes
from controller_service.control.feeding.hand_doses import HandDoses, how_early
from controller_service.control.feeding.timetable import Timetable, local_time
from controller_service.control.numerics import MINUTE
from controller_service.control.record.facts import Fact
from controller_service.control.signals.readings import FEED, Reading

Way = Literal["amount", "switch", "plant", "hand", "study"]
"""In a study, a dose is taken as given as soon as it is due."""
Status = Literal["none", "due", "sending", "running", "given", "ended", "missed"]

COUNTER, SWITCH, STEP = "dose_counter", "dose_switch", "dose_step"
"""The readings of the start counter, of the switch, and of what one count of an integer tag is."""
LARGEST_COUNT = 32_767
_LAG = MINUTE
"""A gateway may take so long to show what was written to the start counter."""
_LONGEST_ABSENCE = 31.0
"""Days. A longer one is rather a wrong clock."""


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
    readback_delay: float = 0.0
    """After so long, a dose that the readback has not shown is not on its way either."""
    has_watchdog: bool = False
    """The PLC gets a heartbeat, and ends a dose when that stops."""
    line: str = ""
    """The name of one of several feeds, or of an additive."""
    counts_as_sent: bool = False
    """Whatever the readback shows. What it has missed of alkali would be given again."""

    def title(self, number: int) -> str:
        return f"Dose {number} of {self.line}" if self.line else f"Dose {number}"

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
    _times: DoseTimes
    _by_hand: HandDoses
    interval: float = 0.0
    """The time that the present dose covers."""
    number: int = 0
    status: Status = "none"
    wanted: float = 0.0
    amount: float = 0.0
    """The present dose, before and after rounding."""
    made_from: float = 0.0
    since_sent: float = 0.0
    """The mean feed that it was worked out from, and the time since the counter was written."""
    given: float = 0.0
    planned: float = 0.0
    """What the plan makes of it."""
    opened: int = 0
    """How many intervals there have been, also in shadow."""
    due_at: float | None = None
    due_at_plant_time: float = 0.0
    """The present dose's scheduled time: in Unix time, and in days since the very first start."""
    last_given: float = 0.0
    """What the interval before has come to."""
    unseen: list[list[float]] = field(default_factory=list)
    """The dose times that passed before it while the link was lost, or by hand the service was off:
    how many days before it each was, and what the plan made of it."""
    was_asked_for: bool = False
    """Some feed has been asked for at its time."""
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
    sent: float | None = None
    """What the pump was to deliver, once the readback has put another amount in its place."""
    day: int | None = None
    day_is_date: bool = False
    is_todays: bool = True
    """A dose belongs to the day of its scheduled time."""
    fed_total: float = 0.0
    """By every dose that has ended."""
    fed_today: float = 0.0
    entered_today: float = 0.0
    """By the logbook."""
    planned_today: float = 0.0
    doses_given: int = 0
    doses_missed: int = 0
    was_stopped: bool = False
    was_stopped_in_reach: bool = False
    """A stop has been given since the last scan; and that while the plant was in reach."""
    told_passed_over: float | None = None
    problem: str | None = None
    """The message of the alarm `dose`."""
    shortfall: str | None = None
    """That of the alarm `pump`, if the readback has differed from the last dose."""
    interrupted: Literal["no", "link", "restart", "unknown"] = "no"
    """Since the last scan. "unknown": the state is not the latest, and may have missed anything."""

    def advance(self, readings: Mapping[str, Reading]) -> None:
        """Begin a scan: see what has become of the last dose."""
        window, passed = self._dosing.timetable.window, self._time.passed
        self._times.advance()
        self.since_sent += passed * (self.status == "sending")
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
        elif self.measured is not None and self.sent is None and self._is_over(readings):
            self._book_readback()

    def note_stop(self) -> None:
        self.was_stopped = True
        self.was_stopped_in_reach |= self.interrupted == "no"

    def _is_over(self, readings: Mapping[str, Reading]) -> bool:
        """Tell whether the pump has had the time to deliver its dose, and is at rest."""
        dosing = self._dosing
        takes = self.given / dosing.flow if dosing.flow else 0.0
        is_at_rest = (_good(readings, FEED) or 0.0) * self.interval <= dosing.tolerance * self.given
        return is_at_rest and (self.since_given or 0.0) > takes + dosing.readback_delay

    def _book_readback(self) -> None:
        """What the readback shows not to have gone in has not been fed."""
        dosing, sent = self._dosing, self.given if self.sent is None else self.sent
        if self.measured is None or not sent:
            return
        measured, self.sent = max(self.measured, 0.0), sent
        found, asked = dosing.describe(measured), dosing.describe(sent)
        differs = abs(measured - sent) > dosing.tolerance * sent
        self.shortfall = f"The pump delivered {found} of a dose of {asked}" if differs else None
        # The readback is seen only at scans, and a shorter dose may fall between two.
        is_seen = not dosing.flow or sent / dosing.flow >= 0.9 * self._time.scan
        is_ours = dosing.by in ("amount", "switch") and not dosing.counts_as_sent
        fed = measured if differs and measured < sent and is_seen and is_ours else sent
        if fed != self.given:
            self._finish("ended", fed, "the readback shows no more", replaces=self.given)

    def next_dose(self) -> tuple[float, float]:
        """Return the days until the feed that is asked for becomes a dose, and what that covers."""
        if self.status == "due" or self._dosing.by == "plant":
            return 0.0, self.interval or self._dosing.timetable.window
        if (wait := self._times.next_in) is None:
            timetable = self._dosing.timetable
            return 0.0, timetable.interval(timetable.clock(self._time) + 1e-6)[1]
        return wait, self._times.next_interval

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
        is_stopped: bool = False,
    ) -> DoseOrder | None:
        """End a scan at which the mean feed `output` is asked for; None in shadow.

        No dose begins while the law that is to take over has yet to answer.
        """
        by, times, begins = self._dosing.by, self._times, False
        self._follow_day(dt)
        if self.was_stopped:  # its zero may have gone out, whatever the mode is now
            self._end_early()
            self.was_stopped = self.was_stopped_in_reach = False
        due, waits_since = times.due(dt), times.waits_since
        times.waits_since = None
        if times.passed_over != self.told_passed_over:
            self.told_passed_over = times.passed_over
            text = "A dose time is passed over: a clock was set, and the last dose still covers it"
            self._alarms.events.append(Event("dose", "passed_over", text))
        if due and awaits_law:
            times.waits_since = self._time.now if waits_since is None else waits_since
        elif due:
            begins = self._open(due, output, plan, readings)
        if by == "plant":
            self.rate, self.planned_today = output or 0.0, self.planned_today + plan * dt
        elif self.status == "due" and self.amount and times.left <= how_early(times.interval):
            self._miss("nobody confirmed it")  # what is fed from now on is the next dose
        elif self.status == "due":
            self._ask_by_hand(output, plan, is_held=is_stopped or output is None)
        elif not output:
            self._end_early(tells_plc=output is not None)
        is_unsure = self.interrupted != "no" and not begins
        counter = None
        if self.status == "sending":
            counter = self._counter_to_send(_good(readings, COUNTER), is_unsure)
        if counter and output and output < self.made_from:
            # While the link holds, the counter may merely lag behind a dose that has been taken.
            if is_unsure or self.since_sent > max(_LAG, 1.5 * self._time.scan):
                self._lower(output, plan, _good(readings, STEP) or 0.0)
                begins = self.status == "sending"
            counter = counter if begins else None
        if counter:
            self.since_sent = 0.0
        if not (due and awaits_law):
            self.interrupted = "no"
        if output is None or by in ("plant", "hand"):
            return None
        amount = self.amount if output and self.status != "ended" else 0.0
        interval = self.interval or self._dosing.timetable.window  # none has begun yet
        return DoseOrder(amount, counter, self.status == "running", begins, interval)

    def _local(self, ahead: float) -> float:
        """The time at the site. A clock that is wrong for a moment begins no new day."""
        time = self._time
        return local_time(time, self._dosing.timetable.utc_offset, ahead - time.doubted)

    def _follow_day(self, dt: float) -> None:
        day, is_date = math.floor(self._local(self._times.slack(dt))), self._time.date is not None
        if day != self.day and is_date == self.day_is_date:
            self.fed_today, self.planned_today, self.is_todays = 0.0, 0.0, False
        is_new, self.day, self.day_is_date = day != self.day, day, is_date
        if is_new:
            self.count_entries()

    def _open(
        self, due: DoseTime, output: float | None, plan: float, readings: Mapping[str, Reading]
    ) -> bool:
        """Close the last interval, and open the next. Return whether a dose begins."""
        by, times, time = self._dosing.by, self._times, self._time
        is_first, is_clock_set = times.start is None, times.is_clock_set
        self._close(len(due.skipped), shadow=output is None)
        was_ours = by != "plant" and output is not None and self.interrupted == "link"
        has_gap = (by == "hand" or was_ours) and sum(
            days for _, days in due.skipped
        ) <= _LONGEST_ABSENCE
        self.unseen = [[due.start - at, plan * days] for at, days in due.skipped if has_gap]
        self.sent = None
        times.open(due)
        self.opened, self.last_given = self.opened + 1, self.given
        self.interval, self.status, self.was_asked_for = due.covers, "none", False
        self.amount = self.given = self.planned = 0.0
        self.due_at, self.due_at_plant_time = time.unix_time(due.ago), time.now - due.ago
        self.is_todays = math.floor(self._local(1e-7 - due.ago)) >= (self.day or 0)
        self.measured = 0.0 if FEED in readings and not due.is_late else None
        if by != "plant" and not (due.is_late and (is_first or is_clock_set)):
            self._plan(plan)
        self.number += output is not None and by != "plant"
        if entries := self.entries:  # it was fed a little early, or while the service was off
            self._take_entries(entries)
        if output is None or by == "plant" or entries:
            return False
        tag_step, self.made_from = _good(readings, STEP) or 0.0, output
        # One long scan makes a switch's step large. What it left over is not piled on this dose.
        wanted = self.wanted = output * due.covers + min(self.carried, self._step(tag_step))
        self.amount = self._rounded(wanted, tag_step) if output else 0.0
        count = _good(readings, COUNTER)
        cause = self._why_not(due.is_late, is_clock_set, count)
        if output and not due.is_late:
            self.was_asked_for = True
            times.note_fed()
        if by == "hand" and not cause:
            self.status = "due"
        elif not self.amount:
            self.rate, self.carried = 0.0, wanted if output and not cause else 0.0
        elif due.is_late and is_first:
            self.amount = 0.0
        elif cause:
            self._miss(cause)
        elif by == "study":
            self.carried = wanted - self.amount
            self._finish("given", self.amount)
        else:
            self.carried, self.rate = wanted - self.amount, self.amount / due.covers
            self.status = "running" if by == "switch" else "sending"
            self.counter = None if count is None else round(count)
        return self.status in ("sending", "running", "given")

    def _plan(self, plan: float) -> None:
        planned = plan * self.interval
        if self.is_todays:
            self.planned_today = max(self.planned_today + planned - self.planned, 0.0)
        self.planned = planned

    def _why_not(self, is_late: bool, is_clock_set: bool, count: float | None) -> str | None:
        by = self._dosing.by
        if is_late:
            return "the clock was set" if is_clock_set else f"{self._absence} at its time"
        if by == "amount" and count is None:
            return "its start counter cannot be read"
        if self.interrupted == "unknown":
            return "it may have been given already"
        # A dose by hand is stored before it can be confirmed.
        if self.interrupted == "restart" and by != "hand" and not (count and count == self.counter):
            return "the service restarted at its time, and may have given it already"
        return None

    def _ask_by_hand(self, output: float | None, plan: float, is_held: bool) -> None:
        """The amount follows the feed. As with a pump, a stop at its time means no dose.

        One that the law holds back waits for half its interval, as the round's results may free it.
        """
        times = self._times
        patience = times.latest(times.interval) if is_held else times.interval / 2
        if not self.was_asked_for and times.age > patience:
            self.status, self.amount, self.rate = "none", 0.0, 0.0
            return
        self.wanted = output * self.interval + self.carried if output else 0.0
        self.amount = self._rounded(self.wanted, 0.0)
        self._plan(plan)
        if output and not self.was_asked_for:
            self.was_asked_for = True
            times.note_fed()

    def _close(self, skipped: int, shadow: bool) -> None:
        dosing = self._dosing
        if self.status == "running":
            self._finish("ended", self.given, "its interval is over")
        elif self.status in ("due", "sending") and self.amount:
            self._miss("nobody confirmed it" if self.status == "due" else "the PLC did not take it")
        elif self.status == "due":
            self.rate, self.carried = 0.0, self.wanted  # too little to weigh out
        elif dosing.by == "plant":
            self.fed_total += self.given
        if shadow:
            self.rate = None if self.measured is None else self.measured / self.interval
            self.spreading += [[self.measured, dosing.timetable.window]] if self.measured else []
        else:
            self._book_readback()
        if skipped and not (shadow or dosing.by == "plant" or dosing.counts_as_sent):
            self.doses_missed, self.number = self.doses_missed + skipped, self.number + skipped
            of_line = f" of {dosing.line}" * bool(dosing.line)
            self._report_missed(f"{skipped} dose time(s){of_line} passed while {self._absence}")

    @property
    def _absence(self) -> str:
        return "the service was off" if self._dosing.by == "hand" else "the plant was out of reach"

    def take_up_old_state(self) -> None:
        """Before version 7, a state did not say when its dose was due."""
        self._times.take_up_old_state(is_fed=self.amount > 0)
        ago = self._times.age
        self.due_at, self.due_at_plant_time = self._time.unix_time(ago), self._time.now - ago

    def forget(self) -> None:
        """Send and ask for nothing more of the present dose. What has been fed stays on record."""
        if self.status != "sending":  # the counter will tell whether the PLC has taken that
            self.status = "none" if self.status in ("due", "running") else self.status
            self.amount, self.counter = 0.0, None
        self.wanted = self.carried = 0.0
        self.rate = self.measured = self.problem = self.shortfall = None
        self.interrupted = "unknown"
        self._times.forget()

    def _step(self, tag_step: float) -> float:
        step = max(self._dosing.step, tag_step)
        if self._dosing.by == "switch":  # it can be on only for whole scans
            step = max(step, (self._dosing.flow or 0.0) * self._time.scan)
        return step

    def _rounded(self, amount: float, tag_step: float) -> float:
        step = self._step(tag_step)
        return max(round(amount / step) * step if step else amount, 0.0)

    @property
    def _next_count(self) -> int:
        return self.counter + 1 if self.counter and 0 < self.counter < LARGEST_COUNT else 1

    def _counter_to_send(self, count: float | None, is_unsure: bool) -> int | None:
        """The same count, written twice, is one dose. But a PLC that restarts may forget it."""
        times = self._times
        in_time = times.start is not None and times.age <= times.interval / 2 + 1e-9
        if count is None:
            return None
        if count == self.counter and in_time and (count or not is_unsure):
            return self._next_count
        self._miss("it is not known to have reached the PLC")
        return None

    def _lower(self, output: float, plan: float, tag_step: float) -> None:
        """Fit a dose that the PLC has not taken to a feed that has fallen since."""
        wanted = self.wanted - (self.made_from - output) * self.interval
        amount = min(self._rounded(wanted, tag_step), self.amount)
        self.made_from, self.wanted, self.carried = output, wanted, wanted - amount
        self.amount, self.rate = amount, amount / self.interval
        self.status = "sending" if amount else "none"
        self._plan(min(plan, self.planned / self.interval))

    def _follow_switch(self, is_on: float | None, passed: float) -> None:
        flow = self._dosing.flow or 0.0
        if self.interrupted != "no":
            # With no watchdog, the pump may have run all the while. It is never started again.
            is_stopped = self.was_stopped_in_reach and not is_on
            ran = self.given + flow * (min(passed, self._time.scan) if is_stopped else passed)
            ran = ran if is_on and not self._dosing.has_watchdog else min(ran, self.amount)
            self._finish("ended", ran, "the link was lost")
        elif is_on == 0 and self.given:
            self._finish("ended", self.given, "the PLC switched the pump off")
        else:
            self.given += flow * passed
            if self.amount - self.given <= flow * passed / 2:
                self.carried += max(self.amount - self.given, -self.amount)
                self._finish("given", self.given)

    def _end_early(self, tells_plc: bool = True) -> None:
        """End a dose that may still be running, as no feed is asked for any more."""
        flow, self.carried = self._dosing.flow, 0.0
        if self.status == "running":
            self._finish("ended", self.given, "the feed was stopped")
        elif self.status == "sending":
            self._finish("ended", 0.0, "the feed was stopped")
        elif self._dosing.by in ("switch", "hand"):
            return  # such a dose counts as given only once it is over
        elif not tells_plc:
            return  # in shadow, the PLC pumps the rest
        elif self.status == "given" and flow and flow * (self.since_given or 0.0) < self.given:
            self._finish(
                "ended", flow * (self.since_given or 0.0), "the feed was stopped", self.given
            )

    @property
    def entries(self) -> list[Fact]:
        """The logbook's doses that make up the present one."""
        if self._dosing.by != "hand":
            return []
        return self._by_hand.of_present(self.number, self.due_at_plant_time, self.interval)

    @property
    def early_entries(self) -> list[Fact] | None:
        """Those of the next one. None until what is fed by hand counts as that."""
        return self._by_hand.of_next() if self._dosing.by == "hand" else None

    @property
    def all_fed_today(self) -> float:
        """With the logbook's doses. Of a reactor that is fed by hand, those are all."""
        return self.entered_today + self.fed_today * (self._dosing.by != "hand")

    def count_entries(self) -> None:
        self.entered_today = self._by_hand.fed_since((self.day or 0) - self._local(0.0) - 1e-4)

    def follow_logbook(self, had_entries: bool) -> None:
        """Any dose in its interval settles the present one, and it is never asked for again."""
        if had_entries or self.entries:
            self._take_entries(self.entries)
        if self._dosing.by == "hand" and self.status != "missed":
            self.problem = None  # somebody has seen to the past
        self.count_entries()

    def _take_entries(self, entries: Sequence[Fact]) -> None:
        total = sum(fact.value for fact in entries)
        if not entries:
            self._finish("missed", 0.0, "its entry was taken back", replaces=self.given)
            self.doses_missed += 1
        elif self.status != "given" or not math.isclose(total, self.given, rel_tol=1e-6):
            self.confirm(total, None)

    def confirm(self, amount: float | None, asked: float | None) -> None:
        """Take an operator's word for what went in. A second amount amends the first.

        With none, it is what was `asked` for, by default the present amount.
        """
        if self.status == "given":
            if amount is not None:
                self._finish("given", amount, replaces=self.given)
            return
        self.doses_missed -= self.status == "missed"
        # Only what our own rounding has left over is carried on.
        self.carried = self.wanted - self.amount if amount is None else 0.0
        self._finish("given", next(x for x in (amount, asked, self.amount) if x is not None))
        if not self.was_asked_for:
            self._times.note_fed()

    def _finish(
        self, status: Status, given: float, cause: str = "", replaces: float | None = None
    ) -> None:
        self.status, self.given, self.rate = status, given, given / self.interval
        self.fed_total += given - (replaces or 0.0)
        if self.is_todays:
            self.fed_today = max(self.fed_today + given - (replaces or 0.0), 0.0)
        if replaces is None:
            self.spreading.append([given, self._dosing.timetable.window])
            self.doses_given, self.since_given = self.doses_given + (given > 0), 0.0
        elif self.spreading:
            self.spreading[-1][0] = given
        self.problem = None if status == "given" else self.problem
        text = f"{self._dosing.title(self.number)}: {self._dosing.describe(given)}"
        if cause:
            text += f" of {self._dosing.describe(self.amount)}, as {cause}"
        self._alarms.events.append(Event("dose", status, text))

    def _miss(self, cause: str) -> None:
        self.status, self.doses_missed, self.rate = "missed", self.doses_missed + 1, 0.0
        self._report_missed(f"{self._dosing.title(self.number)} was missed: {cause}")

    def _report_missed(self, text: str) -> None:
        self.problem, self.carried = f"{text}. It is not made up for", 0.0
        self._alarms.events.append(Event("dose", "missed", self.problem))


def _good(readings: Mapping[str, Reading], name: str) -> float | None:
    value, quality = readings.get(name, (math.nan, "missing"))
    return value if quality == "good" and math.isfinite(value) else None
