"""How honest the ekf's bands are, how early it warns, and how often it warns for nothing.

python -m benchmarks.ekf [--plants N] [--seed N] [--plot FILE] [coverage] [warning] [false] [cost]
"""

import argparse
import random
import statistics
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller_service.config import parse_config
from controller_service.config.examples import examples
from controller_service.config.model import ModelSettings
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop
from plant_models.am2 import AM2
from plant_models.kinetics import haldane_peak
from plant_models.souring import SOUR_FOR, SourLimits

ESTIMATES = ("s1", "x1", "s2", "x2", "influent", "activity", "margin")
INSTRUMENTS = {
    # Days between samples, by signal. 0: every period.
    "methane, BOD": {"methane": 0, "bod": 0},
    "methane, VFA every 2 h": {"methane": 0, "vfa": 1 / 12},
    "methane, daily VFA": {"methane": 0, "vfa": 1},
    "methane, daily VFA and COD": {"methane": 0, "vfa": 1, "cod": 1},
    "methane alone": {"methane": 0},
    "daily VFA alone": {"vfa": 1},
}
UPSET_AT = 6.0
SOUR_STEPS = round(SOUR_FOR * 96)
BOX = ModelSettings(kind="am2")


def build(signals, law, emulator, **changes):
    """Return the ekf example with an empty observer table, on these instruments and this plant."""
    table = tomllib.loads(examples()["ekf"].read_text(encoding="utf-8"))["reactors"]["pilot"]
    table |= {
        "signals": {name: {"node": f"ns=2;s={name}"} for name in signals},
        "law": law,
        "observers": {"ekf": {}},
        "emulator": {
            "plant": "am2",
            "sensors": {name: {"every": every} for name, every in signals.items()},
            **emulator,
        },
        **changes,
    }
    table = {key: value for key, value in table.items() if value is not None}
    return parse_config({"reactors": {"pilot": table}}, Path.cwd()).reactors["pilot"]


def random_plant(generator, load=(0.3, 0.8)):
    """Return an [emulator] table from the model's box, at rest at a share of its greatest feed."""
    parameters = BOX.draw(generator)
    strength = generator.uniform(0.8, 1.25)
    parameters |= {name: parameters[name] * strength for name in AM2.influent}
    feed = generator.uniform(*load) * AM2(parameters).greatest_dilution()
    return {
        "parameters": parameters,
        "start": {"dilution": feed},
        "noise": generator.uniform(0.01, 0.04),
        "seed": generator.randrange(2**31),
    }, feed


def true_values(plant, feed):
    """Return what the estimates should be, from the emulator's side."""
    p, usual, (s1, x1, s2, x2) = plant.parameters, AM2.defaults, plant.state
    growth = haldane_peak(p["mu2_max"], p["ks2"], p["ki2"])
    if s2 * s2 > p["ks2"] * p["ki2"]:
        growth = p["mu2_max"] * s2 / (p["ks2"] + s2 + s2 * s2 / p["ki2"])
    ratio = usual["k2"] / usual["k1"]
    influent = (ratio * p["s1_in"] + p["s2_in"]) / (ratio * usual["s1_in"] + usual["s2_in"])
    margin = max(-1.0, 1 - p["alpha"] * feed / growth)
    return s1, x1, s2, x2, influent, p["mu2_max"] / usual["mu2_max"], margin


@dataclass
class Trace:
    """One run. The tables have a row for each period and a column for each estimate."""

    time: np.ndarray
    truth: np.ndarray
    value: np.ndarray
    deviation: np.ndarray
    alarm: np.ndarray
    inhibited: np.ndarray
    """VFA is past the level at which the methanogens grow best."""

    @property
    def inside(self):
        return np.abs(self.value - self.truth) <= 1.96 * self.deviation + 1e-12

    @property
    def harmless(self):
        return self.truth[:, -1].min() > 0.1 and not self.inhibited.any()


def trace(reactor, days, stop_when_sour=False):
    controller, twin = reactor.controller(), build_twin(reactor)
    rows, feed = [], twin.delivered
    for _ in closed_loop(reactor, controller, twin, days):
        found = controller.view.estimates["ekf"]
        alarm = controller.view.alarms.get("ekf.souring")
        rows.append(
            (
                twin.time,
                true_values(twin.plant, feed),
                [found[name].value for name in ESTIMATES],
                [found[name].deviation for name in ESTIMATES],
                bool(alarm and alarm.active),
                SourLimits.of(twin.plant).is_sour(twin.truth),
            )
        )
        feed = twin.delivered
        if stop_when_sour and len(rows) > SOUR_STEPS and rows[-SOUR_STEPS][-1] and rows[-1][-1]:
            break
    return Trace(*map(np.array, zip(*rows, strict=True)))


