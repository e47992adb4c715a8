"""An extended Kalman filter on AM2, and the margin to souring that follows from it."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controller_service.control.component import Context, Estimate, Observer, Sample
from controller_service.control.observers import ekf_model as am2
from controller_service.control.observers.ekf_filter import Filter, Moments
from controller_service.control.observers.ekf_model import FLOORS, SIZE, Kinetics, States
from controller_service.control.observers.ekf_sensors import Measurement, Sensor
from controller_service.control.parameters import HOUR, MINUTE, Delay, Parameters, Unit

Signal = Literal["methane", "vfa", "bod", "cod"]
_Fraction = Annotated[float, Field(ge=0, le=1), Unit("")]

_STRIDE = 19.9 * MINUTE
"""The least time between steps of the filter. Faster readings are averaged: a digester shows
nothing new within it, and their noise is not independent."""
_MEMORY = 200.0
"""Days in which the filter forgets what it has learned of a parameter."""
_FASTEST_FEED = 100.0

# Deviations of the logarithms of s1, x1, s2, x2, the influent and the activity.
_AT_START = np.array([0.7, 1.0, 0.7, 1.0, 0.2, 0.03] + [0.0] * 12)
_AFTER_GAP = np.array([0.3, 0.1, 0.5, 0.1, 0.15, 0.05] + [0.0] * 12)
_STATE_DRIFT = 0.005
"""Per root of a day: what the model's own structure may miss."""
_SETTLING = 2.0
"""Days in which the extra drift fades that keeps a poor first guess from being locked in."""
_START_DRIFT = 0.1

_FIRST_NOISE = 0.03
_REPEAT_NOISE = 0.03
_OUTLIER = 5.0**2
_LOST = 0.3
_WHEN_LOST = np.array([1.0, 0.2, 1.0, 0.15, 0.7, 0.25] + [0.0] * 12)
_POOR_FIT = 0.25
"""A learned noise above this is more than any sensor has."""

_TRAIL_STEP, _TRAIL_LENGTH = 2 * HOUR, 48
_LOOK_AHEAD, _LOOK_STEP = 2.0, 3 * HOUR
_HYSTERESIS = 0.03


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
    warn_after: Delay = 30 * MINUTE
    """How long the danger must last first."""


