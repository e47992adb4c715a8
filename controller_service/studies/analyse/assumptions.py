"""The conditions of Dimitrova and Krastanov's theorems, checked for one AM2 reactor.

The numbers are those of "On the asymptotic stabilization ... with unknown kinetics".

- `regulability`, A3: Some feed lets both kinds of microbe live at the law's BOD.
- `a4`, A4: Their joint growth rises with the substrate there. This is sufficient, not necessary.
- `start_condition`, (11): The first BOD is high enough for the proof of `adaptive_gain`. Also only
  sufficient.
- `admissible_beta`, (18): The gain β is high enough that the feed does not die away.
- `beta_interval`, (8): `beta_min` and `beta_max` enclose the gain that every plant of the model
  needs.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from controller_service.config import Reactor
from controller_service.config.model import ModelSettings
from controller_service.studies.analyse.branches import roots
from controller_service.studies.analyse.equilibria import Point
from controller_service.studies.belief import extremes
from plant_models.am2 import AM2
from plant_models.base import PlantError

Values = Mapping[str, float]
Writer = Callable[[str, float], str]
"""Writes a value of a signal, or of "pump", for people."""
_YIELDS = ("k1", "k2", "k3", "k_methane", "s1_in", "s2_in")


@dataclass(frozen=True)
class Assumption:
    """One condition, and the figures behind its result."""

    name: str
    holds: bool
    detail: str


def beta_range(model: ModelSettings, bod: float) -> tuple[float, float]:
    """Return the least and the greatest gain for this BOD that the model's uncertainty allows."""
    gains = [AM2(p).beta_for(bod) for p in extremes(model, _YIELDS)]
    return min(gains), max(gains)


def regulability(p: Values, bod: float, write: Writer) -> Assumption:
    """Check A3: some feed lets both biomasses live at this BOD."""
    plant = AM2(p)
    ratio = plant.vfa_per_cod

    def lead(s1: float) -> float:
        return plant.acidogen_growth(s1) - plant.methanogen_growth(max(bod - ratio * s1, 0.0))

    inside = 0 < bod < plant.influent_bod
    grid = np.linspace(0, min(p["s1_in"], bod / ratio), 500).tolist() if inside else []
    if (s1 := next(roots(lead, grid), None)) is None:
        return Assumption(
            "regulability", False, f"no feed keeps both biomasses at BOD {write('bod', bod)}"
        )
    dilution = plant.acidogen_growth(s1) / p["alpha"]
    detail = (
        f"both biomasses live at BOD {write('bod', bod)}, with s1 {write('cod', s1)} "
        f"and a feed of {write('pump', dilution)}"
    )
    return Assumption("regulability", True, detail)


def _slope(growth: Callable[[float], float], level: float) -> float:
    return (growth(level + 1e-5) - growth(level - 1e-5)) / 2e-5


def a4(p: Values, bod: float) -> Assumption:
    """Check A4: mu1'(s1) + (k2 / k1) mu2'(s2) > 0 wherever s1 and s2 add up to this BOD."""
    plant = AM2(p)
    # The set Omega keeps s1 below s1_in / alpha.
    s1 = np.linspace(0, min(bod / plant.vfa_per_cod, p["s1_in"] / p["alpha"]), 2000).tolist()
    least = min(
        _slope(plant.acidogen_growth, s)
        + plant.vfa_per_cod * _slope(plant.methanogen_growth, bod - plant.vfa_per_cod * s)
        for s in s1
    )
    detail = f"mu1' + (k2/k1) mu2' must stay above 0; its least is {least:.4g}"
    return Assumption("a4", least > 0, detail)


def start_condition(p: Values, bod: float, start: Values, write: Writer) -> Assumption:
    """Check (11), under which the adaptive law is proven to converge from this state."""
    influent, first = AM2(p).influent_bod, p["k2"] / p["k1"] * start["s1"] + start["s2"]
    if min(start.values()) <= 0:
        return Assumption("start_condition", False, "every state must start above zero")
    if first >= influent:
        level, most = write("bod", first), write("bod", influent)
        detail = f"the first BOD, {level}, must be below the influent's, {most}"
        return Assumption("start_condition", False, detail)
    bound = (influent - bod) * math.log(influent / (influent - first))
    detail = f"the emulator's first BOD, {write('bod', first)}, must be above {write('bod', bound)}"
    return Assumption("start_condition", first > bound, detail)


def _gains(
    reactor: Reactor, model: ModelSettings, bod: float | None, optimum: Point | None
) -> Iterator[Assumption]:
    law = reactor.controller().view.law
    low, high = (getattr(law.settings, key, math.nan) for key in ("beta_min", "beta_max"))
    if law.kind in ("fixed_gain", "max_methane"):
        beta = law.terms()["beta"] if law.kind == "fixed_gain" else low
        least = beta_range(model, 0.0)[1]
        detail = f"{beta:.4g} must be above {least:.4g}, or some plants of the model starve"
        yield Assumption("admissible_beta", beta > least, detail)
    if law.kind == "max_methane" and optimum:
        beta = optimum.dilution / optimum.values["methane"]
        detail = f"the optimum's beta, {beta:.4g}, must lie from {low:g} to {high:g}"
        yield Assumption("beta_interval", low < beta < high, detail)
    if law.kind == "adaptive_gain" and bod is not None:
        least, most = beta_range(model, bod)
        detail = f"the model's plants need {least:.4g} to {most:.4g}; allowed: {low:g} to {high:g}"
        yield Assumption("beta_interval", low < least and most < high, detail)


def check_assumptions(
    reactor: Reactor, model: ModelSettings, operating: Point | None, optimum: Point | None
) -> list[Assumption]:
    """Check each at the BOD that the law aims at, or would come to rest at."""
    p, law = model.values, reactor.controller().view.law
    bod = operating.values["bod"] if operating else None
    if law.signal == "bod" and law.setpoint is not None:
        bod = law.setpoint
    elif law.kind == "fixed_gain":
        bod = max(AM2(p).influent_bod - p["k3"] / (law.terms()["beta"] * p["k_methane"]), 0.0)
    checked = list(_gains(reactor, model, bod, optimum))
    if bod is None:
        return checked
    checked[:0] = [regulability(p, bod, law.context.describe), a4(p, bod)]
    if start := _first_state(reactor):
        checked.insert(2, start_condition(p, bod, start, law.context.describe))
    return checked


def _first_state(reactor: Reactor) -> Values | None:
    scenario = reactor.scenario
    if scenario.plant != "am2":
        return None
    try:
        plant = AM2(scenario.parameters, scenario.start)
    except PlantError:
        return None
    return dict(zip(plant.start, plant.state, strict=True))
