"""`balanced` on a calm ADM1 at its set-point, with a lab that samples every 1 to 7 days.

Prints the figures behind docs/balanced.md, and exits 1 if the feed ever leaves nominal by 20 %.
"""

import argparse
import sys
from itertools import product

import numpy as np

from benchmarks import trials
from benchmarks.trials import Trial, markdown

DILUTIONS = (0.03, 0.05, 0.081, 0.1, 0.15)
INTERVALS = (1.0, 2.0, 3.5, 5.0, 7.0)
DAYS = 150.0


def furthest(case: tuple[float, float, int]) -> float:
    """Return the feed's greatest distance from nominal, as a fraction."""
    dilution, every, seed = case
    calm = ({"at": 0.0, "kind": "influent", "factor": 1.0, "duration": DAYS - 22},)
    trial = Trial("adm1", dilution, calm, every, delay=0.1, seed=seed)
    return float(np.abs(trials.run(trial, trials.balanced(trial)).feed[1:] / dilution - 1).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    found = trials.in_parallel(furthest, product(DILUTIONS, INTERVALS, seeds), None)
    worst = np.reshape(found, (len(DILUTIONS), len(INTERVALS), -1)).max(axis=2)
    rows = [
        [d, *(f"{100 * x:.0f} %" for x in row)] for d, row in zip(DILUTIONS, worst, strict=True)
    ]
    print(markdown(["feed (1/d)", *(f"every {days:g} d" for days in INTERVALS)], rows))
    return int(worst.max() > 0.2)


if __name__ == "__main__":
    sys.exit(main())
