"""Feeds a plan, and less only while the digester cannot bear it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from controller_service.control import snapshot
from controller_service.control.component import Law, Sample
from controller_service.control.laws.acids import Acids
from controller_service.control.numerics import HOUR, clip, follow
from controller_service.control.parameters import Output, Parameters

_WATCHED = ("methane", "ph", "vfa", "fos_tac")
_NO_FEED = 3.0
"""The strain at which the feed has been cut to nothing. The cut begins at one."""
_PH_CUT, _PH_NO_FEED = 6.6, 6.35
"""The same for the lowest pH after a dose, whatever is usual."""
_DEEP_DIP = 0.3
"""The cut begins higher by the depth of that dip, up to so much: a deep one shows little buffer."""
_RETURN, _START_UP, _BLIND = 0.2, 0.15, 0.07
"""The fastest growth of the feed, in 1/d. The last is without gas or pH to watch."""
_NO_GROWTH = 1.5
"""The strain at which the feed stops growing."""
_LEAST_RETURN, _LEAST_START = 0.3, 0.1
"""Below these fractions of the plan, the feed rises linearly."""
_CUTBACK_TIME_CONSTANT = 2.0
"""Days in which what the digester is taken to bear comes down to a feed that has been cut."""
_LAB_LASTS = 7.0
"""Days for which a lab result alone lets the feed grow."""
_ALARM = 0.9


class PlannedSettings(Parameters):
    """Feeds your plan while the digester is healthy. Needs any of methane, pH, VFA and FOS/TAC."""

    feed: Output
    """The plan, as a mean feed. A programme may move it."""
    start: Output | None = None
    """For a start-up: the first feed. It rises to the plan as fast as the digester bears."""


@dataclass(slots=True)
class PlannedState(Acids):
    tolerated_feed: float | None = None
    """The feed that the digester is taken to bear. None: the whole plan."""
    started_from: float | None = None
    demand: float | None = None


class Planned(Law[PlannedSettings, PlannedState]):
    """D = min(plan, tolerated) * share.

    The share falls from 1 to 0 as the acid goes from one to three times what the digester has room
    for. `tolerated` follows a cut downwards, and grows again as biomass does: by a fraction a day.
    """

    kind = "planned"
    Settings = PlannedSettings
    State = PlannedState
    needs = ()
    feed_key = "feed"
    keeps_to_plan = True
    never_above_plan = True

    @property
    def watches(self) -> tuple[str, ...]:
        return tuple(name for name in _WATCHED if name in self.context.signals)

    def step(self, sample: Sample) -> float:
        state, plan, start = self.state, self.settings.feed, self.settings.start
        if start is not None and start != state.started_from:
            state.tolerated_feed, state.is_starting = start, True
        state.started_from = start
        days = sample.dt + min(sample.downtime, self.context.dose_window)
        if sample.is_downtime_known:
            sample = replace(sample, dt=sample.dt + sample.downtime, resumed=False)
            hours = math.ceil(sample.dt / HOUR)
            for hour in range(hours):
                fresh = sample.fresh if hour == hours - 1 else frozenset()
                state.take(replace(sample, dt=sample.dt / hours, fresh=fresh))
        else:
            state.take(sample)
        share = self.share()
        tolerated = plan if state.tolerated_feed is None else min(state.tolerated_feed, plan)
        if sample.in_control:
            tolerated = follow(tolerated, tolerated * share, sample.dt, _CUTBACK_TIME_CONSTANT)
        if sample.in_control and tolerated * share <= sample.high * (1 + 1e-9):
            least = plan * (_LEAST_START if state.is_starting else _LEAST_RETURN)
            tolerated += max(tolerated, least) * math.expm1(self._growth() * days)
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
        snapshot.multiply(self.state, loads, "soon", "late", "load", "usual_load")

    def note_recalculated(self, before: PlannedSettings) -> None:
        if self.state.started_from == before.start:
            self.state.started_from = self.settings.start

    def forget_signals(self, feeds: float) -> None:
        """What the digester tolerates stays: neither a cut nor a start-up begins anew, or ends."""
        was, start, self.state = self.state, self.settings.start, PlannedState()
        snapshot.multiply(was, feeds, "tolerated_feed", "demand")
        self.state.tolerated_feed, self.state.demand = was.tolerated_feed, was.demand
        self.state.is_starting = was.is_starting
        first = was.started_from
        if start and first and (start == first or math.isclose(start, first * feeds)):
            self.state.started_from = start

    def relearn_results(self, results: Mapping[str, Sequence[tuple[float, float]]]) -> None:
        self.state.relearn_lab(results)

    def share(self) -> float:
        """Return the share of the feed that the signs of souring leave."""
        state = self.state
        return clip((_NO_FEED - state.strain) / (_NO_FEED - 1), 0.0, self._share_by_ph())

    def _share_by_ph(self) -> float:
        state = self.state
        if state.ph is None:
            return 1.0
        span = _PH_CUT + min(state.dip, _DEEP_DIP) - _PH_NO_FEED
        return clip((state.ph - state.dip - _PH_NO_FEED) / span, 0.0, 1.0)

    def _growth(self) -> float:
        state = self.state
        rate = _START_UP if state.is_starting else _RETURN
        if state.gas is None and state.ph is None:
            has_lab = state.lab_age is not None and state.lab_age < _LAB_LASTS
            rate = _BLIND if has_lab or not self.watches else 0.0
        return rate * clip(1 - state.strain / _NO_GROWTH, 0.0, 1.0) * self.share()

    def terms(self) -> dict[str, float]:
        state = self.state
        terms = {"plan": self.settings.feed, "acid": state.acid, "strain": state.strain}
        optional = {"expected_methane": state.expected_gas, "usual_ph": state.usual_ph}
        return terms | {name: value for name, value in optional.items() if value is not None}

    def reason(self) -> str:
        state, plan = self.state, self.settings.feed
        if state.demand is None or state.demand >= plan:
            return f"Feeding the plan: {self._all_clear()}"
        cause = "coming back after a cut, as fast as the digester bears"
        if self.share() < 1 or state.strain >= 1:
            cause = self._signs()
        elif not self._growth():
            cause = "it cannot rise without gas, pH or a new lab result"
        elif state.is_starting:
            cause = "starting up, as fast as the digester bears"
        return f"Feeding {min(round(100 * state.demand / plan), 99)} % of the plan: {cause}"

    def warning(self) -> str | None:
        state = self.state
        is_cut = state.demand is not None and state.demand < _ALARM * self.settings.feed
        if not is_cut or (state.is_starting and self.share() > 0.5):
            return None
        return self.reason()

    def _all_clear(self) -> str:
        state = self.state
        has_lab = state.lab_age is not None and state.lab_age < _LAB_LASTS
        seen = {"gas": state.gas is not None, "pH": state.ph is not None, "the lab": has_lab}
        if names := [name for name, is_seen in seen.items() if is_seen]:
            return f"no sign of souring from {_listed(names, 'or')}"
        return "no signal shows yet how the digester is" if self.watches else "it has no signals"

    def _signs(self) -> str:
        state, describe, signs = self.state, self.context.describe, []
        if state.lab_acid > state.room / 2 and (state.lab_age or 0.0) < 2 * _LAB_LASTS:
            if state.vfa is not None and state.usual_vfa and state.vfa > 1.2 * state.usual_vfa:
                signs.append(f"the last VFA was {describe('vfa', state.vfa)}")
            if state.ratio and state.usual_ratio and state.ratio > 1.2 * state.usual_ratio:
                signs.append(f"the last FOS/TAC was {state.ratio:.2f}")
        expected = state.expected_gas
        if expected and state.gas is not None and abs(off := state.gas / expected - 1) >= 0.1:
            if off < 0:
                signs.append(f"methane is {-100 * off:.0f} % below what this feed should give")
            elif not signs and (state.tolerated_feed or math.inf) > self.settings.feed / 2:
                signs.append(f"methane is {100 * off:.0f} % above what this feed should give")
        if state.ph is not None and self._share_by_ph() < 1:
            when = " after a dose" if state.dip >= 0.05 else ""
            signs.append(f"pH is only {state.ph - state.dip:.2f}{when}")
        elif state.fall >= 0.02:
            signs.append(f"pH has fallen by {state.fall:.2f}")
        return _listed(signs or ["the acid that has built up is not yet known to be gone"], "and")


def _listed(words: list[str], joint: str) -> str:
    comma = "," if joint == "and" else ""
    return f"{', '.join(words[:-1])}{comma} {joint} {words[-1]}" if words[1:] else words[0]
