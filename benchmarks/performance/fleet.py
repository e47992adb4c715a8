"""Many reactors on one endpoint at a 1 s scan: their cost, and where it breaks."""

import sys
import time

from benchmarks.performance.harness import (
    Timings,
    cpu_seconds,
    fleet_reactor,
    judge,
    line,
    megabytes,
    open_bench,
)
from tests.live import free_port
from tests.waiting import until


def measure(count: int, seconds: float) -> dict[str, float]:
    with open_bench() as bench:
        port = free_port()
        endpoint = f"opc.tcp://127.0.0.1:{port}"
        reactors = {f"r{n}": fleet_reactor(f"r{n}", endpoint) for n in range(count)}
        config = bench.write({"service": {"listen": "127.0.0.1:0"}, "reactors": reactors})
        bench.emulate(config, port)
        service = bench.run(config)
        until(lambda: service.api.get("/readyz").status_code == 200)
        before = Timings(service.api, endpoint, "r0")
        cpu = cpu_seconds(service.pid)
        time.sleep(seconds)
        cpu = cpu_seconds(service.pid) - cpu
        figures = Timings(service.api, endpoint, "r0").since(before)
        figures["MB"] = megabytes(service.pid)
        figures["CPU ms per reactor and second"] = 1000 * cpu / seconds / count
    line(f"{count} reactors", figures)
    return figures


def main() -> None:
    small, large = measure(20, 65), measure(200, 125)
    print(f"{(large['MB'] - small['MB']) / 180:.2f} MB for each further reactor")
    for count in map(int, sys.argv[1:] or (1000, 2000, 4000)):
        if measure(count, 65)["missed"]:
            break
    late = large["p99 lateness, ms at most"]
    judge(
        (
            f"200 reactors: p99 lateness at most {late:g} ms (50)",
            late <= 50 and not large["missed"],
        ),
        (f"200 reactors: {large['MB']:.0f} MB (250)", large["MB"] < 250),
    )


if __name__ == "__main__":
    main()
