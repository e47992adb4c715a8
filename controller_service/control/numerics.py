"""Times in days, and small pieces of discrete-time arithmetic."""

import math

SECOND, MINUTE, HOUR = 1 / 86400, 1 / 1440, 1 / 24


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def integrate_within(value: float, change: float, low: float, high: float) -> float:
    """Add `change`, but never move further outside [low, high]: conditional integration."""
    if low <= value + change <= high:
        return value + change
    if change > 0:
        return max(value, min(value + change, high))
    return min(value, max(value + change, low))


def effective_time(rate: float, dt: float) -> float:
    """Return (1 - exp(-rate dt)) / rate.

    With it, x += (u - rate x) * effective_time is the exact step of dx/dt = u - rate x.
    """
    return -math.expm1(-rate * dt) / rate if abs(rate * dt) > 1e-12 else dt


def follow(mean: float | None, value: float, dt: float, days: float) -> float:
    """Move a mean with the time constant `days` towards a value. The first value starts it."""
    return value if mean is None else mean - math.expm1(-dt / days) * (value - mean)
