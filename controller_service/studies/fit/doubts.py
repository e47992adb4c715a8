"""What a fit cannot be trusted for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller_service.control.wording import Measure
from controller_service.logs.types import Floats
from controller_service.studies.fit.baseline import load_filter
from controller_service.studies.fit.data import Experiment
from controller_service.studies.fit.problem import Problem

_POOR = 0.2
"""A typical relative error above which the model does not describe a signal."""
_VARIES, _FOLLOWS = 1.2, 0.1
"""If the feed varies by this factor, at least this share of the gas should follow it."""
_NEAR = 0.6
"""A log shows the souring limit if it has acids, is fitted well, and came so near for a week."""


@dataclass(frozen=True)
class HeldOut:
    """Root-mean-square errors on the tail, in the signal's unit."""

    points: int
    mean: float
    rmse: float
    """Of the twin, fitted to what came before and run on the logged inputs alone."""
    last_value_rmse: float
    """Of the last value before the tail, held."""
    filter_rmse: float | None = None
    """For methane: of a filter of the load, fitted to the same data as the twin."""


@dataclass(frozen=True)
class SouringLimit:
    """The greatest steady feed that the twin bears, in 1/d."""

    feed: float
    low: float
    high: float
    """Nine in ten of the plants that fit lie between these."""
    borne: float
    """The highest weekly mean in the log that no souring came with, or followed."""
    shown: bool
    """Whether the log has come near enough to show it."""
    sourings: tuple[dict[str, float], ...] = ()
    """Each in the log: its `start` and `end` in days from the first row, and the `feed` before."""


def gas_follows_feed(experiment: Experiment) -> bool:
    low, high = experiment.feed_range(7)
    if "methane" not in experiment.logged or high < _VARIES * low:
        return True
    return load_filter(experiment, np.inf).from_load >= _FOLLOWS


def souring_limit(problem: Problem, points: Floats, follows: bool) -> SouringLimit:
    """The first point is the twin, and the others are its ensemble."""
    own, *others = (problem.plant(problem.parameters(x)).greatest_dilution() or 0 for x in points)
    has_acids = problem.experiment.measured.keys() - {"methane", "biogas", "ammonium", "alkalinity"}
    fits = max(problem.noise.values()) <= _POOR
    shown = bool(follows and fits and has_acids and problem.lasting_feed >= _NEAR * own)
    low, high = np.quantile(others, [0.05, 0.95]).tolist()
    sourings = tuple(
        {"start": start, "end": end, "feed": problem.experiment.feed_before(start)}
        for start, end, _ in problem.experiment.sourings
    )
    borne = problem.experiment.borne_feed()
    return SouringLimit(own, min(low, own), max(high, own), borne, shown, sourings)


def doubts(
    problem: Problem,
    best: Floats,
    held_out: Mapping[str, HeldOut],
    limit: SouringLimit,
    follows: bool,
    feed: Measure,
) -> list[str]:
    found, (low, high) = [], problem.experiment.feed_range(1)
    if not follows:
        found.append("the gas does not follow the feed in this log: check both columns")
    if poor := [name for name, noise in problem.noise.items() if noise > _POOR]:
        found.append(
            f"the model misses {', '.join(poor)} by more than {_POOR:.0%} as a rule: check the "
            "units, and whether the influent or the plant changed in ways that the log omits"
        )
    if worse := [name for name, score in held_out.items() if score.rmse > score.last_value_rmse]:
        found.append(
            f"on the held-out tail the twin forecasts {', '.join(worse)} worse than the last "
            "value does"
        )
    if any(score.rmse > 1.2 * (score.filter_rmse or np.inf) for score in held_out.values()):
        found.append("on the held-out tail a filter of the load forecasts methane better")
    if high < _VARIES * low:
        found.append(
            f"the feed hardly varies ({feed.write(low, high)}), so what the model says of any "
            "other feed comes from the priors"
        )
    far = np.abs(best - problem.centre) / problem.width > 3
    if names := [name for name, is_far in zip(problem.free, far, strict=False) if is_far]:
        found.append(f"far from the believed values: {', '.join(names)}; check the units")
    for souring, figures in zip(problem.experiment.sourings, limit.sourings, strict=True):
        found.append(
            f"the digester soured, from {souring.began}, after a week at "
            f"{feed.write(figures['feed'])}. Unless you know another cause, stay below that"
        )
    if limit.feed < limit.borne:
        found.append(f"the twin washes out at {feed.write(limit.borne)}, a feed that the log held")
    elif not (limit.shown or limit.sourings):
        found.append(
            f"the log cannot show the souring limit. It shows that {feed.write(limit.borne)} was "
            "borne for a week; what the model says beyond that comes from its priors"
        )
    return found
