"""Every applicable law on the same upsets, on ADM1 and AM2, and `balanced` on Rincon's scenario.

Prints every case, and the totals of docs/laws.md. It exits 1 if `balanced` misses a target.

A case's cell is the rise of VFA in mmol/L / the methane made, in percent of the undisturbed
plant's. Each plant starts at rest, with its VFA there as the set-point and a pump that reaches
twice its feed. The law steps hourly. The upset begins just after a sample, and 20 normal days
follow it.

`balanced` has its defaults, which were chosen on these cases. `pi` has a gain of feed over set-
point, and an integral time of 0.75 retention times. `constant`, `fixed_gain` and `max_methane` are
told the plant's true feed or β. The rest get the best of four tunings for each plant.
"""

import argparse
import sys
import tomllib
from itertools import product
from pathlib import Path

from benchmarks import trials
from benchmarks.trials import HOUR, PLANTS, UPSETS, Outcome, Table, Trial, markdown
from controller_service.config import parse_config
from controller_service.config.examples import examples
from controller_service.studies.scores import score
from controller_service.studies.simulate import simulate

SAMPLING = {"2 h": 2 * HOUR, "daily": 1.0}
LAWS = (
    "balanced",
    "pi",
    "constant",
    "fixed_gain",
    "max_methane",
    "adaptive_gain",
    "self_tuning",
    "linearizing",
    "normal_form",
    "pole_placement",
)
BLIND_TO_VFA = ("constant", "fixed_gain", "max_methane")
BLIND_TO_GAS = ("constant", "pi", "linearizing", "normal_form", "pole_placement")
TUNED_ON = ("overload", "inhibition")
PACES = (4.0, 1.0, 1 / 4, 1 / 16)
"""Multiples of a law's usual speed. The best of them stands in the table."""

# ADM1's fold is where its steady states end. Its influent is its methane, taken as acetate.
FOLD = {"adm1": (0.21, 95.0), "am2": (1.0719, 48.74)}
INFLUENT = {"adm1": 420.0, "am2": 90.0}


def tunings(law: str, trial: Trial) -> list[Table]:
    """Return the candidates. Every law is told the plant's true operating point."""
    if law in ("balanced", "pi"):
        return [trials.balanced(trial) if law == "balanced" else trials.scaled_pi(trial)]
    feed, vfa, influent = trial.dilution, trial.setpoint, INFLUENT[trial.plant]
    beta, (fold, fold_vfa) = feed / trial.rest[1]["methane"], FOLD[trial.plant]
    target = {"signal": "vfa", "setpoint": vfa}
    betas = {"beta": beta, "beta_min": beta / 4, "beta_max": 2 * beta}
    candidates = {
        "constant": [{"output": feed}],
        "fixed_gain": [{"beta": beta}],
        "max_methane": [{**betas, "beta_min": 0.9 * beta}],
        # At pace 1, ln(beta) moves by about 1.5 times the relative error a day.
        "adaptive_gain": [{**target, **betas, "adaptation": 2 * p / (feed * vfa)} for p in PACES],
        "self_tuning": [{**target, "influent": influent, "gain": 4 * p} for p in PACES],
        "linearizing": [
            {**target, "influent": influent, "time_constant": 4 * HOUR / p} for p in PACES
        ],
        "normal_form": [
            {**target, "fold_dilution": fold, "fold_vfa": fold_vfa, "gain": 6 * p / influent}
            for p in PACES
        ],
        "pole_placement": [{**target, "pole": 4 * p, "centring": 0.5 / p} for p in PACES],
    }
    return [{"kind": law, **settings} for settings in candidates[law]]


def column(which: tuple[str, str, float, str]) -> dict[str, Outcome]:
    """Tune one law for one plant and sampling rate, and run every upset."""
    law, plant, dilution, sampling = which
    cases = {name: trials.standard(plant, dilution, name, SAMPLING[sampling]) for name in UPSETS}
    tried = [
        (settings, {name: trials.outcome(cases[name], settings) for name in TUNED_ON})
        for settings in tunings(law, cases[TUNED_ON[0]])
    ]
    settings, done = min(
        tried,
        key=lambda pair: (
            sum(2 * o.sour + o.starved for o in pair[1].values()),
            sum(o.error for o in pair[1].values()),
        ),
    )
    for name, case in cases.items():
        if name == "gas meter high" and law in BLIND_TO_GAS:
            done[name] = done["gas meter low"]
        elif name not in done:
            done[name] = trials.outcome(case, settings)
    return done


