"""Readings, and the checks that stand between them and a law."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller_service.control.signals.counter import Counter
from controller_service.control.signals.gas import GasMeter
from controller_service.control.signals.table import MOST_GAS
from controller_service.control.wording import label_of

Quality = Literal[
    "good",
    "bad",
    "uncertain",
    "not_finite",
    "out_of_range",
    "flat",
    "expired",
    "missing",
    "starting",
    "unreached",
    "excluded",
]

FEED = "feed"
"""The reading that tells what the pump really delivers, where the plant measures it."""
PUMP = "pump"
"""The reading that tells what the pump's set-point tag holds."""

WRITTEN = "pump_written"
"""The reading that tells what we last wrote to that tag, where it had to be rounded."""

FAULTS: Mapping[str, str] = {
    "bad": "is marked Bad by the plant (a failed sensor, or a wrong node id?)",
    "uncertain": "is marked Uncertain by the plant (a sensor in calibration?)",
    "not_finite": "is not a finite number",
    "out_of_range": "is outside its range (a broken wire, or a wrong unit?)",
    "flat": "has not changed for too long (a stuck sensor?)",
    "expired": "has expired: enter a new sample",
    "missing": "has no value yet",
    "starting": "has not counted twice yet",
    "unreached": "cannot be read while the link is down",
    "excluded": "is not to be believed, says the logbook",
}
_DROPPED = "has dropped to exactly zero (a lost sensor?)"
_UNFED_DROP = 10.0
"""An unfed reactor's value can fall to zero from so many times as high as a fed one's."""


def of_line(line: str, name: str) -> str:
    """Return the name of a reading, a tag or a column of one of several pumps: pump.grease."""
    return f"{name}.{line}" if line else name


class Reading(NamedTuple):
    """One value in canonical units, and what its source says of it."""

    value: float
    quality: Quality = "good"


_MISSING, _EXCLUDED = Reading(math.nan, "missing"), Reading(math.nan, "excluded")


@dataclass(frozen=True)
class SignalRules:
    """When a signal counts as good. Times are in days."""

    low: float = 0.0
    high: float = 1e5
    flat_for: float = math.inf
    filter: float = 0.0
    expires: float | None = None
    """Set for a signal that is entered by hand."""
    signed: bool = False
    """Whether a negative value means something. If not, one within range is read as zero."""
    rest: float = 0.0
    """How far from zero the sensor may rest when there is nothing to measure."""
    steep_drop: float | None = None
    """From above this, a fed reactor's value cannot fall to zero at once."""
    setpoint_range: tuple[float, float] | None = None
    counter: bool = False
    """Its readings are a running total, in the signal's unit times days."""
    rollover: float = 0.0
    meter: GasMeter | None = None
    """What turns its readings into dry, normal methane, where its tag's factor cannot."""
    label: str | None = None


@dataclass(slots=True)
class SignalState:
    """What is remembered of one signal."""

    quality: Quality = "missing"
    value: float | None = None
    """After the filter."""
    raw: float | None = None
    entered: float | None = None
    age: float = 0.0
    """Days since the value was sampled, or last changed."""
    flat: float = 0.0
    fresh: bool = False
    is_starting: bool = False
    """A meter that is read by hand has a reading, but no flow yet."""
    has_dropped: bool = False
    """It has fallen to a zero that cannot be, and shown nothing else since."""


def _has_dropped(value: float, state: SignalState, rules: SignalRules, feeding: bool) -> bool:
    """A gateway that loses its sensor may show a good zero, which a law would answer with feed."""
    if value != 0 or rules.steep_drop is None:
        state.has_dropped = False
    elif state.raw is None:
        state.has_dropped |= feeding
    else:  # in a trip nothing is fed, and a false zero would end it
        state.has_dropped |= state.raw > rules.steep_drop * (1 if feeding else _UNFED_DROP)
    return state.has_dropped


