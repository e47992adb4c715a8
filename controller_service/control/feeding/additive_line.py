"""An additive's pump, or its place in the round: how much it gives, and what it has given."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from controller_service.control import snapshot
from controller_service.control.alarms.listing import Event
from controller_service.control.core.supervisor import State
from controller_service.control.feeding.alkali import DELIVERY, Alkali
from controller_service.control.feeding.amounts import Scale
from controller_service.control.feeding.line import Line, Order
from controller_service.control.numerics import HOUR, MINUTE
from controller_service.control.record.facts import Fact
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import PUMP

_PAUSE, _LONGEST_RUN = 2 * HOUR, 1.0
"""A run ends after such a pause, or after so many days."""
_RUNS_KEPT = 20
_UNSAVED = 15 * MINUTE
"""A pump that is found at rest after an outage is taken to have run on for so long."""


class Run(NamedTuple):
    """A stretch of pumping, which is one entry in the logbook. Times are plant times."""

    start: float
    at: float | None
    """Its start in Unix time."""
    last: float
    amount: float
    """In reactor volumes."""
    is_over: bool = False


class Feeding(NamedTuple):
    """What the reactor is fed at a scan."""

    flows: Sequence[tuple[float, Scale]]
    planned: float
    """The sum of the flows if nothing were cut, by a law or by hand."""
    share: float
    """The fraction of that load which is fed."""

    @property
    def total(self) -> float:
        return sum(flow for flow, _ in self.flows)


def flow_by_rule(setup: ControllerSetup, feeding: Feeding, others: float) -> float:
    """Return an additive's flow with this feed. `others` is the flow of the other additives."""
    additive = setup.additive
    assert additive is not None
    if additive.per_feed:
        own, of_feed = additive.per_feed
        units = 0.0
        for flow, scale in feeding.flows:
            with suppress(ValueError):  # water has no VS
                units += flow / scale.feed(of_feed)
        return units * setup.scale.feed(own)
    if additive.retention_time:
        # In a cut it goes down too: water in place of the feed would wash the buffer out.
        lacking = 1 / additive.retention_time - feeding.planned - others
        return max(lacking, 0.0) * feeding.share
    return setup.scale.feed(setup.plan) if setup.plan else 0.0


class AdditiveLine(Line):
    alkali: Alkali | None = None
    runs: tuple[Run, ...] = ()
    is_left_on = False
    """The last scan has told its pump to run until further notice."""
    _dosed = 0.0
    """The doser's total at the last scan."""
    _flow = 0.0

    def note_given(self, whole_flow: float, dt: float, is_ours: bool) -> None:
        """Count what its pump has given since the last scan. `whole_flow` is the reactor's."""
        days, dosing = self._time.passed, self.setup.dosing
        if self.doser and dosing and dosing.by != "plant":
            total = self.doser.fed_total + self.doser.given * (self.doser.status == "running")
            total *= not self.is_by_hand  # those are in the logbook
            given, self._dosed = total - self._dosed, total
        else:
            flow = self._present_flow(is_ours) if self.pump.known else self._flow
            given = flow * days
            if not is_ours and days > dt:  # nobody has seen the time between
                given = self._flow * (days if flow and self.pump.known else min(days, _UNSAVED))
            self._flow = (self.output or 0.0) if is_ours and not flow else flow
        self._book(given)
        if self.alkali and (additive := self.setup.additive) and additive.alkali:
            self.alkali.note_scan(given * additive.alkali.strength, whole_flow, days)

    def _present_flow(self, is_ours: bool) -> float:
        """Alkali that was asked for counts as given: a meter that shows less may be dead."""
        if not (self.output or self.pump.flowing):
            return 0.0  # a meter's zero is never exact
        if not self.alkali:
            return self.pump.feed
        tag = self._readings.get(PUMP)
        held = tag.value if tag and tag.quality == "good" else 0.0
        asked = (self.output or 0.0) if is_ours else min(self._flow, held)
        return max(self.pump.feed, asked)

    def order(self, output: float, writes: bool, dt: float, waits: bool, is_stopped: bool) -> Order:
        order = super().order(output, writes, dt, waits, is_stopped)
        self.is_left_on = order.dose.on if order.dose else writes and output > 0
        return order

    def _book(self, given: float) -> None:
        now, runs = self._time.now, self.runs
        if runs and not (last := runs[-1]).is_over:
            is_over = now - last.start >= _LONGEST_RUN - 1e-9 or (
                given <= 0 and now - last.last >= _PAUSE
            )
            amount, time = max(last.amount + given, 0.0), now if given > 0 else last.last
            self.runs = (*runs[:-1], Run(last.start, last.at, time, amount, is_over))
        elif given > 0:
            assert self.setup.additive
            at = self._time.calendar if self._time.keeps_calendar else None
            self.runs = (*runs[-_RUNS_KEPT:], Run(now, at, now, given))
            self._record.add(Fact("addition", self.setup.additive.what, now, given, at, lasts=0.0))

    def alkali_for(
        self, values: Mapping[str, float], state: State, may_start: bool, dt: float
    ) -> float:
        """Return the flow of alkali. It starts only with a step of the law, and stops at once."""
        alkali, additive, times = self.alkali, self.setup.additive, self.dose_times
        assert alkali is not None
        assert additive is not None
        assert additive.alkali is not None
        owed, shortfall = (each / additive.alkali.strength for each in alkali.owed(values))
        if state not in ("auto", "hold", "shadow"):
            alkali.reason += ", but alkali is added only in auto" * bool(owed)
            return 0.0
        dosing = self.setup.dosing
        if self.doser and times and dosing and dosing.by != "plant":
            if due := times.due(dt):
                return owed / due.covers
            if self.doser.status == "sending":  # the PLC may not have taken it
                return min(self.output or 0.0, owed / self.doser.interval)
            if self.doser.status in ("running", "given") and not self.is_by_hand:
                # What it has begun counts as given already, and is not to be ended for that.
                return (self.output or 0.0) * alkali.is_needed
            return owed / (self.doser.interval or dosing.timetable.window)
        flow = min(shortfall / DELIVERY, owed / max(self._time.scan, 1e-9))
        if flow and not self.output and may_start and state != "shadow":
            text = f"{self.name} is started. {alkali.reason}"
            self._alarms.events.append(Event("dose", "alkali", text))
        return flow * bool(may_start or self.output)

    def problems(self) -> dict[str, str]:
        found = super().problems()
        if self.alkali and self.alkali.problem:
            found[f"alkali.{self.name}"] = self.alkali.problem
        return found

    def save(self) -> dict[str, Any]:
        return {
            **super().save(),
            "alkali": snapshot.dump(self.alkali) if self.alkali else {},
            "runs": list(map(list, self.runs)),
            "flow": self._flow,
            "dosed": self._dosed,
            "is_left_on": self.is_left_on,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        if self.alkali:
            snapshot.load_into(self.alkali, saved.get("alkali", {}))
        self.runs = tuple(Run(*run) for run in saved.get("runs", ()))
        self._flow, self._dosed = saved.get("flow", 0.0), saved.get("dosed", 0.0)
        self.is_left_on = saved.get("is_left_on", False)
