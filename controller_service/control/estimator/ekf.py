"""An extended Kalman filter, and the margin to souring that follows from it.

Its unknowns are logarithms: the states, the influent, the activity and the parameters. Two
deviations either way span each range of the model, up to a deviation of 20 %, and what is learned
of a parameter fades in 200 days. A step is looked for in the influent, in its organic part, in the
activity and in the gas meter, each at nine times of onset (Willsky, "Detection of Abrupt Changes
in Dynamic Systems"). The model is linearised along a run that no reading disturbs: linearised at
the noisy estimate, the filter grows sure of parameters that it cannot see.

On AM2 the critical feed is mu2(max(s2, sqrt(ks2 ki2))) / alpha: the fold, until VFA inhibits.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controller_service.control.component import Belief, Context, Estimate, Observer, Sample
from controller_service.control.condition.verdict import Condition
from controller_service.control.estimator import warnings
from controller_service.control.estimator.am2 import Am2Model
from controller_service.control.estimator.filter import Filter, Moments
from controller_service.control.estimator.model import FLOORS, Array, Model
from controller_service.control.estimator.sensors import Measurement, Sensor
from controller_service.control.estimator.solids import SolidsModel
from controller_service.control.estimator.trail import Trail
from controller_service.control.numerics import HOUR, MINUTE, clip
from controller_service.control.parameters import Delay, Parameters, Unit
from plant_models import plant_class
from plant_models.am2 import AM2
from plant_models.digester import Digester

_CONTRADICTED_FOR = 2.0
"""Days."""

Signal = Literal["methane", "vfa", "bod", "cod", "fos_tac"]
_Fraction = Annotated[float, Field(ge=0, le=1), Unit("")]

_LEAST_STEP = 19.9 * MINUTE
"""The least time between steps of the filter. Faster readings are averaged: a digester shows
nothing new within it, and their noise is not independent."""
_MEMORY = 200.0
"""Days in which the filter forgets what it has learned of a parameter."""
_SETTLING = 3.0
"""Days in which a poor first guess is outgrown."""
_FASTEST_FEED = 100.0

_STATE_DRIFT = 0.005
"""The deviation of a state's logarithm per root of a day: what the model's structure may miss."""
_LEAST_START_DOUBT = 0.35

_FIRST_NOISE = 0.03
"""Of a sensor that is not known yet, and of a value that is only repeated."""
_OUTLIER = 5.0
"""Deviations."""
_FAR_OFF = 0.3
"""A concentration whose logarithm is off by this much is beyond the linear hypotheses."""
_SWING, _LEAST_SWING, _COD_OF_ACID = 0.15, 1.0, 0.064
"""Between doses, acids swing by this share of a dose's methane, plus so many mmol/L."""
_OWN_NORMAL = 0.08
"""Each digester's FOS/TAC lies off the calculated one by up to so much."""
_TUNED: dict[str, type[Model]] = {"am2": Am2Model, "solids": SolidsModel}


def _model_for(belief: Belief | None) -> Model:
    """Return the believed model, or AM2 at its defaults if that one is no `Digester`."""
    if belief and issubclass(kind := plant_class(belief.kind), Digester):
        return _TUNED.get(belief.kind, Model)(kind, belief)
    return Am2Model(AM2, Belief("am2", AM2.defaults, AM2.ranges))


class EkfSettings(Parameters):
    """Estimates a digester's state, and warns before it sours. Needs gas, or a measure of acids."""

    signals: Annotated[tuple[Signal, ...], Field(min_length=1)] | None = None
    """The signals to use. By default all of them that the reactor and its model have."""
    delays: dict[Signal, Delay] = Field(default_factory=dict)
    """By signal, the time from sampling until an analyser's result shows in its tag."""
    influent_drift: _Fraction = 0.01
    """The fraction by which the influent's strength wanders in a day. Steps are found apart."""
    activity_drift: _Fraction = 0.003
    """The same for the methanogens' growth rate."""
    warn_margin: _Fraction = 0.05
    """The margin below which the souring alarm is raised."""
    warn_after: Delay = 20 * MINUTE
    """How long the danger must last first."""


