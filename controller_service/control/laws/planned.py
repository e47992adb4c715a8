"""Feeds a plan, and less only while the digester cannot bear it.

With `start`, the feed grows from there by up to 20 % a day, and without pH by 7 %. It begins on the
second day. It slows, and then shrinks to no less than half of `start`, while the acids would pass
2.5 times their fixed limit if they rose for 24 more days as in the last six. Without a lab, that is
1.5 times, by pH.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from controller_service.control import snapshot
from controller_service.control.component import Law, Sample
from controller_service.control.condition.verdict import MAIN_SIGNS, RECENT_SAMPLE, Condition
from controller_service.control.feeding.ramp import BRIEF_CUT
from controller_service.control.numerics import clip, follow
from controller_service.control.parameters import Output, Parameters

_GROWTH, _BLIND_GROWTH = 0.2, 0.07
"""The fastest growth of the feed, in 1/d. The second is with nothing to watch between samples."""
_NO_GROWTH = 1.5
"""The strain at which the feed stops growing."""
_MOST_OUTLOOK, _MOST_OUTLOOK_WITHOUT_LAB, _OUTLOOK_SPAN = 2.5, 1.5, 1.5
"""The outlook for acid at which a start-up stops growing; and how far below it grows fastest."""
_LEAST_RETURN, _LEAST_START = 0.3, 0.1
"""Below these fractions of the plan, the feed rises linearly."""
_CUTBACK_TIME_CONSTANT = 2.0
"""Days in which what the digester is taken to bear comes down to a feed that has been cut."""
_ALARM = 0.9
_AS_IT_BEARS = "as fast as the digester bears"


class PlannedSettings(Parameters):
    """Feeds your plan while the digester is healthy. Needs any of methane, pH, VFA and FOS/TAC."""

    feed: Output
    """The plan, as a mean feed. A programme may move it."""
    start: Output | None = None
    """For a start-up: the first feed. It rises to the plan as fast as the digester bears."""


@dataclass(slots=True)
class PlannedState:
    tolerated_feed: float | None = None
    """The feed that the digester is taken to bear. None: the whole plan."""
    cut_for: float = 0.0
    is_starting: bool = False
    started_from: float | None = None
    demand: float | None = None
    seen: dict[str, Any] = field(default_factory=dict)
    """The condition at the last step."""


class Planned(Law[PlannedSettings, PlannedState]):
    """D = min(plan, tolerated) * share.

    The share falls from 1 to 0 as the condition's strain goes from one to three. `tolerated`
    follows a confirmed cut downwards, and grows again as biomass does: by a fraction a day.
    """

    kind = "planned"
    Settings = PlannedSettings
    State = PlannedState
    needs = ()
    feed_key = "feed"
    keeps_to_plan = True
    never_above_plan = True
    reads_condition = True

    @property
    def watches(self) -> tuple[str, ...]:
        return tuple(name for name in MAIN_SIGNS if name in self.context.signals)

    @property
    def _condition(self) -> Condition:
        return Condition(**self.state.seen)

    def step(self, sample: Sample) -> float:
        state, plan, start = self.state, self.settings.feed, self.settings.start
        if start is not None and start != state.started_from:
            state.tolerated_feed, state.is_starting = start, True
        condition, share = sample.condition, sample.condition.share
        state.started_from, state.seen = start, condition._asdict()
        tolerated = plan if state.tolerated_feed is None else min(state.tolerated_feed, plan)
        state.cut_for = (state.cut_for + sample.dt) * (share < 1 and condition.is_confirmed)
        if sample.in_control and state.cut_for > BRIEF_CUT:
            tolerated = follow(tolerated, tolerated * share, sample.dt, _CUTBACK_TIME_CONSTANT)
        if sample.in_control and tolerated * share <= sample.high * (1 + 1e-9):
            least = plan * (_LEAST_START if state.is_starting else _LEAST_RETURN)
            days = sample.dt + min(sample.downtime, self.context.dose_window)
            growth = math.expm1(self._growth(condition) * days)
            spare = max(tolerated - (start or 0.0) / 2, 0.0)
            tolerated += (max(tolerated, least) if growth > 0 else spare) * growth
        if tolerated < plan:
            state.tolerated_feed = tolerated
        elif plan:  # a pause in the plan proves nothing
            state.tolerated_feed, state.is_starting = None, False
        state.demand = min(tolerated, plan) * share
        return state.demand

    def align(self, sample: Sample, output: float) -> None:
        """Knowing nothing of the digester yet, it goes on from the feed that it finds."""
        if self.state.demand is None:
            self.state.tolerated_feed, self.state.started_from = output, self.settings.start

    def rescale(self, feeds: float, loads: float) -> None:
        snapshot.multiply(self.state, feeds, "tolerated_feed", "demand")

    def note_recalculated(self, before: PlannedSettings) -> None:
        if self.state.started_from == before.start:
            self.state.started_from = self.settings.start

    def forget_signals(self, feeds: float) -> None:
        """What the digester tolerates stays: neither a cut nor a start-up begins anew, or ends."""
        state, start, first = self.state, self.settings.start, self.state.started_from
        self.rescale(feeds, 1.0)
        is_same = start and first and (start == first or math.isclose(start, first * feeds))
        state.started_from = start if is_same else None

    def _fastest_growth(self, condition: Condition) -> float:
        """In a start-up no gas is usual yet, so only pH is worth watching."""
        if condition.is_watched:
            is_blind = self.state.is_starting and condition.usual_ph is None
            return _BLIND_GROWTH if is_blind else _GROWTH
        has_lab = condition.lab_age is not None and condition.lab_age < RECENT_SAMPLE
        return _BLIND_GROWTH if has_lab or not self.watches else 0.0

    def _growth(self, condition: Condition) -> float:
        """A start-up also gives way to acid that creeps up, long before that is a strain."""
        rate = self._fastest_growth(condition)
        if self.state.is_starting and self.watches:
            most = _MOST_OUTLOOK_WITHOUT_LAB if condition.lab_age is None else _MOST_OUTLOOK
            outlook = most if condition.acid_outlook is None else condition.acid_outlook
            rate *= clip((most - outlook) / _OUTLOOK_SPAN, -1.0, 1.0)
        return rate * clip(1 - condition.strain / _NO_GROWTH, 0.0, 1.0) * condition.share

    def days_to_plan(self) -> float | None:
        state, plan = self.state, self.settings.feed
        if state.demand is None or state.is_starting or not plan:
            return None
        share = min(state.demand / plan, 1.0)
        linear = max(1 - share / _LEAST_RETURN, 0.0)
        rate = self._fastest_growth(self._condition) or _BLIND_GROWTH
        return (linear - math.log(max(share, _LEAST_RETURN))) / rate

    def terms(self) -> dict[str, float]:
        seen = self._condition
        terms = {"plan": self.settings.feed, "acid": seen.acid, "strain": seen.strain}
        optional = {"expected_methane": seen.expected_methane, "usual_ph": seen.usual_ph}
        return terms | {name: value for name, value in optional.items() if value is not None}

    def reason(self) -> str:
        state, plan = self.state, self.settings.feed
        if state.demand is None or state.demand >= plan:
            seen = state.seen.get("reason") or Condition().reason
            return f"Feeding the plan: {seen if self.watches else 'it has no signals'}"
        condition, cause = self._condition, f"coming back after a cut, {_AS_IT_BEARS}"
        if condition.share < 1:
            cause = condition.reason
        elif not self._fastest_growth(condition):
            cause = "it cannot rise without gas, pH or a new lab result"
        elif state.is_starting:
            waits = condition.acid_outlook is not None and self._growth(condition) <= 0
            cause = f"starting up, {'and acid is building up' if waits else _AS_IT_BEARS}"
        return f"Feeding {min(round(100 * state.demand / plan), 99)} % of the plan: {cause}"

    def warning(self) -> str | None:
        state = self.state
        is_cut = state.demand is not None and state.demand < _ALARM * self.settings.feed
        if not is_cut:
            return None
        if state.is_starting and self._condition.share > 0.5:
            is_stuck = (state.demand or 0.0) < _ALARM * (self.settings.start or 0.0)
            return self.reason() if is_stuck else None
        return self.reason()
