"""What alkali and `cut_first` gain on ADM1. Prints the tables of docs/feeds.md."""

import argparse
import sys
from functools import partial
from itertools import product

import numpy as np

from benchmarks.feeds import grease, lost_buffer
from benchmarks.feeds.lost_buffer import Case
from benchmarks.pilots import FEEDS
from benchmarks.trials import in_parallel, markdown


def alkali(first: int, jobs: int | None) -> bool:
    """Return whether alkali has saved every digester, and no healthy one has had any.

    A weak feed does no harm, but can thin the alkalinity out to below the limit.
    """
    acid, healthy, weak = (
        [Case(*each) for each in product(FEEDS, (False, True), troubles, seeds)]
        for troubles, seeds in (
            (["lost buffer"], range(first, first + 5)),
            (["calm", "gas meter"], range(first, first + 2)),
            (["weak feed"], range(first, first + 2)),
        )
    )
    runs = {
        "lost buffer, no alkali": (acid, False),
        "lost buffer, alkali": (acid, True),
        "healthy, alkali": (healthy, True),
        "weak feed, alkali": (weak, True),
    }
    rows, is_met = [], True
    for name, (cases, has_alkali) in runs.items():
        outcomes = in_parallel(partial(lost_buffer.run, has_alkali=has_alkali), cases, jobs)
        lost, fed, ph, added = np.array(outcomes).T
        counts = len(cases), int(lost.sum())
        rows.append([name, *counts, f"{fed.mean():.0%}", f"{ph.min():.2f}", int((added > 0).sum())])
        is_met &= not (has_alkali and lost.any()) and not (cases is healthy and added.any())
    print(markdown(["", "runs", "lost", "plan fed", "lowest pH", "got alkali"], rows), end="\n\n")
    return is_met


def cut_first(first: int, jobs: int | None) -> bool:
    """Return whether it treats more sludge, and loses no more digesters."""
    cases = [grease.draw(*each) for each in product(grease.KINDS, range(first, first + 30))]
    alike, marked = (
        np.array(in_parallel(partial(grease.run, cut_first=mark), cases, jobs))
        for mark in (False, True)
    )
    kinds = np.array([case.kind for case in cases])
    groups = {"all": np.ones(len(cases), bool)} | {kind: kinds == kind for kind in grease.KINDS}
    groups["lost by neither"] = alike[:, -1] + marked[:, -1] == 0
    rows = []
    for (group, chosen), (name, found) in product(
        groups.items(), {"all alike": alike, "grease first": marked}.items()
    ):
        sludge, methane, vfa, lost = found[chosen].T
        means = f"{sludge.mean():.1%}", f"{methane.mean():.0%}", f"{vfa.mean():,.0f}"
        rows.append([group, name, chosen.sum(), int(lost.sum()), *means])
    header = ["", "cut", "runs", "lost", "sludge treated", "methane", "peak VFA (mg/L)"]
    print(markdown(header, rows), end="\n\n")
    gain = (marked - alike).sum(axis=0)
    return bool(gain[0] > 0 >= gain[-1])


def main() -> None:
    parts = {"alkali": alkali, "grease": cut_first}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default both")
    parser.add_argument("--seed", type=int, default=1, help="the first; 100 to 115 were tuned on")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    chosen = [given.part] if given.part else parts
    if missed := [name for name in chosen if not parts[name](given.seed, given.jobs)]:
        sys.exit(f"The target is missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
