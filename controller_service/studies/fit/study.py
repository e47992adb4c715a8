"""The whole calibration: a test on a held-out tail, then a fit to all the data."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from controller_service.config.emulator import SLOW_FEED
from controller_service.config.feedstock import solids_feed
from controller_service.config.model import ModelSettings
from controller_service.config.reactor import Reactor
from controller_service.control.signals.readings import FEED
from controller_service.control.signals.table import VS_IN
from controller_service.errors import InputError
from controller_service.logs.types import Floats, Log, hold_forward
from controller_service.studies.backtest.sourings import sourings_in
from controller_service.studies.fit.baseline import load_filter, with_gas_timed
from controller_service.studies.fit.batch import Paths
from controller_service.studies.fit.data import Experiment, logged_load, prepare
from controller_service.studies.fit.doubts import (
    HeldOut,
    SouringLimit,
    doubts,
    gas_follows_feed,
    souring_limit,
)
from controller_service.studies.fit.problem import SMOOTH_OVER, Probe, Problem
from controller_service.studies.fit.search import ENSEMBLE, cost, draw_ensemble, explore, refine
from controller_service.studies.measures import measure_of
from plant_models import plant_class, plant_kinds
from plant_models.base import PlantError

Status = Literal["determined", "only in combination", "little information", "fixed", "logged"]
_UNDETERMINED = ("only in combination", "little information")
_METHANE_PER_VS = 15.0
"""In mmol/g, about."""
_KNOWN = ("temperature", "k_decay")
"""Parameters that a log of a healthy digester says nothing of, or that the user knows."""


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
    limit: SouringLimit
    warnings: list[str]
    experiment: Experiment
    time: Floats
    curves: dict[str, Floats]
    """By signal, (time, plants): the fitted plant, then the ensemble."""
    forecast: dict[str, Floats]
    """By signal, over `time`: the twin that never saw the tail."""

    def report(self) -> dict[str, Any]:
        return {
            "kind": self.model.kind,
            "model": self.model.values,
            "uncertainty": self.model.ranges,
            "status": self.status,
            "undetermined": [
                name for name, status in self.status.items() if status in _UNDETERMINED
            ],
            "dilution_range": self.dilution_range,
            "souring_limit": asdict(self.limit),
            "noise": self.noise,
            "held_out_from": self.split,
            "held_out": {name: asdict(score) for name, score in self.held_out.items()},
        }


def choose_kind(reactor: Reactor, asked: str | None, log: Log | None = None) -> str:
    """The plant to fit: the one asked for, the config's, or one that suits its signals and feed."""
    kinds = [kind for kind in plant_kinds() if plant_class(kind).takes_arrays]
    if asked and asked not in kinds:
        raise InputError(f"--model: {asked!r} cannot be fitted; choose {' or '.join(kinds)}")
    if reactor.units.output != "1/d":
        raise InputError("only a reactor whose pump sets a flow can be fitted")
    configured = reactor.model.kind if reactor.model else reactor.emulator.plant
    by_signals = "sulphate" if "sulphate" in reactor.signals else "am2"
    kind = configured if configured in kinds else by_signals
    if log and kind == "am2" and not reactor.plant_is_named and FEED in log.values:
        mean = np.average(hold_forward(log.values[FEED])[:-1], weights=np.diff(log.time))
        kind = "solids" if mean < SLOW_FEED else kind
    return asked or kind


