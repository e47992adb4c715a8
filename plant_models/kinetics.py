"""Growth laws, and the substrate level at which each gives a growth rate."""

import math


def monod(s: float, mu_max: float, ks: float) -> float:
    return mu_max * s / (ks + s)


def haldane(s: float, mu_max: float, ks: float, ki: float) -> float:
    """Return the growth rate on a substrate that also inhibits."""
    return mu_max * s / (ks + s + s * s / ki)


def monod_substrate(rate: float, mu_max: float, ks: float) -> float | None:
    """Solve mu_max s / (ks + s) = rate."""
    return rate * ks / (mu_max - rate) if 0 <= rate < mu_max else None


def haldane_peak(mu_max: float, ks: float, ki: float) -> float:
    """Return the greatest value of mu_max s / (ks + s + s² / ki), reached at s = sqrt(ks ki)."""
    return mu_max / (1 + 2 * math.sqrt(ks / ki))


def haldane_substrates(
    rate: float, mu_max: float, ks: float, ki: float
) -> tuple[float, float] | None:
    """Solve mu_max s / (ks + s + s² / ki) = rate; return the lower root, then the upper."""
    if not 0 < rate <= haldane_peak(mu_max, ks, ki) * (1 + 1e-12):
        return None
    half = ki * (mu_max / rate - 1) / 2
    upper = half + math.sqrt(max(half * half - ks * ki, 0.0))
    # The roots multiply to ks ki; this form loses no digits where the lower one is small.
    return ks * ki / upper, upper
