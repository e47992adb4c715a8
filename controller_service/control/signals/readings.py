"""Readings, and the checks that stand between them and a law."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller_service.control.signals.counter import Counter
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
]

FEED = "feed"
"""The reading that tells what the pump really delivers, where the plant measures it."""
PUMP = "pump"
"""The reading that tells what the pump's set-point tag holds."""

WRITTEN = "pump_written"
"""The reading that tells what we last wrote to that tag, where it had to be rounded."""

_MOST_GAS = 5000.0
"""In mmol/L/d: over a hundred reactor volumes a day."""

FAULTS: Mapping[str, str] = {
    "bad": "is marked Bad by the plant (a failed sensor, or a wrong node id?)",
    "uncertain": "is marked Uncertain by the plant (a sensor in calibration?)",
    "not_finite": "is not a finite number",
    "out_of_range": "is outside its range (a broken wire, or a wrong unit?)",
    "flat": "has not changed for too long (a stuck sensor?)",
    "expired": "has expired: enter a new sample",
    "missing": "has no value yet",
    "starting": "has not counted twice yet",
}


class Reading(NamedTuple):
    """One value in canonical units, and what its source says of it."""

    value: float
    quality: Quality = "good"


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
    setpoint_range: tuple[float, float] | None = None
    counter: bool = False
    """Its readings are a running total, in the signal's unit times days."""
    rollover: float = 0.0
    percent: str | None = None
    """Its readings are of biogas, and this signal is the methane's percentage."""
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


class Signals:
    """Validates and filters every signal of one reactor."""

    def __init__(self, rules: Mapping[str, SignalRules]) -> None:
        self.rules = rules
        self.states = {name: SignalState() for name in rules}
        self.counters = {
            name: Counter(r.rollover, min(r.high, _MOST_GAS if name == "methane" else math.inf))
            for name, r in rules.items()
            if r.counter
        }
        self._derived = [name for name, r in rules.items() if r.counter or r.percent]
        self.manual = {name: r.expires for name, r in rules.items() if r.expires is not None}
        """For how long a value lasts, of each signal that is entered by hand."""

    def update(self, readings: Mapping[str, Reading], dt: float, feeding: bool) -> dict[str, float]:
        """Take one scan's readings, `dt` days after the last; return the good values."""
        good = {}
        if self._derived:
            readings = {**readings, **{n: self._derive(n, readings, dt) for n in self._derived}}
        for name, rules in self.rules.items():
            state = self.states[name]
            reading = readings.get(name)
            if state.entered is None:
                state.age += dt  # that of a lab result is the lab's to keep
            if reading is not None:
                value, quality = reading
            elif state.entered is not None and rules.expires is not None:
                value, quality = state.entered, "expired" if state.age > rules.expires else "good"
            else:
                value, quality = math.nan, "missing"

            if quality == "good":
                if not rules.low <= value <= rules.high:
                    quality = "out_of_range" if math.isfinite(value) else "not_finite"
                elif value != state.raw:
                    state.flat, state.fresh = 0.0, True
                    if reading is not None:
                        state.age = 0.0
                else:
                    # An unfed reactor rightly reads nothing for days. To call that a stuck
                    # sensor would keep the pump off for good.
                    if feeding or abs(value) > rules.rest:
                        state.flat += dt
                    if state.flat > rules.flat_for:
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

    def _derive(self, name: str, readings: Mapping[str, Reading], dt: float) -> Reading:
        """Return the flow that a counter shows, and of biogas the methane."""
        value, quality = readings.get(name) or Reading(math.nan, "missing")
        if counter := self.counters.get(name):
            if quality != "good" or not math.isfinite(value):
                counter.skip(dt)
            elif (flow := counter.update(value, dt)) is None:
                return Reading(math.nan, "starting")
            else:
                value = flow
        if source := self.rules[name].percent:
            # Composition moves slowly, so the last one stands in while its own alarm is raised.
            state, (shown, verdict) = self.states[source], readings.get(source, (0.0, "missing"))
            percent = (
                shown if verdict == "good" and 0 < shown <= 100 else state.entered or state.raw
            )
            if not percent:
                return Reading(math.nan, "missing")
            value *= percent / 100
        return Reading(value, quality)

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

    def enter(self, name: str, value: float | None, age: float) -> None:
        """Show a lab result that was sampled `age` days ago, or none, from now on."""
        state = self.states[name]
        state.entered, state.age, state.flat, state.fresh = value, age, 0.0, True
        if value is None or state.quality != "good" or not self.rules[name].filter:
            state.value = value
            state.quality = "expired" if age > self.manual[name] else "good"
        if value is None:
            state.quality = "missing"

    def lose_link(self) -> None:
        """Show no measured value as live while the plant is out of reach."""
        for counter in self.counters.values():
            counter.skip(1e-12)
        for state in self.states.values():
            if state.entered is None:
                state.quality, state.value = "missing", None

    def any_works(self, names: Iterable[str]) -> bool:
        return any(self.states[name].quality in ("good", "starting") for name in names)

    def fault(self, name: str) -> str:
        return f"{self.rules[name].label or label_of(name)} {FAULTS[self.states[name].quality]}"
