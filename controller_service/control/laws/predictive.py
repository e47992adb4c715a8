"""Model-predictive control on the Kalman filter's estimate. `planner` finds the plans."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from controller_service.control import snapshot
from controller_service.control.component import AnyLaw, Context, Law, Sample
from controller_service.control.condition.verdict import Condition
from controller_service.control.laws.balanced import Balanced, BalancedSettings
from controller_service.control.laws.planned import Planned, PlannedSettings
from controller_service.control.numerics import follow
from controller_service.control.planner.planner import Planner
from controller_service.control.planner.settings import LOADS, PredictiveSettings, PredictiveState
from controller_service.control.wording import label_of
from plant_models import plant_class
from plant_models.digester import Digester

_FIRST_STRAIN = 0.4
"""From this strain up to where a cut begins, the most feed falls to `nominal`."""


class Predictive(Law[PredictiveSettings, PredictiveState]):
    """Finds the moves D_1 ... D_n of the feed over the horizon that minimise

        mean ((y - r) / mean r)^2  +  sum (w_i (D_i - D_i-1) / nominal)^2  +  (30 excess)^2,

    and feeds the first. y is the model's signal, and r the set-point with its trim. The excess is
    that of VFA or pH over its limit, with two deviations of the estimate added. w grows with the
    estimate's doubt, and while the plant is at rest. For the most methane, y is the feed itself,
    and r the best steady feed.

    The estimator takes up most of a wrong model. The trim, a slow integral, takes up the rest.
    """

    kind = "predictive"
    reads_condition = True
    Settings = PredictiveSettings
    State = PredictiveState
    slow = True

    def __init__(self, settings: PredictiveSettings, context: Context) -> None:
        super().__init__(settings, context)
        if context.model is None or not issubclass(plant_class(context.model.kind), Digester):
            raise ValueError(
                'predictive needs a [model] of kind "am2" or "solids"; `fit` makes one'
            )
        outputs = plant_class(context.model.kind).outputs
        choices = [name for name in (*LOADS, "methane") if name in outputs]
        if self.signal and self.signal not in choices:
            raise ValueError(
                f"on {context.model.kind}, predictive holds one of {', '.join(choices)}"
            )
        if settings.nominal > context.high * (1 + 1e-9):
            feed, most = (context.describe("pump", x) for x in (settings.nominal, context.high))
            raise ValueError(f"nominal, {feed}, is more than the pump's max, {most}")
        if self.signal == "vfa" and settings.vfa_max and (self.setpoint or 0) >= settings.vfa_max:
            raise ValueError("the set-point must be below vfa_max")
        if settings.ph_min and "ph" not in context.signals and "ph" not in outputs:
            raise ValueError(f"ph_min needs the signal ph, as {context.model.kind} has no pH")
        self.backup: AnyLaw
        if self.signal in LOADS:
            keys = settings.model_dump(include={"signal", "setpoint", "nominal"})
            self.backup = Balanced(BalancedSettings(**keys), context)
        else:
            self.backup = Planned(PlannedSettings(feed=settings.nominal), context)

    @classmethod
    def requires(cls, key: str) -> bool:
        return key in ("signal", "setpoint", "nominal")

    @property
    def signal(self) -> str | None:
        return self.settings.held

    @property
    def setpoint(self) -> float | None:
        return self.settings.setpoint if self.settings.aim == "setpoint" else None

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.signal or "methane",)

    def observers(self) -> dict[str, dict[str, Any]]:
        return {"ekf": {}}

    def align(self, sample: Sample, output: float) -> None:
        """The next plan moves on from this feed."""
        self.state.demand, self.state.feeds = output, []
        with self._backup_law() as backup:
            backup.align(sample, output)

    def rescale(self, feeds: float, loads: float) -> None:
        snapshot.multiply(self.state, feeds, "demand", "recent_feed")
        self.state.feeds = []
        with self._backup_law() as backup:
            backup.rescale(feeds, loads)

    def step(self, sample: Sample) -> float:
        """The backup law steps too, so that it knows the plant when it is needed."""
        state, was_planning = self.state, self._is_planning
        state.age, state.best_age = state.age + sample.dt, state.best_age + sample.dt
        if sample.dt:
            state.recent_feed = follow(state.recent_feed, sample.feed, sample.dt, 1.0)
        with self._backup_law() as backup:
            demand = backup.step(replace(sample, in_control=sample.in_control and not was_planning))
            most = self._most_by_signs(sample.condition)
            high = min(sample.high, most)
            planned = self._planned_feed(replace(sample, high=high, low=min(sample.low, high)))
            if planned is None and was_planning:
                self._hand_over(sample, backup)
                demand = backup.step(replace(sample, dt=0.0, fresh=frozenset()))
        if planned is None:
            state.feeds, state.forecast, state.held_by, state.demand = [], {}, None, demand
            return demand
        state.sees_souring = planned >= most * (1 - 1e-6)
        state.demand = min(planned, most)
        return state.demand * self._planner.probe(sample)

    def _most_by_signs(self, condition: Condition) -> float:
        """To the estimator, inhibition can look like a weak feed, and that would call for more.

        So a demand for methane gives way to the digester's condition.
        """
        if self.signal != "methane":
            return math.inf
        strain, nominal = condition.strain, self.settings.nominal
        if condition.share < 1:
            return nominal * condition.share
        if strain <= _FIRST_STRAIN:
            return math.inf
        return nominal + (self.context.high - nominal) * (1 - strain) / (1 - _FIRST_STRAIN)

    @property
    def _planner(self) -> Planner:
        return Planner(self.settings, self.context, self.state)

    @property
    def _is_planning(self) -> bool:
        return bool(self.state.feeds)

    @contextmanager
    def _backup_law(self) -> Iterator[AnyLaw]:
        backup, saved = self.backup, self.state.backups
        backup.state = snapshot.load(backup.State, saved.get(backup.kind, {}))
        yield backup
        saved[backup.kind] = snapshot.dump(backup.state)

    def _hand_over(self, sample: Sample, backup: AnyLaw) -> None:
        """The feed does not rise with it. Under a timetable, that is the last day's mean."""
        state = self.state
        feed = state.recent_feed if sample.setpoints_ahead else state.demand
        if isinstance(backup, Planned):
            backup.state.demand = None  # or it would go on from its own
        backup.align(sample, min(feed or 0.0, self.settings.nominal))

    def _planned_feed(self, sample: Sample) -> float | None:
        """Return None where there is no estimate to plan on."""
        state, ekf = self.state, sample.observers["ekf"]
        if not sample.estimates.get("ekf"):
            if self._is_planning:
                state.give_up("the estimator has started afresh")
            return None
        plant = ekf.model.plant(np.array(ekf.state.mean))
        estimated = plant.measure()
        state.judge(sample, ekf, estimated)
        try:
            return None if state.trouble else self._planner.feed(sample, ekf, plant, estimated)
        except (ArithmeticError, ValueError, RuntimeError):
            state.give_up("the model gives no plan from its present state")
            return None

    def terms(self) -> dict[str, float]:
        if not self._is_planning:
            return self.backup.terms()
        if self.signal:
            return {"trim": self.state.trim}
        return {"best_feed": self.state.best_feed or 0.0}

    def reason(self) -> str:
        state = self.state
        if state.trouble:
            return f"The law {self.backup.kind} sets the feed, as {state.trouble}"
        if not self._is_planning:
            return f"The law {self.backup.kind} sets the feed until the estimator has started"
        if state.sees_souring:
            return "The plan is held back, as gas, pH or the lab show that acids are building up"
        if state.held_by:
            return f"The plan is held back by the limit on {label_of(state.held_by)}"
        return f"Feeding to a plan for {'the set-point' if self.signal else 'the most methane'}"

    def warning(self) -> str | None:
        state = self.state
        if not state.trouble:
            is_cut = state.sees_souring and (state.demand or 0.0) < 0.9 * self.settings.nominal
            return self.reason() if is_cut and self._is_planning else None
        return f"{self.reason()}. Check the sensors, and fit the [model] again"

    def forecast(self) -> dict[str, list[float]]:
        return self._planner.forecast()