def _believed(reactor: Reactor, experiment: Experiment) -> dict[str, float]:
    """Return the priors' centres: the config's model, with the influent as it was logged."""
    kind, model, logged = experiment.kind, reactor.model, experiment.influent
    own = model.parameters if model and model.kind == kind else {}
    if kind == "solids":
        own = {**solids_feed(reactor.feedstock), **own}
    believed = {**plant_class(kind).defaults, **own}
    believed |= {name: float(experiment.inlets(name, np.inf)[0]) for name in logged}
    if kind == "solids":
        # A parameter that is zero would stay so.
        believed["ac_share"] = believed["ac_share"] or 0.02
        believed["fast_share"] = believed["fast_share"] or 0.15 * believed["ch_share"]
        if gas := experiment.measured.get("methane"):
            mean = abs(float(gas.values.mean()))
            believed["other_methane"] = believed["other_methane"] or 0.02 * mean
            if "vs_in" not in own | logged:
                believed["vs_in"] = float(
                    np.clip(mean / experiment.mean_feed() / _METHANE_PER_VS, 1.0, 900.0)
                )
    return believed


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
    experiment = replace(experiment, sourings=sourings_in(reactor, log))
    believed = _believed(reactor, experiment)
    believed |= {n: x for n, x in fixed.items() if x is not None and n not in experiment.influent}
    # With a feedstock, its shares are fitted, and its VS stays true.
    held = [*fixed, *_KNOWN, *["vs_in"] * bool(solids_feed(reactor.feedstock))]
    random, end = np.random.default_rng(seed), float(experiment.edges[-1])
    first = min(float(series.time[0]) for series in experiment.measured.values())
    split = first + (1 - holdout) * (end - first) if holdout else None

    experiment = with_gas_timed(experiment, split or end, warnings)

    def part(begins: float, share: float) -> Callable[[float], None]:
        return lambda done: progress(begins + share * done)

    problem, forecast = Problem(experiment, believed, held), None
    starts: list[Probe] = []
    try:
        if split is not None:
            early = Problem(experiment.until(split), believed, held)
            point = refine(early, explore(early, random, part(0, 0.25)), part(0.25, 0.25)).point
            starts, forecast = problem.probe(point[None]), problem.predict(point[None])
        # If the tail surprises the early fit, that may lie in the wrong valley: search afresh.
        if split is None or not _explains_tail(problem, starts[0], split, early.noise):
            starts.append(explore(problem, random, part(0.5, 0.2)))
        found = refine(problem, min(starts, key=partial(cost, problem)), part(0.7, 0.2))
        best, ensemble = found.point, draw_ensemble(problem, found, random)
        if not (follows := gas_follows_feed(experiment)):
            ensemble = _without_a_limit(problem, ensemble, random)
        paths = problem.predict(np.vstack([best, ensemble]))
    except PlantError as error:
        raise InputError(f"{error} with this log's feed and influent: check their units") from None

    time = (experiment.edges[1:] + experiment.edges[:-1]) / 2
    held_out = _score(experiment, split, forecast) if split is not None and forecast else {}
    limit = souring_limit(problem, np.vstack([best, ensemble]), follows)
    return Fit(
        model=_for_planned_mix(reactor, log, _model(problem, best, ensemble)),
        believed=believed,
        status=_status(problem, found),
        noise=problem.noise,
        split=split,
        held_out=held_out,
        dilution_range=experiment.feed_range(1),
        limit=limit,
        warnings=warnings
        + doubts(problem, best, held_out, limit, follows, measure_of(reactor, "feed")),
        experiment=experiment,
        time=time,
        curves=paths.outputs,
        forecast={n: forecast.outputs[n][:, 0] for n in held_out} if forecast else {},
    )


def _without_a_limit(problem: Problem, ensemble: Floats, random: np.random.Generator) -> Floats:
    """A model can mimic flat gas by sitting at its limit. That is no evidence of where it is."""
    points = np.resize(ensemble, (ENSEMBLE, ensemble.shape[1]))
    rates = [name for name in problem.free if name.startswith(("mu", "k_m_"))]
    is_growth = np.isin([*problem.free, *problem.plant.start], rates)
    return np.asarray(points + np.outer(random.uniform(0, np.log(10), ENSEMBLE), is_growth))


def _explains_tail(
    problem: Problem, probe: Probe, split: float, noise: Mapping[str, float]
) -> bool:
    measured = problem.experiment.measured
    times = np.concatenate([series.time for series in measured.values()])
    usual = np.concatenate([np.full(len(s.time), noise.get(n, 0.0)) for n, s in measured.items()])
    return bool((np.abs(probe.errors[:, 0]) < 3 * usual)[times > split].mean() > 0.6)


def _score(experiment: Experiment, split: float, forecast: Paths) -> dict[str, HeldOut]:
    """Judge on every logged value, and not on the means that were fitted."""
    scores = {}
    for name, series in experiment.logged.items():
        later = series.time > split
        if later.any() and not later.all():
            guesses = [forecast.like(name, series)[later, 0], series.values[~later][-1]]
            guesses += [load_filter(experiment, split).gas[later]] if name == "methane" else []
            errors = (float(np.sqrt(np.mean((x - series.values[later]) ** 2))) for x in guesses)
            scores[name] = HeldOut(int(later.sum()), float(series.values[later].mean()), *errors)
    return scores


def _status(problem: Problem, best: Probe) -> dict[str, Status]:
    """Determined: the data narrow the prior to a third. In combination: only given the others."""
    scaled = problem.linearise(best)[1] * problem.width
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


def _for_planned_mix(reactor: Reactor, log: Log, model: ModelSettings) -> ModelSettings:
    """With several feeds, a model's `vs_in` is that of the planned mix, whatever the log's was."""
    load = logged_load(reactor, log)
    if load is None or VS_IN not in log.values or VS_IN not in model.parameters:
        return model
    days = np.diff(log.time)
    fed = hold_forward(log.values[FEED] * log.values[VS_IN])[:-1] @ days
    vs = _digits(float(fed / (hold_forward(load)[:-1] @ days)), 6)
    ranges = {name: ends for name, ends in model.ranges.items() if name != VS_IN}
    changes = {"parameters": {**model.parameters, VS_IN: vs}, "uncertainty": ranges}
    return model.model_copy(update=changes)


def _digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _model(problem: Problem, best: Floats, ensemble: Floats) -> ModelSettings:
    experiment = problem.experiment
    values = {name: _digits(value, 6) for name, value in problem.parameters(best).items()}
    factors = dict(zip(problem.free, np.exp(ensemble - best).T, strict=False))
    spans = {name: values[name] * np.quantile(f, [0.05, 0.95]) for name, f in factors.items()}
    days = SMOOTH_OVER.get(experiment.kind, 1.0)
    spans |= {n: np.quantile(experiment.inlets(n, days), [0.05, 0.95]) for n in experiment.influent}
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
