"""The raw values by which an analogue card, or a transmitter, says that it has no reading."""

import math
from functools import cache

from controller_service.config.tags import Tag
from plant_tags import Register

_FULL_SCALE, _FIRST_FAULT = 27_648, 32_512
"""Of a Siemens card, and of those that copy it (S7-1200 system manual, tables A-159 and A-160)."""
_ENDS_OF_INT16 = {32_767, -32_768, 32_768}
"""The last is the second, read without a sign."""
_OTHER_ENDS = {65_535, 2**31 - 1, -(2**31), 2**31, 2**32 - 1}


@cache
def _is_scaled_to(full_scale: int, scale: float) -> bool:
    """Tell whether that raw value gives a round number, such as 100 % or pH 14."""
    span = abs(full_scale * scale)
    return math.isclose(span, float(f"{span:.2g}"), rel_tol=1e-4)


def signed(raw: float, tag: Tag) -> float:
    """Just below 4 mA a Siemens card's value is negative, also in a tag that has no sign."""
    is_wrapped = tag.is_sensor and 2**15 <= raw < 2**16 and _is_scaled_to(_FULL_SCALE, tag.scale)
    return raw - 2**16 if is_wrapped else raw


def is_fault_value(raw: float, tag: Tag) -> bool:
    """The ends of an integer type are, and all beyond the range that a Siemens card measures."""
    if not tag.is_sensor:
        return False
    if _is_scaled_to(_FULL_SCALE, tag.scale):
        return not -_FIRST_FAULT <= signed(raw, tag) < _FIRST_FAULT and math.isfinite(raw)
    is_wide = isinstance(tag.address, Register) and tag.address.size > 1
    has_no_sign = _is_scaled_to(65_535, tag.scale)
    is_end = raw in _OTHER_ENDS or (raw in _ENDS_OF_INT16 and not (is_wide or has_no_sign))
    return is_end and isinstance(raw, int)
