"""A sludge digester that gets too much grease, which is cut first or together with the sludge."""

import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.pilots import Table
from controller_service.config import parse_config
from controller_service.studies.simulate import simulate

ONSET, DAYS = 20.0, 80.0
KINDS = ("a stronger batch", "a higher plan")
"""The controller is not told of the batch."""
_VOLUME = 2000.0
_GREASE = 120.0
"""Its VS, in g/L."""


@dataclass(frozen=True)
class Case:
    kind: str
    retention_time: float
    """Of the sludge."""
    vs: float
    """Of the sludge, in g/L."""
    share: float
    """The grease's, of the planned VS."""
    factor: float
    days: float
    """For so long, there is `factor` times the grease."""
    seed: int


class Outcome(NamedTuple):
    """From the onset on."""

    sludge: float
    """What has been treated, of the plan."""
    methane: float
    """Over that of the days before."""
    vfa: float
    """The peak, in mg/L."""
    is_lost: bool
    """Over a day below pH 6.3."""


def draw(kind: str, seed: int) -> Case:
    between = random.Random(f"{kind} {seed}").uniform
    ranges = (15, 25), (30, 45), (0.25, 0.45), (3, 8), (10, 30)
    return Case(kind, *(between(*each) for each in ranges), seed)


def _table(case: Case, cut_first: bool) -> Table:
    sludge = _VOLUME / case.retention_time
    grease = sludge * case.vs / _GREASE * case.share / (1 - case.share)

    def feed(kind: str, vs: float, plan: float, most: float) -> Table:
        pump = {"unit": "m3/d", "max": f"{most * plan} m3/d"}
        return {
            "feedstock": {"kind": kind, "vs": f"{vs} g/L"},
            "pump": pump,
            "plan": f"{plan} m3/d",
        }

    dice, level, events = random.Random(case.seed), 0.0, []
    for day in range(round(DAYS)):
        level = dice.gauss(0.9 * level, 0.035)
        events.append({"at": day, "duration": 1, "kind": "influent", "factor": math.exp(level)})
    lab, result = {"manual": True, "expires": "7 d"}, {"every": "3.5 d", "delay": "4 h"}
    table: Table = {
        "volume": f"{_VOLUME} m3",
        "period": "2 h",
        "law": {"kind": "planned"},
        "signals": {"methane": {}, "ph": {}, "vfa": lab},
        "feeds": {
            "sludge": feed("sewage_sludge", case.vs, sludge, 2),
            "grease": feed("grease", _GREASE, grease, 12) | {"cut_first": cut_first},
        },
        "emulator": {
            "plant": "adm1",
            "k_s_ac": 0.6,  # so that it rests at hundreds of mg/L of VFA, as real digesters do
            "seed": case.seed,
            "noise": 0.02,
            "sensors": {"ph": {"noise": 0.0014}, "vfa": result | {"noise": 0.07}},
            "events": events,
        },
    }
    if case.kind == "a stronger batch":
        batch = {"kind": "influent", "feed": "grease", "factor": case.factor}
        events.append({"at": ONSET, "duration": case.days, **batch})
    else:
        steps = (0.0, 1.0), (ONSET, case.factor), (ONSET + case.days, 1.0)
        table["programme"] = {
            "steps": [{"at": at, "feeds": {"grease": f"{x * grease} m3/d"}} for at, x in steps]
        }
    return table


def run(case: Case, cut_first: bool) -> Outcome:
    config = parse_config({"reactors": {"r": _table(case, cut_first)}}, Path.cwd())
    done = simulate(config.reactors["r"], DAYS)
    later, truth, sludge = done.time >= ONSET, done.truth, done.lines["sludge"]
    return Outcome(
        sludge=float(sludge.feed[later].sum() / sludge.plan[later].sum()),
        methane=float(truth["methane"][later].mean() / truth["methane"][~later].mean()),
        vfa=float(60.052 * truth["vfa"][later].max()),
        is_lost=bool(np.diff(done.time)[truth["ph"][1:] < 6.3].sum() > 1),
    )
