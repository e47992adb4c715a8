"""Finds the most probable plant, and others that fit the data as well."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from controller_service.logs.types import Floats
from controller_service.studies.fit.problem import Problem

ENSEMBLE = 40
_SCREENED, _STARTS, _TRIED = 200, 3, 160


def descend(problem: Problem, point: Floats, evaluations: int) -> Floats:
    """A bounded trust-region descent from `point`."""

    def residuals(x: Floats) -> Floats:
        return problem.residuals(x[None])[:, 0]

    found = least_squares(
        residuals,
        point.clip(problem.low + 1e-6, problem.high - 1e-6),
        problem.jacobian,
        (problem.low, problem.high),
        x_scale=problem.width / 10,
        ftol=1e-4,
        max_nfev=evaluations,
    )
    return np.asarray(found.x)


def explore(
    problem: Problem, random: np.random.Generator, progress: Callable[[float], None]
) -> Floats:
    """A start for `refine`: the best of short descents from the best of many draws from the prior.

    One start is not enough: where the believed plant washes out, nothing points to a better one.
    """
    points = random.normal(problem.centre, problem.width, (_SCREENED, len(problem.centre)))
    points = points.clip(problem.low, problem.high)
    for point in points:
        point[len(problem.free) :] = np.log(problem.usual_start(problem.parameters(point)))
    points = points.clip(problem.low, problem.high)
    starts = [problem.centre, *points[np.argsort(problem.costs(points))[:_STARTS]]]
    ends = []
    for start in starts:
        ends.append(descend(problem, start, 15))
        progress(len(ends) / len(starts))
    return ends[int(np.argmin(problem.costs(np.array(ends))))]


def refine(problem: Problem, point: Floats) -> Floats:
    """Estimate the noise and the plant in turn."""
    for _ in range(3):
        problem.learn_noise(point)
        point = descend(problem, point, 25)
    return point


def draw_ensemble(problem: Problem, best: Floats, random: np.random.Generator) -> Floats:
    """Up to `ENSEMBLE` points that the data and the priors allow about as well as `best`.

    Draws from the normal approximation at `best` will not do: the valley of good fits is narrow and
    bent, and they land beside it. Each is therefore led back, by Gauss-Newton steps across the
    valley only, and kept if its cost is then one that a true draw could have.
    """
    residuals, jacobian = problem.residuals(best[None]), problem.jacobian(best)
    left, stiffness, axes = np.linalg.svd(jacobian * problem.width, full_matrices=False)
    across = stiffness > 3  # Directions in which the data are at least thrice as sure as the prior.
    limit = (residuals**2).sum() + chi2.ppf(0.999, len(best))
    kept = np.empty((0, len(best)))
    for shrink in (1.0, 0.7, 0.5, 0.25, 0.1):
        normal = shrink * random.normal(size=(_TRIED, len(best)))
        points = (best + (normal / stiffness) @ axes * problem.width).clip(
            problem.low, problem.high
        )
        for _ in range(6):
            miss = (problem.residuals(points) - residuals).T @ left - normal
            step = (miss * across / stiffness) @ axes
            points = (points - step.clip(-0.5, 0.5) * problem.width).clip(problem.low, problem.high)
        kept = np.vstack([kept, points[problem.costs(points) <= limit]])
        if len(kept) >= ENSEMBLE:
            break
    return kept[:ENSEMBLE] if len(kept) else best[None]
