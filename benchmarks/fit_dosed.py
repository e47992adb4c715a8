"""Fits `solids` to logs of a dosed ADM1 digester, which is not its model. See docs/fit.md.

python -m benchmarks.fit_dosed            the forecast of gas, and the souring limit
python -m benchmarks.fit_dosed --speed    three years of daily rows, and a month at 15 minutes
python -m benchmarks.fit_dosed --sample > config/logbook.csv
"""

import argparse
import time
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.pilots import FEEDS, Feed
from benchmarks.trials import in_parallel, markdown
from controller_service.config import parse_config
from controller_service.logs.types import Log
from controller_service.studies.fit.study import Fit, fit_log
from plant_models import plant_class

CONFIG = {
    "signals": {"methane": {}, "vfa": {}, "ph": {}},
    "pump": {"max": 1.0},
    "law": {"kind": "constant", "output": 0.03},
}


def dosed_log(feed: Feed, days: int, rows: int, seed: int, drift: float = 0.0) -> Log:
    """One dose a day, at 60 to 140 % of the usual load, and `rows` rows a day.

    The feed's strength wanders by `drift`, unlogged. Gas has 2 % noise; VFA, twice a week, 7 %.
    """
    dice, plant = np.random.default_rng(seed), plant_class("adm1")(feed.parameters, None)
    plant.state = plant.steady_state(feed.dilution)
    parts, level = max(rows, 12), 0.0
    loads = np.repeat(dice.uniform(0.6, 1.4, days // 10 + 1), 10)[:days] * feed.dilution
    truth = []
    for load in loads.tolist():
        level = 0.9 * level + 0.436 * drift * dice.normal()
        plant.set_parameters({**plant.parameters, "strength": float(np.exp(level))})
        for part in range(parts):
            truth.append(plant.measure())
            plant.advance(1 / parts, load * parts * (part == 0))
    methane, vfa, ph = (np.array([row[n] for row in truth]) for n in CONFIG["signals"])
    fed = np.kron(loads, np.eye(rows)[0] * rows)
    gas = methane.reshape(days, parts).mean(axis=1) if rows == 1 else methane
    vfa, ph, count = vfa[:: parts // rows], ph[:: parts // rows], days * rows
    is_sampled = np.isin(np.arange(count) % (7 * rows), (0, 3 * rows))
    values = {
        "feed": fed,
        "methane": gas * dice.normal(1, 0.02, count),
        "vfa": np.where(is_sampled, vfa * dice.normal(1, 0.07, count), np.nan),
        "ph": ph + dice.normal(0, 0.01, count),
    }
    return Log(np.arange(count) / rows, values, daily=frozenset(["methane"] * (rows == 1)))


def print_sample() -> None:
    """The tutorial's logbook: 400 L on food waste, in four doses a day. It is untidy on purpose."""
    feed, dice = FEEDS["food"], np.random.default_rng(4)
    plant = plant_class("adm1")(feed.parameters, {"dilution": 0.03})
    print("Pilot digester 2 (400 L, 35 °C): synthetic data\n")
    print("Year;Month;Day;Feed (kg/d);VS in (%);Biogas (L/d);pH;VFA (mg/L);Remarks")
    for day in range(120):
        when, remark, vs = date(2026, 1, 5) + timedelta(day), "", ""
        if day % 10 == 0:
            kilograms = round(dice.uniform(8, 18), 1)
        if day % 7 == 0:
            strength, remark = dice.uniform(0.85, 1.15), "new batch"
            plant.set_parameters({**plant.parameters, "strength": strength})
            vs = f"{11 * strength:.1f}"
        fed, remark = (0.0, "pump blocked") if day == 45 else (kilograms, remark)
        before, methane = plant.measure(), 0.0
        for hour in range(24):
            plant.advance(1 / 24, fed / 400 * 6 * (hour % 6 == 0))
            methane += plant.measure()["methane"] / 24
        gas = f"{methane * 400 * 0.022414 / 0.6 * dice.normal(1, 0.02):.0f}"
        vfa = f"{60 * before['vfa'] * dice.normal(1, 0.07):.0f}" if day % 7 in (0, 3) else ""
        gas, remark = ("n/a", "meter away") if 70 <= day < 73 else (gas, remark)
        numbers = f"{fed:g};{vs};{gas};{before['ph'] + dice.normal(0, 0.01):.2f};{vfa}"
        print(f"{when.year};{when.month};{when.day};{numbers.replace('.', ',')};{remark}")


def fit(log: Log, kind: str = "solids") -> Fit:
    reactor = parse_config({"reactors": {"pilot": CONFIG}}, Path.cwd()).reactors["pilot"]
    return fit_log(reactor, log, kind)


def true_limit(feed: Feed) -> float:
    """Return the greatest steady feed that ADM1 bears, to 3 %."""
    plant, low, high = plant_class("adm1")(feed.parameters), feed.dilution, 0.5
    while high > 1.03 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if plant.steady_state(middle) else (low, middle)
    return low


def _fitted(case: tuple[str, int, float]) -> tuple[float, ...]:
    found = fit(dosed_log(FEEDS[case[0]], 120, 1, *case[1:]))
    gas, limit = found.held_out["methane"], found.limit
    errors = (gas.rmse, gas.filter_rmse, gas.last_value_rmse)
    return *(error / gas.mean for error in errors), limit.feed, limit.low, limit.high, limit.shown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--drift", type=float, default=0.0)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--sample", action="store_true")
    options = parser.parse_args()
    if options.sample:
        print_sample()
        return
    for days, rows in ((1096, 1), (30, 96)) if options.speed else ():
        log = dosed_log(FEEDS["food"], days, rows, 0)
        for kind in ("solids", "am2"):
            began = time.perf_counter()
            gas = fit(log, kind).held_out["methane"]
            took = time.perf_counter() - began
            print(f"{days} days, {rows} rows a day, {kind}: {took:.1f} s; {gas}")
    if options.speed:
        return
    found = in_parallel(_fitted, product(FEEDS, range(options.seeds), [options.drift]), None)
    rows = []
    for name, results in zip(
        FEEDS, np.reshape(found, (len(FEEDS), options.seeds, -1)), strict=True
    ):
        (twin, filtered, last, limit, low, high, shown), true = results.T, true_limit(FEEDS[name])
        errors = [f"{np.median(x):.1%}, {x.max():.1%}" for x in (twin, filtered, last)]
        limits = [f"{true:.3f}", f"{limit.min():.3f} to {limit.max():.3f}"]
        rows.append([name, *errors, *limits, sum((low <= true) & (true <= high)), int(shown.sum())])
    header = ["feed", "twin", "filter", "last value", "true limit", "twin's", "covered", "shown"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
