"""What the laws that invert a substrate's mass balance have in common."""

import math

from controller_service.control.numerics import effective_time

# At start-up the reactor is full of influent, and the papers' laws divide by zero.
_LEAST_DRIVE = 0.02


def drive(influent: float, substrate: float, setpoint: float) -> float:
    """Return S_in - S, which is what one unit of dilution adds to dS/dt, kept above zero."""
    return max(influent - substrate, _LEAST_DRIVE * max(influent, setpoint))


def held_rate(rate: float, period: float) -> float:
    """Return the gain that, held for a period, shrinks an error by exp(-rate period)."""
    return rate * effective_time(rate, period) / period


def learning_rate(rate: float, period: float, regressor: float, adaptation: float | None) -> float:
    """Return C2 of Dochain and Bastin's regulators, for a proportional gain C1 = `rate`.

    Their errors obey s² + C1 s + C2 regressor² = 0. Without an `adaptation`, C2 puts both roots
    at -C1 / 2, exactly so in discrete time. A given one is capped where the period would make it
    unstable.
    """
    scale = (period * max(regressor, 1e-9)) ** 2
    if adaptation is None:
        return math.expm1(-rate * period / 2) ** 2 / scale
    return min(adaptation, held_rate(rate, period) * period / scale)
