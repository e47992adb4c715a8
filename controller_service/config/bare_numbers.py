"""Catches a bare number whose writer meant the plant's unit. Bare numbers are canonical."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller_service.config.units import Units

_USUAL = {
    "mmol/L": (1.0, 200.0),
    "g/L": (0.005, 200.0),
    "mg/L": (0.02, 100.0),
    "mmol/L/d": (0.2, 1000.0),
}
"""By canonical unit: beyond these, a signal's level is absurd."""
_USUAL_FEED = (0.001, 6.0)
"""In 1/d: retention times from four hours to three years."""
_HIGHEST = {"setpoint": 0.495, "hysteresis": 0.25, "influent": 10.0}
"""By key: a factor on the upper end."""
_LEEWAY = 3.0
"""The plant's reading counts as sensible up to this factor beyond either end."""
_FAR = 8.0
"""A value this many times the present one, or as many times less, is absurd too."""


@dataclass(frozen=True)
class BareNumbers:
    """Knows one reactor's units."""

    units: Units
    plant_units: Mapping[str, tuple[str, float]]
    """By signal and for "pump": the plant's own unit, and its canonical value."""
    most_feed: float | None = None

    def check(self, value: float, name: str, key: str = "", present: float | None = None) -> None:
        """Raise `ValueError` if `value` is absurd as it stands, and sensible in the plant's unit.

        `name` is a signal or "output", `key` the setting, and `present` the value that it replaces.
        """
        name = "pump" if name == "output" else name
        own, factor = self.plant_units.get(name, ("", 1.0))
        unit = self.units.canonical(name)
        if value <= 0 or abs(factor - 1) < 1e-9:
            return
        low, high = _USUAL.get(unit, (0.0, float("inf")))
        high, leeway = high * _HIGHEST.get(key, 1.0), _LEEWAY
        if name == "pump" and self.most_feed:
            low, high, leeway = self.most_feed / 1000, self.most_feed, 1.0
        elif name == "pump" and unit == "1/d":
            low, high = _USUAL_FEED
        meant = value * factor
        if present and present > 0 and present / _FAR <= value <= present * _FAR:
            return
        absurd = not low <= value <= high * (1 + 1e-9)
        sensible = low / leeway <= meant <= high * leeway * (1 + 1e-9)
        nearer = bool(present) and (present or 0) / _FAR <= meant <= (present or 0) * _FAR
        if (absurd and sensible) or nearer:
            raise ValueError(
                f"a bare {value:g} means {value:g} {unit}, which is {value / factor:,.6g} {own}. "
                f'If you mean {value:g} {own} ({meant:.4g} {unit}), write "{value:g} {own}"; '
                f'if not, write "{value:g} {unit}"'
            )
