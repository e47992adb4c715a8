"""A report on a year of twelve reactors, each with daily entries, hourly history and alarms."""

import sqlite3
import time
from contextlib import closing
from itertools import islice

from benchmarks.performance.harness import judge, open_bench
from benchmarks.performance.imports import SIGNALS, write_sheet
from benchmarks.performance.page import rows
from tests.lab import lab_table
from tests.live import digester

_EVENT = (
    "INSERT INTO events (reactor, time, plant_time, kind, subject, message) VALUES (?,?,?,?,?,?)"
)


def main() -> None:
    names, now = [f"r{n}" for n in range(12)], time.time()
    with open_bench() as bench:
        config = bench.write(lab_table(names, scan="1 s", signals=SIGNALS, group="maize"))
        write_sheet(sheet := bench.folder / "sheet.csv", names, 365)
        assert digester("import", config, sheet).returncode == 0
        with closing(sqlite3.connect(bench.folder / "data" / "digester.db")) as database, database:
            for name in names:
                hourly = islice(rows(name, now), 30, None, 60)
                database.executemany("INSERT INTO history VALUES (?, ?, ?)", hourly)
                for day in range(0, 360, 10):
                    for hour, kind in enumerate(("alarm", "alarm_cleared")):
                        at = now - 86400 * (365 - day) + 3600 * hour
                        database.execute(_EVENT, (name, at, day, kind, "feed", "A cut"))
        # A service sums up its history as it goes.
        bench.run(config).api.get("/api/v1/daily", timeout=600).raise_for_status()
        began = time.perf_counter()
        done = digester("report", config, "--html", bench.folder / "report.html")
        seconds = time.perf_counter() - began
        assert done.returncode == 0, done.stderr
    judge((f"a year of twelve reactors: {seconds:.1f} s (10)", seconds < 10))


if __name__ == "__main__":
    main()