class Signals:
    """Validates and filters every signal of one reactor."""

    def __init__(self, rules: Mapping[str, SignalRules]) -> None:
        self.rules = rules
        self.states = {name: SignalState() for name in rules}
        self.counters = {
            name: Counter(r.rollover, min(r.high, MOST_GAS if name == "methane" else math.inf))
            for name, r in rules.items()
            if r.counter and r.expires is None
        }
        self.manual = {name: r.expires for name, r in rules.items() if r.expires is not None}
        """For how long a value lasts, of each signal that is entered by hand."""
        self._derived = [
            name for name, r in rules.items() if (r.counter or r.meter) and name not in self.manual
        ]

    def update(
        self,
        readings: Mapping[str, Reading],
        dt: float,
        feeding: bool,
        excluded: Container[str] = (),
    ) -> dict[str, float]:
        """Take one scan's readings, `dt` days after the last; return the good values.

        Tags that are `excluded` have a fault that only people know of.
        """
        good = {}
        if excluded:
            readings = {n: _EXCLUDED if n in excluded else each for n, each in readings.items()}
        if self._derived:
            derived = {name: self._derive(name, readings, dt, feeding) for name in self._derived}
            readings = {**readings, **derived}
        for name, rules in self.rules.items():
            state = self.states[name]
            reading = readings.get(name)
            if state.entered is None and not state.is_starting:
                state.age += dt  # that of a lab result is the lab's to keep
            value, quality = self._entered(name, readings) if reading is None else reading

            if quality == "good":
                if not rules.low <= value <= rules.high:
                    quality = "out_of_range" if math.isfinite(value) else "not_finite"
                elif _has_dropped(value, state, rules, feeding):
                    quality = "out_of_range"
                elif value != state.raw:
                    state.flat, state.fresh = 0.0, True
                    if reading is not None:
                        state.age = 0.0
                else:
                    # An unfed reactor rightly reads nothing for days. To call that a stuck
                    # sensor would keep the pump off for good.
                    if feeding or abs(value) > rules.rest:
                        state.flat += dt
                    if state.flat > rules.flat_for and name not in self.counters:
                        quality = "flat"

            if quality == "good":
                state.raw = value
                if value < 0.0 and not rules.signed:
                    value = 0.0
                if rules.filter and state.quality == "good" and state.value is not None:
                    value += (state.value - value) * math.exp(-dt / rules.filter)
                good[name] = state.value = value
            else:
                state.value = value if math.isfinite(value) else None
            state.quality = quality
        return good

    def _derive(
        self, name: str, readings: Mapping[str, Reading], dt: float, feeding: bool
    ) -> Reading:
        """Return the flow that a counter shows, and of biogas the methane."""
        value, quality = readings.get(name) or Reading(math.nan, "missing")
        if counter := self.counters.get(name):
            if quality != "good" or not math.isfinite(value):
                counter.skip(dt)
                return self._as_methane(name, Reading(value, quality), readings)
            flow = counter.update(value, dt, feeding)
            if counter.still > self.rules[name].flat_for:
                return Reading(math.nan, "flat")
            if flow is None:
                return Reading(math.nan, "starting")
            value = flow
        return self._as_methane(name, Reading(value, quality), readings)

    def _entered(self, name: str, readings: Mapping[str, Reading]) -> Reading:
        state, expires = self.states[name], self.rules[name].expires
        if expires is None or (state.entered is None and not state.is_starting):
            return _MISSING
        if state.entered is None:
            return Reading(math.nan, "expired" if state.age > expires else "starting")
        reading = Reading(state.entered, "expired" if state.age > expires else "good")
        return self._as_methane(name, reading, readings)

    def _as_methane(self, name: str, reading: Reading, readings: Mapping[str, Reading]) -> Reading:
        """A meter's conditions move slowly, so the last one stands in while its alarm is raised."""
        if (meter := self.rules[name].meter) is None:
            return reading

        def last(source: str) -> float | None:
            state = self.states[source]
            return state.raw if state.entered is None else state.entered

        def latest(source: str) -> float | None:
            value, quality = readings.get(source, _MISSING)
            return value if quality == "good" else last(source)

        factor = meter.factor(latest) or meter.factor(last)
        return Reading(reading.value * factor, reading.quality) if factor else _MISSING

    def take_news(self, names: Iterable[str]) -> tuple[set[str], dict[str, float]]:
        """Return which of these signals have changed since the last call, and each one's age."""
        fresh, ages = set(), {}
        for name in names:
            state = self.states[name]
            ages[name] = state.age
            if state.fresh:
                fresh.add(name)
                state.fresh = False
        return fresh, ages

    def enter(self, name: str, value: float | None, age: float, is_starting: bool = False) -> None:
        """Show a lab result that was sampled `age` days ago, or none, from now on."""
        state = self.states[name]
        state.entered, state.age, state.flat, state.fresh = value, age, 0.0, True
        state.is_starting = is_starting
        if value is None or state.quality != "good" or not self.rules[name].filter:
            shown, state.quality = self._entered(name, {})
            state.value = shown if math.isfinite(shown) else None

    def lose_link(self) -> None:
        """Show no measured value as live while the plant is out of reach."""
        for counter in self.counters.values():
            counter.skip(1e-12)
        for state in self.states.values():
            if state.entered is None and not state.is_starting:
                state.quality, state.value = "missing", None

    def any_works(self, names: Iterable[str]) -> bool:
        return any(self.states[name].quality in ("good", "starting") for name in names)

    def fault(self, name: str) -> str:
        state = self.states[name]
        is_dropped = state.has_dropped and state.quality == "out_of_range"
        cause = _DROPPED if is_dropped else FAULTS[state.quality]
        return f"{self.rules[name].label or label_of(name)} {cause}"
