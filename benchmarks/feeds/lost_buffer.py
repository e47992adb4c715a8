"""Half a year of a digester whose feed turns acid, with records as noisy as a real plant's."""

import math
import random
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from benchmarks.pilots import FEEDS, Table
from controller_service.config import Reactor, parse_config
from controller_service.control import ConfirmDose, Controller, EnterSample, Reading, Time
from plant_emulator.scenario import Event
from plant_emulator.twin import Twin
from plant_models import plant_class
from plant_models.base import Plant

PERIODS = 6
"""A day."""
ONSET, RISE, END = 50, 50, 130
"""The acid grows from day 50 for 50 days, and is gone on day 130."""
_ACID = 0.95
"""At its most, of the digester's usual alkalinity."""
_SEEDED_ANEW = 5.5
"""At this pH a run ends."""


@dataclass(frozen=True)
class Case:
    feed: str
    by_hand: bool
    """One dose, gas reading and pH a day, with no readings on Sundays. Otherwise on-line."""
    trouble: Literal["calm", "gas meter", "weak feed", "lost buffer"]
    seed: int
    days: int = 170


class Outcome(NamedTuple):
    is_lost: bool
    """Over a day below pH 6.3, or a week above 7,800 mg/L of VFA."""
    fed: float
    """Of the plan, from the onset on."""
    ph: float
    """The lowest."""
    alkali: float
    """In mmol per litre of reactor."""


def _parameters(feed: str) -> dict[str, float]:
    """Real digesters rest at hundreds of mg/L of VFA, and ADM1's defaults at tens."""
    return FEEDS[feed].parameters | {"k_s_ac": 0.6}


@cache
def _at_rest(feed: str) -> Plant:
    return plant_class("adm1")(_parameters(feed), {"dilution": FEEDS[feed].dilution})


def _state(plant: Plant) -> dict[str, float]:
    return dict(zip(plant.start, plant.state, strict=True))


def _titrated(plant: Plant) -> float:
    """The alkalinity to pH 5, in mmol/L."""
    state = _state(plant)
    return 1000 * (state["s_hco3"] + state["s_nh3"]) + 0.35 * plant.measure()["vfa"]


def _reactor(case: Case, has_alkali: bool) -> Reactor:
    """Nothing is tuned: every digester has the same limit, and the same pump for its size."""
    plan, every = FEEDS[case.feed].dilution, "24 h" if case.by_hand else "4 h"
    daily = {"manual": True, "expires": "4 d"} if case.by_hand else {}
    lab = {"manual": True, "expires": "10 d"}
    soda = {"what": "alkali", "strength": "1 mol/L", "alkalinity_low": "2500 mg/L"}
    by_hand = {"dosing": {"by": "hand", "every": every}} if case.by_hand else {}
    table: Table = {
        "volume": "500 m3",
        "period": "4 h",
        "hold": "12 h",
        "start_mode": "auto",
        "law": {"kind": "planned", "feed": f"{plan} 1/d"},
        "pump": {
            "max": f"{4 * plan} 1/d",
            "safe": f"{plan / 2} 1/d",
            "dosing": {"by": "plant", "every": every},
        },
        "signals": dict.fromkeys(("methane", "ph", "temperature"), daily)
        | {"vfa": lab, "fos_tac": lab, "alkalinity": lab | {"unit": "mmol/L"}}
        | {"ammonium": lab | {"expires": "20 d"}},
        "additives": {"soda": soda | {"pump": {"max": "2000 L/d", **by_hand}}}
        if has_alkali
        else {},
        "emulator": {"plant": "adm1", **_parameters(case.feed)},
    }
    return parse_config({"reactors": {"r": table}}, Path.cwd()).reactors["r"]


def _events(case: Case, dice: random.Random) -> tuple[Event, ...]:
    """The feed's strength wanders from day to day and over the seasons, in every case."""
    events, batch, season = [], 0.0, 0.0
    for day in range(case.days):
        batch, season = dice.gauss(0.5 * batch, 0.11), dice.gauss(0.97 * season, 0.02)
        events.append(Event(day, "influent", 1.0, math.exp(batch + season)))
    if case.trouble == "weak feed":
        events.append(Event(ONSET, "influent", 25.0, 0.55))
    if case.trouble == "lost buffer":
        plant = _at_rest(case.feed)
        usual, most = plant.parameters["s_an_in"], _ACID * _titrated(plant) / 1000
        for time in np.arange(0, END - ONSET, 1 / PERIODS).tolist():
            acid = {"s_an_in": usual + most * min(time / RISE, 1.0)}
            events.append(Event(ONSET + time, "parameters", 1 / PERIODS, set=acid))
    return tuple(events)


