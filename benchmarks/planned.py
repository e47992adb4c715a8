"""`planned` beside a constant pump, an operator's rule and `balanced`, on three slow digesters.

Prints the tables of docs/planned.md, and exits 1 if `planned` misses a target.

The feed's strength wanders, gas and pH are noisy, and VFA comes twice a week. The upsets last 20
days: acetate is taken up at 15 % of its rate, or the feed has 150 gCOD/L of sugar. On plan means
within 2 %, and sour means over a day below pH 6.3.
"""

import argparse
import sys
from itertools import product

import numpy as np

from benchmarks import pilots
from benchmarks.pilots import FEEDS, Outcome, Pilot, closed_lab
from benchmarks.trials import in_parallel, markdown

HEALTHY = {
    "calm": [],
    "weak feed": pilots.influent(0.6),
    "calm, lab closed": closed_lab(),
    "weak feed, lab closed": pilots.influent(0.6) + closed_lab(),
}
UPSETS = {"inhibition": pilots.inhibition(0.15), "sugar": pilots.sugar(150)}
CREEPING = pilots.inhibition(0.15, days=21, onset_days=14) + closed_lab()
START_UP_DAYS = {"sludge": 25, "crop": 45, "food": 35}
LAWS = ("planned", "constant", "operator", "balanced")


def cases(seed: int) -> dict[tuple[str, str, int], Pilot]:
    found = {}
    for (name, feed), hours in product(FEEDS.items(), (2, 24)):
        for what, events in {**HEALTHY, **UPSETS, "creeping": CREEPING}.items():
            days = 70.0 if what in HEALTHY else 90.0
            found[what, name, hours] = Pilot(feed, hours, events, days, seed=seed)
        found["start-up", name, hours] = Pilot(feed, hours, is_fresh=True, seed=seed)
    return found


def _run(job: tuple[Pilot, str]) -> Outcome:
    return pilots.run(*job)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=LAWS)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    plants, laws = cases(options.seed), list(dict.fromkeys(["planned", *options.laws]))
    keys = [(law, *key) for law in laws for key in plants if law == laws[0] or key[0] != "start-up"]
    results = dict(
        zip(keys, in_parallel(_run, [(plants[k[1:]], k[0]) for k in keys], None), strict=True)
    )

    def chosen(law: str, *kinds: str) -> list[Outcome]:
        return [found for key, found in results.items() if key[0] == law and key[1] in kinds]

    def on_plan(law: str, kind: str) -> float:
        return min(outcome.on_plan.mean() for outcome in chosen(law, kind))

    rows = [
        [f"{kind}: days on plan", *(f"{on_plan(x, kind):.0%}" for x in laws)] for kind in HEALTHY
    ]
    upsets = {law: chosen(law, *UPSETS) for law in laws}
    least_ph = {law: min(outcome.ph for outcome in chosen(law, "creeping")) for law in laws}
    back = {law: sum(not o.sour and o.on_plan[-1] for o in upsets[law]) for law in laws}
    rows += [
        ["12 upsets: sour", *(sum(o.sour for o in upsets[law]) for law in laws)],
        ["12 upsets: sound, and on plan at the end", *back.values()],
        ["12 upsets: fed", *(f"{np.mean([o.fed for o in upsets[x]]):.0%}" for x in laws)],
        ["creeping inhibition, lab closed: least pH", *(f"{ph:.2f}" for ph in least_ph.values())],
    ]
    print(markdown(["", *laws], rows), end="\n\n")

    sour = [key[1:] for key in keys if key[0] == "planned" and results[key].sour]
    is_met = min(on_plan("planned", kind) for kind in HEALTHY) >= 0.97 and len(sour) <= 1
    is_met &= least_ph["planned"] > 6.5 and back["planned"] + len(sour) == 12
    rows = []
    for (law, what, name, hours), o in results.items():
        if law == "planned" and what not in HEALTHY:
            rows.append([what, name, hours, f"{o.vfa:.0f}", f"{o.ph:.2f}", o.on_plan_from])
        if what == "start-up":
            is_met &= o.vfa < 60 and (o.on_plan_from or 99) <= START_UP_DAYS[name]
    header = ["", "feed", "hours", "most VFA", "least pH", "on plan from day"]
    print(markdown(header, sorted(rows)))
    for key in sour:
        hopeless = pilots.run(plants[key], "cut").sour
        is_met &= hopeless
        print(
            f"\n{key} sours, and {'also' if hopeless else 'not'} with no feed after its first day"
        )
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
