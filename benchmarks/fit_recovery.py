"""How well `digester fit` recovers random AM2 plants from 120 noisy days.

    python benchmarks/fit_recovery.py [--plants 20] [--spread 0.3] [--noise 0.03] [--vfa-every 1]
    python benchmarks/fit_recovery.py --sample > config/records.csv

Exits with 1 if any twin's steady methane or VFA is 5 % off anywhere in the log's dilution range.
"""

import argparse
import random
import sys
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from controller_service.config import parse_config
from controller_service.logs.types import Log
from controller_service.studies.fit.study import fit_log
from plant_models.am2 import AM2

DAYS, STEP_DAYS = 120, 12
CONFIG = {
    "signals": {"methane": {}, "vfa": {}},
    "pump": {"max": 1.44},
    "law": {"kind": "constant", "output": 0.3},
}


def random_plant(generator, spread):
    """Every parameter, the influent too, anywhere within `spread` of its default."""
    return {n: v * generator.uniform(1 - spread, 1 + spread) for n, v in AM2.defaults.items()}


def noisy_log(truth, generator, noise, vfa_every):
    """Daily rows, with ten feeds from 25 to 75 % of washout and one value in fifty an outlier."""
    levels = generator.permutation(np.linspace(0.25, 0.75, DAYS // STEP_DAYS))
    feed = np.repeat(levels * AM2(truth).greatest_dilution(), STEP_DAYS)
    plant, rows = AM2(truth, {"dilution": float(feed.mean())}), []
    for dilution in feed.tolist():
        rows.append(plant.measure())
        plant.advance(1.0, dilution)
    values = {"feed": feed}
    for name in ("methane", "vfa"):
        values[name] = np.array([row[name] for row in rows]) * generator.normal(1, noise, DAYS)
        values[name] *= generator.choice([1, 0.5, 2], DAYS, p=[0.98, 0.01, 0.01])
    values["vfa"][np.arange(DAYS) % vfa_every > 0] = np.nan
    return Log(np.arange(DAYS, dtype=float), values)


def steady(parameters, dilutions):
    """Methane and VFA at each dilution rate; infinite past washout."""
    plant, rows = AM2(parameters), []
    for dilution in dilutions:
        plant.state = plant.steady_state(dilution)
        rows.append([plant.measure()[n] if plant.state else np.inf for n in ("methane", "vfa")])
    return np.array(rows)


def print_sample():
    """The example's log: 948 L, biogas at 62 % methane, and VFA twice a week."""
    generator = np.random.default_rng(7)
    log = noisy_log(random_plant(generator, 0.2), generator, 0.03, 1)
    print("Date,Feed (L/h),Biogas (NL/h),VFA (mg/L),Remark")
    for day, (feed, methane, vfa) in enumerate(zip(*log.values.values(), strict=True)):
        when = date(2025, 1, 6) + timedelta(day)
        lab = f"{vfa * 60.052:.0f}" if when.weekday() in (0, 3) else ""
        biogas = methane * 948 * 22.414 / 1000 / 24 / 0.62
        remark = "" if day % STEP_DAYS else "feed changed" if day else "synthetic data"
        print(f"{when},{feed * 948 / 24:.2f},{biogas:.1f},{lab},{remark}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--spread", type=float, default=0.3)
    parser.add_argument("--noise", type=float, default=0.03)
    parser.add_argument("--vfa-every", type=int, default=1, metavar="DAYS")
    parser.add_argument("--sample", action="store_true", help="print the example's log instead")
    arguments = parser.parse_args()
    if arguments.sample:
        print_sample()
        return 0
    reactor = parse_config({"reactors": {"pilot": CONFIG}}, Path.cwd()).reactors["pilot"]
    worst, covered = [], []
    print("plant  methane %  VFA %  within the ensemble  CPU s")
    for seed in range(arguments.plants):
        generator = np.random.default_rng(seed)
        truth = random_plant(generator, arguments.spread)
        log = noisy_log(truth, generator, arguments.noise, arguments.vfa_every)
        began = time.process_time()
        model = fit_log(reactor, log, "am2").model
        spent = time.process_time() - began
        dilutions = np.linspace(log.values["feed"].min(), log.values["feed"].max(), 21)
        true, draws = steady(truth, dilutions), random.Random(0)
        worst.append(100 * np.abs(steady(model.values, dilutions) / true - 1).max(axis=0))
        drawn = [steady(model.draw(draws), dilutions) for _ in range(200)]
        low, high = np.quantile(drawn, [0.05, 0.95], axis=0, method="nearest")
        covered.append(((low <= true) & (true <= high)).mean())
        methane, vfa = worst[-1]
        print(
            f"{seed:5}  {methane:9.1f}  {vfa:5.1f}  {covered[-1]:19.0%}  {spent:5.1f}", flush=True
        )
    for name, (methane, vfa) in (("median", np.median(worst, 0)), ("worst", np.max(worst, 0))):
        print(f"{name:6} {methane:9.1f}  {vfa:5.1f}")
    print(f"The ensemble's 90 % band holds {np.mean(covered):.0%} of the true steady states.")
    return int(np.max(worst) > 5)


if __name__ == "__main__":
    sys.exit(main())
