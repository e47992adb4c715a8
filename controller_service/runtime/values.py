"""Between OPC UA values and our numbers."""

import math
import struct
from datetime import datetime

from asyncua import ua

from controller_service.config.tags import Tag
from controller_service.control import Reading
from controller_service.control.limits import Limits

_TYPES = ua.VariantType
INTEGERS = {
    _TYPES.SByte: (-(2**7), 2**7 - 1),
    _TYPES.Byte: (0, 2**8 - 1),
    _TYPES.Int16: (-(2**15), 2**15 - 1),
    _TYPES.UInt16: (0, 2**16 - 1),
    _TYPES.Int32: (-(2**31), 2**31 - 1),
    _TYPES.UInt32: (0, 2**32 - 1),
    _TYPES.Int64: (-(2**63), 2**63 - 1),
    _TYPES.UInt64: (0, 2**64 - 1),
}
NUMBERS = {*INTEGERS, _TYPES.Float, _TYPES.Double}

BAD = Reading(math.nan, "bad")


def reading_of(result: ua.DataValue, tag: Tag) -> Reading:
    """Convert what was read to canonical units, keeping the server's word on it."""
    raw, status = result.Value and result.Value.Value, result.StatusCode
    severity = status.value >> 30 if status else 0
    if severity > 1 or type(raw) not in (float, int):
        return BAD
    value = tag.to_canonical(raw)  # type: ignore[arg-type]
    return Reading(
        value, "uncertain" if severity else "good" if math.isfinite(value) else "not_finite"
    )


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


def variant_type(data_type: object, current: ua.DataValue) -> ua.VariantType:
    """Return the type that a write must have.

    A vendor's own data type, such as Siemens' REAL, shows its built-in one in its value.
    """
    if isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0:
        number = data_type.Identifier
        if isinstance(number, int) and 1 <= number <= _TYPES.LocalizedText.value:
            return _TYPES(number)
    held = current.Value.VariantType if current.Value else _TYPES.Null
    return _TYPES.Double if held == _TYPES.Null else held


def _single(value: float, step: int = 0) -> float:
    """Round to a 32-bit float, and move `step` representable values away from zero."""
    bits = struct.unpack("<i", struct.pack("<f", value))[0]
    return float(struct.unpack("<f", struct.pack("<i", bits + step))[0])


class PumpEncoder:
    """Rounds a feed to the tag's type, and stays within the limits after rounding."""

    def __init__(self, tag: Tag, limits: Limits, kind: ua.VariantType) -> None:
        """Raises `ValueError` if the tag cannot hold the pump's range."""
        if kind not in NUMBERS:
            raise ValueError(f"it is of type {kind.name}, not a number")
        self._tag, self._kind, self._least = tag, kind, limits.low
        low, high = sorted((tag.to_raw(limits.low), tag.to_raw(limits.high)))
        if kind in INTEGERS:
            # The slack keeps a limit of 57 from turning into 56.99999 and then 56.
            low, high = math.ceil(low - 1e-9), math.floor(high + 1e-9)
            least, greatest = INTEGERS[kind]
            if min(low, round(tag.to_raw(0.0))) < least or max(high, tag.to_raw(0.0)) > greatest:
                raise ValueError(f"its type {kind.name} cannot hold {low} to {high}; set scale")
            if low >= high:
                raise ValueError(f"its type {kind.name} is too coarse for the limits; set scale")
        elif kind == _TYPES.Float:
            low = _single(low, (1 if low > 0 else -1) if _single(low) < low - 1e-12 else 0)
            high = _single(high, (-1 if high > 0 else 1) if _single(high) > high + 1e-12 else 0)
        self._low, self._high = low, high

    def encode(self, output: float) -> ua.Variant:
        """Return the value to write. Servers accept NaN, so none gets past here."""
        if not math.isfinite(output):
            raise ValueError(f"the output is {output}")
        raw = self._tag.to_raw(output)
        if output >= self._least:  # below it there is only stop, which passes every floor
            raw = min(max(raw, self._low), self._high)
        return ua.Variant(round(raw) if self._kind in INTEGERS else raw, self._kind)


def next_beat(last: object, kind: ua.VariantType) -> ua.Variant:
    """Return the heartbeat that follows `last`, wrapping where its type ends."""
    if kind == _TYPES.Boolean:
        return ua.Variant(not last, kind)
    greatest = INTEGERS[kind][1] if kind in INTEGERS else 2**24
    beat = int(last) + 1 if isinstance(last, int | float) and 0 <= last < greatest else 0
    return ua.Variant(beat if kind in INTEGERS else float(beat), kind)
