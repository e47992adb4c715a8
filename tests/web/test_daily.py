"""Thinned history, doses, notes and the daily table, on rows whose sums are known."""

import csv
import json
import math
import sqlite3
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from controller_service.control.feeding.amounts import Scale
from controller_service.runtime.summariser import Summariser
from controller_service.store.archive import Archive
from controller_service.store.daily import DailyTable
from controller_service.store.writer import Store, StoreError
from tests.configs import dosed_reactor
from tests.live import NOWHERE, PILOT
from tests.plc import plc_table
from tests.runtime.test_dosing import REAL_TIME, table_of

# Summer time ends on 25 October, which so has 25 hours.
START = datetime(2026, 10, 23, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
MINUTES = 60 * (4 * 24 + 1)
SPAN = {"start": START, "end": START + 60 * MINUTES - 61}
SIGNALS = {"methane": {"node": "ns=2;s=Q", "unit": "NL/d"}, "fos_tac": {"manual": True}}
KEPT = {"listen": "127.0.0.1:0", "history_retention": "99 yr"}


def row(minute):
    """250 mL a day of 80 g/L into 10 L, at 08:00 on the first day, and 6 NL of methane."""
    dose = {"dose": 0.025, "dose.number": 1 + minute // 1440} if minute % 1440 == 480 else {}
    return {
        **{"plant_time": minute / 1440, "state": "auto", "output": 0.025, "feed": 0.025},
        **{"plan": 0.025, "planned_today": 0.025, "loading_rate": 2.0, "ph": 7.5, **dose},
        "methane": 600 / 22.414 * (1 + 0.5 * math.sin(2 * math.pi * minute / 60)),
    }


def seed(folder, changes=(), minutes=range(MINUTES), row=row):
    Store(folder / "data").close()
    rows = [(START + 60 * m, json.dumps(row(m) | dict(changes).get(m, {}))) for m in minutes]
    with closing(sqlite3.connect(folder / "data" / "digester.db")) as database, database:
        database.executemany("INSERT INTO history VALUES ('pilot', ?, ?)", rows)


def summarise(folder):
    with closing(Store(folder / "data")) as store:
        Summariser(store).fill(dosed_reactor("hand"), 0, 2e9)
        return store._database.execute("SELECT count(*) FROM summaries").fetchone()[0]


def serve(bench):
    table = table_of("hand", REAL_TIME, {"signals": SIGNALS})
    return bench.service({**table, "service": KEPT}, NOWHERE).api


@pytest.fixture(params=["from rows", "from summaries"])
def prepare(request, bench, monkeypatch):
    def fail(*_):
        raise StoreError("full")

    if request.param == "from rows":
        monkeypatch.setattr(Store, "add_summaries", fail)

    def run(changes=(), minutes=range(MINUTES)):
        seed(bench.folder, changes, minutes)
        assert request.param == "from rows" or summarise(bench.folder) >= 3
        return serve(bench)

    return run


@pytest.mark.parametrize("points", [20, 700])
def test_thinning_keeps_a_peak_a_dip_and_a_trip_of_one_minute(prepare, points):
    odd = {1001: {"ph": 6.1}, 2503: {"methane": 500.0}, 3007: {"state": "failsafe"}}
    api = prepare(odd | {4009: {"ph": 6.9}})
    rows = api.get(f"{PILOT}/history", params={**SPAN, "points": points}).json()
    minutes = [round(1440 * each["plant_time"]) for each in rows]
    assert {0, 1001, 2503, 3007, 4009, MINUTES - 2} <= set(minutes)
    assert (len(rows) <= points, minutes) == (True, sorted(set(minutes)))
    assert max(b - a for a, b in pairwise(minutes)) <= MINUTES / (points / 2 - 1) + 1


def test_a_year_keeps_a_peak_too_and_a_late_row_outdates_its_summary(bench):
    seed(bench.folder, {30_060: {"ph": 5.0}}, range(0, 100 * 1440, 60))
    assert summarise(bench.folder) == 99
    seed(bench.folder, {70_001: {"ph": 9.0}}, [70_001])
    span = {"start": START, "end": START + 365 * 86400, "points": 40}
    found = {each.get("ph") for each in serve(bench).get(f"{PILOT}/history", params=span).json()}
    assert found >= {5.0, 7.5, 9.0}


def test_the_daily_table_is_in_the_plants_units_and_its_days_are_local(prepare):
    amended = {1440 + 490: {"dose": -0.005, "dose.number": 2}, 1440 + 600: {"ph": 7.0}}
    api = prepare(amended)
    text = api.get(f"{PILOT}/daily", params={**SPAN, "format": "csv"}).content.decode("utf-8-sig")
    first, second, third, _ = days = list(csv.DictReader(text.splitlines()))
    assert [day["date"] for day in days] == [f"2026-10-{day}" for day in (23, 24, 25, 26)]
    assert third["recorded [h]"] == "25.0"
    numbers = {key: float(second[key]) for key in list(second)[3:-2]}
    assert numbers == approx(
        {
            "recorded [h]": 24,
            "planned [g]": 250,
            "fed [g]": 200,
            "doses": 1,
            "loading rate [gVS/L/d]": 1.6,
            "retention time [d]": 50,
            "methane yield [NL/kg VS]": 6 / 0.016,
            "pH": 7.5 - 0.5 / 1440,
            "pH min": 7,
            "pH max": 7.5,
            "methane [NL/d]": 6,
        },
        rel=1e-4,
    )
    assert float(first["fed [g]"]) == 250
    doses = api.get(f"{PILOT}/doses", params=SPAN).json()
    assert [dose["amount"] for dose in doses] == approx([0.025, 0.02, 0.025, 0.025])


def test_an_outage_is_not_recorded_time_and_has_no_yield(prepare):
    api = prepare(minutes=[m for m in range(MINUTES) if not 1440 + 600 <= m < 1440 + 1200])
    second = api.get(f"{PILOT}/daily", params=SPAN).json()[1]
    assert (second["hours"], second["methane_yield"]) == (approx(14, abs=0.02), None)


@pytest.mark.parametrize("unsaved", [[-9000], [-9000, -8999, MINUTES + 9000]])
def test_a_clock_that_was_put_back_hides_no_day_that_is_stored(tmp_path, unsaved):
    seed(tmp_path)
    logbook = DailyTable(
        archive=Archive.find(tmp_path / "data"),
        reactor=dosed_reactor("hand"),
        unsaved=[(START + 60 * minute, {"plant_time": 0.0, "ph": 7.0}) for minute in unsaved],
        unsaved_feedings=[],
        by_plant_time=False,
        began=START,
        clock_at_start=0.0,
        first_scale=Scale(),
        now=(START + 2e6, 0.0),
    )
    days = logbook.days(START - 1e6, START + 2e6)
    assert sum(day["doses"] for day in days) == 4
    assert sum(day["hours"] for day in days) == approx(MINUTES / 60, abs=0.02)


def test_a_pump_that_runs_all_the_time_is_summed_up(bench):
    seed(bench.folder, row=lambda m: {"plant_time": 0, "state": "auto", "feed": 0.5, "output": 0.5})
    api = bench.service(plc_table(timezone="Europe/Berlin", service=KEPT), NOWHERE).api
    text = api.get("/api/v1/daily", params={**SPAN, "format": "csv", "decimal": "comma"}).text
    second = list(csv.DictReader(text.splitlines(), delimiter=";"))[1]
    assert (second["fed [L]"], second["mean feed [L/h]"]) == ("474,0", "19,75")


def test_notes_and_lab_results_are_in_their_days_row_and_stay_text(bench):
    api = serve(bench)
    for value in (0.2, 0.3, 0.4):
        api.change("signals/fos_tac", value=value)
    api.post(f"{PILOT}/samples/{api.get(f'{PILOT}/samples').json()[-1]['id']}/withdraw")
    assert api.post(f"{PILOT}/notes", json={"note": "  "}).status_code == 422
    api.post(f"{PILOT}/notes", json={"note": '=cmd|"x",\nSchaum überall'}).raise_for_status()
    text = api.get("/api/v1/daily?format=csv&reactor=pilot").content.decode("utf-8-sig")
    days = list(csv.DictReader(text.splitlines(keepends=True)))
    assert [float(day["FOS/TAC"]) for day in days if day["FOS/TAC"]] == [0.25]
    assert days[-1]["notes"] == '\'=cmd|"x",\nSchaum überall'
    marks = api.get(f"{PILOT}/events?routine=false&audit=true").json()
    assert [event["kind"] for event in marks] == ["withdraw", "note"]
    assert api.get("/api/v1/daily?reactor=pilto").status_code == 404
