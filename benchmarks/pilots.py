"""Slow digesters on ADM1, dosed and sampled as pilot plants are, under the real controller."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller_service.config import parse_config
from controller_service.control import Controller, SetMode
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop
from plant_models import plant_class
from plant_models.souring import SourLimits

Table = dict[str, Any]


class Feed(NamedTuple):
    """The influent in gCOD/L and mol/L, the usual dilution, and the rates of hydrolysis."""

    influent: tuple[tuple[str, float], ...]
    dilution: float
    hydrolysis: tuple[float, float, float]

    @classmethod
    def of(cls, dilution: float, hydrolysis: tuple, **influent: float) -> "Feed":
        return cls(tuple(influent.items()), dilution, hydrolysis)

    @property
    def parameters(self) -> dict[str, float]:
        rates = dict(zip(("k_hyd_ch", "k_hyd_pr", "k_hyd_li"), self.hydrolysis, strict=True))
        return {"x_xc_in": 0.0, **{f"{name}_in": x for name, x in self.influent}, **rates}


# The sludge is close to the feed of BSM2's digester. The other two are our own estimates.
# fmt: off
FEEDS = {
    "sludge": Feed.of(0.052, (10, 10, 10), x_ch=4.1, x_pr=16.1, x_li=9.0, x_i=18.4,
                      s_ic=0.008, s_in=0.002, s_cat=0.0, s_an=0.005),
    "crop": Feed.of(0.03, (0.6, 0.3, 0.2), x_ch=105, x_pr=22, x_li=8, x_i=35, s_ac=6, s_su=6,
                    s_ic=0.08, s_in=0.05, s_cat=0.1, s_an=0.02),
    "food": Feed.of(0.035, (3, 1, 0.7), x_ch=55, x_pr=25, x_li=30, x_i=12, s_ac=5, s_su=25,
                    s_ic=0.01, s_in=0.02, s_cat=0.04, s_an=0.02),
}
# fmt: on
STRICT = SourLimits(ph=6.3, days=1.0)
"""As `verify` with sour_ph = 6.3 and sour_for = 1."""
ONSET, LENGTH = 14.2, 20.0
SEED_LOAD = 0.15


def influent(factor: float, days: float = LENGTH) -> list[Table]:
    return [{"at": ONSET, "duration": days, "kind": "influent", "factor": factor}]


def inhibition(factor: float, days: float = LENGTH, onset_days: int = 1) -> list[Table]:
    """The uptake of acetate falls to this factor, in even steps of a day."""
    left = np.linspace(1, factor, onset_days + 1)
    return [
        {"at": ONSET + n, "duration": days - n, "kind": "toxic", "factor": left[n + 1] / left[n]}
        for n in range(onset_days)
    ]


def sugar(grams: float, days: float = LENGTH) -> list[Table]:
    return [{"at": ONSET, "duration": days, "kind": "parameters", "set": {"sugar": grams}}]


def sensor(signal: str, at: float, days: float, **fault: object) -> list[Table]:
    return [{"at": at, "duration": days, "kind": "sensor", "signal": signal, **fault}]


def closed_lab(signal: str = "vfa", at: float = ONSET - 0.5) -> list[Table]:
    return sensor(signal, at, 21.0, fault="bad")


@dataclass(frozen=True)
class Pilot:
    """A digester, how it is run, and what befalls it."""

    feed: Feed
    hours: float
    """Between doses."""
    events: list[Table] = field(default_factory=list)
    days: float = 70.0
    lab_every: float = 3.5
    signals: tuple[str, ...] = ("methane", "ph", "vfa")
    is_fresh: bool = False
    """Used to 15 % of the load, and with a tenth of its acid degraders."""
    seed: int = 1
    observers: tuple[str, ...] = ()


@cache
def at_rest(feed: Feed, hours: float, is_fresh: bool) -> tuple[dict[str, float], float]:
    """Return the state just before a dose, and its VFA. Raises `PlantError` if it is sour."""
    plant = plant_class("adm1")(feed.parameters, {"dilution": feed.dilution})
    if is_fresh:
        plant.advance(150, SEED_LOAD * feed.dilution)
        for name in ("x_ac", "x_pro", "x_c4"):
            plant.state[list(plant.start).index(name)] *= 0.1
        plant.advance(2, 0.0)
    for _ in range(0 if is_fresh else round(min(20 * 24 / hours, 40))):
        plant.advance(min(hours, 2) / 24, feed.dilution * hours / min(hours, 2))
        plant.advance(max(hours - 2, 0) / 24, 0.0)
    return dict(zip(plant.start, plant.state, strict=True)), plant.measure()["vfa"]


def drift(pilot: Pilot) -> list[Table]:
    """The influent's strength wanders by about 8 %, with a memory of ten days."""
    dice, level, events = random.Random(pilot.seed), 0.0, []
    for day in range(math.ceil(pilot.days)):
        level = 0.9 * level + 0.035 * dice.gauss(0, 1)
        events.append({"at": day, "duration": 1, "kind": "influent", "factor": math.exp(level)})
    return events


