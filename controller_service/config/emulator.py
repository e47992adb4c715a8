"""The `[emulator]` table: the emulated truth."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from controller_service.config import plants
from controller_service.config.common import ConfigPath, WallTime
from controller_service.config.gas import usual_conditions
from controller_service.config.tags import SignalSettings
from controller_service.config.units import Units
from controller_service.control.commands import Mode
from controller_service.control.component import AnyLaw
from controller_service.control.numerics import MINUTE, SECOND
from controller_service.control.parameters import (
    Delay,
    Duration,
    NonNegative,
    Number,
    Output,
    Parameters,
    Positive,
)
from controller_service.control.settings import ControllerSetup
from controller_service.control.spelling import suggest
from plant_emulator.scenario import DosingSpec, Event, EventKind, Scenario, SensorFault, SensorSpec
from plant_models import plant_class

TagType = Literal["Double", "Float", "Int16", "UInt16", "Int32", "UInt32"]

SLOW_FEED = 0.125
"""In 1/d. A digester that is fed less is taken to be limited by hydrolysis."""
_USUAL = {"%": 60.0, **usual_conditions()}
"""By unit: what a signal shows that the plant does not model."""
_DOSE_TIME = 10 * MINUTE
"""What the largest dose takes, where the pump's flow is not given."""
_EVENT_KEYS: Mapping[str, tuple[set[str], set[str]]] = {
    # kind: (required, optional)
    "influent": ({"factor"}, {"duration", "feed"}),
    "toxic": ({"factor"}, {"duration"}),
    "buffer": ({"factor"}, {"duration", "feed"}),
    "pump": ({"factor"}, {"duration", "feed"}),
    "parameters": (set(), {"set", "scale", "duration", "feed"}),
    "sensor": ({"signal", "fault"}, {"factor", "value", "duration"}),
    "setpoint": ({"value"}, set()),
    "mode": ({"mode"}, {"value"}),
}


def _canonical(value: float | str | None, name: str, units: Units) -> float | None:
    return units.convert(value, name) if isinstance(value, str) else value


class EventSettings(Parameters):
    """Something that happens to the emulated plant."""

    at: Delay
    """When, in plant time."""
    kind: EventKind
    """What."""
    duration: Duration | None = None
    """For how long. By default for good."""
    factor: NonNegative = 1.0
    """Scales the influent, the growth rate (toxic), the pump's delivery, or a reading (gain).
    For `buffer`: the feed turns so acid that this fraction of the first alkalinity would stay."""
    feed: str | None = None
    """The one feed, or additive's pump, that it befalls. By default all the feeds."""
    set: dict[str, Number] = Field(default_factory=dict)
    """Parameters to replace."""
    scale: dict[str, NonNegative] = Field(default_factory=dict)
    """Parameters to multiply."""
    signal: str | None = None
    """The sensor that fails."""
    fault: SensorFault | None = None
    """How it fails."""
    value: float | str | None = None
    """The new set-point, the manual output, or what the failed sensor reads."""
    mode: Mode | None = None
    """The new mode."""

    @model_validator(mode="after")
    def _keys(self) -> Self:
        required, optional = _EVENT_KEYS[self.kind]
        given = self.model_fields_set - {"at", "kind"}
        needed = {"gain": {"factor"}, "value": {"value"}}.get(self.fault or "", required)
        if missing := (required | needed) - given:
            raise ValueError(f"this {self.kind} event needs {' and '.join(sorted(missing))}")
        if extra := given - required - optional:
            raise ValueError(f"a {self.kind} event takes no {' or '.join(sorted(extra))}")
        if self.kind == "parameters" and not (self.set or self.scale):
            raise ValueError("a parameters event needs set or scale")
        return self

    def event(
        self, plant: str, units: Units, controlled: str | None, control: ControllerSetup
    ) -> Event:
        """Return the emulator's event, or raise `ValueError` if it does not fit this reactor."""
        plants.check_parameters(plant, self.set)
        plants.check_parameters(plant, self.scale)
        if self.kind == "buffer" and "alkalinity" not in plant_class(plant).outputs:
            raise ValueError(f"a buffer event needs solids or adm1: {plant} has no alkalinity")
        if self.feed is not None:
            self._check_feed(self.feed, plant, control)
        if self.signal is not None and self.signal not in units.signals:
            raise ValueError(f"no signal is {self.signal!r}; {suggest(self.signal, units.signals)}")
        if self.kind == "setpoint" and controlled is None:
            raise ValueError("a setpoint event needs a law that has one, or emulator.score.signal")
        name = "output" if self.kind == "mode" else self.signal or controlled or ""
        fields = self.model_dump()
        fields.update(duration=self.duration or math.inf, value=_canonical(self.value, name, units))
        return Event(**fields)

    def _check_feed(self, name: str, plant: str, control: ControllerSetup) -> None:
        if name not in control.lines:
            hint = suggest(name, control.lines) if control.lines else "this reactor names none"
            raise ValueError(f"there is no feed {name!r}; {hint}")
        if name in control.additives and self.kind != "pump":
            raise ValueError(f"{name} is an additive, and only a pump event can befall one")
        for key in (*self.set, *self.scale):
            if key not in plant_class(plant).inlet_parameters():
                raise ValueError(f"{key} is the whole reactor's, and not a feed's: leave feed out")


