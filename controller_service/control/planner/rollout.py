"""What the estimated plant would do under a plan, and how that depends on each move.

All of it is one batch, with a column for each plant: the estimate, the estimate with each of its
unknowns nudged, and the estimate with each move of the plan nudged.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller_service.control.estimator.model import Array, Model, quotients
from controller_service.control.planner.horizon import Horizon
from plant_models.digester import step_many

_NUDGE = 1e-5


class Knowledge(NamedTuple):
    """What the Kalman filter knows of the plant."""

    model: Model
    mean: Array
    covariance: Array


class Path(NamedTuple):
    """One output at the end of each step."""

    values: Array
    slopes: Array
    """By each move of the plan."""
    deviations: Array
    """From the doubt about the estimate."""


class Paths(NamedTuple):
    """By output."""

    mean: dict[str, Path]
    """With doses: over a round of them, as the estimator sees the plant."""
    peak: dict[str, Path]
    """With the next dose going in at once. Without doses, the same."""


def roll_out(
    known: Knowledge, horizon: Horizon, plan: Array, given: float, names: Iterable[str]
) -> Paths:
    """`given` is the feed until the plan's first move."""
    model, count = known.model, len(plan)
    doubts = model.size + 1
    nudge = _NUDGE * max(plan.max(), given, 1e-3)
    plans = plan[:, None] + nudge * np.eye(count, count + 1, 1)
    feeds = np.hstack([plan[:, None].repeat(doubts, 1), plans])
    feeds = np.vstack([feeds, np.full(feeds.shape[1], given)])[horizon.moves]
    if is_dosed := bool((horizon.pulse != 1).any()):
        feeds = np.hstack([feeds, feeds[:, doubts:] * horizon.pulse[:, None]])

    plants = model.plants_around(known.mean, feeds.shape[1] - doubts)
    states = [np.maximum(plants.state, 0.0)]
    for length, feed in zip(horizon.lengths.tolist(), feeds, strict=True):
        states.append(step_many(plants, states[-1], length, feed)[0])
    plants.state = list(np.stack(states[1:], axis=1))
    outputs = plants.measure()

    paths = Paths({}, {})
    for name in names:
        output = np.asarray(outputs[name])
        by_unknown = quotients(output[:, :doubts])
        deviations = np.sqrt(np.abs((by_unknown @ known.covariance * by_unknown).sum(axis=1)))
        for found, first in ((paths.mean, doubts), (paths.peak, doubts + is_dosed * (count + 1))):
            values = output[:, first]
            slopes = (output[:, first + 1 : first + 1 + count] - values[:, None]) / nudge
            found[name] = Path(values, slopes, deviations)
    return paths
