"""AM2 as the Kalman filter sees it: in logarithms, with its parameters among the unknowns.

A point holds the logarithms of the four states, then those of a factor on the influent, a factor
on the methanogens' growth, and a factor on each parameter. Logarithms keep all of them positive,
and make methane, a product, nearly linear.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_service.control.component import Belief
from controller_service.control.numerics import effective_time

Array = NDArray[np.float64]
States = tuple[float, float, float, float]

# The emulator's AM2 again, since the controller may not import it. A test holds the two equal.
DEFAULT = Belief(
    "am2",
    {
        "mu1_max": 1.2,
        "ks1": 7.1,
        "mu2_max": 0.74,
        "ks2": 9.28,
        "ki2": 256.0,
        "k1": 10.53,
        "k2": 28.6,
        "k3": 1074.0,
        "k_methane": 675.0,
        "alpha": 0.5,
        "s1_in": 7.5,
        "s2_in": 75.0,
    },
    {
        "mu1_max": (1.2, 1.4),
        "ks1": (6.5, 7.2),
        "mu2_max": (0.64, 0.84),
        "ks2": (9.0, 10.28),
        "ki2": (225.0, 289.0),
        "k1": (9.5, 11.5),
        "k2": (27.6, 29.6),
        "k3": (1064.0, 1084.0),
        "k_methane": (650.0, 700.0),
    },
)

NAMES = ("s1", "x1", "s2", "x2", "influent", "activity", *DEFAULT.parameters)
SIZE = len(NAMES)
S1, X1, S2, X2, INFLUENT, ACTIVITY = range(6)
MU1_MAX, KS1, MU2_MAX, KS2, KI2, K1, K2, K3, K_METHANE, ALPHA, S1_IN, S2_IN = range(6, SIZE)

OFFSETS = (0.01, 0.0, 0.05, 0.0)
"""Added to each state before its logarithm is taken: an unfed reactor's substrates reach zero."""
FLOORS = {"vfa": 0.05, "cod": 0.01, "bod": 0.1, "methane": 0.1}
"""The same for each signal that the filter can use. Below it, a reading says only "very little"."""

_STRIDE = 0.5
"""A step times the fastest rate."""
_MOST_STEPS = 40
_WIDE = 1.5
"""The top of a range over its bottom."""
_MOST_SPREAD = 0.2
"""With more doubt than this in a dozen parameters, a linearised filter goes astray."""
_IDENTITY = np.eye(4, SIZE)


class Kinetics(NamedTuple):
    """The parameters at one point, with the influent's and the growth's factors folded in."""

    mu1_max: float
    ks1: float
    mu2_max: float
    ks2: float
    ki2: float
    k1: float
    k2: float
    k3: float
    k_methane: float
    alpha: float
    s1_in: float
    s2_in: float

    @property
    def best_vfa(self) -> float:
        """The VFA at which the methanogens grow fastest. More of it inhibits them."""
        return math.sqrt(self.ks2 * self.ki2)

    def growth(self, vfa: float) -> float:
        """Return the methanogens' growth rate, by Haldane's law."""
        return self.mu2_max * vfa / (self.ks2 + vfa + vfa * vfa / self.ki2)

    def critical_feed(self, vfa: float) -> float:
        """Return the dilution rate that the methanogens can just keep up with.

        Below `best_vfa` a rise in VFA still speeds them up, so this is the fold of the steady
        states. Above it there is no such reserve, and it is what they manage now.
        """
        return self.growth(max(vfa, self.best_vfa)) / self.alpha


def margin(feed: float, critical_feed: float) -> float:
    """Return the share of the critical feed that is not used, and no less than -1."""
    return max(-1.0, 1 - feed / critical_feed)


def _prior(value: float, low: float, high: float) -> tuple[float, float]:
    """Return a parameter's likeliest value, and the deviation of its logarithm.

    Two deviations either way span the range, and more where the model's value lies at its edge.
    """
    middle = (low + high) / 2
    if high > _WIDE * low and value:
        # Such are a fit's ranges, whose parameters go together: only the values agree with the log.
        return value, min(math.log(high / (low or value / 3)) / 4, _MOST_SPREAD)
    if high == low:
        return low, 0.0
    return middle, min(max((high - low) / 4, abs(value - middle) / 1.5) / middle, _MOST_SPREAD)


