"""An extended Kalman filter on AM2, and the margin to souring that follows from it."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controller_service.control.component import Context, Estimate, Observer, Sample
from controller_service.control.observers import ekf_alarm
from controller_service.control.observers import ekf_model as am2
from controller_service.control.observers.ekf_filter import Filter, Moments
from controller_service.control.observers.ekf_model import FLOORS, SIZE, Kinetics, States
from controller_service.control.observers.ekf_sensors import Measurement, Sensor
from controller_service.control.observers.ekf_start import first_guess
from controller_service.control.observers.ekf_trail import Trail
from controller_service.control.parameters import HOUR, MINUTE, Delay, Parameters, Unit

Signal = Literal["methane", "vfa", "bod", "cod"]
_Fraction = Annotated[float, Field(ge=0, le=1), Unit("")]

_STRIDE = 19.9 * MINUTE
"""The least time between steps of the filter. Faster readings are averaged: a digester shows
nothing new within it, and their noise is not independent."""
_MEMORY = 200.0
"""Days in which the filter forgets what it has learned of a parameter."""
_SETTLING = 3.0
"""Days in which a poor first guess is outgrown."""
_FASTEST_FEED = 100.0

# Deviations of the logarithms of s1, x1, s2, x2, the influent and the activity.
_AFTER_GAP = np.array([0.3, 0.1, 0.5, 0.1, 0.15, 0.05] + [0.0] * 12)
_WHEN_LOST = np.pad(
    # Per unit of innovation, for each independent cause: mostly, the influent has changed.
    np.vstack([[0.8, 0.1, 1.0, 0.05, 0.8, 0.0], np.diag([0.5, 0.2, 0.4, 0.1, 0.3, 0.2])]),
    ((0, 0), (0, 12)),
)
# The same per root of a day: what the model's structure may miss, and more while settling.
_STATE_DRIFT = 0.005
_START_DRIFT = np.array([0.1, 0.3, 0.1, 0.1] + [0.0] * 14)

_FIRST_NOISE = 0.03
"""Of a sensor that is not known yet, and of a value that is only repeated."""
_OUTLIER = 5.0
"""Deviations."""
_LOST = 0.3
"""A concentration whose logarithm is off by this much is beyond the linear hypotheses."""

_IDENTITY = np.eye(SIZE)
_ACTIVITY = _IDENTITY[am2.ACTIVITY] + _IDENTITY[am2.MU2_MAX]


class EkfSettings(Parameters):
    """Estimate biomasses, substrates, influent strength and the margin to souring, on AM2."""

    signals: Annotated[tuple[Signal, ...], Field(min_length=1)] | None = None
    """The signals to use. By default whichever of methane, vfa, bod and cod the reactor has."""
    delays: dict[Signal, Delay] = Field(default_factory=dict)
    """By signal, the time from sampling until an analyser's result shows in its tag."""
    influent_drift: _Fraction = 0.01
    """The share by which the influent's strength wanders in a day. Steps are found apart."""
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
    """Estimates AM2's states, the influent, the methanogens' activity and every parameter.

    The parameters are there for their doubt: most cannot be told from the readings, and the
    bands of the states must allow for that. `ekf_model` has the equations, `ekf_filter` the
    algebra, and `ekf_sensors` decides what is a new measurement.

        margin = 1 - D / critical,    critical = mu2(max(s2, sqrt(ks2 ki2))) / alpha
    """

    kind = "ekf"
    Settings = EkfSettings
    State = EkfState
    needs = ()

    def __init__(self, settings: EkfSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.signals = [s for s in FLOORS if s in (settings.signals or context.signals)]
        if not self.signals:
            raise ValueError(f"ekf needs one of the signals {', '.join(FLOORS)} under [signals]")
        for name in (*self.signals, *settings.delays):
            if name not in context.signals:
                raise ValueError(f"ekf is given the signal {name!r}, which is not under [signals]")
        if context.output_unit != "1/d":
            raise ValueError(f"ekf needs a feed in 1/d, but this pump takes {context.output_unit}")
        believed = context.model if context.model_of("am2") else None
        self.model = am2.Model(believed or am2.DEFAULT)
        self._delays: dict[str, float] = {
            str(name): delay for name, delay in settings.delays.items()
        }
        self._prior, self._drift = self.model.spread**2, np.zeros(SIZE)
        self._drift[:4] = _STATE_DRIFT**2
        self._drift[am2.INFLUENT] = settings.influent_drift**2
        self._drift[am2.ACTIVITY] = settings.activity_drift**2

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
            if any(sensor.count for sensor in sensors.values()):
                self._start(sample, feed)
                self._update(sample, sensors, feed)
        elif state.waited >= _STRIDE:
            misled = any(sensor.unexplained for sensor in sensors.values())
            self._update(sample, sensors, state.fed / state.waited)
            if misled and not any(sensor.unexplained for sensor in sensors.values()):
                # The readings make sense again, but what was learned from nonsense does not.
                self._start(sample, feed)
        state.sensors = {name: vars(sensor) for name, sensor in sensors.items()}
        estimates = {name: Estimate(*estimate) for name, estimate in state.estimates.items()}
        if estimates:
            critical, _, deviation = state.estimates["critical_feed"]
            margin = am2.margin(feed, critical)
            estimates["margin"] = Estimate(margin, "", (1 - margin) * deviation / critical)
        return estimates

    def warnings(self) -> dict[str, str]:
        return self.state.warnings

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
        state = self.state
        readings = {name: sample.values[name] for name in self.signals if name in sample.values}
        believed = self.context.model_of("am2") is not None
        guess, deviations, state.unrest = first_guess(self.model, feed, readings, believed)
        state.begin(guess, deviations)
        state.elapsed, state.waited, state.fed, state.gap = 0.0, 0.0, 0.0, False
        state.trail, state.usual_feed = {}, feed

    def _update(self, sample: Sample, sensors: dict[str, Sensor], feed: float) -> None:
        state, model = self.state, self.model
        dt, kalman = state.waited, Filter(state)
        trends = self._predict(kalman, feed, dt) if dt else dict.fromkeys(FLOORS, 0.0)
        if state.gap:
            kalman.widen(_AFTER_GAP**2)
        state.elapsed += dt
        state.waited, state.fed, state.gap = 0.0, 0.0, False

        still = all(sensor.still for sensor in sensors.values())
        for name, sensor in sensors.items():
            if measurement := sensor.take(sample.values.get(name), still):
                self._correct(kalman, name, sensor, measurement, trends[name])
        kalman.settle()
        kalman.mean = np.minimum(np.maximum(kalman.mean, model.low), model.high)
        kalman.follow()
        kalman.store(state)

        states, p = model.unpack(kalman.mean)
        if (trail := Trail(state.trail)).due(state.elapsed):
            trail.extend(state.elapsed, am2.log_levels(states, p))
        self._report(kalman, states, p)
        self._warn(sensors, states, p, feed, dt)

    def _predict(self, kalman: Filter, feed: float, dt: float) -> dict[str, float]:
        """Step the filter, and return the rate at which each signal's logarithm should move."""
        elapsed = self.state.elapsed
        # What a young filter learns of the parameters is mostly its poor first guess.
        young = math.exp(-dt / min(_SETTLING + elapsed**2 / 4, _MEMORY))
        kept = np.full(SIZE, young)
        kept[:6] = math.exp(-dt / _MEMORY)
        noise = self._drift * dt + (1 - young**2) * self._prior
        if elapsed < 10 * _SETTLING:
            noise += _START_DRIFT**2 * (
                self.state.unrest**2 * math.exp(-2 * elapsed / _SETTLING) * dt
            )
        mean, transition = kalman.mean * kept, _IDENTITY * kept
        before, p = self.model.unpack(kalman.mean)
        after = am2.advance(before, p, feed, dt)
        mean[:4] = am2.logarithms(after)
        linear = am2.linearise(*self.model.unpack(kalman.reference), feed, dt)
        kalman.reference[:4], transition[:4] = linear
        kalman.predict(np.maximum(mean, self.model.low), transition, noise, dt)
        old, new = am2.log_levels(before, p), am2.log_levels(after, p)
        return {name: (new[name] - old[name]) / dt for name in self.signals}

    def _correct(
        self, kalman: Filter, name: str, sensor: Sensor, measurement: Measurement, trend: float
    ) -> None:
        value, age, repeated = measurement
        floor, trail, model = FLOORS[name], Trail(self.state.trail), self.model
        slope = am2.signal_slope(name, *model.unpack(kalman.reference))
        now = am2.log_levels(*model.unpack(kalman.mean))[name]
        if age < 2 * _STRIDE:
            then, age = now - trend * age, 0.0
        else:
            then = trail.level(name, age, self.state.elapsed, now)
        innovation = math.log(value + floor) - then

        noise = sensor.noise**2 + (floor / (value + floor)) ** 2 + repeated * _FIRST_NOISE**2
        # An old sample says less about the present, the more has happened since.
        noise += ((now - then) / 2) ** 2 + age * (2 * self.settings.influent_drift) ** 2
        total = noise + kalman.variance(slope)
        surprise = innovation**2 / total
        if value and not repeated:
            sensor.learn(innovation, total)

        was_doubted, sensor.doubted = sensor.doubted, surprise > _OUTLIER**2
        if sensor.doubted and not was_doubted and sensor.frequent:
            return  # A spike, perhaps: the next reading will soon tell.
        lost = sensor.doubted and name != "methane" and abs(innovation) > _LOST
        if lost:
            kalman.restart(_WHEN_LOST * min(abs(innovation), 2.0))
        before = kalman.mean
        kalman.correct(slope, innovation, noise, age)
        if lost:
            kalman.mean = kalman.mean.clip(model.low, model.high)
            kalman.follow()
        if age:
            trail.shift(name, float(slope @ (kalman.mean - before)))

    def _report(self, kalman: Filter, states: States, p: Kinetics) -> None:
        variances = kalman.variances.tolist()
        estimates = self.state.estimates = {
            am2.NAMES[i]: [states[i], unit, (states[i] + am2.OFFSETS[i]) * _spread(variances[i])]
            for i, unit in enumerate(("g/L", "g/L", "mmol/L", "g/L"))
        }
        strength, slope = self.model.strength(p)
        estimates["influent"] = [strength, "", strength * _spread(kalman.variance(slope))]
        activity = p.mu2_max / self.model.belief.parameters["mu2_max"]
        estimates["activity"] = [activity, "", activity * _spread(kalman.variance(_ACTIVITY))]
        critical = p.critical_feed(states[am2.S2])
        doubt = _spread(kalman.variance(am2.critical_slope(states[am2.S2], p)))
        estimates["critical_feed"] = [critical, "1/d", critical * doubt]

    def _warn(
        self, sensors: dict[str, Sensor], states: States, p: Kinetics, feed: float, dt: float
    ) -> None:
        state, settings = self.state, self.settings
        # A law's brief pushes past the critical feed do no harm, so the alarm looks at a mean.
        state.usual_feed += (feed - state.usual_feed) * -math.expm1(-dt / HOUR)
        standing = "souring" in state.warnings
        influent, _, deviation = state.estimates["influent"]
        danger = ekf_alarm.souring(
            states,
            p,
            deviation / influent,
            state.usual_feed,
            settings.warn_margin,
            standing,
            self.context,
        )
        state.danger_for = state.danger_for + dt if danger else 0.0
        state.warnings = {}
        # The step in which the danger was first seen does not count: it began at any time in it.
        if danger and (standing or state.danger_for - dt >= 0.99 * settings.warn_after):
            state.warnings["souring"] = danger
        if mismatch := ekf_alarm.mismatch(sensors):
            state.warnings["mismatch"] = mismatch


def _spread(variance: float) -> float:
    """Return the root mean square of exp(e) - 1, for a normal error e of this variance."""
    variance = min(max(variance, 0.0), 1.0)
    return math.sqrt(math.expm1(2 * variance) - 2 * math.expm1(variance / 2))
