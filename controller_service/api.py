"""The studies from Python, for notebooks and scripts. See docs/python.md.

Each takes a config as a path, an example's name, or what `load_config` has returned. Results are
dicts and numpy arrays, in days and canonical units. Bad input raises `InputError`.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from controller_service.config import Config, ConfigError, Reactor, load_config
from controller_service.config.plants import check_parameters
from controller_service.config.plugins import use_plants_of
from controller_service.config.problems import describe
from controller_service.config.units import Units
from controller_service.control.parameters import Parameters
from controller_service.errors import InputError
from controller_service.logs.records import read_records, summary_of
from controller_service.logs.types import Log
from controller_service.studies import compare as comparing
from controller_service.studies import scores
from controller_service.studies import simulate as simulating
from controller_service.studies.fit.study import choose_kind, fit_log
from controller_service.studies.fit.table import model_table
from controller_service.studies.verify.cases import running, usable_cores
from controller_service.studies.verify.margin_search import searching
from controller_service.studies.verify.plan import make_plan
from controller_service.studies.verify.verdict import Verdict
from plant_models.base import Plant

__all__ = [
    "ConfigError",
    "InputError",
    "Plant",
    "Result",
    "compare",
    "fit",
    "load_config",
    "read_log",
    "simulate",
    "verify",
]

AnyConfig = str | Path | Config
Paths = str | Path | Sequence[str | Path]


class Result(NamedTuple):
    """What a study has found."""

    summary: dict[str, Any]
    """What the command prints for a reactor with --json."""
    columns: dict[str, NDArray[Any]]
    """Arrays of one length, the first of which is `time`. `pandas.DataFrame` takes them."""


def simulate(
    config: AnyConfig,
    *,
    reactor: str | None = None,
    days: float | str | None = None,
    seed: int | None = None,
) -> Result:
    """Close the loop on the emulated plant."""
    chosen = _reactor(config, reactor)
    scenario = chosen.scenario if seed is None else replace(chosen.scenario, seed=seed)
    run = simulating.simulate(chosen, _days(days), scenario)
    return Result(scores.report(run), _arrays(run.columns()))


def compare(
    *configs: AnyConfig,
    reactor: str | None = None,
    days: float | str | None = None,
    seed: int | None = None,
) -> dict[str, Result]:
    """Run each config's controller on the first one's scenario. Return the results by name."""
    entrants = comparing.entrants_of([_loaded(config) for config in configs], reactor)
    comparison = comparing.compare(entrants, _days(days), seed)
    report, notes = comparison.report(), {"notes": list(comparison.notes)}
    return {
        name: Result(report[name] | notes, _arrays(run.columns()))
        for name, run in comparison.runs.items()
    }


def verify(
    config: AnyConfig, *, reactor: str | None = None, jobs: int | None = None, **settings: Any
) -> dict[str, Any]:
    """Try the controller on uncertain plants. `settings` are keys of the `[verify]` table."""
    loaded = _loaded(config)
    chosen = _reactor(loaded, reactor)
    if jobs is not None and jobs < 1:
        raise InputError("jobs: must be at least 1")
    plan = make_plan(chosen, _laid_over(chosen.verify, settings, chosen))
    with running(plan, range(1, plan.plants + 1), jobs or usable_cores()) as coming:
        outcomes = list(coming)
    with searching(plan, jobs or usable_cores()) as searches:
        return Verdict(plan, outcomes, loaded.source, searches.finish()).as_json()


def read_log(
    config: AnyConfig, log: Paths, *, reactor: str | None = None, **settings: Any
) -> Result:
    """Read a plant's records. `settings` are keys of the `[log]` table."""
    chosen = _reactor(config, reactor)
    records = _read(chosen, log, settings)
    return Result(summary_of(chosen, records), {"time": records.time, **records.values})


def fit(
    config: AnyConfig,
    log: Paths,
    *,
    reactor: str | None = None,
    model: str | None = None,
    fix: Mapping[str, float | None] | None = None,
    holdout: float = 0.2,
    seed: int = 0,
    **settings: Any,
) -> Result:
    """Fit the model to a log. The columns are the fitted plant's signals.

    `fix` holds parameters at a value, or with None at the config's. `settings` are keys of `[log]`.
    """
    chosen, fixed = _reactor(config, reactor), dict(fix or {})
    if not 0 <= holdout <= 0.5:
        raise InputError("holdout: must be from 0 to 0.5")
    if seed < 0:
        raise InputError("seed: must not be negative")
    records = _read(chosen, log, settings)
    kind = choose_kind(chosen, model, records)
    with _as_input("fix"):
        check_parameters(kind, {name: 1.0 if x is None else x for name, x in fixed.items()})
    found = fit_log(chosen, records, kind, fixed, holdout, seed)
    texts = {"notes": list(records.notes), "warnings": found.warnings}
    summary = {**found.report(), **texts, "toml": model_table(chosen.name, found)}
    curves = {name: plants[:, 0] for name, plants in found.curves.items()}
    return Result(summary, {"time": found.time, **curves})


def _loaded(config: AnyConfig) -> Config:
    return config if isinstance(config, Config) else load_config(config)


def _reactor(config: AnyConfig, name: str | None) -> Reactor:
    reactor = _loaded(config).one(name)
    use_plants_of([reactor.control])
    return reactor


@contextmanager
def _as_input(argument: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{argument}: {error}") from None


def _days(days: float | str | None) -> float | None:
    if days is None:
        return None
    with _as_input("days"):
        value = Units().convert(days, "d") if isinstance(days, str) else float(days)
        if not 0 < value < np.inf:
            raise ValueError("must be above zero, and finite")
    return value


def _arrays(columns: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    return {name: np.asarray(column) for name, column in columns.items()}


def _laid_over(table: Parameters, changes: Mapping[str, Any], reactor: Reactor) -> Any:
    kept = {key: getattr(table, key) for key in table.model_fields_set}
    try:
        return table.model_validate({**kept, **changes}, context=reactor.conversion())
    except ValidationError as error:
        causes = (
            f"{key[1:]}: {cause}".removeprefix(": ") for key, cause in describe(error, type(table))
        )
        raise InputError("; ".join(causes)) from None


def _read(reactor: Reactor, log: Paths, settings: Mapping[str, Any]) -> Log:
    paths = [Path(log)] if isinstance(log, str | Path) else [Path(each) for each in log]
    if not paths:
        raise InputError("log: needs at least one file")
    return read_records(reactor, paths, _laid_over(reactor.log, settings, reactor))