class Model:
    """Turns points into plants."""

    def __init__(self, belief: Belief) -> None:
        self.belief = belief
        values = [(name, belief.parameters[name]) for name in DEFAULT.parameters]
        priors = [_prior(value, *belief.ranges.get(name, (value, value))) for name, value in values]
        self.centres = [centre for centre, _ in priors]
        """What each parameter's factor multiplies."""
        self._scale = np.array([1.0] * 6 + self.centres)
        self.spread = np.array([0.0] * 6 + [spread for _, spread in priors])
        """The deviation of each parameter's logarithm."""

        _, p = self.unpack(np.zeros(SIZE))
        full = (p.s1_in + 1, (p.s1_in + 1) / (p.alpha * p.k1), p.s2_in + p.k2 / p.k1 * p.s1_in + 1)
        most = np.log([*full, full[2] / (p.alpha * p.k3)])
        least = [math.log(OFFSETS[S1]), most[X1] - 9, math.log(OFFSETS[S2]), most[X2] - 9]
        # Whatever the readings, a point stays where the equations can be integrated.
        self.low = np.array([*least, -5.0, -6.0] + [-2.0] * 12)
        self.high = np.array([*(most + 4), 4.0, 2.0] + [2.0] * 12)
        self.low[S1_IN], self.high[S1_IN] = -4.0, 4.0

    def unpack(self, point: Array) -> tuple[States, Kinetics]:
        """Return the states and parameters that a point stands for."""
        s1, x1, s2, x2, influent, activity, *p = (np.exp(point) * self._scale).tolist()
        p[MU2_MAX - 6] *= activity
        p[S1_IN - 6] *= influent
        p[S2_IN - 6] *= influent
        return (max(s1 - OFFSETS[S1], 0.0), x1, max(s2 - OFFSETS[S2], 0.0), x2), Kinetics(*p)

    def strength(self, p: Kinetics) -> tuple[float, Array]:
        """Return the influent's BOD over the model's, and the slope of its logarithm."""
        given = self.belief.parameters
        ratio = given["k2"] / given["k1"]
        total, slope = ratio * p.s1_in + p.s2_in, np.zeros(SIZE)
        if not total:
            return 1.0, slope
        slope[INFLUENT], slope[S1_IN], slope[S2_IN] = 1.0, 1 - p.s2_in / total, p.s2_in / total
        return total / (ratio * given["s1_in"] + given["s2_in"] or total), slope


def logarithms(states: Sequence[float]) -> list[float]:
    """Return the first four coordinates of the point with these states."""
    return [math.log(max(x + offset, 1e-30)) for x, offset in zip(states, OFFSETS, strict=True)]


def step(states: States, p: Kinetics, feed: float, dt: float) -> tuple[States, States]:
    """Return the states halfway through `dt`, and at its end.

    With the specific rates frozen, each balance is linear and is solved exactly; they are frozen
    at the midpoint. That is of second order, and stays positive however stiff the plant is.
    """
    mu1_max, ks1, mu2_max, ks2, ki2, k1, k2, k3, _, alpha, s1_in, s2_in = p
    s1, x1, s2, x2 = end = states
    for h in (dt / 2, dt):
        a1, b1, a2, b2 = middle = end
        per_s1, per_s2 = mu1_max / (ks1 + a1), mu2_max / (ks2 + a2 + a2 * a2 / ki2)
        loss1, loss2 = feed + k1 * per_s1 * b1, feed + k3 * per_s2 * b2
        end = (
            s1 + (feed * s1_in - loss1 * s1) * effective_time(loss1, h),
            x1 * math.exp(min((per_s1 * a1 - alpha * feed) * h, 5.0)),
            s2 + (feed * s2_in + k2 * per_s1 * a1 * b1 - loss2 * s2) * effective_time(loss2, h),
            x2 * math.exp(min((per_s2 * a2 - alpha * feed) * h, 5.0)),
        )
    return middle, end


def _jacobian(states: States, p: Kinetics, feed: float) -> Array:
    """Return the slopes of the four balances: by each state, then by each factor's logarithm."""
    mu1_max, ks1, mu2_max, ks2, ki2, k1, k2, k3, _, alpha, s1_in, s2_in = p
    s1, x1, s2, x2 = states
    monod, haldane = ks1 + s1, ks2 + s2 + s2 * s2 / ki2
    mu1, mu2 = mu1_max * s1 / monod, mu2_max * s2 / haldane
    r1, r2, wash = mu1 * x1, mu2 * x2, alpha * feed
    # How the two reaction rates move with their substrate and their constants.
    r1_s, r1_ks = mu1_max * ks1 / monod**2 * x1, -r1 * ks1 / monod
    r2_s = mu2_max * (ks2 - s2 * s2 / ki2) / haldane**2 * x2
    r2_ks, r2_ki = -r2 * ks2 / haldane, r2 * s2 * s2 / ki2 / haldane

    slopes = np.zeros((4, SIZE))
    a, b, c, d = slopes
    a[S1], a[X1], a[KS1] = -feed - k1 * r1_s, -k1 * mu1, -k1 * r1_ks
    a[INFLUENT] = a[S1_IN] = feed * s1_in
    a[MU1_MAX] = a[K1] = -k1 * r1
    b[S1], b[X1], b[MU1_MAX], b[KS1], b[ALPHA] = r1_s, mu1 - wash, r1, r1_ks, -wash * x1
    c[S1], c[X1], c[S2], c[X2] = k2 * r1_s, k2 * mu1, -feed - k3 * r2_s, -k3 * mu2
    c[KS1], c[KS2], c[KI2] = k2 * r1_ks, -k3 * r2_ks, -k3 * r2_ki
    c[INFLUENT] = c[S2_IN] = feed * s2_in
    c[MU1_MAX] = c[K2] = k2 * r1
    c[ACTIVITY] = c[MU2_MAX] = c[K3] = -k3 * r2
    d[S2], d[X2], d[KS2], d[KI2], d[ALPHA] = r2_s, mu2 - wash, r2_ks, r2_ki, -wash * x2
    d[ACTIVITY] = d[MU2_MAX] = r2
    return slopes


