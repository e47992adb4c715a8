"""What may be seen of a controller from outside. Nothing here changes it."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from controller_service.control.alarms.listing import Alarm, Shelf
from controller_service.control.commands import Mode
from controller_service.control.component import AnyLaw, AnyObserver, Estimate
from controller_service.control.condition.verdict import Condition, Report, Sign
from controller_service.control.core import retuning
from controller_service.control.core.parts import Parts
from controller_service.control.core.supervisor import State
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding import doses
from controller_service.control.feeding.amounts import Amount, Scale
from controller_service.control.feeding.drive import Limit
from controller_service.control.feeding.feedstock import Part
from controller_service.control.feeding.limits import Limits
from controller_service.control.feeding.progress import Programme
from controller_service.control.feeding.pump import PumpMonitor
from controller_service.control.record.facts import Fact
from controller_service.control.signals.doubt import Result
from controller_service.control.signals.readings import SignalState
from controller_service.control.wording import Measure


class Dose(NamedTuple):
    """The present interval's dose and the totals, as `Doser` has them. In reactor volumes."""

    number: int
    status: doses.Status
    amount: float
    given: float
    planned: float
    interval: float
    opened: int
    due_at: float | None
    due_at_plant_time: float
    last_given: float
    unseen: list[list[float]]
    next_in: float | None
    next_planned: float | None
    fed_today: float
    planned_today: float
    fed_total: float
    doses_given: int
    doses_missed: int


