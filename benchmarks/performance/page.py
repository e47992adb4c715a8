"""Twelve reactors with a year of one-minute history each: how long until the first trend?"""

import json
import math
import sqlite3
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from playwright.sync_api import Browser, Page

from benchmarks.performance.harness import judge, line, megabytes, open_bench
from controller_service.config import load_config
from tests.live import TOKEN
from tests.web.page.stage import DESKTOP, button, chromium, serve

YEAR, ROUNDS = 525_600, 5
_DRAWN = """(text) => [...document.querySelectorAll(".plot")].some(
    (plot) => plot.querySelector("canvas") && new RegExp(text).test(plot.ariaDescription))"""


def rows(name: str, now: float) -> Iterator[tuple[str, float, str]]:
    """Yield a year of a reactor that is fed by hand once a day."""
    for n in range(YEAR):
        feed, hour = 0.00625 * (1 + n / YEAR), n % 1440 / 60
        row = {
            **{"plant_time": n / 1440, "mode": "auto", "state": "auto", "controlled": None},
            **{"setpoint": None, "output": feed, "feed": feed, "limit": None, "plan": feed},
            **{"fed_today": feed, "planned_today": feed, "loading_rate": 320 * feed},
            **{"cod_loading_rate": None, "retention_time": 1 / feed, "methane_yield": 360.1},
            "methane": 5000 * feed * (0.8 + 0.5 * math.exp(-hour / 8)) + math.sin(n),
            "fos_tac": 0.13 + n // 5040 % 7 / 100,
            "dose": None if hour else feed,
        }
        yield name, now - 60 * (YEAR - n), json.dumps(row)


def seed(folder: Path, names: list[str]) -> None:
    """Make a store that has just been started look a year old."""
    with closing(sqlite3.connect(folder / "digester.db")) as database, database:
        database.execute(
            "UPDATE reactors SET saved = json_set(saved, '$.controller.view.now', 365.0)"
        )
        for name in names:
            database.executemany("INSERT INTO history VALUES (?, ?, ?)", rows(name, time.time()))


def summed_up(folder: Path, name: str) -> bool:
    with closing(sqlite3.connect(folder / "digester.db")) as database:
        sql = "SELECT count(*) FROM summaries WHERE reactor = ?"
        return database.execute(sql, (name,)).fetchone()[0] >= 364


def timed(browser: Browser, url: str, drawn: str, year_drawn: str) -> tuple[float, float]:
    """Return the seconds to the first trend in a new browser tab, and then to that of a year."""
    with browser.new_context(**DESKTOP) as context:
        context.add_init_script(f"sessionStorage.setItem('digester.token', '{TOKEN}')")
        page: Page = context.new_page()
        began = time.perf_counter()
        page.goto(url)
        page.wait_for_function(_DRAWN, arg=drawn)
        first, began = time.perf_counter() - began, time.perf_counter()
        with page.expect_response(lambda answer: year_drawn in answer.url) as answer:
            button(page, "1 yr").click()
        answer.value.finished()
        page.evaluate("new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)))")
        return first, time.perf_counter() - began


def main() -> None:
    names = list(load_config("bench").reactors)
    with open_bench() as bench, chromium() as browser:
        folder, plant = bench.folder / "data", bench.emulate("bench")
        command = ("run", "bench", "--endpoint", plant.url, "--data-dir", folder)
        service = serve(bench, *command)
        service.terminate()
        service.wait()
        seed(folder, names)
        service = serve(bench, *command)
        began = time.perf_counter()
        service.api.wait(state="auto", name="r12")
        views = {
            "one reactor": (f"{service.url}/#/reactors/r12", r"[1-9]\d* doses", "/history"),
            "twelve overlaid": (f"{service.url}/#/trends", "r12", "/daily"),
        }
        cold = timed(browser, *views["one reactor"])
        line("before the history is summed up", {"first trend": cold[0], "a year": cold[1]})
        while not all(summed_up(folder, name) for name in names):
            time.sleep(1)
        missed = service.api.metric("digester_scan_overruns_total", reactor="r01")
        figures = {"seconds": time.perf_counter() - began, "scans missed": missed}
        line("summing up twelve years", {**figures, "MB": megabytes(service.pid)})
        targets = []
        for name, view in views.items():
            first, year = map(
                statistics.median, zip(*(timed(browser, *view) for _ in range(ROUNDS)), strict=True)
            )
            line(name, {"first trend": first, "a year": year})
            targets.append((f"{name}: the first trend in {first:.2f} s (1)", first < 1))
    judge(*targets)


if __name__ == "__main__":
    main()
