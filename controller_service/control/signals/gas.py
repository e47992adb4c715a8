"""From what a gas meter shows to dry methane at 0 °C and 1 atm."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

NORMAL_PRESSURE, ZERO_CELSIUS = 1013.25, 273.15
"""In hPa and K."""
TEMPERATURES, PRESSURES = (-20.0, 90.0), (500.0, 3000.0)
"""What a meter can be at, in °C and hPa."""
_NEIGHBOURS = 5
"""The intervals on either side from which a meter's usual flow is taken."""
_LEAP = 5.0
"""So many times the usual gas of an interval, or of a day if that is longer, is no gas."""


class Source(NamedTuple):
    """A signal, and the line from its value to °C or hPa."""

    signal: str
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class GasMeter:
    """Each of its conditions is fixed, or is a signal."""

    percent: float | Source = 100.0
    temperature: float | Source = 0.0
    pressure: float | Source = NORMAL_PRESSURE
    is_wet: bool = False
    is_normal: bool = True
    """It shows gas at normal temperature and pressure already."""

    @property
    def signals(self) -> list[str]:
        conditions = self.percent, self.temperature, self.pressure
        return [each.signal for each in conditions if isinstance(each, Source)]

    def factor(self, value_of: Callable[[str], float | None]) -> float | None:
        """Return the methane in one unit of what it shows; None without a plausible condition."""
        found = []
        for condition, (low, high) in (
            (self.percent, (1e-9, 100.0)),
            (self.temperature, TEMPERATURES),
            (self.pressure, PRESSURES),
        ):
            value = condition if isinstance(condition, float) else value_of(condition.signal)
            if value is not None and isinstance(condition, Source):
                value = value * condition.scale + condition.offset
            if value is None or not low <= value <= high:
                return None
            found.append(value)
        return found[0] / 100 * float(self.to_dry_normal(*found[1:]))

    def to_dry_normal(self, celsius: Any, pressure: Any) -> Any:
        """V0 / V = (p - pw) / p0 * T0 / T, as in VDI 4630. It takes numbers or arrays."""
        # The pressure of water vapour, by Buck's equation.
        vapour = 6.1121 * math.e ** ((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))
        dry = 1 - vapour / pressure if self.is_wet else 1.0
        if self.is_normal:
            return dry
        return dry * pressure / NORMAL_PRESSURE * ZERO_CELSIUS / (ZERO_CELSIUS + celsius)


class Total(NamedTuple):
    """A reading of a meter's running total, or of one of its conditions."""

    day: float
    total: float
    is_confirmed: bool = False
    is_reset: bool = False


class Interval(NamedTuple):
    """The time from one reading to the next."""

    start: float
    end: float
    flow: float | None
    """None across a reset, or where the two readings cannot both be right."""


def in_force(values: Sequence[Total], day: float) -> float | None:
    """Each stands from an hour before it until the next, and the first also for all before it."""
    place = bisect_right(values, day + 1 / 24, key=lambda value: value.day)
    return values[max(place - 1, 0)].total if values else None


def intervals_of(readings: Sequence[Total], rollover: float = 0.0) -> list[Interval]:
    """Spread the gas between two readings over the time between them.

    A single reading that is out of line with both its neighbours is a slip, and is passed over.
    """
    readings = sorted(readings, key=lambda each: (each.day, each.is_reset))
    # Of two with the same time, the later counts, unless they are of an old meter and a new one.
    pairs = pairwise(readings)
    readings = [a for a, b in pairs if (b.day, b.is_reset) > (a.day, a.is_reset)] + readings[-1:]
    flows = [_flow(a, b, rollover) for a, b in pairwise(readings)]
    kept = [
        (place, reading)
        for place, reading in enumerate(readings)
        if not (0 < place < len(flows) and _is_slip(readings, flows, place, rollover))
    ]
    found = []
    for (first, before), (last, after) in pairwise(kept):
        flow, usual = _flow(before, after, rollover), _usual(flows, first, last)
        days = after.day - before.day
        if flow and usual and not after.is_confirmed and flow * days > _LEAP * usual * max(days, 1):
            flow = None
        found += [Interval(before.day, after.day, flow)] * (days > 0)
    return found


def _flow(before: Total, after: Total, rollover: float) -> float | None:
    amount = after.total - before.total
    if after.total < rollover / 2 < before.total:
        amount += rollover
    return None if amount < 0 or after.is_reset else amount / (after.day - before.day)


def _usual(flows: Sequence[float | None], first: int, last: int) -> float | None:
    """Return the greater of the usual flows before one reading, and after another."""
    sides = flows[max(first - _NEIGHBOURS, 0) : first], flows[last : last + _NEIGHBOURS]
    known = [[flow for flow in side if flow] for side in sides]
    return max((median(side) for side in known if len(side) > 1), default=None)


def _is_slip(
    readings: Sequence[Total], flows: Sequence[float | None], place: int, rollover: float
) -> bool:
    """The other explanation of a total that falls is a reset. The more usual flow decides."""
    before, reading, after = readings[place - 1 : place + 2]
    into, onwards = flows[place - 1 : place + 1]
    if reading.is_confirmed or reading.is_reset or (into is None) == (onwards is None):
        return False
    across, usual = _flow(before, after, rollover), _usual(flows, place - 1, place + 1)
    if not (across and usual):
        return False
    if_reset = into or onwards
    return not if_reset or abs(math.log(across / usual)) < abs(math.log(if_reset / usual))
