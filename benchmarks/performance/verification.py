"""`digester verify` on 200 plants of 100 days, on one core and on two."""

import statistics
import time

from benchmarks.performance.harness import judge, line
from tests.live import digester


def timed(jobs: int) -> float:
    began = time.perf_counter()
    done = digester("verify", "balanced", "--plants", 200, "--days", 100, "--jobs", jobs)
    assert done.returncode == 0, done.stdout + done.stderr
    return time.perf_counter() - began


def main() -> None:
    pairs = [(timed(1), timed(2)) for _ in range(3)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    line("seconds", {"one core": one, "two cores": two})
    judge(
        (f"{one / two:.2f} times faster on two cores (1.8)", one >= 1.8 * two),
        (f"{two:.1f} s on two cores (30)", two < 30),
    )


if __name__ == "__main__":
    main()
