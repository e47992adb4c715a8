"""`digester verify` on 200 plants of 100 days, on one core and on two."""

import re
import statistics
import time

from benchmarks.performance.harness import judge, line
from tests.live import digester


def timed(jobs: int) -> tuple[float, float]:
    """Return the seconds of the command without its margins, and those of the margins."""
    began = time.perf_counter()
    done = digester("verify", "balanced", "--plants", 200, "--days", 100, "--jobs", jobs)
    assert done.returncode == 0, done.stdout + done.stderr
    margins = float(re.findall(r"Margins, found in ([\d.]+) s", done.stdout)[0])
    return time.perf_counter() - began - margins, margins


def main() -> None:
    rounds = [(*timed(1), *timed(2)) for _ in range(3)]
    one, margins_one, two, margins_two = map(statistics.median, zip(*rounds, strict=True))
    line("seconds", {"one core": one, "two cores": two})
    line("and for the margins", {"one core": margins_one, "two cores": margins_two})
    judge(
        (f"{one / two:.2f} times faster on two cores (1.8)", one >= 1.8 * two),
        (f"{two:.1f} s on two cores (30)", two < 30),
    )


if __name__ == "__main__":
    main()
