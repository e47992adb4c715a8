"""The `[signals]` and `[pump]` tables: where each value is, and in what unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from controller_service.config.common import Ascending
from controller_service.config.dosing import DosingSettings
from controller_service.config.gas import condition, is_as_metered
from controller_service.config.place import Given, Place, ValiditySettings, node_as_table
from controller_service.control.feeding.limits import Limits
from controller_service.control.numerics import clip
from controller_service.control.parameters import (
    Delay,
    Duration,
    Number,
    Output,
    Positive,
    SignalValue,
    Unit,
)
from controller_service.control.signals.gas import GasMeter, Source
from controller_service.control.signals.readings import SignalRules
from controller_service.control.signals.table import known, sensor_range, with_canonical_unit
from plant_tags import Address

_REST = {"mmol/L/d": 0.5, "mmol/L": 0.05, "g/L": 0.005, "mg/L": 0.05}
"""By canonical unit: how far from zero a sound sensor may read in an unfed reactor."""

_Range = Annotated[tuple[SignalValue, SignalValue], Ascending]


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("cannot be zero")
    return value


@dataclass(frozen=True)
class Validity:
    """A value is good only while the tag at this address, or this bit of it, is `when`."""

    address: Address
    bit: int | None = None
    when: bool = True


@dataclass(frozen=True)
class Tag:
    """An address, and the line from its raw value to canonical units."""

    address: Address | None
    unit: str
    """The plant's own unit."""
    factor: float = 1.0
    """The canonical value of one `unit`."""
    scale: float = 1.0
    offset: float = 0.0
    valid: Validity | None = None
    is_sensor: bool = False
    """It may show an analogue card's fault values. A total, or a pump's tag, may hold any."""

    @property
    def addresses(self) -> list[Address]:
        """All that a reading of it takes."""
        return [each for each in (self.address, self.valid and self.valid.address) if each]

    def to_canonical(self, raw: float) -> float:
        return (raw * self.scale + self.offset) * self.factor

    def to_raw(self, value: float) -> float:
        return (value / self.factor - self.offset) / self.scale


class TagSettings(Place):
    """Where a value is. It is `raw * scale + offset`, in `unit`."""

    unit: str | None = None
    """The plant's unit. By default the canonical one."""
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    """Multiplies the raw value, as for an integer tag in tenths."""
    offset: Number = 0.0
    """Is added after `scale`, in `unit`."""
    valid: Annotated[ValiditySettings, BeforeValidator(node_as_table), Given] | None = None
    """A tag that says whether the value is good: a node id, or a table."""

    @model_validator(mode="after")
    def _valid_has_a_value(self) -> Self:
        if self.valid and not self.is_given:
            raise ValueError("valid goes with node, holding or input")
        return self


class SignalSettings(TagSettings):
    """One measured signal."""

    label: str | None = Field(default=None, min_length=1, max_length=60)
    """What the page, plots and alarms call it. By default its name in words."""
    range: _Range | None = None
    """[low, high]: anything outside is a bad reading. By default what a sound sensor can show."""
    setpoint_range: _Range | None = None
    """[low, high]: a set-point outside is refused. By default `range`."""
    filter: Delay = 0.0
    """The time constant of a first-order filter."""
    flat_for: Duration | None = None
    """A value, or a counter's total, that stays exactly the same for longer is a bad reading."""
    column: str | int | None = None
    """Its heading in a log, or its position from 1. By default its name."""
    manual: bool = False
    """It has no tag: results are entered by hand."""
    expires: Duration = 3.0
    """How long after its sampling a result entered by hand still counts."""
    counter: Literal["total"] | None = None
    """It is a running total, and `unit` is that of an amount, such as "NmL"."""
    rollover: Positive | None = None
    """The raw total at which a counter starts from zero again. Any other drop is a reset."""
    methane_percent: float | str | None = None
    """For a meter that reads biogas: its methane percentage, or the signal that measures it."""
    temperature: str | None = None
    """Of the gas in that meter, such as "37 °C", or the signal that measures it."""
    pressure: str | None = None
    """Its absolute pressure, such as "990 hPa", or that signal. By default 1013.25 hPa."""
    wet: bool = False
    """The gas in the meter is saturated with water. It needs `temperature`."""

    @field_validator("methane_percent")
    @classmethod
    def _percentage(cls, value: float | str | None) -> float | str | None:
        if isinstance(value, str) and value.rstrip(" %").replace(".", "", 1).isdecimal():
            value = float(value.rstrip(" %"))
        if isinstance(value, float) and not 1 < value <= 100:
            raise ValueError("must be a percentage above 1 and up to 100, or a signal's name")
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.manual and self.is_given:
            raise ValueError("a signal has a node or a register, or is manual, not both")
        if self.counter and (not self.unit or self.offset or self.scale < 0):
            raise ValueError('a counter has a unit such as "NL", and no offset')
        if (self.wet or self.pressure) and not self.temperature:
            raise ValueError('wet and pressure need the temperature at the meter, such as "37 °C"')
        if self.temperature and not (self.wet or is_as_metered(self.unit or "")):
            raise ValueError(
                'temperature goes with wet = true, or with a unit such as "L": '
                "NL is corrected already"
            )
        if self.rollover and not self.counter:
            raise ValueError('rollover goes with counter = "total"')
        if "expires" in self.model_fields_set and not self.manual:
            raise ValueError("expires goes with manual = true; for a node, use flat_for")
        return self

    def meter(self, units: Mapping[str, str | None]) -> GasMeter:
        """Return it as a gas meter, or raise `ValueError`. `units` has each signal's."""
        percent = self.methane_percent or 100.0
        meter = GasMeter(Source(percent) if isinstance(percent, str) else percent)
        if self.temperature is None:
            return meter
        conditions = {}
        for key in ("temperature", "pressure"):
            try:
                conditions[key] = condition(key, getattr(self, key) or "1 atm", units)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        is_normal = not is_as_metered(self.unit or "")
        return GasMeter(meter.percent, **conditions, is_wet=self.wet, is_normal=is_normal)

    def rules(self, name: str, unit: str) -> SignalRules:
        """Return the checks for this signal, whose canonical unit is `unit`."""
        fixed, rest = with_canonical_unit(name), _REST.get(unit, 0.0)
        signed = not fixed and unit not in ("g/L", "mmol/L", "%")
        span = fixed.plausible if fixed else (0.0, 100.0 if unit == "%" else 1e7)
        usual = (-1e12, 1e12) if signed else (span[0] - rest, span[1])
        if not self.manual and (measurable := sensor_range(name, unit)):
            usual = measurable[0] - rest * (measurable[0] == 0), measurable[1]
        low, high = self.range or usual
        may_be_zero = self.manual or not known(name).is_load or (self.range and low < 0)
        return SignalRules(
            low=low,
            high=high,
            flat_for=self.flat_for or math.inf,
            steep_drop=None if may_be_zero else max(known(name).minor / 10, 20 * rest),
            filter=self.filter,
            expires=self.expires if self.manual else None,
            signed=signed,
            rest=rest,
            label=self.label,
            setpoint_range=self.setpoint_range,
        )


