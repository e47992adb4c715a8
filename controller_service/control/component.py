"""What a law or an observer is, and what it gets to see."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from controller_service.control.condition.verdict import Condition
from controller_service.control.numerics import HOUR
from controller_service.control.parameters import Parameters, unit_of
from controller_service.control.wording import Measure, label_of


@dataclass(frozen=True)
class Belief:
    """The config's `[model]`: what we believe of the plant, which need not be the truth."""

    kind: str
    parameters: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Context:
    """What stays fixed while a law or observer runs."""

    period: float
    """Days between steps."""
    low: float
    high: float
    """The pump's limits."""
    signals: Mapping[str, str]
    """Each configured signal's canonical unit."""
    output_unit: str = "1/d"
    model: Belief | None = None
    plant_units: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    """For each signal and for "pump": the plant's own unit, and its canonical value."""
    dose_window: float = 0.0
    """With doses: the days over which gas and pH are averaged for laws and observers."""
    rate_limit: float = math.inf
    """The most that the pump's output may change in a day."""
    shown_units: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    """The same, for what the config gives no unit: VFA at a plant that measures none, say."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """What the config calls its signals, where it says."""

    def label(self, name: str) -> str:
        return self.labels.get(name) or label_of(name)

    def measure(self, name: str | None, canonical: str = "") -> Measure:
        """Return the plant's unit of a signal or of "pump". Anything else is in `canonical`."""
        if found := self.shown_units.get(name or "") or self.plant_units.get(name or ""):
            return Measure(*found)
        unit = self.output_unit if name == "pump" else self.signals.get(name or "", canonical)
        return Measure(unit)

    def describe(self, name: str | None, *values: float) -> str:
        """Write a value, or a range, in the plant's unit."""
        return self.measure(name).write(*values)

    def describe_setting(self, table: type[Parameters], values: Mapping[str, Any], key: str) -> str:
        """Do the same for one of a table's `values`, by the unit that its class declares."""
        value, unit = values.get(key), unit_of(table.model_fields[key])
        if not isinstance(value, float):
            return "the default" if value is None else str(value)
        if unit == "d" and 0 < value < 1:
            return Measure("h", HOUR).write(value)
        name = {"output": "pump", "signal": values.get("signal")}.get(unit, unit)
        return self.measure(name, "" if unit == "signal" else unit).write(value)

    def model_of(self, kind: str) -> Mapping[str, float] | None:
        """Return the believed parameters, if there is a model and it is of this kind."""
        return self.model.parameters if self.model and self.model.kind == kind else None


class Estimate(NamedTuple):
    """An observer's result, with its standard deviation where it knows one."""

    value: float
    unit: str
    deviation: float | None = None


@dataclass(slots=True)
class Sample:
    """One step's input, in canonical units."""

    values: Mapping[str, float]
    """The good signals. Those in `needs` are always here; any other may be absent."""
    dt: float
    """Days since the last step. Zero at the first, and never a long gap."""
    feed: float
    """The mean feed really applied over `dt`, as far as the plant tells."""
    resumed: bool = False
    """The last sample is not adjacent to this one: take no difference between them."""
    fresh: frozenset[str] | set[str] = frozenset()
    """Signals that changed, or were entered, since the last step."""
    ages: Mapping[str, float] = field(default_factory=dict)
    """Days since each good signal was sampled, or last changed."""
    estimates: Mapping[str, Mapping[str, Estimate]] = field(default_factory=dict)
    """By observer, then by name."""
    in_control: bool = True
    """False when something else sets the feed: learn from `feed`, but integrate no error."""
    low: float = 0.0
    high: float = float("inf")
    """The outputs that can take effect in the coming period. Do not integrate past them."""
    plant_time: float = 0.0
    """The plant's clock in days; without one, the days since the very first start."""
    calendar_time: float | None = None
    """Unix time in seconds, where it is known."""
    lowest_ph: float | None = None
    """With doses: in the last round of them. `values` has the mean."""
    load: float | None = None
    """The feed as the biomass has met it: with each dose spread as gas and pH are averaged, and
    times the batch's strength. None where that is the same as `feed`."""
    next_dose: Sequence[float] | None = None
    """With doses: the days until the next one is fixed, and the days that it covers."""
    setpoints_ahead: Sequence[Sequence[float]] = ()
    """Under a programme: the corners of the set-point's line, as [days from now, value]."""
    downtime: float = 0.0
    """Days before `dt` in which the service was off, and the reactor was fed by hand."""
    condition: Condition = Condition()  # noqa: RUF009 - it cannot change
    """How the digester is, by all its signals and its logbook."""
    observers: Mapping[str, Any] = field(default_factory=dict)
    """The observers themselves, for a law that needs more of one than its estimates."""

    def level(self, source: float | str) -> float:
        """Resolve a setting that is either a number or a signal's name."""
        return self.values[source] if isinstance(source, str) else source


P = TypeVar("P", bound=Parameters)
S = TypeVar("S")


@dataclass(slots=True)
class Stateless:
    """The state of a law that remembers nothing."""


@cache
def _has_setting(table: type[Parameters], key: str) -> bool:
    """Pydantic is slow to find that an attribute is missing, and each scan would ask."""
    return key in table.model_fields or hasattr(table, key)