class View:
    """It always shows the present. A part that it returns is a copy, but for laws and observers."""

    __slots__ = ("_parts",)

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    # Who has the pump

    @property
    def mode(self) -> Mode:
        return self._parts.supervisor.mode

    @property
    def state(self) -> State:
        return self._parts.supervisor.state

    @property
    def reason(self) -> str:
        return self._parts.supervisor.reason

    @property
    def writes(self) -> bool:
        """Whether the last scan was to write the pump."""
        return self._parts.supervisor.rules.writes

    @property
    def is_tripped(self) -> bool:
        return self._parts.supervisor.tripped

    @property
    def time(self) -> Timebase:
        return copy(self._parts.time)

    @property
    def now(self) -> float:
        """Days of plant time since the very first start."""
        return self._parts.time.now

    @property
    def plant_clock(self) -> float:
        """In days; without one, the same as `now`."""
        return self._parts.time.plant

    @property
    def passed(self) -> float:
        """The days that are taken to have passed since the scan before."""
        return self._parts.time.passed

    @property
    def keeps_calendar(self) -> bool:
        """Whether a day of the plant's is one of the calendar, unlike a fast emulator's."""
        return self._parts.time.keeps_calendar

    # The law and the observers

    @property
    def law(self) -> AnyLaw:
        return self._parts.law

    def law_after(self, command: retuning.Retuning) -> AnyLaw:
        """Return the law as this command would leave it, or raise `ValueError`."""
        return retuning.law_after(self._parts.setup, self._parts.feed, self.law, command)

    @property
    def observers(self) -> Mapping[str, AnyObserver]:
        return self._parts.strategy.observers

    @property
    def estimates(self) -> Mapping[str, Mapping[str, Estimate]]:
        return self._parts.strategy.estimates

    @property
    def terms(self) -> Mapping[str, float]:
        return self._parts.strategy.terms()

    @property
    def forecast(self) -> Mapping[str, list[float]]:
        return self._parts.strategy.forecast()

    @property
    def law_fault(self) -> str | None:
        return self._parts.strategy.fault

    @property
    def slow_parts(self) -> frozenset[str]:
        """Those of "law" and the observers that a scan cannot wait for."""
        return frozenset(self._parts.strategy.slow)

    @property
    def awaits_answer(self) -> bool:
        """Whether a step of theirs has begun, and has no answer yet."""
        return self._parts.task is not None

    @property
    def condition(self) -> Condition:
        return self._parts.assessor.condition

    @property
    def signs(self) -> tuple[Sign, ...]:
        return self._parts.assessor.signs

    def report(self) -> Report:
        """Return the condition with its evidence, its likely cause and what to do."""
        return self._parts.assessor.report(self._parts.plan_back_in)

    # Signals

    @property
    def signals(self) -> dict[str, SignalState]:
        return {name: copy(state) for name, state in self._parts.signals.states.items()}

    def value(self, signal: str) -> float | None:
        return self._parts.signals.states[signal].value

    def results(self, signal: str) -> list[Result]:
        """Return a signal's latest lab results, in the order of their sampling."""
        return list(map(copy, self._parts.lab.results.get(signal, ())))

    def result_in_use(self, signal: str) -> Result | None:
        lab = self._parts.lab
        return copy(lab.in_use(signal)) if signal in lab.results else None

    @property
    def facts(self) -> list[Fact]:
        """What it knows of the logbook."""
        return self._parts.record.facts

    # The feed

    @property
    def output(self) -> float | None:
        """The feed last decided."""
        return self._parts.drive.output

    @property
    def demand(self) -> float | None:
        """What the law asked for at its last step."""
        return self._parts.drive.demand

    @property
    def limit(self) -> Limit | None:
        return self._parts.drive.limit

    @property
    def limits(self) -> Limits:
        return self._parts.feed.limits

    @property
    def manual_feed(self) -> float | None:
        return self._parts.drive.manual

    @property
    def pump(self) -> PumpMonitor:
        return copy(self._parts.pump)

    @property
    def feed(self) -> float | None:
        """What the plant says the feed is, if it is in reach and does."""
        pump = self._parts.pump
        return pump.feed if pump.known and self.state != "connecting" else None

    @property
    def kept_feed(self) -> float | None:
        """The feed that a change to manual would keep, if it is known."""
        if self.state == "connecting":
            return None
        feed = self.output if self.writes else self._parts.pump.setting
        return feed if feed is None else self.limits.within(feed)

    @property
    def exit_feed(self) -> float | None:
        """What to leave the pump at when the service ends; None in shadow."""
        if self.mode in ("shadow", "stop"):
            return 0.0 if self.mode == "stop" else None
        if self.state == "failsafe":
            return self.output
        limits, factor = self.limits, self._parts.guard.factor({})
        if self.is_tripped:
            return limits.tripped(min(self.output or 0.0, limits.trip * factor))
        return limits.fallback(min(limits.safe * factor, self._parts.most_feed))

    @property
    def dose(self) -> Dose | None:
        doser, times = self._parts.doser, self._parts.dose_times
        if not (doser and times):
            return None
        feed = self.manual_feed if self.mode == "manual" else self.plan
        next_planned = feed and self.limits.within(feed) * times.next_interval
        kept = {name: getattr(doser, name) for name in Dose._fields if not name.startswith("next_")}
        kept["fed_today"] = doser.all_fed_today
        return Dose(**kept, next_in=times.next_in, next_planned=next_planned)

    @property
    def dose_entries(self) -> list[int]:
        """The ids of the logbook's entries that make up the present dose by hand."""
        doser = self._parts.doser
        return [fact.id for fact in doser.entries if fact.id] if doser else []

    @property
    def intervals(self) -> int:
        """How many dose times there have been."""
        return self._parts.doser.opened if self._parts.doser else 0

    @property
    def programme(self) -> Programme:
        return self._parts.programme.copy()

    def outline(self, date: float | None = None) -> list[list[float]]:
        """Return the programme's corners as [day, value], with feeds as the law counts them."""
        parts, law = self._parts, self.law
        programme, feed = parts.programme, parts.feed
        assert programme.plan is not None
        factor, present = 1.0, law.setpoint
        if programme.plan.target == "feed":
            factor = feed.law_strength / feed.strength(parts.setup.shown_basis)
            present = None if self.plan is None else feed.as_shown(Amount(number=self.plan))
        if present is None:  # the law has been changed while it was paused
            present = programme.plan.steps[0].value
        corners = programme.outline(present, law.usual_feed or 0.0, date or parts.time.date)
        return [[day, value * factor] for day, value in corners]

    @property
    def law_measure(self) -> Measure:
        """The pump's own unit, for feeds as the law counts them."""
        unit, factor = self.pump_measure
        return Measure(unit, factor * self._parts.feed.law_strength)

    @property
    def typed_plan(self) -> Amount | None:
        """The law's planned or usual feed as it was typed, if it came with a unit."""
        return self._parts.feed.plan

    @property
    def typed_manual(self) -> Amount | None:
        return self._parts.feed.manual

    @property
    def plan(self) -> float | None:
        """The feed that the law's plan gives with the present batch, whatever the mode."""
        return self._parts.plan

    @property
    def planned_feed(self) -> float | None:
        """That feed; in manual, the operator's."""
        return None if self.plan is None else self._parts.planned_feed(self.output or 0.0)

    @property
    def batch(self) -> tuple[Part, ...]:
        """The feedstock's parts, as they are now."""
        return self._parts.feed.parts

    @property
    def scale(self) -> Scale:
        """What turns an amount into a feed, with the present batch."""
        return self._parts.feed.scale

    @property
    def pump_measure(self) -> Measure:
        """The pump's own unit, with the present batch."""
        return self._parts.feed.measure

    def loading(self, feed: float | None) -> dict[str, float | None]:
        """Return the loading rates and the retention time at this feed, and the yield."""
        return self._parts.loading.figures(feed, self.scale)

    def pilot_figures(self, feed: float | None) -> dict[str, float | None]:
        """Return the plan, the day's doses and the loading at this feed, where they apply."""
        parts = self._parts
        figures: dict[str, float | None] = {}
        if parts.law.feed_key and (parts.law.keeps_to_plan or parts.doser or parts.programme.plan):
            figures["plan"] = parts.planned_feed(feed or 0.0)
        if doser := parts.doser:
            figures |= {"fed_today": doser.all_fed_today, "planned_today": doser.planned_today}
        return figures | (self.loading(feed) if parts.setup.feedstock else {})

    # Alarms

    @property
    def alarms(self) -> dict[str, Alarm]:
        """Those that are active, or have cleared but are not acknowledged."""
        return {name: replace(alarm) for name, alarm in self._parts.alarms.listed.items()}

    @property
    def shelved(self) -> dict[str, Shelf]:
        return {name: replace(shelf) for name, shelf in self._parts.alarms.shelved.items()}

    def is_active(self, alarm: str) -> bool:
        return self._parts.alarms.is_active(alarm)

    def is_to_be_told(self, alarm: str, active: bool) -> bool:
        """Tell whether the receivers are to hear that an alarm was raised, or has cleared."""
        shelf = self._parts.alarms.shelved.get(alarm)
        return shelf is None or (shelf.was_told and not active)
