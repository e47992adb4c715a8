"""What may be seen of a controller from outside. Nothing here changes it."""

import math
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
from controller_service.control.feeding.additive_line import (
    AdditiveLine,
    Feeding,
    Run,
    flow_by_rule,
)
from controller_service.control.feeding.amounts import Amount, Scale
from controller_service.control.feeding.drive import Limit
from controller_service.control.feeding.feedstock import Part
from controller_service.control.feeding.limits import Limits
from controller_service.control.feeding.line import Line
from controller_service.control.feeding.lines import Demand
from controller_service.control.feeding.mix import Mix
from controller_service.control.feeding.outlet import Outlet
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
    next_interval: float
    next_planned: float | None
    fed_today: float
    planned_today: float
    fed_total: float
    doses_given: int
    doses_missed: int


class View:
    """It always shows the present. A part that it returns is a copy, but for laws and observers."""

    __slots__ = ("_outlet", "_parts")

    def __init__(self, parts: Parts, outlet: Outlet | None = None) -> None:
        self._parts, self._outlet = parts, outlet or parts.outlet

    @property
    def lines(self) -> dict[str, "LineView"]:
        """By name: the same view of each feed and each additive, with its own pump."""
        return {name: LineView(self._parts, line) for name, line in self._parts.lines.all.items()}

    def of(self, name: str) -> "View":
        """Return one of those, or with no name this one. Raise `ValueError` if there is none."""
        self._parts.outlet_named(name)
        return self.lines[name] if name else self

    @property
    def feed_plans(self) -> dict[str, Amount]:
        return self._parts.mix.plans if self._parts.mix else {}

    @property
    def mix(self) -> Mix | None:
        return copy(self._parts.mix)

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
    def law_reason(self) -> str | None:
        """The law's own words for what it asks, whoever has the pump."""
        return self._parts.strategy.reason()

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
        """The feed last decided. Of several, their sum."""
        parts, output = self._parts, self._parts.drive.output
        return sum(parts.lines.outputs.values()) if parts.mix and output is not None else output

    @property
    def demand(self) -> float | None:
        """What the law asked for at its last step."""
        return self._parts.drive.demand

    @property
    def limit(self) -> Limit | None:
        return self._parts.drive.limit

    @property
    def limits(self) -> Limits:
        return self._outlet.feed.limits

    @property
    def manual_feed(self) -> float | None:
        if self._parts.mix and self.mode == "manual":
            return sum(self.lines[name].manual_feed or 0.0 for name in self._parts.mix.feeds)
        return self._parts.drive.manual

    @property
    def pump(self) -> PumpMonitor:
        return copy(self._outlet.pump)

    @property
    def feed(self) -> float | None:
        """What the plant says the feed is, if it is in reach and does."""
        parts, pump = self._parts, self._outlet.pump
        if not pump.known or self.state == "connecting":
            return None
        is_sum = parts.mix and self._outlet is parts.outlet
        return sum((parts.lines.flows or {}).values()) if is_sum else pump.feed

    @property
    def kept_feed(self) -> float | None:
        """The feed that a change to manual would keep, if it is known."""
        if self.state == "connecting":
            return None
        feed = self.output if self.writes else self._outlet.pump.setting
        return feed if feed is None else self.limits.within(feed)

    @property
    def is_left_on(self) -> bool:
        """Whether this is an additive whose pump the last scan has told to run."""
        return isinstance(self._outlet, AdditiveLine) and self._outlet.is_left_on

    @property
    def exit_feed(self) -> float | None:
        """What to leave the pump at when the service ends; None in shadow."""
        if self.mode in ("shadow", "stop"):
            return 0.0 if self.mode == "stop" else None
        if self.state == "failsafe":
            return self._parts.drive.output
        limits, factor = self._parts.feed.limits, self._parts.guard.factor({})
        if self.is_tripped:
            return limits.tripped(min(self._parts.drive.output or 0.0, limits.trip * factor))
        return limits.fallback(min(limits.safe * factor, self._parts.most_feed))

    @property
    def dose(self) -> Dose | None:
        doser, times = self._outlet.doser, self._outlet.dose_times
        if not (doser and times):
            return None
        feed = self.manual_feed if self.mode == "manual" else self.plan
        next_planned = feed and self.limits.within(feed) * times.next_interval
        kept = {name: getattr(doser, name) for name in Dose._fields if not name.startswith("next_")}
        kept["fed_today"] = doser.all_fed_today
        return Dose(
            **kept,
            next_in=times.next_in,
            next_interval=times.next_interval,
            next_planned=next_planned,
        )

    @property
    def dose_entries(self) -> list[int]:
        """The ids of the logbook's entries that make up the present dose by hand."""
        doser = self._outlet.doser
        return [fact.id for fact in doser.entries if fact.id] if doser else []

    @property
    def early_dose(self) -> tuple[float, list[int]] | None:
        """What was fed by hand of the next dose, and its entries. None until that may be fed."""
        doser = self._outlet.doser
        if doser is None or (facts := doser.early_entries) is None:
            return None
        return sum(fact.value for fact in facts), [fact.id for fact in facts if fact.id]

    @property
    def intervals(self) -> int:
        """How many dose times there have been, of all its pumps."""
        return sum(each.doser.opened for each in self._parts.outlets if each.doser)

    @property
    def all_doses(self) -> list[Dose]:
        """The present dose of each of its pumps that has doses."""
        return [dose for view in (self, *self.lines.values()) if (dose := view.dose)]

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
            factor = 1.0 if parts.mix else factor
            present = None if self.plan is None else feed.as_shown(Amount(number=self.plan))
        if present is None:  # the law has been changed while it was paused
            present = programme.plan.steps[0].value
        corners = programme.outline(present, law.usual_feed or 0.0, date or parts.time.date)
        return [[day, value * factor] for day, value in corners]

    def running_step(self) -> list[list[float]]:
        """Return the days of that outline, as [from, to], which are the running step's."""
        return self._parts.programme.running(0.0, self.law.usual_feed or 0.0, self._parts.time.date)

    @property
    def law_measure(self) -> Measure:
        """The pump's own unit, for feeds as the law counts them."""
        unit, factor = self.pump_measure
        return Measure(unit, factor * self._parts.feed.law_strength)

    @property
    def typed_plan(self) -> Amount | None:
        """The law's planned or usual feed as it was typed, if it came with a unit."""
        return self._outlet.feed.plan

    @property
    def typed_manual(self) -> Amount | None:
        return self._outlet.feed.manual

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
        return self._outlet.feed.parts

    @property
    def scale(self) -> Scale:
        """What turns an amount into a feed, with the present batch."""
        return self._outlet.feed.scale

    @property
    def pump_measure(self) -> Measure:
        """The pump's own unit, with the present batch."""
        return self._outlet.feed.measure

    def loading(
        self, feed: float | None, flows: Mapping[str, float] | None = None
    ) -> dict[str, float | None]:
        """Return the loading rates and the retention time at this feed, and the yield.

        Feeds and additives count with their `flows`, by default their outputs.
        """
        parts, scale = self._parts, self.scale
        flows = flows or {name: line.output or 0.0 for name, line in parts.lines.all.items()}
        if feed and parts.mix and any((fed := {n: flows[n] for n in parts.mix.feeds}).values()):
            scale = replace(scale, contents=_contents_fed(parts.mix, fed))
            feed = sum(fed.values())
        figures = parts.loading.figures(feed, scale)
        if feed and (added := sum(flows[name] for name in parts.lines.additives)):
            figures["retention_time"] = 1 / (feed + added)
        return figures

    def by_the_plan(self) -> tuple[dict[str, float], dict[str, float | None]]:
        """Return each pump's flow with no cut, alkali apart; and the loading that this gives."""
        parts, plan = self._parts, self.plan or 0.0
        flows = dict(parts.mix.flows) if parts.mix else {"": plan}
        fed = Feeding([(x, self.of(n).scale) for n, x in flows.items()], sum(flows.values()), 1.0)
        added: dict[str, float] = {}
        for name, line in parts.lines.in_order_of_dosing():
            added[name] = 0.0 if line.alkali else flow_by_rule(line.setup, fed, sum(added.values()))
        figures = self.loading(fed.total, flows | added)
        del figures["methane_yield"]
        return flows | {name: flow for name, flow in added.items() if flow}, figures

    def pilot_figures(self, feed: float | None) -> dict[str, float | None]:
        """Return the plan, the day's doses and the loading at this feed, where they apply."""
        parts = self._parts
        figures: dict[str, float | None] = {}
        is_pilot = parts.law.keeps_to_plan or parts.doser or parts.programme.plan or parts.mix
        if parts.law.feed_key and is_pilot:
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

    def is_held(self, alarm: str) -> bool:
        return self._parts.alarms.is_held(alarm)

    def is_to_be_told(self, alarm: str, active: bool) -> bool:
        """Tell whether the receivers are to hear that an alarm was raised, or has cleared."""
        shelf = self._parts.alarms.shelved.get(alarm)
        return shelf is None or (shelf.was_told and not active)


