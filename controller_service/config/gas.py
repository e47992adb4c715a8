"""The conditions at a gas meter: fixed, or measured by other signals."""

import re
from collections.abc import Mapping

from controller_service.config.units import converts, unit_in
from controller_service.control.signals.gas import (
    NORMAL_PRESSURE,
    PRESSURES,
    TEMPERATURES,
    Source,
)
from controller_service.control.signals.table import TO_CELSIUS
from controller_service.control.spelling import suggest

_UNITS = {
    "temperature": TO_CELSIUS,
    "pressure": {
        unit: (size, 0.0)
        for unit, size in {
            **{"hPa": 1.0, "mbar": 1.0, "kPa": 10.0, "Pa": 0.01, "bar": 1000.0},
            **{"atm": NORMAL_PRESSURE, "psi": 68.9476, "mmHg": 1.33322},
        }.items()
    },
}
"""For each: the scale and the offset that give °C, or hPa."""
_PLAUSIBLE = {
    "temperature": (TEMPERATURES, "°C"),
    "pressure": (PRESSURES, "hPa, as it is the absolute pressure"),
}


def condition(key: str, text: str, units: Mapping[str, str | None]) -> float | Source:
    """Read a "temperature" or a "pressure". `units` has each signal's. May raise `ValueError`."""
    known, unit = _UNITS[key], unit_in(text) or ""
    if text.isidentifier():
        if text not in units:
            raise ValueError(f"no signal is named {text!r}; {suggest(text, units)}")
        if units[text] not in known:
            raise ValueError(f"the signal {text} needs one of the units {', '.join(known)}")
        return Source(text, *known[units[text] or ""])
    if unit not in known:
        raise ValueError(f"must be a signal's name, or a number in one of {', '.join(known)}")
    scale, offset = known[unit]
    value, ((low, high), base) = float(text.strip().removesuffix(unit)), _PLAUSIBLE[key]
    if not low <= value * scale + offset <= high:
        raise ValueError(f"must be from {low:g} to {high:g} {base}")
    return value * scale + offset


def usual_conditions() -> dict[str, float]:
    """Return 37 °C and 1 atm, in each of their units."""
    return {
        unit: (usual - offset) / scale
        for key, usual in (("temperature", 37.0), ("pressure", NORMAL_PRESSURE))
        for unit, (scale, offset) in _UNITS[key].items()
    }


def is_as_metered(unit: str) -> bool:
    """Tell whether a unit of gas is a plain volume, such as L or m3/h, and not NL or moles."""
    return any(converts(unit, plain) for plain in ("L", "L/d", "1/d"))


def as_normal(unit: str) -> str:
    """Return the unit in which a meter's gas is shown once it has been corrected."""
    return re.sub(r"^(m?[Ll]|m\^?3|m³)(?=$|\s*/)", r"N\1", unit)