def ordinary_run(generator, signals, upsets=True, days=20):
    """A random plant that starts off its steady state, and meets a new feed and two upsets."""
    plant, feed = random_plant(generator)
    steady = AM2(plant["parameters"], plant["start"]).state
    plant["start"] |= {
        name: level * generator.uniform(0.7, 1.4)
        for name, level in zip(AM2.start, steady, strict=True)
    }

    def sometime(**event):
        return {"at": generator.uniform(3, days - 3), **event}

    if upsets:
        plant["events"] = [
            sometime(kind="mode", mode="manual", value=feed * generator.uniform(0.7, 1.1)),
            sometime(kind="influent", factor=generator.uniform(0.6, 1.6), duration=6),
            sometime(kind="toxic", factor=generator.uniform(0.6, 0.95), duration=3),
        ]
    return trace(build(signals, {"kind": "constant", "output": feed}, plant), days)


def calm_run(generator, signals):
    return ordinary_run(generator, signals, upsets=False)


def start_up(generator, signals):
    """The am2 example on a random plant: little biomass, and a law that moves the feed."""
    plant, _ = random_plant(generator)
    plant["start"] = dict(AM2.start)
    law = {"kind": "adaptive_gain", "signal": "bod", "setpoint": 20.0}
    return trace(build(signals, {**law, "beta_min": 0.01, "beta_max": 0.06}, plant), 20)


def coverage(signals, plants, seed, scenario=ordinary_run):
    """Return each estimate's share of time within its 95 % band, its median width, and the runs."""
    generator = random.Random(seed)
    runs = [scenario(generator, signals) for _ in range(plants)]
    inside = np.concatenate([run.inside for run in runs]).mean(axis=0)
    scale = [np.c_[run.value[:, :-1], np.ones(len(run.time))] for run in runs]
    widths = 1.96 * np.concatenate([run.deviation for run in runs]) / np.concatenate(scale)
    return dict(zip(ESTIMATES, inside, strict=True)), np.median(widths, axis=0), runs


UPSETS = {
    "overload": lambda g, _: {"kind": "influent", "factor": g.uniform(1.2, 4)},
    "inhibition": lambda g, _: {"kind": "toxic", "factor": g.uniform(0.3, 0.95)},
    "too much feed": lambda g, feed: {
        "kind": "mode",
        "mode": "manual",
        "value": min(1.44, feed * g.uniform(1.1, 1.9)),
    },
}


def warning(signals, upset, plants, seed):
    """Return the hours of warning where an upset sours the plant, and the alarms where not.

    A run has soured, as for `verify`, if its VFA inhibits the methanogens for two days. The hours
    count up to the moment at which it first does, and a miss is None. An upset is harmless if VFA
    never does and the true margin stays above 10 %. The rest are close calls.
    """
    generator, hours, harmless, close = random.Random(seed), [], [], []
    for _ in range(plants):
        plant, feed = random_plant(generator, load=(0.6, 0.8))
        plant["events"] = [{"at": UPSET_AT, **UPSETS[upset](generator, feed)}]
        run = trace(
            build(signals, {"kind": "constant", "output": feed}, plant), UPSET_AT + 12, True
        )
        alarms = run.time[run.alarm & (run.time >= UPSET_AT)]
        if run.inhibited.sum() >= SOUR_STEPS:
            soured = run.time[run.inhibited][0]
            hours.append(24 * (soured - alarms[0]) if len(alarms) else None)
        else:
            (harmless if run.harmless else close).append(bool(len(alarms)))
    return hours, harmless, close


def false_alarms(signals, plants, seed):
    """Return, for each run whose ordinary upsets were all harmless, whether it alarmed."""
    generator = random.Random(seed)
    runs = [ordinary_run(generator, signals) for _ in range(plants)]
    return [bool(run.alarm.any()) for run in runs if run.harmless]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def print_coverage(plants, seed):
    cases = [("upsets", ordinary_run, name) for name in INSTRUMENTS]
    cases += [("calm", calm_run, name) for name in ("methane, BOD", "methane, daily VFA")]
    cases += [("start-up", start_up, "methane, BOD")]
    header("run", "instruments", *ESTIMATES)
    pooled, alarms = [], []
    for index, (title, scenario, name) in enumerate(cases):
        inside, widths, runs = coverage(INSTRUMENTS[name], plants, 100 * seed + index, scenario)
        cells = zip(inside.values(), widths, strict=True)
        row(title, name, *[f"{100 * share:.1f} (±{100 * width:.0f})" for share, width in cells])
        pooled.append(list(inside.values()))
        alarms += [run.alarm.any() for run in runs if scenario is calm_run]
    row("all", "", *[f"{100 * share:.1f}" for share in np.mean(pooled, axis=0)])
    print(f"\n{sum(alarms)} of the {len(alarms)} calm runs raised the souring alarm.")