class Instruments:
    """A gas meter and a pH probe that drift, and a lab on Mondays and Thursdays."""

    def __init__(self, case: Case, dice: random.Random) -> None:
        self._case, self._dice = case, dice
        self._meter, self._offset = 1.0, 0.0
        self._gas: list[float] = []
        self._in_lab: list[EnterSample] = []

    def _error(self, usual: float, outlier: float = 0.0) -> float:
        """One value in 25 is an outlier."""
        gauss = self._dice.gauss
        return gauss(0, usual) + (self._dice.random() < 0.04) * gauss(0, outlier)

    def _fault(self, day: int) -> float:
        """A faulty gas meter stands still for a week, and later leaks for 20 days."""
        if self._case.trouble != "gas meter":
            return 1.0
        return 0.0 if ONSET <= day < ONSET + 7 else 0.6 if 80 <= day < 100 else 1.0

    def _titrate(self, plant: Plant, weekday: int, age: float) -> list[EnterSample]:
        vfa = (plant.measure()["vfa"] + 3) * math.exp(self._error(0.13, 0.5))
        alkalinity = _titrated(plant) * math.exp(self._error(0.04))
        results = {"vfa": vfa, "alkalinity": alkalinity, "fos_tac": 1.2 * vfa / alkalinity}
        if weekday == 0:
            results["ammonium"] = 1000 * _state(plant)["s_in"] * math.exp(self._error(0.07))
        return [EnterSample(signal=name, value=x, age=age) for name, x in results.items()]

    def read(self, twin: Twin, step: int) -> tuple[dict[str, Reading], list[EnterSample]]:
        """Return what the tags show, and what is entered. The lab takes a period."""
        (day, period), truth = divmod(step, PERIODS), twin.truth
        entered, self._in_lab = self._in_lab, []
        if period == 0:
            self._meter = math.exp(self._error(0.06, 0.4)) * self._fault(day)
            self._offset = self._offset + self._error(0.012) if day % 21 else 0.0
            if step == 0:
                entered = self._titrate(twin.plant, 0, 0.0)
            elif day % 7 in (0, 3):
                self._in_lab = self._titrate(twin.plant, day % 7, 1 / PERIODS)
        self._gas = [*self._gas, truth["methane"] * self._meter][-PERIODS:]
        shown = {
            "methane": self._gas[-1] * math.exp(self._error(0.04)),
            "ph": truth["ph"] + self._offset + self._error(0.015),
            "temperature": 35 + self._error(0.2),
        }
        if not self._case.by_hand:
            return {name: Reading(value) for name, value in shown.items()}, entered
        shown |= {"methane": np.mean(self._gas), "ph": truth["ph"] + self._error(0.05, 0.25)}
        if period == 0 and day % 7 != 6:
            entered += [EnterSample(signal=name, value=value) for name, value in shown.items()]
        return {}, entered


def _add_alkali(controller: Controller, twin: Twin) -> None:
    """By hand, it is tipped in at once and confirmed."""
    view, pump = controller.view.lines["soda"], twin.pumps["soda"]
    if (dose := view.dose) is None:
        pump.command = view.output
    elif dose.status == "due" and dose.amount:
        pump.dose(dose.amount)
        controller.apply(ConfirmDose(feed="soda"))


def run(case: Case, has_alkali: bool) -> Outcome:
    """A case has the same feed and the same errors, with alkali or without."""
    reactor, dice = _reactor(case, has_alkali), random.Random(repr(replace(case, days=0)))
    instruments = Instruments(case, random.Random(dice.random()))
    start, events = _state(_at_rest(case.feed)), _events(case, dice)
    twin = Twin(replace(reactor.scenario, start=start, events=events, sensors={}, dosing=None))
    controller, plan = reactor.controller(), FEEDS[case.feed].dilution
    asked, rows = plan, np.zeros((case.days * PERIODS, 3))
    for step in range(len(rows)):
        tags, entered = instruments.read(twin, step)
        for sample in entered:
            controller.apply(sample)
        tags["pump"] = Reading(asked)
        if has_alkali and not case.by_hand:
            tags["pump.soda"] = Reading(twin.pumps["soda"].command)
        asked = controller.step(tags, bool(step) / PERIODS, Time(twin.time)).output
        twin.command = asked * PERIODS * (step % PERIODS == 0) if case.by_hand else asked
        if has_alkali:
            _add_alkali(controller, twin)
        rows[step] = twin.command / plan, twin.truth["ph"], twin.truth["vfa"]
        if twin.truth["ph"] < _SEEDED_ANEW:
            rows[step:] = 0.0, twin.truth["ph"], twin.truth["vfa"]
            break
        twin.advance(1 / PERIODS)
    fed, ph, vfa = rows.T
    is_lost = (ph < 6.3).sum() > PERIODS or (vfa > 130).sum() > 7 * PERIODS
    alkali = 1000 * twin.pumps["soda"].fed if has_alkali else 0.0
    return Outcome(bool(is_lost), float(fed[ONSET * PERIODS :].mean()), float(ph.min()), alkali)