class SensorSettings(Parameters):
    """How the emulator measures one signal."""

    noise: NonNegative | None = None
    """The standard deviation, as a fraction of the value."""
    every: Delay | None = None
    """The time between samples. By default none, or a day for a manual signal."""
    delay: Delay = 0.0
    """The time until a sample's result shows."""
    cutoff: float | str = 0.0
    """Anything smaller reads as zero."""
    step: str | None = None
    """For a counter: what one count is worth, such as "10 NmL"."""
    gain: Positive = 1.0
    """The calibration error, as a factor."""
    source: str | None = None
    """The plant's output that it measures. By default the signal's own name."""
    value: float | str | None = None
    """Or a constant, for a signal that the plant does not model."""


class ScoreSettings(Parameters):
    """What `simulate` measures the error against."""

    signal: str | None = None
    """By default the law's."""
    setpoint: float | str | None = None
    """By default the law's. Give it to score a law that has none."""
    start: Delay = 0.0
    """When scoring begins."""


class EmulatorSettings(Parameters):
    """The emulated plant, for `demo`, `emulate` and `simulate`."""

    plant: plants.PlantKind
    """Which plant. By default the model's, or else the one that has the configured signals."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Those that differ from the model's. They may also stand directly in the table."""
    start: dict[str, NonNegative] = Field(default_factory=dict)
    """Initial states by name, or `dilution` for the steady state at that feed."""
    feed: Output | None = None
    """The pump's set-point before anybody writes it. By default the starting dilution, or 0."""
    duration: Duration = 60.0
    """How long `simulate` runs."""
    speed: Annotated[float, Field(gt=0, le=1e7)] | Literal["lockstep"] = 1.0
    """Plant time per wall time, or "lockstep": one period for each heartbeat."""
    seed: int = 0
    """Seeds the noise."""
    noise: NonNegative = 0.0
    """The noise of each sensor that sets none itself, pH apart."""
    sensors: dict[str, SensorSettings] = Field(default_factory=dict)
    """By signal."""
    pump_gain: NonNegative = 1.0
    """What the pump delivers, over what it is asked for."""
    events: tuple[EventSettings, ...] = ()
    """What happens, and when."""
    score: ScoreSettings = Field(default_factory=ScoreSettings)
    """What `simulate` measures the error against."""
    watchdog: WallTime = 30 * SECOND
    """How long the heartbeat may stand still before the pump falls back to `safe`. 0: never."""
    tag_type: TagType = "Double"
    """The data type of the signal and pump tags."""
    private_key: ConfigPath | None = None
    """With security: the key of `server_certificate`. By default that file with the ending .key."""

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, table: Any) -> Any:
        return plants.gather_parameters(table, isinstance(table, dict) and table.get("plant"))

    @field_validator("start", mode="before")
    @classmethod
    def _start(cls, table: Any, info: ValidationInfo) -> Any:
        if not (isinstance(table, dict) and isinstance(feed := table.get("dilution"), str)):
            return table
        return {
            **table,
            "dilution": TypeAdapter(Output).validate_python(feed, context=info.context),
        }

    @field_validator("speed", mode="before")
    @classmethod
    def _speed(cls, value: object) -> object:
        if value == "lockstep" or (isinstance(value, int | float) and 0 < value <= 1e7):
            return value
        raise ValueError('must be a number above 0 and up to 1e7, or "lockstep"')

    @model_validator(mode="after")
    def _fits(self) -> Self:
        plants.check_parameters(self.plant, self.parameters)
        plants.check_names(
            self.plant, "state", self.start, [*plant_class(self.plant).start, "dilution"]
        )
        return self

    def scenario(
        self,
        signals: Mapping[str, SignalSettings],
        units: Units,
        believed: Mapping[str, float],
        controlled: str | None,
        control: ControllerSetup,
    ) -> Scenario:
        """Return the emulator's scenario, or raise `ValueError` if it does not fit the reactor."""
        plants.check_names("this reactor", "signal", self.sensors, signals)
        return Scenario(
            plant=self.plant,
            sensors={name: self._sensor(name, signal, units) for name, signal in signals.items()},
            parameters={**believed, **self.parameters},
            start=self.start,
            feed=self.start.get("dilution", 0.0) if self.feed is None else self.feed,
            pump_gain=self.pump_gain,
            events=tuple(e.event(self.plant, units, controlled, control) for e in self.events),
            seed=self.seed,
        )

    def _sensor(self, name: str, signal: SignalSettings, units: Units) -> SensorSpec:
        sensor, outputs = self.sensors.get(name, SensorSettings()), plant_class(self.plant).outputs
        if sensor.source is not None:
            plants.check_names(self.plant, "output", [sensor.source], outputs)
        constant = _canonical(sensor.value, name, units)
        modelled = plants.is_modelled(self.plant, name, units.signals[name].unit)
        source = sensor.source or (name if modelled and constant is None else None)
        if constant is None:
            usual = 7.0 if name == "ph" else _USUAL.get(units.signals[name].unit, 1.0)
            low, high = signal.range or (usual, usual)
            constant = usual if low <= usual <= high else (low + high) / 2
        share = None if signal.manual else signal.methane_percent
        percent = share / 100 if isinstance(share, float) else 1.0
        return SensorSpec(
            source=source,
            constant=constant,
            noise=(0.0 if name == "ph" else self.noise) if sensor.noise is None else sensor.noise,
            every=float(signal.manual) if sensor.every is None else sensor.every,
            delay=sensor.delay,
            cutoff=_canonical(sensor.cutoff, name, units) or 0.0,
            gain=sensor.gain,
            counts=signal.counter is not None,
            step=units.convert(f"{sensor.step}/d", name) * percent if sensor.step else 0.0,
        )