def print_warning(plants, seed):
    header(
        "instruments",
        "upset",
        "soured",
        "missed",
        "hours ahead: median (least)",
        "harmless",
        "close",
    )
    for name in ("methane, VFA every 2 h", "methane, daily VFA", "methane alone"):
        for upset in UPSETS:
            hours, *rest = warning(INSTRUMENTS[name], upset, plants // 2, seed)
            warned = [h for h in hours if h is not None]
            ahead = f"{statistics.median(warned):.1f} ({min(warned):.1f})" if warned else ""
            alarms = [f"{sum(runs)} of {len(runs)}" for runs in rest]
            row(name, upset, len(hours), len(hours) - len(warned), ahead, *alarms)


def print_false_alarms(plants, seed):
    header("instruments", "harmless runs that alarmed")
    for index, name in enumerate(("methane, VFA every 2 h", "methane, daily VFA")):
        alarms = false_alarms(INSTRUMENTS[name], plants, 1000 * seed + index)
        row(name, f"{sum(alarms)} of {len(alarms)}")


def print_cost():
    header("period", "loop without ekf (µs of CPU a step)", "the ekf adds", "ratio")
    plant, feed = random_plant(random.Random(0))
    law = {"kind": "constant", "output": feed}
    for period in ("1 s", "15 min", "2 h"):
        costs = []
        for observers in ({}, {"ekf": {}}):
            reactor = build(
                INSTRUMENTS["methane, BOD"], law, plant, period=period, observers=observers
            )
            loop = closed_loop(
                reactor, reactor.controller(), build_twin(reactor), 5000 * reactor.period
            )
            began = time.process_time()
            steps = sum(1 for _ in loop)
            costs.append(1e6 * (time.process_time() - began) / steps)
        row(period, f"{costs[0]:.0f}", f"{costs[1] - costs[0]:.0f}", f"{costs[1] / costs[0]:.1f}")


def plot(run, path):
    from controller_service.control.wording import Measure, label_of
    from controller_service.studies import plots

    shown = {"s2": "mmol/L", "x2": "g/L", "influent": "", "activity": "", "margin": ""}
    figure, axes = plots.panels(len(shown), "The ekf example: methane, and VFA every 6 h")
    for panel, (name, unit) in zip(axes, shown.items(), strict=True):
        column = ESTIMATES.index(name)
        value, band = run.value[:, column], 1.96 * run.deviation[:, column]
        panel.fill_between(run.time, value - band, value + band, alpha=0.25, label="95 % band")
        panel.plot(run.time, value, color=plots.COLOURS[0], linewidth=1, label="estimate")
        panel.plot(run.time, run.truth[:, column], color=plots.INK, linewidth=1, label="true")
        panel.set_ylabel(Measure(unit).heading(label_of(name)))
        panel.fill_between(
            run.time,
            0,
            1,
            where=run.alarm,
            transform=panel.get_xaxis_transform(),
            color=plots.COLOURS[1],
            alpha=0.12,
            label="alarm",
        )
    axes[2].set_ylim(0, 3)
    axes[4].set_ylim(-1.1, 0.6)
    plots.legend(axes[0])
    figure.set_dpi(80)
    plots.save(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="coverage, warning, false, cost; by default all")
    parser.add_argument("--plants", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path, help="only draw the ekf example into this file")
    options = parser.parse_args()
    if options.plot:
        table = tomllib.loads(examples()["ekf"].read_text(encoding="utf-8"))
        reactor = parse_config(table, Path.cwd()).reactors["pilot"]
        plot(trace(reactor, reactor.emulator.duration), options.plot)
        return
    parts = {
        "coverage": lambda: print_coverage(options.plants, options.seed),
        "warning": lambda: print_warning(options.plants, options.seed),
        "false": lambda: print_false_alarms(options.plants, options.seed),
        "cost": print_cost,
    }
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no part is {', '.join(sorted(unknown))}")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
