"""The description of an emulated reactor and of what befalls it. Times are in days."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

EventKind = Literal[
    "influent", "toxic", "buffer", "parameters", "sensor", "pump", "setpoint", "mode"
]
SensorFault = Literal["bad", "uncertain", "nan", "stuck", "gain", "value"]

OPERATOR_EVENTS = ("setpoint", "mode")
"""The kinds that are an operator's doing: the twin hands them to whoever drives the controller."""


@dataclass(frozen=True)
class Event:
    """One upset. Events that overlap add up, in the order in which they began."""

    at: float
    kind: EventKind
    duration: float = math.inf
    factor: float = 1.0
    """Scales the influent, the growth rate, the buffer, a pump's delivery or a sensor's reading."""
    set: Mapping[str, float] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    signal: str | None = None
    fault: SensorFault | None = None
    value: float | None = None
    """A set-point, a manual output, or what a failed sensor reads."""
    mode: str | None = None
    feed: str | None = None
    """The one feed or additive that it befalls. By default it befalls all the feeds."""


@dataclass(frozen=True)
class SensorSpec:
    """How one signal is measured."""

    source: str | None = None
    """The plant's output. Without one the sensor reads `constant`."""
    constant: float = 0.0
    noise: float = 0.0
    """The standard deviation, as a fraction of the value."""
    every: float = 0.0
    delay: float = 0.0
    cutoff: float = 0.0
    """Anything smaller reads as zero."""
    gain: float = 1.0
    counts: bool = False
    """It shows the running total of its flow, in that flow's unit times days."""
    step: float = 0.0
    """What one count is worth."""
    rollover: float = 0.0


@dataclass(frozen=True)
class DosingSpec:
    """A pump that feeds in doses."""

    flow: float
    """While it runs."""
    every: float | None = None
    """With a timer of the PLC's own, which turns the pump's set-point into doses."""


@dataclass(frozen=True)
class LineSpec:
    """One of several feeds, or an additive."""

    share: float
    """Its planned flow, over that of all the feeds."""
    dosing: DosingSpec | None = None
    inlet: Mapping[str, float] = field(default_factory=dict)
    """Of a feed: the parameters of the plant's influent, as its feedstock gives them."""
    strength: float = 0.0
    """Of a feed: the load in a litre, over that in a litre of the planned mix."""
    alkali: float = 0.0
    """Of an additive: its cations, in mol/L. All else in it is water."""


@dataclass(frozen=True)
class Scenario:
    """A plant, its instruments and its events."""

    plant: str
    sensors: Mapping[str, SensorSpec]
    parameters: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    feed: float = 0.0
    """What the pump is set to before anybody writes it."""
    pump_gain: float = 1.0
    events: tuple[Event, ...] = ()
    seed: int = 0
    dosing: DosingSpec | None = None
    feeds: Mapping[str, LineSpec] = field(default_factory=dict)
    """In place of the one pump. `feed` is then their sum, and `parameters` are of their mix."""
    mix: Mapping[str, float] = field(default_factory=dict)
    """The `inlet` of that mix."""
    additives: Mapping[str, LineSpec] = field(default_factory=dict)
