"""The `[verify]` table: the Monte Carlo check and its pass criteria."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller_service.config.common import NAME, NAME_RULE, Ascending
from controller_service.config.emulator import EventSettings
from controller_service.control.parameters import (
    Conversion,
    Delay,
    Duration,
    Number,
    Parameters,
    Positive,
    Unit,
)
from controller_service.control.spelling import suggest
from plant_models.souring import SOUR_PH

Check = Literal["soured", "washed_out", "starved", "off_target"]

UPSETS = (
    "calm",
    "overload",
    "sugar_shock",
    "inhibition",
    "weak_influent",
    "pump_stop",
    "signal_lost",
    "signal_stuck",
    "signal_low",
    "methane_lost",
    "methane_high",
    "methane_low",
    "double_dose",
    "strong_batch",
    "ammonia",
    "heater_failed",
    "lab_closed",
    "lost_buffer",
    "feed_stop",
    "feed_strong",
    "trace_elements",
    "ammonia_creep",
    "buffer_creep",
    "lab_outliers",
)
"""The standard upsets and sensor faults."""

MOST_PLANTS = 100_000

_Share = Annotated[float, Field(gt=0, le=1), Unit("")]


class VerifySettings(Parameters):
    """What `digester verify` tries, and what it must find."""

    plants: Annotated[int, Field(ge=1, le=MOST_PLANTS), Unit("")] | None = None
    """How many plants to draw; each meets one upset. By default 200, or a few an upset if slow."""
    days: Duration = 100.0
    """How long each plant runs. Below 100 days, the standard upsets shorten in proportion."""
    seed: int = 0
    """Seeds the plants and the noise."""
    noise: Annotated[float, Field(ge=0, le=1), Unit("")] = 0.02
    """The least noise on each sensor, pH apart, as a fraction of the value."""
    upsets: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Which upsets, by name. By default the usual ones that apply, and all of `custom`."""
    custom: dict[str, Annotated[tuple[EventSettings, ...], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Your own upsets: by name, a list of emulator events whose `at` counts from the onset."""
    usual_methane: Annotated[float, Field(gt=0), Unit("methane")] | None = None
    """What your plant makes at its usual feed. A model that is far from it gives no verdict."""

    checks: tuple[Check, ...] = get_args(Check)
    """Which of the standard criteria count."""
    sour_ph: Annotated[float, Field(gt=0, lt=14), Unit("")] = SOUR_PH
    """A plant that has a pH is sour below this."""
    sour_vfa: Annotated[float, Field(gt=0), Unit("vfa")] | None = None
    """A plant is sour above this VFA. On am2, by default, where VFA begins to inhibit growth."""
    sour_for: Delay | None = None
    """A plant that is sour for longer than this, in all, has soured. By default 2 days."""
    least_biomass: _Share = 0.1
    """A plant that ends with less than this fraction of a biomass has washed out."""
    least_feed: _Share = 0.7
    """A plant whose feed is not back to this share after `recovery` is starved."""
    recovery: Delay | None = None
    """The time that the feed gets to come back after an upset. By default 20 days."""
    tolerance: Positive = 0.25
    """A plant that ends further from the set-point than this fraction of it is off target."""
    limits: dict[str, Annotated[tuple[Number, Number], Ascending]] = Field(default_factory=dict)
    """By output of the plant, the [low, high] that its true value must keep from the onset on."""
    most_travel: Positive | None = None
    """How far the pump may move in a mean day, in multiples of its range."""
    pass_rate: _Share = 1.0
    """The fraction of the plants that must pass, under each upset."""
    min_margin: Annotated[float, Field(gt=0, le=100), Unit("")] | None = None
    """The believed plant must survive each upset that has a size, at this multiple of it."""

    @field_validator("limits", mode="before")
    @classmethod
    def _in_own_units(cls, limits: Any, info: ValidationInfo) -> Any:
        if not isinstance(limits, dict) or not isinstance(info.context, Conversion):
            return limits
        read = info.context.read
        return {
            name: [read(end, name) if isinstance(end, str | int | float) else end for end in ends]
            if isinstance(ends, list)
            else ends
            for name, ends in limits.items()
        }

    @model_validator(mode="after")
    def _names(self) -> Self:
        for name in self.custom:
            if name in UPSETS:
                raise ValueError(f"custom.{name}: a standard upset has this name")
            if not NAME.fullmatch(name):
                raise ValueError(f"custom.{name!r}: {NAME_RULE}")
        known = (*UPSETS, *self.custom)
        for name in self.upsets or ():
            if name not in known:
                raise ValueError(f"there is no upset {name!r}; {suggest(name, known)}")
        return self