def job(law: str, plant: str, dilution: float, sampling: str) -> tuple[str, str, float, str]:
    """Name the runs that a column needs: without VFA, both sampling rates are the same."""
    return law, plant, dilution, "daily" if law in BLIND_TO_VFA else sampling


def cell(result: Outcome) -> str:
    if result.sour:
        return "**sour**"
    rise = max(result.rise, 0.0)
    figures = f"{rise:.{1 if rise < 9.95 else 0}f} / {100 * result.methane:.0f}"
    return f"**starved** {figures}" if result.starved else figures


def rincon(law: Table, methane: bool) -> tuple[float, float]:
    """Return the IAE and the pump's travel a day, with 2 % noise."""
    config = tomllib.loads(examples()["rincon"].read_text(encoding="utf-8"))
    (table,) = config["reactors"].values()
    table["law"], table["emulator"]["noise"] = {"signal": "vfa", "setpoint": 5.0, **law}, 0.02
    if methane:
        table["signals"]["methane"] = {}
    (reactor,) = parse_config(config, Path.cwd()).reactors.values()
    scores = score(simulate(reactor))
    return scores.iae, scores.pump_travel / (
        reactor.emulator.duration - reactor.emulator.score.start
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--quick", action="store_true", help="only balanced and the scaled PI")
    options = parser.parse_args()
    laws = LAWS[:2] if options.quick else LAWS

    jobs = sorted({job(law, *plant, rate) for law, plant, rate in product(laws, PLANTS, SAMPLING)})
    columns = dict(zip(jobs, trials.in_parallel(column, jobs, options.jobs), strict=True))
    rows = [(*plant, name, sampling) for plant, name, sampling in product(PLANTS, UPSETS, SAMPLING)]
    results = {law: {r: columns[job(law, r[0], r[1], r[3])][r[2]] for r in rows} for law in laws}
    lines = [[f"{r[0]} {r[1]:g}", *r[2:], *(cell(results[law][r]) for law in laws)] for r in rows]
    print(markdown(["plant", "upset", "VFA", *(f"`{law}`" for law in laws)], lines), end="\n\n")

    ours, pi = results["balanced"], results["pi"]
    totals = [
        [
            f"`{law}`",
            sum(o.sour for o in of.values()),
            sum(o.starved for o in of.values()),
            f"{100 * min(of[r].methane / pi[r].methane for r in rows):.0f} %",
        ]
        for law, of in results.items()
    ]
    header = ["law", f"sour, of {len(rows)}", "starved", "least methane, against the PI's"]
    print(markdown(header, totals), end="\n\n")

    shares = sorted(ours[r].methane / pi[r].methane for r in rows)
    rises = [ours[r].rise / pi[r].rise for r in rows if r[2:] == ("inhibition", "daily")]
    print(f"Methane against the PI's: least {shares[0]:.1%}, median {shares[len(rows) // 2]:.1%}")
    print("VFA rise against the PI's, inhibition, daily:", *(f"{rise:.0%}" for rise in rises))
    print(f"Least feed 20 d after the upset: {min(o.feed for o in ours.values()):.0%}\n")

    ours_on_rincon = {"kind": "balanced", "nominal": 0.5}
    scenario = {
        "`balanced`": rincon(ours_on_rincon, methane=False),
        "`balanced`, with a gas meter": rincon(ours_on_rincon, methane=True),
        "PI, scaled to the first set-point": rincon(
            {"kind": "pi", "gain": 0.1, "integral_time": 1.5}, methane=False
        ),
    }
    lines = [[name, f"{iae:.0f}", f"{travel:.2f}"] for name, (iae, travel) in scenario.items()]
    print(markdown(["Rincon's scenario", "IAE", "pump travel a day (1/d)"], lines))

    iae = max(iae for name, (iae, _) in scenario.items() if "balanced" in name)
    healthy = not any(o.sour or o.starved for o in ours.values())
    return 0 if healthy and shares[0] >= 0.95 and max(rises) <= 0.75 and iae <= 120 else 1


if __name__ == "__main__":
    sys.exit(main())
