"""The whole calibration: a test on a held-out tail, then a fit to all the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller_service.config.model import ModelSettings
from controller_service.config.reactor import Reactor
from controller_service.errors import InputError
from controller_service.logs.types import Floats, Log
from controller_service.studies.fit.data import Experiment, prepare
from controller_service.studies.fit.problem import Problem
from controller_service.studies.fit.search import draw_ensemble, explore, refine
from plant_models import PLANTS, plant_class
from plant_models.base import PlantError

Status = Literal["determined", "only in combination", "little information", "fixed", "logged"]
_POOR = 0.2
"""A typical relative error above which the model does not describe a signal."""


@dataclass(frozen=True)
class HeldOut:
    """Root-mean-square errors on the tail, in the signal's unit."""

    points: int
    mean: float
    rmse: float
    """Of the twin, fitted to what came before and run on the logged inputs alone."""
    last_value_rmse: float
    """Of the last value before the tail, held."""


@dataclass(frozen=True)
class Fit:
    """A fitted model, and the evidence for it."""

    model: ModelSettings
    believed: dict[str, float]
    status: dict[str, Status]
    noise: dict[str, float]
    """Each signal's typical relative error about the final fit."""
    split: float | None
    """The day after which data were held out."""
    held_out: dict[str, HeldOut]
    dilution_range: tuple[float, float]
    warnings: list[str]
    experiment: Experiment
    time: Floats
    curves: dict[str, Floats]
    """By signal, (time, plants): the fitted plant, then the ensemble."""
    forecast: dict[str, Floats]
    """By signal, over `time`: the twin that never saw the tail."""


def choose_kind(reactor: Reactor, asked: str | None) -> str:
    """The plant to fit: the one asked for, the config's, or the one that has its signals."""
    kinds = [kind for kind in PLANTS if plant_class(kind).takes_arrays]
    if asked and asked not in kinds:
        raise InputError(f"--model: {asked!r} cannot be fitted; choose {' or '.join(kinds)}")
    if reactor.units.output != "1/d":
        raise InputError("only a reactor whose pump sets a flow can be fitted")
    configured = reactor.model.kind if reactor.model else reactor.emulator.plant
    by_signals = "sulphate" if "sulphate" in reactor.signals else "am2"
    return asked or (configured if configured in kinds else by_signals)


def fit_log(
    reactor: Reactor,
    log: Log,
    kind: str,
    fixed: Mapping[str, float | None] | None = None,
    holdout: float = 0.2,
    seed: int = 0,
    progress: Callable[[float], None] = lambda _done: None,
) -> Fit:
    """Fit `kind`. `fixed` holds parameters at a value or, with None, at the config's."""
    warnings: list[str] = []
    experiment, fixed = prepare(reactor, log, kind, warnings), fixed or {}
    own = reactor.model.parameters if reactor.model and reactor.model.kind == kind else {}
    believed = {**plant_class(kind).defaults, **own}
    believed |= {name: value for name, value in fixed.items() if value is not None}
    spans = np.diff(experiment.edges)
    believed |= {n: float(np.average(v, weights=spans)) for n, v in experiment.influent.items()}
    random, end = np.random.default_rng(seed), float(experiment.edges[-1])
    first = min(float(series.time[0]) for series in experiment.measured.values())
    split = first + (1 - holdout) * (end - first) if holdout else None

    problem = Problem(experiment, believed, fixed)
    time = np.union1d(np.linspace(0, end, 600), problem.times)
    starts, forecast = [], {}
    try:
        if split is not None:
            early = Problem(experiment.until(split), believed, fixed)
            starts = [refine(early, explore(early, random, lambda done: progress(0.4 * done)))]
            forecast = {n: v[:, 0] for n, v in _curves(early, starts[0][None], time).items()}
        # If the tail surprises the early fit, that may lie in the wrong valley: search afresh.
        if split is None or not _explains_tail(problem, starts[0], split, early.noise):
            starts.append(explore(problem, random, lambda done: progress(0.5 + 0.3 * done)))
        best = refine(problem, starts[int(np.argmin(problem.costs(np.array(starts))))])
        progress(0.9)
        ensemble = draw_ensemble(problem, best, random)
        curves = _curves(problem, np.vstack([best, ensemble]), time)
    except PlantError as error:
        raise InputError(f"{error} with this log's feed and influent: check their units") from None

    low, high = experiment.feed_range(1)
    held_out = _score(experiment, split, time, forecast) if split is not None else {}
    return Fit(
        model=_model(problem, best, ensemble),
        believed=believed,
        status=_status(problem, best),
        noise=problem.noise,
        split=split,
        held_out=held_out,
        dilution_range=(low, high),
        warnings=warnings + _doubts(problem, best, held_out, low, high),
        experiment=experiment,
        time=time,
        curves=curves,
        forecast=forecast,
    )


