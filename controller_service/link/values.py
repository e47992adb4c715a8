"""Between what tags hold and our numbers."""

import math
import struct
from collections.abc import Mapping
from datetime import datetime

from controller_service.config import Reactor
from controller_service.config.tags import Tag, Validity
from controller_service.control import Reading
from controller_service.control.feeding.doses import LARGEST_COUNT
from controller_service.control.feeding.limits import Limits
from controller_service.link import TagType, Value
from controller_service.link.analogue import is_fault_value, signed
from plant_tags import Address

BAD = Reading(math.nan, "bad")


def reading_of(value: Value, tag: Tag) -> Reading:
    """Convert what was read to canonical units, keeping the device's word on it."""
    raw, quality = value
    if isinstance(raw, bool) or not isinstance(raw, int | float):
        return BAD
    canonical = tag.to_canonical(signed(raw, tag))
    if quality == "good" and is_fault_value(raw, tag):
        return Reading(canonical, "out_of_range")
    if quality != "good":
        return Reading(canonical, "uncertain") if quality == "uncertain" else BAD
    return Reading(canonical, "good" if math.isfinite(canonical) else "not_finite")


def is_valid(value: Value, validity: Validity) -> bool:
    """Tell whether a validity tag vouches for its value. One that cannot be read does not."""
    raw = value.if_good
    if not isinstance(raw, int | float) or not math.isfinite(raw):
        return False
    return bool(raw if validity.bit is None else int(raw) >> validity.bit & 1) == validity.when


def read_tag(values: Mapping[Address, Value], tag: Tag) -> Reading:
    """Return a tag's reading, from the values of its `addresses`."""
    if tag.address is None or (tag.valid and not is_valid(values[tag.valid.address], tag.valid)):
        return BAD
    return reading_of(values[tag.address], tag)


def methane_of(biogas: Reading, percent: Reading) -> Reading:
    """Return the methane in a flow of biogas. It is no better than either reading."""
    if percent.quality != "good":
        return Reading(math.nan, percent.quality)
    if not 0 <= percent.value <= 100:
        return Reading(math.nan, "out_of_range")
    return Reading(biogas.value * percent.value / 100, biogas.quality)


def time_of(value: object, days_per_unit: float) -> float | None:
    """Return a clock tag's time in days, or None if it holds none."""
    if isinstance(value, datetime):
        return value.timestamp() / 86400
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return None
    return value * days_per_unit


def _float32(value: float, step: int = 0) -> float:
    """Round to a 32-bit float, and move `step` representable values away from zero."""
    bits = struct.unpack("<i", struct.pack("<f", value))[0]
    return float(struct.unpack("<f", struct.pack("<i", bits + step))[0])


class PumpEncoder:
    """Rounds a feed to the tag's type, and stays within the limits after rounding."""

    def __init__(self, tag: Tag, limits: Limits, kind: TagType) -> None:
        """Raises `ValueError` if the tag cannot hold the pump's range."""
        if not kind.is_number:
            raise ValueError(f"it is of type {kind.name}, not a number")
        self._tag, self.type = tag, kind
        low, high = self._raw_range(limits)
        if kind.kind == "integer":
            zero = tag.to_raw(0.0)
            if min(low, round(zero)) < kind.low or max(high, zero) > kind.high:
                raise ValueError(f"its type {kind.name} cannot hold {low} to {high}; set scale")
            if low >= high:
                raise ValueError(f"its type {kind.name} is too coarse for the limits; set scale")
        self.keep_within(limits)

    def keep_within(self, limits: Limits) -> None:
        """Take the limits that a new batch has moved, as far as the tag's type goes."""
        self._least, (self._low, self._high) = limits.low, self._raw_range(limits)
        if self.type.kind == "integer":
            self._low, self._high = max(self._low, self.type.low), min(self._high, self.type.high)

    def _raw_range(self, limits: Limits) -> tuple[float, float]:
        low, high = sorted((self._tag.to_raw(limits.low), self._tag.to_raw(limits.high)))
        if self.type.kind == "integer":
            # The slack keeps a limit of 57 from turning into 56.99999 and then 56.
            return math.ceil(low - 1e-9), math.floor(high + 1e-9)
        if self.type.kind == "float32":
            low = _float32(low, (1 if low > 0 else -1) if _float32(low) < low - 1e-12 else 0)
            high = _float32(high, (-1 if high > 0 else 1) if _float32(high) > high + 1e-12 else 0)
        return low, high

    def encode(self, output: float) -> float:
        """Return the value to write. Servers accept NaN, so none gets past here."""
        if not math.isfinite(output):
            raise ValueError(f"the output is {output}")
        raw = self._tag.to_raw(output)
        if output >= self._least:  # below it there is only stop, which passes every floor
            raw = min(max(raw, self._low), self._high)
        return round(raw) if self.type.kind == "integer" else raw


def pump_encoder(reactor: Reactor, kind: TagType) -> PumpEncoder | None:
    """Return it for a flow or a dose's amount, and None for a switch; or raise `ValueError`."""
    if reactor.pump.way == "switch":
        if kind.kind == "other":
            raise ValueError(f"it is of type {kind.name}, not a bit or a number")
        return None
    return PumpEncoder(reactor.pump_tag, tag_limits(reactor, reactor.control.limits, kind), kind)


def tag_limits(reactor: Reactor, limits: Limits, kind: TagType, longer: float = 0.0) -> Limits:
    """Return the range of the pump's tag: that of the feed, or of a dose for so much `longer`."""
    tag, dosing = reactor.pump_tag, reactor.control.dosing
    if not (dosing and dosing.by == "amount"):
        return limits
    carried = max(dosing.step, abs(tag.scale * tag.factor) * (kind.kind == "integer"))
    return Limits(0.0, limits.high * (dosing.timetable.longest + longer) + carried, 0.0)


def check_start_counter(kind: TagType) -> None:
    """Raise `ValueError` unless a tag of this type can number the doses."""
    if not kind.is_number or (kind.kind == "integer" and kind.high < LARGEST_COUNT):
        raise ValueError(f"it is of type {kind.name}, and cannot count up to {LARGEST_COUNT}")


def next_beat(last: float, kind: TagType, span: tuple[float, float] | None = None) -> float:
    """Return the heartbeat that follows `last`, wrapping where its type, or its span, ends."""
    if kind.kind == "bit":
        return not last
    low, high = 0, kind.high if kind.kind == "integer" else 2**24
    if span and max(span[0], low) + 1 <= min(span[1], high):
        low, high = math.ceil(max(span[0], low)), math.floor(min(span[1], high))
    beat = int(last) + 1 if low <= last < high else low
    return beat if kind.kind == "integer" else float(beat)


def shown(raw: object) -> float | str | None:
    """Return a value as JSON and tables can hold it."""
    return raw if raw is None or isinstance(raw, int | float) else str(raw)[:60]
