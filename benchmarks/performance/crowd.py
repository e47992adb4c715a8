"""200 reactors while clients poll, export and preview, and while another endpoint is frozen."""

import json
import signal
import sqlite3
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks.performance.harness import (
    Timings,
    fleet_reactor,
    judge,
    line,
    megabytes,
    open_bench,
)
from benchmarks.performance.page import summed_up
from controller_service.store.writer import Store
from tests.live import Api, free_port
from tests.waiting import until

SECONDS, YEAR = 100, 525_600
R0 = "/api/v1/reactors/r0"


def seed_a_year(folder: Path) -> None:
    """Give r0 a year of one-minute rows."""
    Store(folder).close()
    now = time.time()

    def row(n: int) -> tuple[float, str]:
        values = {"plant_time": n / 1440, "mode": "auto", "state": "auto", "controlled": "vfa"}
        values |= {"setpoint": 8.0, "output": 0.6 + n / 7e7, "feed": 0.6 + n / 9e7, "limit": None}
        return now - 60 * (YEAR - n), json.dumps(
            {**values, "methane": 33 + n / 7e6, "vfa": 8 + n / 3e6}
        )

    with closing(sqlite3.connect(folder / "digester.db")) as database, database:
        database.executemany("INSERT INTO history VALUES ('r0', ?, ?)", map(row, range(YEAR)))


def crowd(url: str) -> Counter[str]:
    end, year_ago = time.monotonic() + SECONDS, time.time() - 366 * 86400

    def client(job: str) -> Counter[str]:
        done: Counter[str] = Counter()
        with Api(url) as api:
            while time.monotonic() < end:
                if job == "polls":
                    api.get("/api/v1/reactors").raise_for_status()
                    api.get(R0).raise_for_status()
                    time.sleep(0.25)
                elif job == "scrapes":
                    api.get("/metrics").raise_for_status()
                    time.sleep(5)
                elif job == "previews":
                    api.post(f"{R0}/preview", json={"setpoint": 10}).raise_for_status()
                else:
                    with api.stream("GET", f"{R0}/history?format=csv&start={year_ago}") as response:
                        assert sum(part.count(b"\n") for part in response.iter_bytes()) > YEAR
                done[job] += 1
        return done

    with ThreadPoolExecutor(23) as pool:
        return sum(pool.map(client, ["polls"] * 20 + ["exports", "previews", "scrapes"]), Counter())


def main() -> None:
    with open_bench() as bench:
        plants, reactors = [], {}
        for names in ([f"r{n}" for n in range(200)], ["other"]):
            port = free_port()
            group = {name: fleet_reactor(name, f"opc.tcp://127.0.0.1:{port}") for name in names}
            plants.append(bench.emulate(bench.write({"reactors": group}, f"{port}.toml"), port))
            reactors |= group
        seed_a_year(bench.folder / "data")
        service = bench.run(
            bench.write({"service": {"listen": "127.0.0.1:0"}, "reactors": reactors})
        )
        api, endpoint = service.api, plants[0].url
        until(lambda: api.get("/readyz").status_code == 200)

        until(lambda: summed_up(bench.folder / "data", "r0"))
        began = time.perf_counter()
        api.get(f"{R0}/history?points=2000&start={time.time() - 366 * 86400}").raise_for_status()
        thinned = time.perf_counter() - began

        start = Timings(api, endpoint, "r0")
        time.sleep(30)
        quiet = Timings(api, endpoint, "r0")
        line("quiet", quiet.since(start))
        plants[1].send_signal(signal.SIGSTOP)
        served = crowd(str(api.base_url))
        busy = Timings(api, endpoint, "r0").since(quiet)
        assert api.status("other")["state"] == "connecting"
        line("crowded, one endpoint frozen", {**busy, "MB": megabytes(service.pid), **served})
    judge(
        (f"{busy['missed']:g} scans missed (none)", not busy["missed"]),
        (f"a year of one-minute rows, thinned to 2,000, in {thinned:.3f} s (0.3)", thinned < 0.3),
    )


if __name__ == "__main__":
    main()