def _explains_tail(
    problem: Problem, point: Floats, split: float, noise: Mapping[str, float]
) -> bool:
    measured = problem.experiment.measured
    times = np.concatenate([series.time for series in measured.values()])
    usual = np.concatenate([np.full(len(s.time), noise.get(n, 0.0)) for n, s in measured.items()])
    return bool((np.abs(problem.errors(point[None])[:, 0]) < 2 * usual)[times > split].mean() > 0.8)


def _curves(problem: Problem, points: Floats, time: Floats) -> dict[str, Floats]:
    outputs = problem.predict(points, time)
    return {name: outputs[name] for name in problem.experiment.measured}


def _score(
    experiment: Experiment, split: float, time: Floats, forecast: Mapping[str, Floats]
) -> dict[str, HeldOut]:
    scores = {}
    for name, curve in forecast.items():
        series = experiment.measured[name]
        tail, last = series.between(split, np.inf), series.between(-np.inf, split).values[-1]
        if len(tail.time):
            twin, naive = (
                float(np.sqrt(np.mean((guess - tail.values) ** 2)))
                for guess in (np.interp(tail.time, time, curve), last)
            )
            scores[name] = HeldOut(len(tail.time), float(tail.values.mean()), twin, naive)
    return scores


def _status(problem: Problem, best: Floats) -> dict[str, Status]:
    """Determined: the data narrow the prior to a third. In combination: only given the others."""
    scaled = problem.jacobian(best) * problem.width
    precision = scaled.T @ scaled
    alone, given_others = np.diag(np.linalg.inv(precision)) ** 0.5, np.diag(precision) ** -0.5
    status: dict[str, Status] = dict.fromkeys(problem.believed, "fixed")
    for name in problem.experiment.influent:
        status[name] = "logged"
    for index, name in enumerate(problem.free):
        status[name] = (
            "only in combination" if given_others[index] < 1 / 3 else "little information"
        )
        if alone[index] < 1 / 3:
            status[name] = "determined"
    return status


def _digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _model(problem: Problem, best: Floats, ensemble: Floats) -> ModelSettings:
    experiment = problem.experiment
    values = {name: _digits(value, 6) for name, value in problem.parameters(best).items()}
    factors = dict(zip(problem.free, np.exp(ensemble - best).T, strict=False))
    spans = {name: values[name] * np.quantile(f, [0.05, 0.95]) for name, f in factors.items()}
    spans |= {n: experiment.quantiles(v, [0.05, 0.95]) for n, v in experiment.influent.items()}
    intervals = {
        name: (_digits(min(low, values[name]), 4), _digits(max(high, values[name]), 4))
        for name, (low, high) in spans.items()
    }
    return ModelSettings(
        kind=experiment.kind,
        parameters=values,
        uncertainty={name: (low, high) for name, (low, high) in intervals.items() if low < high},
        ensemble={name: tuple(_digits(x, 4) for x in f) for name, f in factors.items()},
    )


def _doubts(
    problem: Problem, best: Floats, held_out: Mapping[str, HeldOut], low: float, high: float
) -> list[str]:
    doubts = []
    if poor := [name for name, noise in problem.noise.items() if noise > _POOR]:
        doubts.append(
            f"the model misses {', '.join(poor)} by more than {_POOR:.0%} as a rule: check the "
            "units, and whether the influent or the plant changed in ways that the log omits"
        )
    if worse := [name for name, score in held_out.items() if score.rmse > score.last_value_rmse]:
        doubts.append(
            f"on the held-out tail the twin forecasts {', '.join(worse)} worse than the last "
            "value does"
        )
    if high < 1.2 * low:
        doubts.append(
            f"the feed hardly varies ({low:.3g} to {high:.3g} 1/d), so what the model says of any "
            "other feed comes from the priors"
        )
    far = np.abs(best - problem.centre) / problem.width > 3
    if names := [name for name, is_far in zip(problem.free, far, strict=False) if is_far]:
        doubts.append(f"far from the believed values: {', '.join(names)}; check the units")
    if problem.plant(problem.parameters(best)).steady_state(problem.lasting_feed) is None:
        doubts.append(
            f"the twin washes out at {problem.lasting_feed:.3g} 1/d, a feed that the log held"
        )
    return doubts
