"""Between what tags hold and our numbers."""

import math
import struct
from datetime import datetime

from controller_service.config import Reactor
from controller_service.config.tags import Tag
from controller_service.control import Reading
from controller_service.control.doses import LARGEST_COUNT
from controller_service.control.limits import Limits
from controller_service.link import TagType, Value

BAD = Reading(math.nan, "bad")


def reading_of(value: Value, tag: Tag) -> Reading:
    """Convert what was read to canonical units, keeping the device's word on it."""
    raw, quality = value
    if isinstance(raw, bool) or not isinstance(raw, int | float):
        return BAD
    canonical = tag.to_canonical(raw)
    if quality != "good":
        return Reading(canonical, "uncertain") if quality == "uncertain" else BAD
    return Reading(canonical, "good" if math.isfinite(canonical) else "not_finite")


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
        self._tag, self.type, self._least = tag, kind, limits.low
        low, high = sorted((tag.to_raw(limits.low), tag.to_raw(limits.high)))
        if kind.kind == "integer":
            # The slack keeps a limit of 57 from turning into 56.99999 and then 56.
            low, high = math.ceil(low - 1e-9), math.floor(high + 1e-9)
            zero = tag.to_raw(0.0)
            if min(low, round(zero)) < kind.low or max(high, zero) > kind.high:
                raise ValueError(f"its type {kind.name} cannot hold {low} to {high}; set scale")
            if low >= high:
                raise ValueError(f"its type {kind.name} is too coarse for the limits; set scale")
        elif kind.kind == "float32":
            low = _float32(low, (1 if low > 0 else -1) if _float32(low) < low - 1e-12 else 0)
            high = _float32(high, (-1 if high > 0 else 1) if _float32(high) > high + 1e-12 else 0)
        self._low, self._high = low, high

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
    tag, limits, dosing = reactor.pump_tag, reactor.control.limits, reactor.control.dosing
    if reactor.pump.way == "switch":
        if kind.kind == "other":
            raise ValueError(f"it is of type {kind.name}, not a bit or a number")
        return None
    if dosing and dosing.by == "amount":
        carried = max(dosing.step, abs(tag.scale * tag.factor) * (kind.kind == "integer"))
        limits = Limits(0.0, limits.high * dosing.timetable.longest + carried, 0.0)
    return PumpEncoder(tag, limits, kind)


def check_start_counter(kind: TagType) -> None:
    """Raise `ValueError` unless a tag of this type can number the doses."""
    if not kind.is_number or (kind.kind == "integer" and kind.high < LARGEST_COUNT):
        raise ValueError(f"it is of type {kind.name}, and cannot count up to {LARGEST_COUNT}")


def next_beat(last: float, kind: TagType) -> float:
    """Return the heartbeat that follows `last`, wrapping where its type ends."""
    if kind.kind == "bit":
        return not last
    if kind.kind == "integer":
        return int(last) + 1 if 0 <= last < kind.high else 0
    return int(last) + 1.0 if 0 <= last < 2**24 else 0.0