@dataclass(slots=True)
class EkfState(Moments):
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)
    elapsed: float = 0.0
    """Days since the filter's start, up to its last step."""
    waited: float = 0.0
    fed: float = 0.0
    """The days since that step, and the feed's integral over them."""
    gap: bool = False
    trail: dict[str, list[float]] = field(default_factory=dict)
    """The logarithm of each signal as it was estimated, at the times under "time"."""
    estimates: dict[str, list[Any]] = field(default_factory=dict)
    usual_feed: float = 0.0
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
        self._drift = 2 * self.model.spread**2 / _MEMORY
        self._drift[:4] = _STATE_DRIFT**2
        self._drift[am2.INFLUENT] = settings.influent_drift**2
        self._drift[am2.ACTIVITY] = settings.activity_drift**2

    def step(self, sample: Sample) -> dict[str, Estimate]:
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
            self._update(sample, sensors, state.fed / state.waited)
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
        state.begin(self.model.first_guess(feed, readings), _AT_START + self.model.spread)
        state.waited, state.gap, state.usual_feed = 0.0, False, feed

    def _update(self, sample: Sample, sensors: dict[str, Sensor], feed: float) -> None:
        state, model = self.state, self.model
        dt, kalman = state.waited, Filter(state)
        trends = self._predict(kalman, feed, dt) if dt else dict.fromkeys(FLOORS, 0.0)
        if state.gap:
            kalman.widen(_AFTER_GAP**2)
        state.elapsed += dt
        state.waited, state.fed, state.gap = 0.0, 0.0, False

        still = all(s.unchanged > HOUR and not s.count for s in sensors.values())
        for name, sensor in sensors.items():
            if measurement := sensor.take(sample.values.get(name), still):
                self._correct(kalman, name, sensor, measurement, trends[name])
        kalman.settle()
        kalman.mean = np.minimum(np.maximum(kalman.mean, model.low), model.high)
        kalman.follow()
        kalman.store(state)

        states, p = model.unpack(kalman.mean)
        self._extend_trail(states, p)
        self._report(kalman, states, p)
        self._warn(sensors, states, p, feed, dt)

    def _predict(self, kalman: Filter, feed: float, dt: float) -> dict[str, float]:
        """Step the filter, and return the rate at which each signal's logarithm should move."""
        kept = math.exp(-dt / _MEMORY)
        mean, transition = kalman.mean * kept, _IDENTITY * kept
        before, p = self.model.unpack(kalman.mean)
        after = am2.advance(before, p, feed, dt)
        mean[:4] = am2.logarithms(after)
        linear = am2.linearise(*self.model.unpack(kalman.reference), feed, dt)
        kalman.reference[:4], transition[:4] = linear
        noise = self._drift * dt
        noise[:4] += _START_DRIFT**2 * math.exp(-2 * self.state.elapsed / _SETTLING) * dt
        kalman.predict(np.maximum(mean, self.model.low), transition, noise, dt)
        old, new = am2.log_levels(before, p), am2.log_levels(after, p)
        return {name: (new[name] - old[name]) / dt for name in self.signals}

    def _correct(
        self, kalman: Filter, name: str, sensor: Sensor, measurement: Measurement, trend: float
    ) -> None:
        value, age, repeated = measurement
        floor, trail, model = FLOORS[name], self.state.trail, self.model
        slope = am2.signal_slope(name, *model.unpack(kalman.reference))
        then = now = am2.log_levels(*model.unpack(kalman.mean))[name]
        if age < 2 * _STRIDE:
            then, age = now - trend * age, 0.0
        elif name in trail:
            times = [*trail["time"], self.state.elapsed]
            then = float(np.interp(self.state.elapsed - age, times, [*trail[name], now]))
        innovation = math.log(value + floor) - then

        own = sensor.noise**2
        noise = own + (floor / (value + floor)) ** 2 + repeated * _REPEAT_NOISE**2
        # An old sample says less about the present, the more has happened since.
        noise += ((now - then) / 2) ** 2 + age * (2 * self.settings.influent_drift) ** 2
        total = noise + kalman.variance(slope)
        surprise = innovation**2 / total
        if value and not repeated:
            sensor.learn(surprise, own / total)

        was_doubted, sensor.doubted = sensor.doubted, surprise > _OUTLIER
        if sensor.doubted and not was_doubted and sensor.interval < HOUR / 2:
            return  # A spike, perhaps: the next reading will soon tell.
        lost = sensor.doubted and name != "methane" and abs(innovation) > _LOST
        if lost:
            kalman.restart((_WHEN_LOST * min(abs(innovation), 2.0)) ** 2)
        before = kalman.mean
        kalman.correct(slope, innovation, noise, age)
        if lost:
            kalman.mean = kalman.mean.clip(model.low, model.high)
            kalman.follow()
        if age and name in trail:
            # Or the next late result, sampled before this one came, would be corrected for again.
            moved = float(slope @ (kalman.mean - before))
            trail[name] = [level + moved for level in trail[name]]

    def _extend_trail(self, states: States, p: Kinetics) -> None:
        state = self.state
        if state.trail and state.elapsed - state.trail["time"][-1] < _TRAIL_STEP:
            return
        row = am2.log_levels(states, p)
        for name, value in {"time": state.elapsed, **row}.items():
            state.trail[name] = [*state.trail.get(name, [])[1 - _TRAIL_LENGTH :], value]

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
        least = settings.warn_margin + standing * _HYSTERESIS
        danger = _danger(states, p, state.usual_feed, least, standing)
        state.danger_for = state.danger_for + dt if danger else 0.0

        warnings = state.warnings = {}
        if danger and (standing or state.danger_for >= settings.warn_after):
            warnings["souring"] = danger
        for name, sensor in sensors.items():
            if sensor.noise > _POOR_FIT:
                warnings["mismatch"] = (
                    f"The model does not explain {name}, so the ekf's estimates are in doubt: "
                    "check the sensor, and fit the [model] to this reactor"
                )
            elif sensor.doubted and sensor.interval >= HOUR / 2:
                warnings["mismatch"] = (
                    f"The last {name} sample is far from what the ekf expected: "
                    "check it, or take another"
                )


_IDENTITY = np.eye(SIZE)
_ACTIVITY = _IDENTITY[am2.ACTIVITY] + _IDENTITY[am2.MU2_MAX]


def _spread(variance: float) -> float:
    """Return the root mean square of exp(e) - 1, for a normal error e of this variance."""
    variance = min(max(variance, 0.0), 1.0)
    return math.sqrt(math.expm1(2 * variance) - 2 * math.expm1(variance / 2))


def _danger(states: States, p: Kinetics, feed: float, least: float, standing: bool) -> str | None:
    """Say why the reactor is in danger of souring at this feed, if it is."""
    vfa = states[am2.S2]
    critical = p.critical_feed(vfa)
    if (margin := am2.margin(feed, critical)) < least:
        return (
            f"The margin to souring is {100 * margin:.0f} %: the methanogens can keep up with a "
            f"feed of about {critical:.2g} 1/d, and it is {feed:.2g} 1/d"
        )
    inhibiting = p.best_vfa
    if standing and vfa > inhibiting:
        return f"VFA is estimated at {vfa:.0f} mmol/L, which inhibits the methanogens"
    for step in range(1, round(_LOOK_AHEAD / _LOOK_STEP) + 1):
        _, ahead = am2.step(states, p, feed, _LOOK_STEP)
        if ahead[am2.S2] < min(1.02 * states[am2.S2], inhibiting):
            break
        states = ahead
        if am2.margin(feed, p.critical_feed(states[am2.S2])) < least:
            hours = step * _LOOK_STEP / HOUR
            return f"VFA is rising: at this feed the margin to souring is gone in {hours:.0f} h"
    return None
