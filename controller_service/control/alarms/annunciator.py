"""The controller's built-in alarms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controller_service.control.alarms.listing import Alarms, Event, Severity
from controller_service.control.condition.assessor import Assessor
from controller_service.control.condition.verdict import VERDICTS, Verdict
from controller_service.control.core.supervisor import Checks, State, Supervisor
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.drive import Drive
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.guard import Guard
from controller_service.control.feeding.outlet import Outlet
from controller_service.control.numerics import HOUR
from controller_service.control.record.facts import Record
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.lab import Lab
from controller_service.control.signals.readings import Signals
from controller_service.control.stepping.strategy import Strategy

_TRIPS = ("failsafe", "law")
_OWN = (
    *_TRIPS,
    "signal",
    "sample",
    "doubt",
    "restart",
    "guard",
    "saturation",
    "pump",
    "clock",
    "dose",
    "feed",
    "alkali",
    "condition",
)
_UNWELL = {"watch": "needs watching", "strained": "is strained", "sour": "is sour"}
_VERDICT_LASTS, _LOOK_EVERY = 6 * HOUR, HOUR
"""How long the condition's alarm outlasts its verdict, so that it does not come and go; and how
often it looks, where no law or observer does."""
_SAMPLE_DUE = 0.75
"""The fraction of a lab result's life after which the next is asked for."""


