"""Keeps the plan of the law `predictive` up to date: when to plan anew, and for what."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller_service.control.component import Context, Sample
from controller_service.control.estimator.ekf import Ekf
from controller_service.control.estimator.sensors import Sensor
from controller_service.control.numerics import MINUTE, clip
from controller_service.control.planner.horizon import horizon
from controller_service.control.planner.limits import AcidLimits, on_model
from controller_service.control.planner.optimum import most_methane
from controller_service.control.planner.plan import Goal, make_plan
from controller_service.control.planner.rollout import Knowledge
from controller_service.control.planner.settings import LOADS, PredictiveSettings, PredictiveState
from controller_service.control.signals.table import HEALTHY_PH
from plant_models.digester import Digester

_TRIM_TIME = 3.0
"""In retention times."""
_TRIM_BAND, _MOST_TRIM = 0.05, 0.5
"""A larger error than the first is a transient, which the trim should not learn."""
_PLAN_LASTS = 0.15
"""Of the horizon, if all goes as planned."""
_OFF_PLAN = 0.002
"""The share by which the estimate may leave the plan. Methane may leave it five times as far."""
_PROBE = 0.1
"""The swing of the feed, as a share of it."""
_SHORTEST_MOVE = 20 * MINUTE
_TIMETABLE_SHOWN = 1.25
"""Days."""


@dataclass
class Planner:
    """Works on the law's state, for one step."""

    settings: PredictiveSettings
    context: Context
    state: PredictiveState

    def feed(
        self, sample: Sample, ekf: Ekf, plant: Digester, estimated: Mapping[str, float]
    ) -> float:
        """Return what the plan has for now, or for the next dose. `plant` is the estimated one."""
        state = self.state
        self._learn_trim(sample)
        self._note_calm(sample, ekf, estimated)
        if self._needs_plan(sample, ekf, estimated):
            with np.errstate(all="ignore"):
                self._plan(sample, ekf, plant, estimated)
        wait = sample.next_dose[0] if sample.next_dose else 0.0
        return state.feeds[max(bisect_left(state.starts, state.age + wait + 1e-6) - 1, 0)]

    def probe(self, sample: Sample) -> float:
        """Methane at one steady feed does not tell where its peak is, so the feed swings."""
        if self.settings.held or any(name in sample.values for name in LOADS):
            return 1.0
        period = max(self.settings.days, 6 * self.context.dose_window, 6 * self.context.period)
        self.state.phase = (self.state.phase + sample.dt / period) % 1
        swing = _PROBE * math.sin(2 * math.pi * self.state.phase)
        return 1 + swing - _PROBE * bool(self.state.held_by)

    def _expected(self, name: str) -> float:
        forecast = self.state.forecast
        return float(np.interp(self.state.age, forecast["time"], forecast[name]))

    def _learn_trim(self, sample: Sample) -> None:
        state, signal = self.state, self.settings.held
        is_free = not state.held_by and sample.low < (state.demand or 0.0) < sample.high
        if signal and sample.in_control and is_free and state.feeds and signal in state.forecast:
            # No feed can follow a step, so under a programme it is held to its own forecast.
            wanted = self.settings.setpoint or 0.0
            if sample.setpoints_ahead:
                wanted = self._expected(signal) / (1 + state.trim)
            error = clip(1 - sample.values[signal] / max(wanted, 1e-9), -_TRIM_BAND, _TRIM_BAND)
            share = min(sample.dt * self.settings.nominal / _TRIM_TIME, 0.5)
            state.trim = clip(state.trim + error * share, -_MOST_TRIM, _MOST_TRIM)

    def _note_calm(self, sample: Sample, ekf: Ekf, estimated: Mapping[str, float]) -> None:
        """Only a signal that is measured all the time can show that the plant is at rest."""
        state, signal, setpoint = (
            self.state,
            self.settings.held or "",
            self.settings.setpoint or 0.0,
        )
        is_online = signal in ekf.signals and Sensor(**ekf.state.sensors[signal]).frequent
        is_same = state.feeds and state.made_for == self._settings_now()
        is_level = not sample.setpoints_ahead or not _moves(
            sample.setpoints_ahead, self.settings.days
        )
        if is_online and is_same and is_level and sample.in_control:
            off = estimated[signal] - setpoint * (1 + state.trim)
            off /= max(state.forecast["doubt"][1], 1e-12)
            state.take(sample.values[signal] - setpoint, off, sample.dt / self.settings.days)
        else:
            state.calm_for = 0.0

    def _needs_plan(self, sample: Sample, ekf: Ekf, estimated: Mapping[str, float]) -> bool:
        """A plan that is going as expected is followed, which saves most of the work."""
        state = self.state
        if not state.feeds or sample.resumed or state.made_for != self._settings_now():
            return True
        if ekf.state.waited:  # the estimator has not stepped, so nothing is new
            return False
        if state.age > _PLAN_LASTS * self.settings.days:
            return True
        if sample.next_dose:
            return sample.next_dose[0] < 1.01 * self.context.period
        is_overruled = abs((state.demand or 0.0) - sample.feed) > 0.15 * self.settings.nominal
        if is_overruled or sample.setpoints_ahead:
            return True
        name = self.settings.held or "vfa"
        expected, methane = self._expected(name), self._expected("methane")
        allowed = max(_OFF_PLAN * expected, 0.3 * state.forecast["doubt"][1])
        is_gas_off = abs(estimated["methane"] - methane) > 5 * _OFF_PLAN * methane
        return is_gas_off or abs(estimated[name] - expected) > allowed

    def _settings_now(self) -> list[Any]:
        return list(vars(self.settings).values())

    def _plan(
        self, sample: Sample, ekf: Ekf, plant: Digester, estimated: Mapping[str, float]
    ) -> None:
        state, context = self.state, self.context
        ekf.filter.load(ekf.state)
        goal = self._goal(sample, ekf, plant, estimated)
        first = max(context.period, context.dose_window, _SHORTEST_MOVE)
        ahead = horizon(
            self.settings.days, first, sample.next_dose, _moves(goal.targets, self.settings.days)
        )
        guess = np.full(len(ahead.starts), goal.last)
        if state.feeds:
            guess = np.interp(ahead.starts + state.age, state.starts, state.feeds)
        known = Knowledge(ekf.model, ekf.filter.mean, ekf.filter.covariance)
        plan = make_plan(known, ahead, goal, guess)
        if not all(np.isfinite(values).all() for values in plan.forecast.values()):
            raise ArithmeticError("the forecast is not finite")
        state.starts, state.feeds = ahead.starts.tolist(), plan.feeds.tolist()
        state.forecast = {"time": [0.0, *ahead.ends.tolist()]}
        for name, values in plan.forecast.items():
            state.forecast[name] = [float(estimated.get(name, values[0])), *values.tolist()]
        state.age, state.made_for, state.held_by = 0.0, self._settings_now(), plan.held_by

    def _goal(
        self, sample: Sample, ekf: Ekf, plant: Digester, estimated: Mapping[str, float]
    ) -> Goal:
        state, settings, context = self.state, self.settings, self.context
        ph_min = settings.ph_min or (HEALTHY_PH if "ph" in context.signals else None)
        limits = AcidLimits(settings.vfa_max or plant.inhibiting_vfa, ph_min)
        limits = on_model(limits, sample, estimated, state.ph_bias)
        most = context.high
        if estimated["vfa"] > plant.inhibiting_vfa:
            # More feed would seem to help there, by washing the acids out: with the methanogens.
            most = clip(float(plant.critical_feed()), context.low, most)
        low = clip(sample.low, context.low, context.high)
        high = clip(sample.high, low, max(most, low))
        last = state.demand if sample.in_control else sample.feed
        if last is None:
            last = sample.feed or settings.nominal
        acids = [sensor for name, sensor in ekf.state.sensors.items() if name != "methane"]
        targets = self._targets(sample, ekf, limits)
        return Goal(
            signal=self.settings.held,
            targets=targets,
            lag=context.dose_window / 2,
            vfa_max=limits.vfa_max,
            ph_min=limits.ph_min,
            blind_for=min((sensor["interval"] for sensor in acids), default=self.settings.days / 4),
            nominal=settings.nominal,
            last=clip(last, low, high),
            given=sample.feed,
            first_range=(low, high),
            later_range=(context.low, most),
            rate_limit=context.rate_limit,
            smoothing=settings.smoothing * state.smoothing,
            pace=min(self.settings.days, 1.0)
            if _moves(targets, self.settings.days)
            else self.settings.days,
        )

    def _targets(self, sample: Sample, ekf: Ekf, limits: AcidLimits) -> list[list[float]]:
        state, context = self.state, self.context
        if self.settings.held and self.settings.setpoint:
            corners = sample.setpoints_ahead or [[0.0, self.settings.setpoint]]
            return [[day, value * (1 + state.trim)] for day, value in corners]
        is_old = state.best_age > 0.1 * self.settings.days or state.made_for != self._settings_now()
        if state.best_feed is None or is_old:
            plant = ekf.model.plant(ekf.filter.mean)
            state.best_feed = most_methane(plant, context.low, context.high, *limits)
            state.best_age = 0.0
        return [[0.0, state.best_feed]]

    def forecast(self) -> dict[str, list[float]]:
        """Each `output` is fed up to its time. Of a timetable, only the finer part is shown."""
        state = self.state
        if not state.feeds:
            return {}
        times, first = state.forecast["time"], 1
        while first < len(times) - 1 and times[first] <= state.age + 1e-9:
            first += 1
        rows = slice(first, None)
        if len(set(np.round(state.forecast.get("setpoint", []), 6))) > 2:
            shown_for = max(_TIMETABLE_SHOWN, 3 * self.context.dose_window)
            rows = slice(first, bisect_left(times, times[first] + shown_for) + 1)
        shown = {"time": [0.0, *(max(day - state.age, 0.0) for day in times[rows])]}
        for name, values in state.forecast.items():
            if name not in ("time", "doubt"):
                now = values[first] if name in ("output", "setpoint") else self._expected(name)
                shown[name] = [self._as_read(name, value) for value in (now, *values[rows])]
        return shown

    def _as_read(self, name: str, value: float) -> float:
        """Take a value from the model's scale to the sensor's."""
        if name == "ph":
            return value + (self.state.ph_bias or 0.0)
        return value / (1 + self.state.trim) if name in ("setpoint", self.settings.held) else value


def _moves(targets: Sequence[Sequence[float]], days: float) -> bool:
    """Tell whether the set-point changes within so many days."""
    return any(value != targets[0][1] for day, value in targets if day < days)
