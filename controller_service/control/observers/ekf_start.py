"""The Kalman filter's first guess."""

import math
from collections.abc import Mapping

import numpy as np

from controller_service.control.numerics import clip
from controller_service.control.observers.ekf_model import (
    ACTIVITY,
    FLOORS,
    INFLUENT,
    OFFSETS,
    S2,
    SIZE,
    Array,
    Model,
    logarithms,
)

# Deviations of the logarithms of s1, x1, s2, x2, the influent and the activity.
_AT_START = np.array([0.7, 1.0, 0.7, 1.0, 0.2, 0.03] + [0.0] * 12)
_LEAST_UNREST = 0.35
_LEAST_FEED = 1e-3
_FACTORS = [INFLUENT, ACTIVITY]


def first_guess(
    model: Model, feed: float, readings: Mapping[str, float], believed: bool
) -> tuple[Array, Array, float]:
    """Return a point, its deviations, and how far from rest the reactor seems, up to 1.

    `believed` tells whether the model is the user's word or merely the default.
    """
    guess = _agreeing(model, feed, readings)
    away = float(np.abs(guess - _agreeing(model, feed, {})).max()) if feed else 1.0
    unrest, deviations = clip(away, _LEAST_UNREST, 1.0), _AT_START + model.spread
    deviations[:4] *= unrest
    if feed > _LEAST_FEED and not believed:
        # If the readings are far from the defaults, a running digester is likelier to be of
        # another kind than to be in a violent transient.
        other = _resting(model, guess, feed)
        distance = np.abs(other - guess)[_FACTORS]
        if distance.max() > math.log(2):
            guess = other
            deviations[_FACTORS] += distance / 6
    return guess, deviations, unrest


def _agreeing(model: Model, feed: float, readings: Mapping[str, float]) -> Array:
    """Return the steady state at this feed, moved to agree with the readings."""
    point = np.zeros(SIZE)
    _, p = model.unpack(point)
    fold = p.critical_feed(0.0)
    rate = p.alpha * (clip(feed, 0.02 * fold, 0.9 * fold) if feed else fold / 2)
    s1 = min(p.ks1 * rate / max(p.mu1_max - rate, 1e-9), 0.9 * p.s1_in)
    half = p.ki2 * (p.mu2_max / rate - 1) / 2
    s2 = p.ks2 * p.ki2 / (half + math.sqrt(half * half - p.ks2 * p.ki2))
    x1 = (p.s1_in - s1) / (p.alpha * p.k1)
    x2 = (p.s2_in - s2 + p.alpha * p.k2 * x1) / (p.alpha * p.k3)

    ratio = p.k2 / p.k1
    share = readings["bod"] / (ratio * s1 + s2) if "bod" in readings else 1.0
    s1, s2 = readings.get("cod", s1 * share), readings.get("vfa", s2 * share)
    if "bod" in readings and "cod" not in readings:
        s1 = max(readings["bod"] - s2, 0.1 * readings["bod"]) / ratio
    elif "bod" in readings and "vfa" not in readings:
        s2 = max(readings["bod"] - ratio * s1, 0.1 * readings["bod"])
    if readings.get("methane", 0.0) > FLOORS["methane"] and s2 > OFFSETS[S2]:
        at_rest, x2 = x2, readings["methane"] / (p.k_methane * p.growth(s2))
        # Where methanogens are scarce, as in a start-up, so are acidogens.
        x1 *= clip(x2 / at_rest, 0.1, 3.0) if at_rest > 0 else 1.0
    point[:4] = logarithms((s1, x1, s2, x2))
    return point.clip(model.low, model.high)


def _resting(model: Model, point: Array, feed: float) -> Array:
    """Return the point with the same substrates and methane that is at rest at this feed.

    The activity and the influent take up the difference, and the biomasses follow them.
    """
    (s1, _, s2, x2), p = model.unpack(point)
    activity = p.alpha * feed / max(p.growth(s2), 1e-9)
    load = p.alpha * p.k3 * x2 / activity + s2 + p.k2 / p.k1 * s1
    influent = load / max(p.s2_in + p.k2 / p.k1 * p.s1_in, 1e-9)
    x1 = max(influent * p.s1_in - s1, 0.1 * s1) / (p.alpha * p.k1)
    moved = point.copy()
    moved[:4] = logarithms((s1, x1, s2, x2 / activity))
    moved[INFLUENT], moved[ACTIVITY] = math.log(influent), math.log(activity)
    return moved.clip(model.low, model.high)
