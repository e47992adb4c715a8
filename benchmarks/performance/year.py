"""A year of plant time in lockstep, with faults: does memory stay flat, and history quick?"""

import time

from benchmarks.performance.harness import judge, line, megabytes, open_bench
from tests.live import LOCKSTEP, PILOT, config_table, free_port

WEEKLY = (
    {"kind": "sensor", "signal": "vfa", "fault": "bad", "duration": "3 h"},
    {"kind": "sensor", "signal": "methane", "fault": "nan", "duration": "6 h"},
    {"kind": "influent", "factor": 1.6, "duration": "1 d"},
    {"kind": "toxic", "factor": 0.6, "duration": "12 h"},
    {"kind": "pump", "factor": 0, "duration": "4 h"},
)


def main() -> None:
    events = [
        {**event, "at": 7 * week + day} for week in range(6) for day, event in enumerate(WEEKLY)
    ]
    changes = {"period": "10 min", "emulator": {"events": events}, "observers": {"ekf": {}}}
    with open_bench() as bench:
        config, port = bench.write(config_table("balanced", LOCKSTEP, changes)), free_port()
        plant = bench.emulate(config, port)
        service = bench.run(config, "--endpoint", plant.url)
        api, memory = service.api, []
        for month in range(1, 13):
            while api.status()["plant_time"] < 365 * month / 12:
                api.get("/metrics")
                time.sleep(0.25)
            # Each month the set-point moves, and the PLC is killed and comes back.
            api.change("setpoint", value=7 + month % 3)
            plant.kill()
            plant.wait()
            memory.append(megabytes(service.pid))
            plant = bench.emulate(config, port)
        api.wait(state="auto")
        api.change("mode", mode="shadow")
        began = time.perf_counter()
        rows = api.get(f"{PILOT}/history?points=2000").json()
        thinned = time.perf_counter() - began
        assert rows[-1]["plant_time"] - rows[0]["plant_time"] >= 365
        stored = sum(path.stat().st_size for path in (bench.folder / "data").iterdir())
        line("the year", {"scans": api.metric("digester_scans_total"), "MB stored": stored / 1e6})
    print("MB by month:", *(f"{value:.1f}" for value in memory))
    growth = max(memory) / memory[0] - 1
    judge(
        (f"memory grew by {growth:.1%} after the first month (5 %)", growth <= 0.05),
        (f"the year, thinned to {len(rows)} rows, in {thinned:.3f} s (0.3)", thinned < 0.3),
    )


if __name__ == "__main__":
    main()
