"""`planned` on random feeds, instruments and upsets. Prints a table of docs/planned.md."""

import argparse
import random
from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks import pilots
from benchmarks.pilots import FEEDS, ONSET, Feed, Outcome, Pilot, Table
from benchmarks.trials import in_parallel, markdown
from plant_models.base import PlantError

# fmt: off
MANURE = Feed.of(0.045, (0.5, 0.3, 0.3), x_ch=32, x_pr=14, x_li=6, x_i=35, s_ac=4, s_su=1,
                 s_ic=0.12, s_in=0.14, s_cat=0.06, s_an=0.04)
# fmt: on
SIGNALS = (
    *[("methane", "ph", "vfa")] * 5,
    *[("methane", "ph", "fos_tac")] * 2,
    ("methane", "ph"),
    ("methane", "fos_tac"),
    ("ph", "vfa"),
)
HEALTHY = ("calm", "weak feed")
KINDS = (*HEALTHY, "inhibition", "creeping inhibition", "strong feed", "sugar", "start-up")


def draw_feed(dice: random.Random) -> Feed:
    """Blend two feeds, and move each part, the rates of hydrolysis, and the load."""
    one, other = dice.sample([*FEEDS.values(), MANURE], 2)
    weight = dice.choice((0.0, dice.random()))

    def blend(first: float, second: float, spread: float) -> float:
        return (first + weight * (second - first)) * spread ** dice.uniform(-1, 1)

    first, second = dict(one.influent), dict(other.influent)
    return Feed.of(
        blend(one.dilution, other.dilution, 1.4),
        tuple(blend(a, b, 2.0) for a, b in zip(one.hydrolysis, other.hydrolysis, strict=True)),
        **{n: blend(first.get(n, 0.0), second.get(n, 0.0), 1.3) for n in sorted(first | second)},
    )


def draw_faults(dice: random.Random, signals: tuple[str, ...]) -> dict[str, list[Table]]:
    faults = {}
    if "ph" in signals and dice.random() < 0.3:
        a_day = 1 + dice.uniform(-0.01, 0.005) / 7.2
        days = range(5, 35)  # then it is calibrated
        steps = (pilots.sensor("ph", day, 35 - day, fault="gain", factor=a_day) for day in days)
        faults["drifting pH probe"] = [event for (event,) in steps]
    if "methane" in signals and dice.random() < 0.3:
        leak = {"fault": "gain", "factor": dice.uniform(0.5, 0.9)}
        faults["leaking gas line"] = pilots.sensor("methane", dice.uniform(8, 30), 15.0, **leak)
    if signals[-1] != "ph" and dice.random() < 0.3:
        faults["closed lab"] = pilots.closed_lab(signals[-1], dice.uniform(8, 20))
    return faults


def draw(seed: int) -> tuple[Pilot, str, list[str]]:
    """Return a digester that bears its plan when calm, what befalls it, and its faults."""
    dice = random.Random(seed)
    kind, signals = KINDS[seed % len(KINDS)], dice.choice(SIGNALS)
    while True:
        feed, hours = draw_feed(dice), dice.choice((2, 4, 6, 12, 24, 24, 48))
        try:
            if pilots.at_rest(feed, hours, False)[1] < 50:
                break
        except PlantError:
            continue
    days = dice.choice((5, 10, 20))
    events = {
        "weak feed": pilots.influent(dice.uniform(0.5, 0.8), days),
        "inhibition": pilots.inhibition(dice.uniform(0.05, 0.4), days),
        "creeping inhibition": pilots.inhibition(dice.uniform(0.1, 0.3), 21, dice.randint(7, 20)),
        "strong feed": pilots.influent(dice.uniform(1.5, 3.0), days),
        "sugar": pilots.sugar(dice.uniform(50, 170), days),
    }.get(kind, [])
    faults = draw_faults(dice, signals)
    pilot = Pilot(
        feed,
        hours,
        [*events, *(event for each in faults.values() for event in each)],
        days=50.0 if kind in HEALTHY else ONSET + 55.8,
        lab_every=dice.choice((3.5, 3.5, 7.0)),
        signals=signals,
        is_fresh=kind == "start-up",
        seed=seed,
    )
    return pilot, kind, list(faults)


def _judge(seed: int) -> tuple[str, str, Outcome, list[bool]]:
    pilot, kind, faults = draw(seed)
    ours = pilots.run(pilot, "planned")._replace(trace={})
    others = () if kind in HEALTHY or "vfa" not in pilot.signals else ("constant", "operator")
    words = f"{kind}, doses every {pilot.hours} h, {'+'.join(pilot.signals)}; {', '.join(faults)}"
    kind += ", with faults" if kind in HEALTHY and faults else ""
    return kind, words, ours, [pilots.run(replace(pilot, days=44), law).sour for law in others]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=420)
    parser.add_argument("--first", type=int, default=1000, help="the first case's seed")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.cases)
    results, by_kind = in_parallel(_judge, seeds, options.jobs), defaultdict(list)
    for seed, (kind, words, ours, others) in zip(seeds, results, strict=True):
        by_kind[kind].append((ours, others))
        is_off = kind.startswith(HEALTHY) and ours.on_plan.mean() < 0.97
        if ours.sour or is_off or not ours.on_plan[-1]:
            end = "sour" if ours.sour else f"fed {ours.fed.mean():.0%}, at last {ours.fed[-1]:.0%}"
            print(f"case {seed}: {words}: {end}; VFA up to {ours.vfa:.0f}")
    rows = []
    for kind, found in sorted(by_kind.items()):
        ours = [outcome for outcome, _ in found]
        like = [[outcome.sour, *others] for outcome, others in found if others]
        rows.append(
            [
                *(kind, len(ours), f"{np.mean([o.on_plan.mean() for o in ours]):.1%}"),
                *(sum(o.sour for o in ours), sum(o.on_plan[-1] for o in ours)),
                f"{' / '.join(map(str, np.sum(like, axis=0)))} of {len(like)}" if like else "",
            ]
        )
    header = ["", "cases", "days on plan", "sour", "on plan at the end"]
    print(markdown([*header, "sour, with VFA: planned / constant / operator"], rows))
    starts = [outcome for outcome, _ in by_kind["start-up"]]
    days = [o.on_plan_from or 99 for o in starts]
    print(
        f"\nStart-up: on plan after a median of {np.median(days):g} days; "
        f"VFA above 60 mmol/L in {sum(o.vfa > 60 for o in starts)}"
    )


if __name__ == "__main__":
    main()
