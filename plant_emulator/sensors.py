"""An instrument: noise, slow sampling, delay, a cut-off and faults."""

import math
import random
from collections import deque
from collections.abc import Mapping
from typing import Literal, NamedTuple

from plant_emulator.scenario import Event, SensorSpec

EPSILON = 1e-9
"""Days within which two instants are the same: time is a sum of rounded periods."""


class Measurement(NamedTuple):
    """What a tag shows."""

    value: float
    quality: Literal["good", "bad", "uncertain"] = "good"


class Sensor:
    """Each has its own seeded noise, so that adding one changes no other."""

    def __init__(self, name: str, spec: SensorSpec, seed: int) -> None:
        self.spec = spec
        self.faults: list[Event] = []
        self.results = 0
        """How many samples have come through to the reading."""
        self._gauss = random.Random(f"{seed}:{name}").gauss
        self._next = 0.0
        self._in_lab: deque[tuple[float, float]] = deque()
        self._value: float | None = None
        self._shown: float | None = None
        self._total = 0.0

    def count(self, amount: float) -> None:
        """Let an amount pass a counter. A wrong gain, as of a leak, acts on what passes."""
        gain = self.spec.gain * math.prod(e.factor for e in self.faults if e.fault == "gain")
        self._total += max(amount * gain * (1.0 + self.spec.noise * self._gauss(0.0, 1.0)), 0.0)

    def read(self, time: float, truth: Mapping[str, float]) -> Measurement:
        spec, value = self.spec, self._value
        if spec.counts:
            value = self._total - (self._total % spec.step if spec.step else 0.0)
            value %= spec.rollover or math.inf
        elif value is None or time >= self._next:
            if spec.every:
                self._next = (math.floor((time + EPSILON) / spec.every) + 1) * spec.every - EPSILON
            sample = spec.gain * (truth[spec.source] if spec.source else spec.constant)
            if spec.noise:
                sample *= 1.0 + spec.noise * self._gauss(0.0, 1.0)
            if sample < spec.cutoff and (spec.source or spec.cutoff):
                sample = 0.0
            if spec.delay and value is not None:
                self._in_lab.append((time + spec.delay - EPSILON, sample))
            else:
                value, self.results = sample, self.results + 1
        while self._in_lab and self._in_lab[0][0] <= time:
            value, self.results = self._in_lab.popleft()[1], self.results + 1
        self._value = value
        if self.faults:
            return self._faulty(value)
        self._shown = value
        return Measurement(value)

    def _faulty(self, value: float) -> Measurement:
        shown = Measurement(value)
        for event in self.faults:
            match event.fault:
                case "bad":
                    shown = Measurement(math.nan, "bad")
                case "uncertain":
                    shown = shown._replace(quality="uncertain")
                case "nan":
                    shown = shown._replace(value=math.nan)
                case "stuck":
                    self._shown = value if self._shown is None else self._shown
                    shown = shown._replace(value=self._shown)
                case "gain":
                    factor = 1.0 if self.spec.counts else event.factor
                    shown = shown._replace(value=shown.value * factor)
                case _:
                    shown = shown._replace(value=event.value or 0.0)
        return shown