def _law(pilot: Pilot, name: str, vfa: float) -> Table:
    plan = pilot.feed.dilution
    if name == "balanced":
        return {"kind": "balanced", "signal": "vfa", "setpoint": vfa, "nominal": plan}
    if name == "predictive":
        usual = plant_class("adm1")(pilot.feed.parameters, {"dilution": plan}).measure()["methane"]
        return {"kind": "predictive", "signal": "methane", "setpoint": usual, "nominal": plan}
    if name == "planned":
        return {"kind": "planned", "feed": plan} | (
            {"start": SEED_LOAD * plan} if pilot.is_fresh else {}
        )
    return {"kind": "constant", "output": plan}


def _operators_feed(feed: float, plan: float, vfa: float) -> float:
    """A rule of thumb, applied at each lab result."""
    if vfa > 25:
        return 0.0 if vfa > 50 else feed / 2
    return min(plan, feed + 0.2 * plan) if vfa <= 15 else feed


class Outcome(NamedTuple):
    """From the plant's truth."""

    fed: np.ndarray
    """On each day, over the plan."""
    vfa: float
    ph: float
    """The worst of each."""
    sour: bool
    """By the limits `STRICT`."""
    trace: Mapping[str, np.ndarray]
    alarms: list[str]

    @property
    def on_plan(self) -> np.ndarray:
        return np.abs(self.fed - 1) <= 0.02

    @property
    def on_plan_from(self) -> int | None:
        """The day from which it stays on plan to the end."""
        off = np.flatnonzero(~self.on_plan)
        return None if not self.on_plan[-1] else int(off[-1]) + 1 if off.size else 0


def run(pilot: Pilot, law: str, model: Table | None = None) -> Outcome:
    """`law` is a law's kind, "operator", or "cut": no feed after a day of upset."""
    plan, (start, vfa) = pilot.feed.dilution, at_rest(pilot.feed, pilot.hours, pilot.is_fresh)
    lab = {"every": pilot.lab_every, "delay": "4 h", "noise": 0.07}
    sensors = {"methane": {"noise": 0.02}, "ph": {"noise": 0.0014}, "vfa": lab, "fos_tac": lab}
    by_hand = {"manual": True, "expires": pilot.lab_every + 3.5}
    table = {
        "period": "2 h",
        "start_mode": "auto",
        "signals": {name: by_hand if sensors[name] is lab else {} for name in pilot.signals},
        "pump": {
            "max": 2 * plan,
            "safe": plan,
            "dosing": {"by": "hand", "every": pilot.hours / 24},
        },
        "law": _law(pilot, law, vfa),
        "observers": {kind: {} for kind in pilot.observers},
        "emulator": {
            "plant": "adm1",
            "parameters": pilot.feed.parameters,
            "start": start,
            "seed": pilot.seed,
            "sensors": {name: sensors[name] for name in pilot.signals},
            "events": [*drift(pilot), *pilot.events],
        },
    }
    table |= {"model": model} if model else {}
    reactor = parse_config({"reactors": {"pilot": table}}, Path.cwd()).reactors["pilot"]
    controller, twin = Controller(reactor.control.for_study()), build_twin(reactor)
    by_rule, result, rows, alarms = plan, None, [], []
    for decision in closed_loop(reactor, controller, twin, pilot.days):
        alarms += [event.subject for event in decision.events if event.kind == "alarm"]
        rows.append({"fed": twin.fed, **twin.truth, **controller.view.law.terms()})
        if law == "operator" and (latest := controller.view.result_in_use("vfa")) not in (
            None,
            result,
        ):
            by_rule, result = _operators_feed(by_rule, plan, latest.value), latest
            controller.apply(SetMode(mode="manual", output=by_rule))
        if law == "cut":
            controller.apply(SetMode(mode="auto" if twin.time < ONSET + 1 else "stop"))
    trace = {name: np.array([row.get(name, math.nan) for row in rows]) for name in rows[-1]}
    span = max(round(pilot.hours / 2), 12)
    fed = np.repeat(np.diff(trace["fed"][::span]) / (plan * span / 12), span // 12)
    sour = STRICT.has_soured(np.arange(len(rows)) / 12, trace)
    return Outcome(fed, trace["vfa"].max(), trace["ph"].min(), sour, trace, alarms)