class Component(ABC, Generic[P, S]):
    """Settings, plus a state that is a flat dataclass of JSON values, each with a default.

    A constructor raises `ValueError` for settings that do not fit the context.
    """

    kind: ClassVar[str]
    Settings: ClassVar[type[Parameters]] = Parameters
    State: ClassVar[type[Any]] = Stateless
    slow: ClassVar[bool] = False
    """A step may take longer than a scan can wait. Plug-ins count as slow whatever this says."""
    reads_condition: bool = False
    """Only then does a sample have it, as a judgement costs more than most laws."""

    def __init__(self, settings: P, context: Context) -> None:
        self.settings = settings
        self.context = context
        self.state: S = self.State()

    @property
    def needs(self) -> tuple[str, ...]:
        """The signals without which it cannot step. By default that of the setting `signal`."""
        return named_signals(self._setting("signal"))

    def _setting(self, key: str) -> Any:
        """Return a setting, or None if it has none of that name."""
        return getattr(self.settings, key) if _has_setting(type(self.settings), key) else None


class Law(Component[P, S]):
    """Turns a sample into the feed that it asks for. Guard and limits come after it."""

    actuators: ClassVar[tuple[str, ...]] = ("1/d",)
    """The output units that it can drive."""
    feed_key: ClassVar[str | None] = None
    """The setting that is its planned feed, which a programme may move."""
    keeps_to_plan: ClassVar[bool] = False
    """It never overfeeds to make up, so after a stop the ramp leads straight back to its demand."""
    never_above_plan: ClassVar[bool] = False
    """In auto the pump gets no more than its plan, whatever else holds the feed or fades it."""
    follows_methane: ClassVar[bool] = False
    """No gas means no feed, so it needs the guard's restart feed."""

    @classmethod
    def main_feed_key(cls) -> str | None:
        """Return the setting that its feed is reckoned from: its plan, or else its usual feed."""
        return cls.feed_key or ("nominal" if "nominal" in cls.Settings.model_fields else None)

    @classmethod
    def requires(cls, key: str) -> bool:
        """Tell whether a programme, or the law before, should give this setting if nobody does."""
        return key in cls.Settings.model_fields and cls.Settings.model_fields[key].is_required()

    @abstractmethod
    def step(self, sample: Sample) -> float:
        """Advance by `sample.dt` and return the demand."""

    def align(self, sample: Sample, output: float) -> None:
        """Set the state so that `sample` would ask for `output`, as nearly as the law can."""

    def rescale(self, feeds: float, loads: float) -> None:
        """Multiply the feeds and the loads in its state: they are now counted otherwise."""

    def note_recalculated(self, before: Any) -> None:
        """Its settings differ from those `before`, but only as their feeds were worked out anew."""

    def forget_signals(self, feeds: float) -> None:
        """Start afresh, as the signals read otherwise now, and a flow as `feeds` times as much."""
        self.state = self.State()

    def terms(self) -> dict[str, float]:
        """Return the inner terms, for display."""
        return {}

    @property
    def watches(self) -> tuple[str, ...]:
        """The signals of which it needs any one."""
        return ()

    def reason(self) -> str | None:
        """Say why it feeds as it does, in an operator's words."""
        return None

    def warning(self) -> str | None:
        """Return the message of the alarm `feed`, if it has cause for one."""
        return None

    def days_to_plan(self) -> float | None:
        """Return how long its feed needs to reach its plan if all goes well, if it can tell."""
        return None

    def forecast(self) -> dict[str, list[float]]:
        """Return what it expects, for display: `time` in days from now, `output`, and signals."""
        return {}

    def observers(self) -> dict[str, dict[str, Any]]:
        """Return the observers that it needs, with the settings that it dictates."""
        return {}

    def with_setpoint(self, value: float) -> dict[str, Any]:
        """Return the settings that aim at `value`; raise `ValueError` if there are none."""
        if self.setpoint is None:
            raise ValueError(f"the law {self.kind} has no set-point")
        return {**self.settings.model_dump(), "setpoint": value}

    @property
    def signal(self) -> str | None:
        name: str | None = self._setting("signal")
        return name

    @property
    def usual_feed(self) -> float | None:
        """The feed that the law's settings call usual, if they name one."""
        feed: float | None = self._setting("nominal")
        return feed

    @property
    def setpoint(self) -> float | None:
        """Where the operator wants the controlled signal."""
        level: float | None = self._setting("setpoint")
        return level


class Observer(Component[P, S]):
    """Estimates what is not measured. It runs in every mode."""

    @abstractmethod
    def step(self, sample: Sample) -> dict[str, Estimate]:
        """Advance by `sample.dt` and return the estimates."""

    @property
    def uses(self) -> Sequence[str]:
        """The signals that it learns from, be they needed or not."""
        return self.needs

    def warnings(self) -> Mapping[str, str]:
        """Return the early warnings that stand, by name. Each becomes an alarm."""
        return {}


AnyLaw = Law[Any, Any]
AnyObserver = Observer[Any, Any]


def named_signals(*sources: float | str | None) -> tuple[str, ...]:
    """Pick the signal names out of settings that may also be numbers."""
    return tuple(source for source in sources if isinstance(source, str))
