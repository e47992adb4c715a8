"""The 80 upsets of docs/laws.md. On ADM1 the model is fitted to a log, as a user's would be."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace

from benchmarks import trials
from benchmarks.fit_dosed import CONFIG, dosed_log
from benchmarks.trials import Outcome, Table, Trial
from controller_service.config import parse_config
from controller_service.studies.fit.study import fit_log


@cache
def model_for(plant: str, dilution: float) -> Table:
    """The log is a month of daily doses, at 60 to 140 % of this feed."""
    if plant == "am2":
        return {"kind": "am2"}
    log = dosed_log(SimpleNamespace(parameters={}, dilution=dilution), 30, 12, 0)
    reactor = parse_config({"reactors": {"pilot": CONFIG}}, Path.cwd()).reactors["pilot"]
    return fit_log(reactor, log, "solids", {}, 0.0, 0).model.model_dump(exclude_defaults=True)


def both(trial: Trial, model: Table) -> tuple[Outcome, Outcome]:
    """Return how predictive fares, and how balanced does."""
    law = trials.balanced(trial)
    return trials.outcome(trial, law | {"kind": "predictive"}, model), trials.outcome(trial, law)
