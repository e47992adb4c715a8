"""Times `digester read-log` on a year of one-minute rows, and on ten years.

    python benchmarks/read_log.py [--years 10] [--xlsx]

The file is an awkward one: day-first local times with daylight saving, semicolons, decimal commas,
a gas counter and a sparse lab column. Exits with 1 if a year takes over 10 s of CPU or 1 GB, or if
the longer log costs over 1.5 times as much for each row.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROWS_A_YEAR = 365 * 1440
CONFIG = """
[reactors.pilot]
volume = "948 L"
signals = { methane = { unit = "NL/h" }, vfa = { unit = "mg/L" }, ph = {}, temperature = {} }
pump = { unit = "L/h", max = 1 }
law = { kind = "constant", output = 0.5 }
log = { counters = { methane = "total" }, timezone = "Europe/Berlin" }
"""


def write_log(path, rows):
    import numpy as np
    import polars as pl

    random, minute = np.random.default_rng(0), np.arange(rows)
    stamps = pl.Series((1_420_070_400 + 60 * minute) * 1000).cast(pl.Datetime("ms", "UTC"))
    frame = pl.DataFrame(
        {
            "time": stamps.dt.convert_time_zone("Europe/Berlin").dt.replace_time_zone(None),
            "methane": random.uniform(0.4, 0.6, rows).cumsum(),
            "vfa": np.where(minute % 1440, np.nan, random.uniform(300, 900, rows)),
            "ph": random.normal(7.2, 0.05, rows),
            "temperature": random.normal(37, 0.2, rows),
            "feed": random.uniform(15, 25, rows),
        }
    ).fill_nan(None)
    if path.suffix == ".xlsx":
        from openpyxl import Workbook

        book = Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (frame.columns, *frame.iter_rows()):
            sheet.append(row)
        book.save(path)
    else:
        style = {
            "decimal_comma": True,
            "float_precision": 3,
            "datetime_format": "%d/%m/%Y %H:%M:%S",
        }
        frame.write_csv(path, separator=";", **style)


def measure(folder, years, suffix=".csv"):
    """CPU seconds and peak megabytes of the whole command."""
    log, rows = folder / f"log{suffix}", years * ROWS_A_YEAR
    # In a process of its own: a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, __file__, "--write", log, "--years", str(years)], check=True)
    command = [sys.executable, "-m", "controller_service", "read-log", folder / "plant.toml", log]
    with (folder / "clean.csv").open("w+b") as clean:
        process = subprocess.Popen(command, stdout=clean, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        clean.seek(0)
        if status or sum(1 for _ in clean) != rows + 1:
            sys.exit(f"read-log failed, or lost rows, on {years} years")
    seconds = usage.ru_utime + usage.ru_stime
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    size = log.stat().st_size / 1e6
    print(
        f"{rows:10,} rows, {size:4.0f} MB of {suffix[1:]}: {seconds:5.1f} s of CPU, {peak:5.0f} MB"
    )
    return seconds, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--xlsx", action="store_true", help="also time a year as a workbook")
    parser.add_argument("--write", type=Path, metavar="FILE", help="only write the log")
    arguments = parser.parse_args()
    if arguments.write:
        write_log(arguments.write, arguments.years * ROWS_A_YEAR)
        return 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plant.toml").write_text(CONFIG)
        (seconds, peak), longer = measure(folder, 1), measure(folder, arguments.years)
        if arguments.xlsx:
            measure(folder, 1, ".xlsx")
    ratios = longer[0] / seconds, longer[1] / peak
    print(f"{arguments.years} times the rows: {ratios[0]:.1f} the time, {ratios[1]:.1f} the memory")
    return int(seconds > 10 or peak > 1000 or max(ratios) > 1.5 * arguments.years)


if __name__ == "__main__":
    sys.exit(main())
