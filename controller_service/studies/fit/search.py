"""Finds the most probable plant, and others that fit the data as well.

A run of a batch costs nearly the same however many plants it has, so each step here is one run.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from controller_service.logs.types import Floats
from controller_service.studies.fit.problem import Probe, Problem

ENSEMBLE = 40
_SCREENED, _STARTS, _TRIED = 100, 3, 40
_BOLD, _CAREFUL = 0.3, 100.0
"""Dampings: for a leap along the valley of good fits, and for the way back into it."""
_SETTLED = 1e-3
_WORK = 130_000
"""Runs times steps times the square of the states, over four: about what one descent may cost."""

Progress = Callable[[float], None]


def _most_runs(problem: Problem) -> int:
    size = len(problem.experiment.edges) * len(problem.plant.start) ** 2 / 4
    return int(np.clip(_WORK / size, 4, 25))


def cost(problem: Problem, probe: Probe) -> float:
    return float((problem.residuals(probe.around[:1], probe.errors[:, :1]) ** 2).sum())


def _step(problem: Problem, probe: Probe, damping: float) -> Floats:
    """Return where Levenberg and Marquardt's step leads, within the bounds."""
    residuals, jacobian = problem.linearise(probe)
    slope = jacobian.T @ residuals
    at_low, at_high = probe.point <= problem.low, probe.point >= problem.high
    free = ~((at_low & (slope > 0)) | (at_high & (slope < 0)))
    left, stiffness, axes = np.linalg.svd(jacobian * problem.width * free, full_matrices=False)
    step = stiffness * (left.T @ residuals) / (stiffness**2 + damping) @ axes
    step /= max(np.abs(step).max() / 1.5, 1)
    return np.asarray((probe.point - step * problem.width).clip(problem.low, problem.high))


@dataclass
class _Descent:
    """The valley is bent, so a long step lands beside it. A scout may: it comes back further on."""

    best: Probe
    scout: Probe
    damping: float = 10.0
    scout_leaps: bool = True
    idle: int = 0
    """Runs since it last gained anything."""

    def trials(self, problem: Problem) -> list[Floats]:
        scouting = _BOLD if self.scout_leaps else _CAREFUL
        return [_step(problem, self.best, self.damping), _step(problem, self.scout, scouting)]

    def take(self, problem: Problem, step: Probe, scout: Probe) -> None:
        before, stepped, scouted = (cost(problem, each) for each in (self.best, step, scout))
        self.damping = max(self.damping / 4, _BOLD) if stepped < before else self.damping * 10
        if (least := min(stepped, scouted)) < before:
            self.best = step if stepped < scouted else scout
        self.idle = 0 if least < (1 - _SETTLED) * before else self.idle + 1
        is_lost = not self.scout_leaps and scouted > 1.5 * min(least, before)
        self.scout = self.best if is_lost else scout
        self.scout_leaps = not self.scout_leaps or self.best is scout


def descend(problem: Problem, probes: Sequence[Probe], learn: bool, progress: Progress) -> Probe:
    """Go down from each start at once, and return the best end. It may `learn` the noise too."""
    descents, runs = [_Descent(probe, probe) for probe in probes], _most_runs(problem)
    for run in range(runs):
        if learn:
            problem.learn_noise(descents[0].best)
        found = problem.probe(np.array([x for each in descents for x in each.trials(problem)]))
        for descent, step, scout in zip(descents, found[::2], found[1::2], strict=True):
            descent.take(problem, step, scout)
        progress((run + 1) / runs)
        if all(descent.idle >= 3 for descent in descents):
            break
    return min((each.best for each in descents), key=lambda probe: cost(problem, probe))


def explore(problem: Problem, random: np.random.Generator, progress: Progress) -> Probe:
    """A start for `refine`: the best of descents from the best of many draws from the prior.

    One start is not enough: where the believed plant washes out, nothing points to a better one.
    """
    points = random.normal(problem.centre, problem.width, (_SCREENED, len(problem.centre)))
    points = points.clip(problem.low, problem.high)
    for point in points:
        point[len(problem.free) :] = np.log(problem.usual_start(problem.parameters(point)))
    points = points.clip(problem.low, problem.high)
    count = _STARTS if _most_runs(problem) > 10 else 1
    starts = [problem.centre, *points[np.argsort(problem.costs(points))[:count]]]
    return descend(problem, problem.probe(np.array(starts)), False, progress)


def refine(problem: Problem, start: Probe, progress: Progress) -> Probe:
    """Estimate the noise and the plant in turn."""
    return descend(problem, [start], True, progress)


def draw_ensemble(problem: Problem, found: Probe, random: np.random.Generator) -> Floats:
    """Up to `ENSEMBLE` points that the data and the priors allow about as well as `best`.

    Draws from the normal approximation at `best` will not do: the valley of good fits is narrow and
    bent, and they land beside it. Each is therefore led back, by Gauss-Newton steps across the
    valley only, and kept if its cost is then one that a true draw could have.
    """
    best, (residuals, jacobian) = found.point, problem.linearise(found)
    left, stiffness, axes = np.linalg.svd(jacobian * problem.width, full_matrices=False)
    across = stiffness > 3  # Directions in which the data are at least thrice as sure as the prior.
    limit = (residuals**2).sum() + chdtri(len(best), 0.001)
    # The widest draws come first. Narrower ones fill up if too few of those fit.
    shrink = np.repeat([1.0, 1.0, 0.7, 0.5, 0.2], _TRIED)[:, None]
    normal = shrink * random.normal(size=(len(shrink), len(best)))
    points = (best + (normal / stiffness) @ axes * problem.width).clip(problem.low, problem.high)
    for _ in range(min(_most_runs(problem) // 2, 6)):
        miss = (problem.residuals(points).T - residuals) @ left - normal
        step = (miss * across / stiffness) @ axes
        points = (points - step.clip(-0.5, 0.5) * problem.width).clip(problem.low, problem.high)
    kept = points[problem.costs(points) <= limit]
    if problem.bears_its_feed(best):
        kept = kept[[problem.bears_its_feed(point) for point in kept]] if len(kept) else kept
    return kept[:ENSEMBLE] if len(kept) else best[None]
