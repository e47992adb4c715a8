"""Years of a lab's daily rows, imported beside a service that scans each second."""

import os
import random
import subprocess
import time
from pathlib import Path

from benchmarks.performance.harness import Timings, fleet_reactor, judge, line, open_bench
from tests.lab import date, lab_table, noon
from tests.live import DIGESTER, Api, environment, free_port
from tests.waiting import until

SIGNALS = {
    "ph": {"manual": True, "column": "pH"},
    "vfa": {"manual": True, "column": "Acids", "unit": "mg/L"},
}


def write_sheet(path: Path, names: list[str], days: int) -> None:
    """Each row has a dose, a gas total and three lab results."""
    noise = random.Random(1).uniform
    with path.open("w") as file:
        file.write("Date,Reactor,Mais [g],Gasuhr [NL],FOS/TAC,pH,Acids [mg/L]\n")
        for day in range(days):
            file.writelines(
                f"{date(days - day)},{name},{noise(95, 105):.0f},{20 * day + noise(0, 3):.1f},"
                f"{noise(0.2, 0.3):.2f},{noise(7.3, 7.5):.2f},{noise(400, 600):.0f}\n"
                for name in names
            )


def correct(api: Api, name: str) -> float:
    """Return the seconds from correcting a result of 90 days ago to having the new verdict."""
    route, span = f"/api/v1/reactors/{name}/logbook", {"start": noon(91), "end": noon(89)}
    entry, *_ = api.get(route, params={"signal": "vfa", **span}).json()
    began = time.monotonic()
    api.put(f"{route}/{entry['id']}", json={"value": "700 mg/L"}).raise_for_status()
    assert api.status(name)["condition"]["signs"]
    return time.monotonic() - began


def measure(reactors: int, years: int) -> dict[str, float]:
    with open_bench() as bench:
        names, port = [f"r{n}" for n in range(reactors)], free_port()
        endpoint, sheet = f"opc.tcp://127.0.0.1:{port}", bench.folder / "sheet.csv"
        table = lab_table(names, scan="1 s", signals=SIGNALS)
        pumped = {"pumped": fleet_reactor("pumped", endpoint)}
        bench.emulate(bench.write({"reactors": pumped}, "plant.toml"), port)
        config = bench.write(table | {"reactors": table["reactors"] | pumped})
        write_sheet(sheet, names, 365 * years)
        api = bench.run(config).api
        until(lambda: api.get("/readyz").status_code == 200)
        before, began = Timings(api, endpoint, "pumped"), time.monotonic()
        command = [*DIGESTER, "import", str(config), str(sheet)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment())
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        figures = {"s": time.monotonic() - began, "MB": usage.ru_maxrss / 1000}
        api.wait(lambda status: status["loading"]["methane_yield"], names[-1])
        figures |= Timings(api, endpoint, "pumped").since(before)
        figures["correction s"] = correct(api, names[-1])
    line(f"{years} years of {reactors} reactors", figures)
    return figures


def main() -> None:
    usual, *large = measure(12, 3), measure(12, 30), measure(120, 3)
    judge(
        (f"3 years of 12 reactors: {usual['s']:.1f} s (30)", usual["s"] < 30),
        (f"a correction is judged in {usual['correction s']:.2f} s (1)", usual["correction s"] < 1),
        (f"3 years of 12 reactors: {usual['MB']:.0f} MB (400)", usual["MB"] < 400),
        ("no scan is missed", not any(each["missed"] for each in (usual, *large))),
    )


if __name__ == "__main__":
    main()