class PumpSettings(TagSettings):
    """The feed pump's set-point."""

    min: Output = 0.0
    """The least feed in manual and auto."""
    max: Output
    """The greatest feed."""
    safe: Output | None = None
    """The feed for a reactor that cannot be seen: zero, or `min` to `max`. By default `min`."""
    trip: Output = 0.0
    """The feed for a reactor that is seen to be unwell: zero, or `min` to `max`."""
    ramp: Delay = 7.0
    """The longest time over which the feed returns after a stop or a cut of days. Zero: at once."""
    rate_limit: Annotated[float, Field(gt=0), Unit("output/d")] | None = None
    """The fastest change, such as "5 L/h/h"."""
    full_flow: Output | None = None
    """The flow at 100 %, for a pump that is set in percent."""
    dosing: DosingSettings | None = None
    """For a pump, or a person, that feeds in doses."""
    readback: TagSettings | None = None
    """The measured flow: a node id in the pump's unit, or a table with a unit of its own."""
    readback_tolerance: Positive = 0.15
    """The fraction by which the measured flow may differ from the set-point."""
    readback_delay: Duration | None = None
    """How long it may differ by more before the alarm. By default three periods."""
    saturation_delay: Duration = 1.0
    """How long the law may ask for more, or less, than the limits before the alarm."""
    on_exit: Literal["safe", "keep"] = "safe"
    """What the pump is left at when the service is told to end."""
    column: str | int | tuple[str | int, ...] | None = None
    """Its heading in a log, its position from 1, or a list of them to add up. By default `feed`."""

    @model_validator(mode="before")
    @classmethod
    def _readback_by_node(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("readback"), str):
            like = {key: table[key] for key in ("unit", "scale", "offset") if key in table}
            return {**table, "readback": {"node": table["readback"], **like}}
        return table

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        if self.valid:
            raise ValueError("valid goes with a signal, or with the readback")
        if self.dosing and self.dosing.by == "hand" and (self.is_given or self.readback):
            raise ValueError('with dosing.by = "hand" the pump has no node and no readback')
        for key, feed in (("safe", self.safe), ("trip", self.trip)):
            if feed and not self.min * (1 - 1e-9) <= feed <= self.max * (1 + 1e-9):
                raise ValueError(f"{key} must be zero, or between min and max")
        return self

    @property
    def way(self) -> str:
        """How it is dosed; "rate" if the tag takes a flow, as it does with the PLC's own timer."""
        return self.dosing.by if self.dosing and self.dosing.by != "plant" else "rate"

    def limits(self) -> Limits:
        safe, trip = (
            feed and clip(feed, self.min, self.max)
            for feed in (self.min if self.safe is None else self.safe, self.trip)
        )
        return Limits(self.min, self.max, safe, rate=self.rate_limit or math.inf, trip=trip)