def _steps(states: States, p: Kinetics, feed: float, dt: float) -> int:
    _, x1, _, x2 = states
    fastest = feed + max(p.mu1_max * (1 + p.k1 * x1 / p.ks1), p.mu2_max * (1 + p.k3 * x2 / p.ks2))
    return min(int(dt * fastest / _STRIDE) + 1, _MOST_STEPS)


def advance(states: States, p: Kinetics, feed: float, dt: float) -> States:
    """Return the states after `dt`."""
    steps = _steps(states, p, feed, dt)
    for _ in range(steps):
        _, states = step(states, p, feed, dt / steps)
    return states


def linearise(states: States, p: Kinetics, feed: float, dt: float) -> tuple[list[float], Array]:
    """Return the states' logarithms after `dt`, and their slopes by each coordinate before it."""
    s1, x1, s2, x2 = states
    steps = _steps(states, p, feed, dt)
    h = dt / steps
    slopes = _IDENTITY.copy()
    slopes[S1, S1], slopes[X1, X1] = s1 + OFFSETS[S1], x1
    slopes[S2, S2], slopes[X2, X2] = s2 + OFFSETS[S2], x2
    for _ in range(steps):
        middle, states = step(states, p, feed, h)
        # The implicit midpoint rule, on the equations of the sensitivities.
        jacobian = _jacobian(middle, p, feed)
        own = jacobian[:, :4]
        change = own @ slopes
        change[:, 4:] += jacobian[:, 4:]
        slopes += np.linalg.solve(_IDENTITY[:, :4] / h - own / 2, change)
    after = logarithms(states)
    return after, slopes / np.exp(after)[:, None]


def log_levels(states: States, p: Kinetics) -> dict[str, float]:
    """Return the logarithm of what each signal should read, plus its floor."""
    s1, _, s2, x2 = states
    return {
        "vfa": math.log(s2 + FLOORS["vfa"]),
        "cod": math.log(s1 + FLOORS["cod"]),
        "bod": math.log(p.k2 / p.k1 * s1 + s2 + FLOORS["bod"]),
        "methane": math.log(p.k_methane * p.growth(s2) * x2 + FLOORS["methane"]),
    }


def signal_slope(signal: str, states: States, p: Kinetics) -> Array:
    """Return the slope of one of `log_levels` by each coordinate."""
    s1, _, s2, x2 = states
    slope = np.zeros(SIZE)
    if signal == "methane":
        haldane = p.ks2 + s2 + s2 * s2 / p.ki2
        per_s2 = p.k_methane * p.mu2_max * x2 / haldane
        methane, inhibition = per_s2 * s2, s2 * s2 / p.ki2
        slope[S2] = per_s2 * (p.ks2 - inhibition) / haldane * (s2 + OFFSETS[S2])
        slope[X2] = slope[ACTIVITY] = slope[MU2_MAX] = slope[K_METHANE] = methane
        slope[KS2], slope[KI2] = -methane * p.ks2 / haldane, methane * inhibition / haldane
    elif signal == "cod":
        slope[S1] = s1 + OFFSETS[S1]
    else:
        slope[S2] = s2 + OFFSETS[S2]
        if signal == "bod":
            ratio = p.k2 / p.k1
            slope[S1], slope[K2], slope[K1] = ratio * (s1 + OFFSETS[S1]), ratio * s1, -ratio * s1
    return slope / math.exp(log_levels(states, p)[signal])


def critical_slope(vfa: float, p: Kinetics) -> Array:
    """Return the slope of the critical feed's logarithm by each coordinate."""
    s2 = max(vfa, p.best_vfa)
    inhibition = s2 * s2 / p.ki2
    haldane, slope = p.ks2 + s2 + inhibition, np.zeros(SIZE)
    slope[ACTIVITY], slope[MU2_MAX], slope[ALPHA] = 1.0, 1.0, -1.0
    slope[KS2], slope[KI2] = -p.ks2 / haldane, inhibition / haldane
    slope[S2] = (p.ks2 - inhibition) / haldane * (1 + OFFSETS[S2] / s2)
    return slope
