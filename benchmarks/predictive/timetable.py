"""A week's methane timetable on dosed ADM1, with a `solids` twin that is fitted to its log."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.fit_dosed import dosed_log, fit
from benchmarks.pilots import FEEDS, Pilot, at_rest, drift
from benchmarks.trials import Table
from controller_service.config import parse_config
from controller_service.studies.simulate import Run, simulate
from plant_models import plant_class

WORKDAYS = ["mon", "tue", "wed", "thu", "fri"]
TIMETABLE = (("07:00", WORKDAYS, 1.25), ("19:00", WORKDAYS, 0.9), ("07:00", ["sat"], 0.8))
"""When each demand begins, in shares of the usual methane. Their mean over the week is 1."""
VFA_MAX = 30.0
LEAD_IN, HOURS = 14.0, 2.0


class Week(NamedTuple):
    error: float
    """The mean distance of true methane from the demand in each round of doses, over the mean."""
    vfa: float
    """The peak of the whole run."""
    run: Run


@cache
def fitted_model(feed: str, seed: int) -> Table:
    """From 30 days of gas and pH every two hours, with VFA twice a week, under other feeds."""
    model = fit(dosed_log(FEEDS[feed], 30, 12, seed)).model
    return model.model_dump(exclude_defaults=True)


def week(feed: str, seed: int, model: Table, law: str, vfa_max: float = VFA_MAX) -> Week:
    """Score the week after two of lead-in. `law` is predictive or constant."""
    pilot = Pilot(FEEDS[feed], HOURS, days=LEAD_IN + 7, seed=seed)
    usual, parameters = pilot.feed.dilution, pilot.feed.parameters
    methane = plant_class("adm1")(parameters, {"dilution": usual}).measure()["methane"]
    steps = [{"at": at, "days": days, "value": x * methane} for at, days, x in TIMETABLE]
    table = {
        "period": "1 h",
        "signals": {"methane": {}, "ph": {}, "vfa": {"manual": True, "expires": 7}},
        "pump": {"max": 3 * usual, "dosing": {"by": "hand", "every": HOURS / 24}},
        "law": {"kind": "predictive", "signal": "methane", "nominal": usual, "vfa_max": vfa_max},
        "programme": {"steps": steps},
        "model": model,
        "emulator": {
            "plant": "adm1",
            "parameters": parameters,
            "start": at_rest(pilot.feed, HOURS, False)[0],
            "seed": seed,
            "duration": pilot.days,
            "sensors": {
                "methane": {"noise": 0.02},
                "ph": {"noise": 0.0014},
                "vfa": {"every": 3.5, "delay": "4 h", "noise": 0.07},
            },
            "events": drift(pilot),
        },
    }
    reactor = parse_config({"reactors": {"pilot": table}}, Path.cwd()).reactors["pilot"]
    plan = reactor.control.programme
    if law == "constant":
        del table["programme"]
        table["law"] = {"kind": "constant", "output": usual}
        reactor = parse_config({"reactors": {"pilot": table}}, Path.cwd()).reactors["pilot"]
    run = simulate(reactor)
    demand = np.array([plan.steps[plan.week_from(day)[0][1]].value for day in run.time])
    scored = slice(round(24 * LEAD_IN), -1)
    rounds = (run.truth["methane"] - demand)[scored].reshape(-1, round(HOURS)).mean(axis=1)
    error = np.abs(rounds).mean() / demand[scored].mean()
    return Week(float(error), float(run.truth["vfa"].max()), run)