def _contents_fed(mix: Mix, flows: Mapping[str, float]) -> dict[str, float]:
    total = sum(flows.values())
    return {
        key: sum(flows[n] * feed.scale.contents.get(key, 0.0) for n, feed in mix.feeds.items())
        / total
        for key in mix.scale.contents
    }


class LineView(View):
    """The reactor, with one feed's or additive's pump in place of its own."""

    __slots__ = ("_line",)

    def __init__(self, parts: Parts, line: Line) -> None:
        super().__init__(parts, line)
        self._line = line

    @property
    def output(self) -> float | None:
        return self._line.output

    @property
    def manual_feed(self) -> float | None:
        manual = self.typed_manual
        return self._line.output if manual is None else self.scale.feed(manual)

    @property
    def kept_feed(self) -> float | None:
        """A feed that has been cut to zero stays there, whatever its `min`."""
        feed = self.output if self.writes else self._line.pump.setting
        return super().kept_feed if feed else feed

    @property
    def plan(self) -> float | None:
        """Of an additive: what its rule asks for."""
        mix, line = self._parts.mix, self._line
        return mix.flows[line.name] if mix and line.name in mix.flows else line.planned

    @property
    def planned_feed(self) -> float | None:
        return self.manual_feed if self.mode == "manual" else self.plan

    @property
    def exit_feed(self) -> float | None:
        """An additive is never left running."""
        parts, whole = self._parts, super().exit_feed
        if whole is None:
            return None
        if self.mode == "stop" or isinstance(self._line, AdditiveLine):
            return 0.0
        demand = Demand("failsafe", whole, whole, parts.most_feed < math.inf, self.is_tripped)
        return parts.lines.fallback(demand)[self._line.name]

    @property
    def runs(self) -> tuple[Run, ...]:
        """The last stretches in which an additive's pump has run."""
        return self._line.runs if isinstance(self._line, AdditiveLine) else ()

    @property
    def alkali_reason(self) -> str | None:
        alkali = self._line.alkali if isinstance(self._line, AdditiveLine) else None
        return alkali.reason if alkali else None