@dataclass(slots=True)
class Annunciator:
    """Looks at the controller's parts after each scan. It raises alarms, and moves nothing."""

    _setup: ControllerSetup
    _alarms: Alarms
    _time: Timebase
    _signals: Signals
    _lab: Lab
    _record: Record
    _supervisor: Supervisor
    _guard: Guard
    _feed: Feed
    _drive: Drive
    _outlets: Sequence[Outlet]
    _assessor: Assessor
    saturated_for: float = 0.0
    cut_lasts: float = 0.0
    """Days for which the guard's alarm stays, so that noise on its level does not rattle it."""
    cut_cause: str = "VFA or pH was off"
    told_state: State = "connecting"
    verdict: Verdict = "unknown"
    verdict_message: str | None = None
    verdict_lasts: float = 0.0
    next_look_in: float = 0.0

    def update(self, strategy: Strategy, checks: Checks, stepped: bool, dt: float) -> None:
        supervisor, guard = self._supervisor, self._guard
        limit = self._drive.limit
        state, standing = supervisor.state, self._signal_alarms()
        if state == "failsafe":
            standing["failsafe"] = supervisor.reason
        if strategy.fault:
            standing["law"] = strategy.fault
        if state == "auto" and guard.state.stalled_for and (message := guard.restart_message):
            standing["restart"] = message

        if checks.guard_factor < 1 and state in ("auto", "hold"):
            self.cut_lasts, self.cut_cause = 2 * self._setup.context.period, guard.cause
        elif self.cut_lasts:
            self.cut_lasts = max(self.cut_lasts - dt, 0.0)
        if self.cut_lasts:
            standing["guard"] = f"The feed is cut back: {self.cut_cause}"

        saturated = limit in ("min", "max") and state == "auto" and strategy.needs
        self.saturated_for = self.saturated_for + dt if saturated else 0.0
        if self.saturated_for > self._setup.saturation_delay:
            standing["saturation"] = (
                f"The pump has long been at its {limit}imum: is the set-point within reach?"
            )
        elif checks.plan < math.inf:
            standing |= self._past_limit("plan", checks.plan)
        elif state == "manual" and self._drive.manual is not None:
            standing |= self._past_limit("manual feed", self._drive.manual)
        for outlet in self._outlets:
            standing |= outlet.problems()
        if state == "auto" and any(messages := (strategy.warning(), checks.ramp)):
            standing["feed"] = ". ".join(filter(None, messages))

        self._follow_verdict(strategy.reads_condition and stepped, dt)
        if self.verdict_message:
            standing[f"condition.{self.verdict}"] = self.verdict_message

        if self._time.jumped:
            standing["clock"] = "Plant time jumped between two scans; the jump was not integrated"
        elif self._time.calendar_was_set:
            standing["clock"] = "This computer's clock was set: check the ages of the lab results"
        elif not stepped and self._alarms.is_active("clock"):
            standing["clock"] = self._alarms.listed["clock"].message

        first_event = len(self._alarms.events)
        for name in {**self._alarms.listed, **standing} if standing or self._alarms.listed else ():
            if name.partition(".")[0] in _OWN:
                severity: Severity = "trip" if name in _TRIPS else "warning"
                self._alarms.set(name, standing.get(name), severity)
        if state != self.told_state:
            self.tell_state(strategy, first_event)

    def look_again(self) -> None:
        """The logbook has changed, so the condition's alarm follows at once."""
        self.verdict_lasts = self.next_look_in = 0.0

    def _follow_verdict(self, is_new: bool, dt: float) -> None:
        self.verdict_lasts, self.next_look_in = self.verdict_lasts - dt, self.next_look_in - dt
        if not is_new and self.next_look_in > 1e-9:
            return
        condition, self.next_look_in = self._assessor.condition, _LOOK_EVERY
        is_easing = VERDICTS.index(condition.verdict) < VERDICTS.index(self.verdict)
        if is_easing and self.verdict_message and self.verdict_lasts > 0:
            self.verdict_message = f"It has eased for now: {condition.reason}"
            return
        if VERDICTS.index(condition.verdict) > VERDICTS.index(self.verdict):
            self._alarms.acknowledge(f"condition.{self.verdict}")  # the worse one takes its place
        self.verdict, self.verdict_lasts = condition.verdict, _VERDICT_LASTS
        words = _UNWELL.get(self.verdict)
        self.verdict_message = words and f"The digester {words}: {condition.reason}"

    def _past_limit(self, what: str, feed: float) -> dict[str, str]:
        low, high = self._feed.limits.low, self._feed.limits.high
        if self._setup.feeds or low * (1 - 1e-9) <= feed <= high * (1 + 1e-9):
            return {}
        write = self._feed.measure.write
        limit = f"at most {write(high)}" if feed > high else f"at least {write(low)}"
        return {"saturation": f"The {what} is now {write(feed)}, and the pump gives {limit}"}

    def tell_state(self, strategy: Strategy, position: int) -> None:
        """Log a new state, unless it is only one more turn of an alarm that rattles."""
        supervisor, rattles = self._supervisor, self._alarms.rattles
        explained = {
            "hold": any(rattles(f"signal.{name}") for name in strategy.needs),
            "failsafe": rattles("failsafe"),
            "connecting": rattles("link") or rattles("plant_heartbeat"),
        }
        if supervisor.state != self.told_state and not explained.get(supervisor.state):
            self.told_state = supervisor.state
            self._alarms.events.insert(position, Event("state", self.told_state, supervisor.reason))

    def _signal_alarms(self) -> dict[str, str]:
        signals, label, standing = self._signals, self._setup.context.label, {}
        for name, signal in signals.states.items():
            if signal.quality == "missing" and name in signals.manual:
                if signal.age > signals.manual[name] or self._lab.results[name]:
                    standing[f"sample.{name}"] = self._lack_of(name)
            elif signal.quality == "excluded":
                if any(fault.end == math.inf for fault in self._record.faults(name)):
                    standing[f"signal.{name}"] = f"{signals.fault(name)}: give that fault an end"
            elif signal.quality not in ("good", "starting", "unreached"):
                standing[f"signal.{name}"] = signals.fault(name)
            elif name in signals.manual and signal.age > _SAMPLE_DUE * signals.manual[name]:
                standing[f"sample.{name}"] = (
                    f"The last sample of {label(name)} will soon expire: enter a new one"
                )
        for name, results in self._lab.results.items():
            if results and results[-1].doubtful:
                standing[f"doubt.{name}"] = self._doubt_of(name, results[-1].value)
        return standing

    def _lack_of(self, name: str) -> str:
        label, meter = self._setup.context.label, self._signals.rules[name].meter
        if meter and self._lab.results[name]:
            return f"{label(name)} needs a value of {' and '.join(map(label, meter.signals))}"
        return f"No result of {label(name)} has been entered yet"

    def _doubt_of(self, name: str, value: float) -> str:
        context = self._setup.context
        if self._signals.rules[name].counter:
            total = context.measure(name).over_days().write(value)
            return (
                f"The total {total} does not follow from the meter's readings before it: correct "
                "it, or say that the meter was reset"
            )
        return (
            f"The result {context.describe(name, value)} is far from the last ones of "
            f"{context.label(name)}, and cannot raise the feed: confirm, correct or withdraw it"
        )
