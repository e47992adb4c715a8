"""The law `predictive` against its targets. Prints the figures of docs/predictive.md."""

import argparse
import sys
from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from benchmarks import pilots, planned, trials
from benchmarks.pilots import FEEDS
from benchmarks.predictive import am2, timetable, tracking, upsets
from benchmarks.trials import PLANTS, UPSETS, markdown
from benchmarks.upsets import SAMPLING

SEEDS = range(200, 220)
"""The law was tuned on seeds below 200."""


def _call(job: tuple) -> object:
    return job[0](*job[1:])


def _all(function: Callable, cases: Iterable[tuple]) -> list:
    return trials.in_parallel(_call, [(function, *case) for case in cases], None)


def _spread(values: Iterable[float], digits: int = 1) -> str:
    low, middle, high = np.quantile(list(values), [0, 0.5, 1], method="nearest")
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def track() -> bool:
    """The speed of this machine drifts, so all take turns, and the best of three counts."""
    entrants = {
        "`balanced`": lambda: tracking.ours("balanced"),
        "`predictive`": lambda: tracking.ours("predictive"),
        "do-mpc, true state": lambda: tracking.mpc(sees_truth=True),
        "do-mpc, the ekf's estimate": lambda: tracking.mpc(sees_truth=False),
    }
    found = np.min([[tracking.track(make()) for make in entrants.values()] for _ in range(3)], 0)
    rows = [
        [n, f"{iae:.2f}", f"{s / found[2, 1]:.3f}"]
        for n, (iae, s) in zip(entrants, found, strict=True)
    ]
    print(markdown(["tracking", "IAE", "time a step, against do-mpc's"], rows))
    return found[1, 0] <= 1 and found[1, 1] <= found[2, 1] / 10


def steps() -> bool:
    ours, theirs = (_all(am2.steps, product([kind], SEEDS)) for kind in ("predictive", "balanced"))
    ratios = np.divide(ours, theirs)
    print(f"Steps, IAE: predictive {_spread(ours)}, balanced {_spread(theirs)}")
    print(f"Their ratio: {_spread(ratios, 2)}; of the sums, {sum(ours) / sum(theirs):.2f}")
    return sum(ours) <= sum(theirs) / 3


def rincon() -> bool:
    clean, noisy = _all(am2.rincon, [(0.0,), (0.02, SEEDS[0])])
    print(f"Rincon, IAE and pump travel: clean {clean[0]:.1f}, {clean[1]:.0f}; ", end="")
    print(f"with noise {noisy[0]:.1f}, {noisy[1]:.0f}")
    return clean[0] <= 30 and noisy[0] <= 60


def methane() -> bool:
    entrants = (("max_methane", False), ("predictive", False), ("predictive", True))
    rows, slowest = [], 0.0
    for wide, (kind, has_vfa) in product((False, True), entrants):
        found = _all(am2.search, [(kind, has_vfa, seed, wide) for seed in SEEDS[:10]])
        days, shares, peaks = np.array(found).T
        name = f"`{kind}`, {'methane and VFA' if has_vfa else 'methane'}"
        figures = _spread(days, 0), _spread(100 * shares), f"{peaks.max():.0f}"
        rows.append(["wide" if wide else "paper's", name, *figures])
        slowest = max(slowest, days.max() if kind == "predictive" and not wide else 0.0)
    print(
        markdown(
            ["ranges", "law, and what it reads", "days to 99 %", "% on day 120", "peak VFA"], rows
        )
    )
    return slowest <= 40


def _weeks(feed: str, seed: int) -> tuple[float, float, float]:
    model = timetable.fitted_model(feed, seed)
    ours, constant = (timetable.week(feed, seed, model, law) for law in ("predictive", "constant"))
    return ours.error, constant.error, ours.vfa


def week() -> bool:
    cases = list(product(FEEDS, SEEDS[:3]))
    found = np.array(_all(_weeks, cases)).reshape(len(FEEDS), -1, 3)
    rows = [
        [
            feed,
            _spread(100 * x[:, 0]),
            _spread(100 * x[:, 1]),
            _spread(x[:, 0] / x[:, 1], 2),
            f"{x[:, 2].max():.0f}",
        ]
        for feed, x in zip(FEEDS, found, strict=True)
    ]
    print(markdown(["feed", "error (%)", "of a constant feed", "ratio", "peak VFA"], rows))
    return (found[..., 0] <= found[..., 1] / 2).all() and found[..., 2].max() <= timetable.VFA_MAX


def upset() -> bool:
    models = dict(zip(PLANTS, _all(upsets.model_for, PLANTS), strict=True))
    cases = list(product(PLANTS, UPSETS, SAMPLING.values()))
    jobs = [(trials.standard(*plant, name, every), models[plant]) for plant, name, every in cases]
    pairs = _all(upsets.both, jobs)
    rows = [
        [
            f"`{law}`",
            sum(o.sour for o in outcomes),
            sum(o.starved for o in outcomes),
            _spread([100 * o.error for o in outcomes], 0),
            _spread([o.rise for o in outcomes], 0),
            _spread([100 * o.methane for o in outcomes], 0),
        ]
        for law, outcomes in zip(("predictive", "balanced"), zip(*pairs, strict=True), strict=True)
    ]
    print(markdown(["law", "sour", "starved", "error (%)", "VFA rise", "methane (%)"], rows))
    for case, (ours, theirs) in zip(cases, pairs, strict=True):
        if (
            ours.sour
            or ours.starved
            or ours.rise > theirs.rise + 10
            or ours.methane < 0.95 * theirs.methane
        ):
            print(f"Worse than balanced: {case}\n  {ours}\n  {theirs}")
    return not any(ours.sour or ours.starved for ours, _ in pairs)


def _slow_upset(feed: str, hours: float, upset: str, model: dict) -> tuple[pilots.Outcome, ...]:
    pilot = pilots.Pilot(FEEDS[feed], hours, planned.UPSETS[upset], days=55, seed=SEEDS[0])
    return pilots.run(pilot, "predictive", model), pilots.run(pilot, "planned")


def slow() -> bool:
    """A demand for methane tempts a law to feed more just when the methanogens are inhibited."""
    models = dict(zip(FEEDS, _all(timetable.fitted_model, product(FEEDS, SEEDS[:1])), strict=True))
    cases = list(product(FEEDS, (2.0, 24.0), planned.UPSETS))
    pairs = _all(_slow_upset, [(*case, models[case[0]]) for case in cases])
    for case, pair in zip(cases, pairs, strict=True):
        print(
            case,
            *(f"pH {o.ph:.2f}, VFA {o.vfa:.0f}, last week {o.fed[-7:].mean():.2f};" for o in pair),
        )
    sour = [sum(outcome.sour for outcome in of_law) for of_law in zip(*pairs, strict=True)]
    print(f"Slow digesters, of {len(cases)}: predictive sours {sour[0]}, planned {sour[1]}")
    return not sour[0] and min(ours.fed[-7:].mean() for ours, _ in pairs) > trials.STARVED


PARTS = {
    "tracking": track,
    "steps": steps,
    "rincon": rincon,
    "methane": methane,
    "week": week,
    "upsets": upset,
    "slow": slow,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    missed = [name for name in chosen if not PARTS[name]()]
    print(f"Missed: {', '.join(missed)}" if missed else "Every target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
