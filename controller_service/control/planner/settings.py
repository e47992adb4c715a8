"""The settings and the memory of the law `predictive`."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controller_service.control.numerics import HOUR, clip
from controller_service.control.parameters import Duration, Level, Parameters, Positive, Unit
from controller_service.control.planner.calm import Calm
from controller_service.control.planner.fit import FitWatch

LOADS = ("vfa", "bod", "cod", "fos_tac")
"""The signals that overfeeding raises."""
_HORIZON = 0.5
"""In retention times."""


class PredictiveSettings(Parameters):
    """Plans the feed ahead on the reactor's [model]. Needs that, and gas or a measure of acids."""

    aim: Literal["setpoint", "most_methane"] = "setpoint"
    """Hold a set-point, which a programme may move; or make the most methane within the limits."""
    signal: str | None = None
    """The controlled signal: vfa, bod, cod, fos_tac or methane."""
    setpoint: Level | None = None
    """Where to hold it."""
    nominal: Annotated[float, Field(ge=1e-6), Unit("output")]
    """The usual feed. The law starts from it, and takes its time scale from it."""
    vfa_max: Annotated[float, Field(gt=0), Unit("vfa")] | None = None
    """The most VFA. By default the level at which it inhibits the model's methanogens."""
    ph_min: Annotated[float, Field(gt=4, lt=9), Unit("")] | None = None
    """The least pH. By default 6.5 where pH is measured."""
    smoothing: Annotated[Positive, Field(ge=0.01, le=100)] = 1.0
    """More moves the pump less, and follows less closely."""
    horizon: Annotated[Duration, Field(ge=HOUR, le=30)] | None = None
    """How far it looks ahead. By default half a retention time."""

    @model_validator(mode="after")
    def _fits_aim(self) -> Self:
        if self.aim == "setpoint" and (self.signal is None or self.setpoint is None):
            raise ValueError('needs signal and setpoint, or else aim = "most_methane"')
        return self

    @property
    def held(self) -> str | None:
        """The signal that is held, if that is the aim."""
        return self.signal if self.aim == "setpoint" else None

    @property
    def days(self) -> float:
        """The horizon."""
        return self.horizon or clip(_HORIZON / self.nominal, 0.25, 15.0)


@dataclass
class PredictiveState(FitWatch, Calm):
    starts: list[float] = field(default_factory=list)
    feeds: list[float] = field(default_factory=list)
    """The plan: when each move begins, and its feed."""
    forecast: dict[str, list[float]] = field(default_factory=dict)
    age: float = 0.0
    """Days since it was made."""
    made_for: list[Any] = field(default_factory=list)
    """The settings at that time."""
    held_by: str | None = None
    sees_souring: bool = False
    demand: float | None = None
    trim: float = 0.0
    """The share by which the model must aim above the set-point for the readings to meet it."""
    best_feed: float | None = None
    best_age: float = 0.0
    """The steady feed for the most methane, and the days since that was found."""
    phase: float = 0.0
    """Of the feed's swing, in turns."""
    recent_feed: float | None = None
    backups: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The state of the law that it hands over to, by that law's kind."""
