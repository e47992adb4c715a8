"""Finds the feeds that best meet an aim, within the pump's and the digester's limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller_service.control.estimator.model import Array
from controller_service.control.planner.horizon import Horizon, mean_setpoints
from controller_service.control.planner.rollout import Knowledge, Path, Paths, roll_out
from controller_service.control.planner.search import Wishes

# One tuning for every plant. After a change, run benchmarks.predictive.
_ROOM, _MOST_ROOM = 2.0, 0.5
"""A limit is kept by so many deviations of the estimate: at most half of VFA's, or half a pH."""
_LIMIT = 30.0
"""The weight of passing a limit, against missing the aim."""
_CALM = 0.02
"""The weight of moving the pump, where the estimate is sure."""
_NEAR = 0.003
"""The weight of staying near the plan that has been rolled out."""
_ROUNDS, _SETTLED = 4, 0.05
"""The search ends after so many rounds, or once no move changes by this share of the usual feed."""


@dataclass(frozen=True)
class Goal:
    """What a plan is to achieve. Feeds are in 1/d, and times in days."""

    signal: str | None
    """None: `targets` are of the feed itself."""
    targets: Sequence[Sequence[float]]
    """The corners of a line, as [days from now, value]."""
    lag: float
    """By which the estimate trails the plant."""
    vfa_max: float
    ph_min: float | None
    """On the model's own scale."""
    blind_for: float
    """How long it takes until a reading can show that the acids have risen."""
    nominal: float
    last: float
    """The feed that the plan moves from."""
    given: float
    """The feed until its first move."""
    first_range: tuple[float, float]
    later_range: tuple[float, float]
    rate_limit: float
    smoothing: float
    pace: float
    """The time within which the feed is expected to move about."""


@dataclass(frozen=True)
class Plan:
    """The feed of each move, and the forecast at the end of each step."""

    feeds: Array
    forecast: dict[str, Array]
    held_by: str | None
    """The limit that holds the feed back: "vfa" or "ph"."""


def make_plan(known: Knowledge, horizon: Horizon, goal: Goal, guess: Array) -> Plan:
    """Gauss and Newton's method: roll out, take that as linear, solve, and repeat."""
    low, high = np.array([goal.first_range] + [goal.later_range] * (len(guess) - 1)).T
    names = dict.fromkeys(("vfa", "methane", goal.signal or "vfa", "ph" if goal.ph_min else "vfa"))
    middles = horizon.ends - goal.lag
    spans = np.maximum(horizon.lengths / 2, goal.lag)
    targets = mean_setpoints(goal.targets, middles - spans, middles + spans)
    feeds = guess.clip(low, high)
    for _ in range(_ROUNDS):
        paths = roll_out(known, horizon, feeds, goal.given, names)
        wishes = Wishes(low / goal.nominal, high / goal.nominal)
        _wish_for_aim(wishes, horizon, goal, paths, feeds, targets)
        limits = _limits(horizon, goal, paths)
        for excess in limits.values():
            slopes = excess.slopes * goal.nominal
            wishes.at_most(slopes, excess.slopes @ feeds - excess.values, _LIMIT)
        change = wishes.best_plan() * goal.nominal - feeds
        feeds = feeds + change
        if np.abs(change).max() < _SETTLED * goal.nominal:
            break

    forecast = {name: path.values + path.slopes @ change for name, path in paths.mean.items()}
    forecast["output"] = np.append(feeds, goal.given)[horizon.moves]
    forecast["doubt"] = paths.mean[goal.signal or "vfa"].deviations
    if goal.signal:
        forecast["setpoint"] = targets
    excesses = {name: (x.values + x.slopes @ change).max() for name, x in limits.items()}
    nearest = max(excesses, key=excesses.__getitem__)
    return Plan(feeds, forecast, nearest if excesses[nearest] > -1e-3 else None)


def _wish_for_aim(
    wishes: Wishes, horizon: Horizon, goal: Goal, paths: Paths, feeds: Array, targets: Array
) -> None:
    """Errors count relative to the mean target, and moves relative to the nominal feed."""
    count, starts, scale = len(feeds), horizon.starts, max(float(targets.mean()), 1e-9)
    weights = np.sqrt(horizon.lengths / horizon.ends[-1])
    if goal.signal:
        path = paths.mean[goal.signal]
        wanted = (targets - path.values + path.slopes @ feeds) / scale
        wishes.equal(path.slopes * (goal.nominal / scale), wanted, weights)
        doubt = float(path.deviations[0]) / max(scale, path.values[0])
    else:
        wishes.equal(np.eye(count), np.full(count, targets[0] / goal.nominal), 1 / count)
        doubt = 0.0

    # The less sure the estimate is, the less it is worth moving the pump for.
    differences = np.eye(count) - np.eye(count, k=-1)
    last = np.eye(count)[0] * goal.last / goal.nominal
    lasting = np.diff(starts, append=horizon.ends[-1])
    cost = goal.smoothing * (_CALM + doubt)
    wishes.equal(differences, last, cost * goal.pace / np.sqrt(48 * horizon.ends[-1] * lasting))
    wishes.equal(np.eye(count), feeds / goal.nominal, _NEAR)
    if goal.rate_limit < math.inf:
        most = goal.rate_limit * np.diff(starts) / goal.nominal
        for sign in (1, -1):
            wishes.at_most(sign * differences[1:], most, 10 * _LIMIT)


def _limits(horizon: Horizon, goal: Goal, paths: Paths) -> dict[str, Path]:
    """Return by how much each limit is passed, with room for the doubt about the estimate.

    The doubt grows along the horizon, but only until a reading can correct the plan.
    """
    seen = min(int(np.searchsorted(horizon.ends, goal.blind_for)), len(horizon.ends) - 1)
    limits = {"vfa": (goal.vfa_max, goal.vfa_max)}
    if goal.ph_min:
        limits["ph"] = (goal.ph_min, -1.0)
    excesses = {}
    for name, (limit, scale) in limits.items():
        values, slopes, deviations = paths.peak[name]
        room = _ROOM * np.minimum(deviations, deviations[seen]) / abs(scale)
        excesses[name] = Path(
            (values - limit) / scale + np.minimum(room, _MOST_ROOM), slopes / scale, room
        )
    return excesses
