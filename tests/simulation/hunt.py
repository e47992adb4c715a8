"""Run the simulation with fresh seeds. A fault is told as a story, and kept for `--replay`."""

import argparse
import pickle
import secrets
import sys
import time
from collections import Counter
from pathlib import Path

_TOTALS_EVERY = 25
"""Runs."""


def _options():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation.hunt", description=__doc__)
    add = parser.add_argument
    add("--minutes", type=float, default=10, help="how long to hunt")
    add("--seed", type=int, help="run only this seed")
    add("--no-shrink", action="store_true", help="tell the story as it was found")
    add("--keep-going", action="store_true", help="do not shrink or stop; count faults by kind")
    add("--replay", type=Path, help="run one kept fault again")
    add("--source", type=Path, help="a folder with another release to run against")
    add("--keep-in", type=Path, default=Path("build/hunt"), help="where faults are kept")
    return parser.parse_args()


def _replay(path):
    from tests.simulation.machine import FaultError, Run

    beginning, *script = pickle.loads(path.read_bytes())
    run = Run(*beginning)
    try:
        for step in script:
            run.do(*step)
    except FaultError as fault:
        print(*run.site.story, fault, sep="\n")
        return 1
    finally:
        run.site.close()
    print("No fault.")
    return 0


def _hunt(options):
    from hypothesis import Phase, Verbosity, seed, settings
    from hypothesis.stateful import run_state_machine_as_test

    from tests.simulation import several
    from tests.simulation.machine import SETTINGS, FaultError, Machine

    totals, kinds, began = Counter(), Counter(), time.monotonic()
    options.keep_in.mkdir(parents=True, exist_ok=True)

    class Hunter(Machine):
        last_story = ""

        def found(self, fault):
            path = options.keep_in / f"{number}.run"
            path.write_bytes(pickle.dumps(self.script))
            story = "\n".join([*self.run.site.story, f"FAULT, seed {number}: {fault}"])
            path.with_suffix(".txt").write_text(f"{story}\n")
            Hunter.last_story = f"{story}\nTo run it again: --replay {path}"
            if not options.keep_going:
                raise fault
            kinds[fault.kind] += 1
            print(f"{path.with_suffix('.txt')}: {str(fault).splitlines()[0]}", flush=True)

        def teardown(self):
            try:
                super().teardown()
            finally:
                totals.update(self.run.site.totals if self.run else {})

    phases = [Phase.generate, *([] if options.no_shrink else [Phase.shrink])]
    chosen = settings(SETTINGS, phases=phases, verbosity=Verbosity.quiet)
    while True:
        number = secrets.randbelow(10**9) if options.seed is None else options.seed
        try:
            run_state_machine_as_test(seed(number)(lambda: Hunter()), settings=chosen)
        except FaultError:
            print(Hunter.last_story)
            return 1
        try:
            totals["days"] += 0 if options.source else several.run(number)
        except FaultError as fault:
            print(*fault.__notes__, f"FAULT with several pumps, seed {number}: {fault}", sep="\n")
            kinds[fault.kind] += 1
            if not options.keep_going:
                return 1
        minutes = (time.monotonic() - began) / 60
        is_over = options.seed is not None or minutes >= options.minutes
        if is_over or totals["runs"] % _TOTALS_EVERY == 0:
            print(
                f"{minutes:.1f} min: {totals['runs']} runs, {totals['days']:.0f} plant days, "
                f"{totals['kills']} kills, {totals['doses']} doses, {kinds.total()} faults",
                flush=True,
            )
        if is_over:
            break
    for kind, found in kinds.most_common():
        print(f"{found:5} {kind}")
    return int(bool(kinds))


def main():
    options = _options()
    if options.source:  # the product is imported only after this
        sys.path.insert(0, str(options.source))
    return _replay(options.replay) if options.replay else _hunt(options)


if __name__ == "__main__":
    sys.exit(main())