@dataclass(slots=True)
class EkfState(Moments):
    centres: list[float] = field(default_factory=list)
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)
    elapsed: float = 0.0
    """Days since the filter's start, up to its last step."""
    unrest: float = 1.0
    """Scales the doubt about the states at the start."""
    waited: float = 0.0
    fed: float = 0.0
    """The days since that step, and the feed's integral over them."""
    gap: bool = False
    trail: dict[str, list[float]] = field(default_factory=dict)
    estimates: dict[str, list[Any]] = field(default_factory=dict)
    usual_feed: float = 0.0
    """The mean of about the last hour."""
    danger_for: float = 0.0
    warnings: dict[str, str] = field(default_factory=dict)


class Ekf(Observer[EkfSettings, EkfState]):
    """Estimates the states, the influent, the methanogens' activity and every parameter.

    Most parameters cannot be told from the readings. They are estimated so that the bands of the
    states allow for that. `model` has the slopes, `filter` the algebra, and `sensors` decides what
    is a new measurement. The margin to souring is 1 - feed / critical feed.
    """

    kind = "ekf"
    Settings = EkfSettings
    State = EkfState
    needs = ()

    def __init__(self, settings: EkfSettings, context: Context) -> None:
        super().__init__(settings, context)
        model = self.model = _model_for(context.model)
        usable = [name for name in FLOORS if name in model.kind.outputs]
        self.signals = [name for name in usable if name in (settings.signals or context.signals)]
        if not self.signals:
            raise ValueError(f"ekf needs one of the signals {', '.join(usable)} under [signals]")
        for name in (*self.signals, *settings.delays):
            if name not in context.signals:
                raise ValueError(f"ekf is given the signal {name!r}, which is not under [signals]")
        if context.output_unit != "1/d":
            raise ValueError(f"ekf needs a feed in 1/d, but this pump takes {context.output_unit}")
        self.filter, self.reads_condition = Filter(model), isinstance(model, SolidsModel)
        self._delays: dict[str, float] = {str(n): delay for n, delay in settings.delays.items()}
        drift = {"influent": settings.influent_drift, "activity": settings.activity_drift}
        self._drift = model.vector({"*": _STATE_DRIFT, **drift}) ** 2
        self._identity, self._prior = np.eye(model.size), model.spread**2
        self._start_drift = model.vector(model.start_drift) ** 2

    def step(self, sample: Sample) -> dict[str, Estimate]:
        if self.state.centres != self.model.centres:
            # All that it has learned is relative to the [model], and that has been replaced.
            self.state = EkfState(centres=self.model.centres)
        state, sensors = self.state, self._collect(sample)
        feed = min(sample.feed, _FASTEST_FEED)
        state.waited += sample.dt
        state.fed += feed * sample.dt
        state.gap |= sample.resumed
        if not state.mean:
            if any(sensor.count for sensor in sensors.values()) and not self._awaits_round(sample):
                self._start(sample, feed)
                self._update(sample, sensors, feed)
        elif state.waited >= _LEAST_STEP:
            was_unexplained = any(sensor.unexplained for sensor in sensors.values())
            self._update(sample, sensors, state.fed / state.waited)
            if was_unexplained and not any(sensor.unexplained for sensor in sensors.values()):
                # The readings make sense again, but what was learned from nonsense does not.
                self._start(sample, feed)
        state.sensors = {name: vars(sensor) for name, sensor in sensors.items()}
        estimates = {name: Estimate(*estimate) for name, estimate in state.estimates.items()}
        if estimates:
            critical, _, deviation = state.estimates["critical_feed"]
            margin = warnings.margin(feed, critical)
            estimates["margin"] = Estimate(margin, "", (1 - margin) * deviation / critical)
        return estimates

    @property
    def uses(self) -> list[str]:
        return self.signals

    def warnings(self) -> dict[str, str]:
        return self.state.warnings

    def _awaits_round(self, sample: Sample) -> bool:
        """With doses, neither the mean feed nor the mean gas is known at first."""
        window = self.context.dose_window
        lacks_gas = "methane" in self.signals and "methane" not in sample.values
        return (lacks_gas or not sample.feed) and self.state.waited < 3 * window

    def _swing(self, name: str, plant: Digester) -> float:
        """Return how far from its mean a sample may lie, for where it falls between two doses."""
        window = self.context.dose_window
        if name == "fos_tac":
            return _OWN_NORMAL
        if not window or name == "methane":
            return 0.0
        acid = _LEAST_SWING + _SWING * window * plant.measure()["methane"]
        return acid * (_COD_OF_ACID if name == "cod" else 1.0)

    def _collect(self, sample: Sample) -> dict[str, Sensor]:
        sensors = {}
        for name in self.signals:
            saved = self.state.sensors.get(name)
            # Until it shows otherwise, gas is metered all the time and the rest comes from a lab.
            usual = 0.0 if name == "methane" else 0.5
            sensor = sensors[name] = Sensor(**saved) if saved else Sensor(_FIRST_NOISE, usual)
            age = sample.ages.get(name, 0.0) + self._delays.get(name, 0.0)
            sensor.collect(sample.values.get(name), name in sample.fresh, age, sample.dt)
        return sensors

    def _start(self, sample: Sample, feed: float) -> None:
        state, model = self.state, self.model
        readings = {name: sample.values[name] for name in self.signals if name in sample.values}
        guess = model.guess(feed, readings)
        away = float(np.abs(guess - model.guess(feed, {})).max()) if feed else 1.0
        state.unrest = clip(away, _LEAST_START_DOUBT, 1.0)
        deviations = model.vector(model.at_start) + model.spread
        deviations[: model.states] *= state.unrest
        if feed > 1e-3 and model.belief is not self.context.model:
            # If the readings are far from the default model's, a running digester is likelier
            # to be of another kind than to be in a violent transient.
            other, factors = model.guess_at_rest(guess, feed), [model.influent, model.activity]
            distance = np.abs(other - guess)[factors]
            if distance.max() > math.log(2):
                guess = other
                deviations[factors] += distance / 6
        state.begin(guess, deviations, len(model.upsets))
        state.elapsed, state.waited, state.fed, state.gap = 0.0, 0.0, 0.0, False
        state.trail, state.usual_feed = {}, feed

    def _update(self, sample: Sample, sensors: dict[str, Sensor], feed: float) -> None:
        state, model, kalman, dt = self.state, self.model, self.filter, self.state.waited
        kalman.load(state)
        trends = self._predict(feed, dt) if dt else dict.fromkeys(FLOORS, 0.0)
        if state.gap:
            kalman.widen(model.vector(model.after_gap) ** 2)
        state.elapsed += dt
        state.waited, state.fed, state.gap = 0.0, 0.0, False

        still = all(sensor.still for sensor in sensors.values())
        slopes, reference = {}, None
        for name, sensor in sensors.items():
            if measurement := sensor.take(sample.values.get(name), still):
                if reference is not kalman.reference:  # a huge innovation moves it
                    reference = kalman.reference
                    slopes = model.signal_slopes(reference, self.signals)
                self._correct(name, sensor, measurement, slopes[name], trends[name])
        kalman.merge_upsets()
        kalman.keep_in_bounds()
        kalman.store(state)

        plant = model.plant(kalman.mean)
        if (trail := Trail(state.trail)).due(state.elapsed):
            trail.extend(state.elapsed, model.log_levels(plant))
        self._report(plant)
        self._warn(sensors, plant, feed, dt, sample.condition)

    def _predict(self, feed: float, dt: float) -> dict[str, float]:
        """Step the filter, and return the rate at which each signal's logarithm should move."""
        model, kalman, elapsed = self.model, self.filter, self.state.elapsed
        # What a young filter learns of the parameters is mostly its poor first guess.
        young = math.exp(-dt / min(_SETTLING + elapsed**2 / 4, _MEMORY))
        kept = np.full(model.size, young)
        kept[: model.states + 2] = math.exp(-dt / _MEMORY)
        noise = self._drift * dt + (1 - young**2) * self._prior
        if elapsed < 10 * _SETTLING:
            settling = self.state.unrest**2 * math.exp(-2 * elapsed / _SETTLING)
            noise += self._start_drift * (settling * dt)
        mean, transition, states = kalman.mean * kept, self._identity * kept, slice(model.states)
        plant = model.plant(kalman.mean)
        before = model.log_levels(plant)
        model.advance(plant, feed, dt)
        mean[states] = model.logarithms(plant.state)
        kalman.reference[states], transition[states] = model.linearise(kalman.reference, feed, dt)
        kalman.predict(np.maximum(mean, model.low), transition, noise, dt)
        after = model.log_levels(plant)
        return {name: (after[name] - before[name]) / dt for name in self.signals}

    def _correct(
        self, name: str, sensor: Sensor, measurement: Measurement, slope: Array, trend: float
    ) -> None:
        value, age, repeated = measurement
        floor, trail = FLOORS[name], Trail(self.state.trail)
        model, kalman = self.model, self.filter
        plant = model.plant(kalman.mean)
        now = model.log_levels(plant)[name]
        if age < 2 * _LEAST_STEP:
            then, age = now - trend * age, 0.0
        else:
            then = trail.level(name, age, self.state.elapsed, now)
        if swing := self._swing(name, plant):
            value = max(clip(math.exp(then) - floor, value - swing, value + swing), 0.0)
        innovation = math.log(value + floor) - then

        noise = sensor.noise**2 + (floor / (value + floor)) ** 2 + repeated * _FIRST_NOISE**2
        noise += (swing / 2 / (value + floor + swing)) ** 2
        # An old sample says less about the present, the more has happened since.
        noise += ((now - then) / 2) ** 2 + age * (2 * self.settings.influent_drift) ** 2
        total = noise + kalman.variance(slope)
        surprise = innovation**2 / total
        if value and not repeated:
            sensor.learn(innovation, total)

        was_doubted, sensor.doubted = sensor.doubted, surprise > _OUTLIER**2
        if sensor.doubted and not was_doubted and sensor.frequent:
            return  # A spike, perhaps: the next reading will soon tell.
        lost = sensor.doubted and name != "methane" and abs(innovation) > _FAR_OFF
        if lost:
            causes = [
                *map(model.vector, model.when_lost),
                np.diag(model.vector(model.when_lost_alone)),
            ]
            kalman.restart(np.vstack(causes) * min(abs(innovation), 2.0))
        before = kalman.mean
        kalman.correct(slope, innovation, noise, age)
        if lost:
            kalman.keep_in_bounds()
        if age:
            trail.shift(name, float(slope @ (kalman.mean - before)))

    def _report(self, plant: Digester) -> None:
        kalman, model, estimates = self.filter, self.model, {}
        for name, value, floor, variance in zip(
            plant.start, plant.state, model.floors, kalman.variances.tolist(), strict=False
        ):
            estimates[name] = [value, plant.units[name], (value + floor) * _spread(variance)]
        units = {"influent": "", "activity": "", "critical_feed": "1/d"}
        for name, value, slope in zip(units, *model.health(kalman.mean), strict=True):
            estimates[name] = [value, units[name], value * _spread(kalman.variance(slope))]
        self.state.estimates = estimates

    def _warn(
        self,
        sensors: dict[str, Sensor],
        plant: Digester,
        feed: float,
        dt: float,
        condition: Condition,
    ) -> None:
        """On a slow digester, there is time to wait until the condition agrees."""
        state, settings = self.state, self.settings
        # A law's brief pushes past the critical feed do no harm, so the alarm looks at a mean.
        state.usual_feed += (feed - state.usual_feed) * -math.expm1(-dt / HOUR)
        standing = "souring" in state.warnings
        influent, _, deviation = state.estimates["influent"]
        danger = warnings.souring(
            plant,
            feed=state.usual_feed,
            least=settings.warn_margin,
            doubt=deviation / influent,
            standing=standing,
            context=self.context,
        )
        state.danger_for = state.danger_for + dt if danger else 0.0
        state.warnings = {}
        # The step in which the danger was first seen does not count: it began at any time in it.
        is_lasting = standing or state.danger_for - dt >= 0.99 * settings.warn_after
        if danger and is_lasting and not (condition.is_settled and self.reads_condition):
            is_unseen = condition.verdict == "sound"
            state.warnings["souring"] = danger + ". The readings do not show it yet" * is_unseen
        elif danger and state.danger_for > _CONTRADICTED_FOR:
            state.warnings["mismatch"] = warnings.CONTRADICTED
        if mismatch := warnings.mismatch(sensors, self.context):
            state.warnings["mismatch"] = mismatch


def _spread(variance: float) -> float:
    """Return the root mean square of exp(e) - 1, for a normal error e of this variance."""
    variance = min(max(variance, 0.0), 1.0)
    return math.sqrt(math.expm1(2 * variance) - 2 * math.expm1(variance / 2))