def usual_feed_of(law: Parameters) -> float | None:
    """Return the feed that a law's own settings call usual, if they name one."""
    return next(filter(None, (getattr(law, k, None) for k in ("nominal", "feed", "output"))), None)


def fit_to_pilot(scenario: Scenario, control: ControllerSetup, law: AnyLaw) -> Scenario:
    """Give a scenario the reactor's doses, its meters of biogas, and a start at the law's feed."""
    sensors = dict(scenario.sensors)
    for name, rules in control.signals.items():
        factor = rules.meter and rules.meter.factor(lambda source: sensors[source].constant)
        gain = sensors[name].gain / (factor or 1.0)
        sensors[name] = replace(sensors[name], gain=gain, rollover=rules.rollover)
    scenario = replace(scenario, sensors=sensors)
    feed = getattr(law.settings, "start", None) or usual_feed_of(law.settings)
    is_slow = scenario.plant == "solids" or law.kind == "planned" or control.feeds
    if feed and not scenario.start and is_slow:
        scenario = replace(scenario, start={"dilution": feed}, feed=scenario.feed or feed)
    if spec := dosing_of(control):
        scenario = replace(scenario, dosing=spec, feed=scenario.feed if spec.every else 0.0)
    return scenario


def dosing_of(control: ControllerSetup) -> DosingSpec | None:
    if (dosing := control.dosing) is None:
        return None
    flow = dosing.flow or control.limits.high * max(dosing.timetable.window / _DOSE_TIME, 2)
    return DosingSpec(flow, dosing.timetable.every if dosing.by == "plant" else None)


def names_a_plant(table: Mapping[str, Any]) -> bool:
    """Tell whether an `[emulator]` table says what the plant is, or sets any of its parameters."""
    events = table["events"] if isinstance(table.get("events"), list) else []
    own = table.keys() - EmulatorSettings.model_fields.keys()
    own |= table.keys() & {"plant", "parameters", "start"}
    return bool(own) or any(
        isinstance(e, Mapping) and e.get("kind") == "parameters" for e in events
    )


def default_plant(units: Units, usual_feed: float | None) -> str:
    """Guess the plant from the signals, the feedstock, and the feed that the law calls usual."""
    signals = units.signals
    if units.output == "g/L":
        return "fed_batch"
    is_digester = not signals.keys() & {"sulphate", "oxygen", "substrate", "bod", "cod"}
    is_slow = is_digester and usual_feed is not None and usual_feed < SLOW_FEED
    if is_slow or "gVS" in units.feed_contents or "fos_tac" in signals:
        return "solids"
    if signals.keys() & {"bod", "vfa", "cod"}:
        return "am2"
    clues = {"sulphate": "sulphate", "oxygen": "aerobic", "substrate": "chemostat"}
    return next((plant for signal, plant in clues.items() if signal in signals), "am2")
