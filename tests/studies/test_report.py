"""The report, against a case that is worked by hand.

Three reactors of 12 L get 140 g on each weekday, with 300 g/kg of VS: 210 g of VS a week, or
2.5 gVS/L/d, in 120 d of retention time. After four weeks they get twice that. Their meters count
dry, normal gas that is half methane.
"""

import csv
import re
import tomllib
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import accumulate

import pytest
from pytest import approx

from controller_service.config import load_config
from controller_service.store.archive import Archive
from controller_service.store.daily import DailyTable
from controller_service.studies.report.departures import departures_of, spells_of
from controller_service.studies.report.page import make_report
from controller_service.studies.report.phases import phases_of
from controller_service.studies.report.record import Event, Record
from controller_service.studies.report.tables import _days_with_a_plan
from tests.configs import make_reactor
from tests.lab import lab_table
from tests.live import digester

MONDAY = date(2025, 3, 3)
YIELDS = {"a": 340, "b": 350, "c": 360}
"""In NL/kg. At the double feed it falls by a tenth from week to week."""
CONFIG = """
[defaults]
volume = "12 L"
timezone = "UTC"
group = "=maize<b>"
feedstock = { kind = "maize_silage", vs = "300 g/kg" }
signals.methane = { manual = true, column = "gas", unit = "NL", counter = "total", methane_percent = 50, expires = "4 d" }
signals.fos_tac = { manual = true, expires = "5 d" }
signals.vs = { manual = true, unit = "%", expires = "30 d" }
pump = { column = "fed", unit = "g/d", max = "400 g/d", dosing = { by = "hand", at = ["09:00"], unit = "g" } }
law = { kind = "planned", feed = "100 g/d" }
log.counters.feed = "dose"
[reactors.a]
[reactors.b]
[reactors.c]
"""  # noqa: E501
PHASES = "--phase", "2025-03-03=low", "--phase", "2025-03-31=<i>high"


def sheet(usual):
    weekly = [0.210 * usual] * 4 + [0.420 * usual * share for share in (1, 0.9)]
    gas = accumulate((2 * methane / 7 for methane in weekly for _ in range(7)), initial=0)
    yield "time,gas,fed,fos_tac,vs\n"
    for number, total in enumerate(gas):
        day = MONDAY + timedelta(number)
        lab = {1: "0.2,6", 3: "0.3,"}.get(day.weekday(), ",")
        yield f"{day} 00:00:01,{total:.6f},,,\n"
        if day.weekday() < 5 and number < 42:
            yield f"{day} 09:00:00,,{140 if number < 28 else 280},{lab}\n"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "lab.toml").write_text(CONFIG)
    for name, usual in YIELDS.items():
        (folder / f"{name}.csv").write_text("".join(sheet(usual)))
        done = digester("import", "lab.toml", f"{name}.csv", "--reactor", name, cwd=folder)
        assert done.returncode == 0, done.stderr
    done = digester(
        "report", "lab.toml", "--to", "2025-04-13", *PHASES, "--files", "out", cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return folder


def table(lab, name):
    with (lab / "out" / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_each_figure_of_a_phase(lab):
    low, high = table(lab, "phases")[:2]
    assert (low["from"], low["to"], high["from"]) == ("2025-03-03", "2025-03-30", "2025-03-31")
    expected = {
        "days": (28, 14),
        "fed [g]": (2800, 2800),
        "loading rate [gVS/L/d]": (2.5, 5),
        "retention time [d]": (120, 60),
        "retention times": (28 / 120, 14 / 60),
        "methane yield [NL/kg VS]": (340, 340 * 0.95),
        "whole weeks": (4, 2),
        # Of 100 g with 30 g of VS, x g become gas, and (30 - x) / (100 - x) = 0.06.
        "VS destruction [%]": (100 * 24 / 0.94 / 30,) * 2,
    }
    for key, both in expected.items():
        assert (float(low[key]), float(high[key])) == approx(both, rel=1e-4), key
    assert (low["steady"], high["steady"]) == ("yes", "no")
    assert float(table(lab, "values")[0]["FOS/TAC"]) == approx(0.25)
    complete = table(lab, "completeness")[0]
    assert [complete[f"days with {key}"] for key in ("the whole feed", "FOS/TAC")] == ["42", "12"]


def test_a_group_has_its_mean_deviation_and_number(lab):
    low = table(lab, "groups_phases")[0]
    found = [float(low[f"methane yield [NL/kg VS] {part}"]) for part in ("mean", "SD", "n")]
    assert found == approx([350, 10, 3], rel=1e-4)


def test_the_files_stand_alone_and_users_text_stays_text(lab):
    html = (lab / "report.html").read_text("utf-8")
    assert "350 ± 10 (3)" in html
    assert "&lt;i&gt;high" in html
    assert not re.search(r"<[bi]>|<script|(src|href)=\"(?!data:)", html)
    assert table(lab, "groups_phases")[0]["group"] == "'=maize<b>"
    assert (lab / "out" / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in (lab / "out" / "figure.svg").read_text("utf-8")


def test_days_that_make_no_whole_week_have_no_part_in_the_yield(lab):
    reactor = load_config(lab / "lab.toml").reactors["a"]
    daily = DailyTable.of_store(
        Archive.find(load_config(lab / "lab.toml").service.data_dir), reactor
    )
    monday = datetime(2025, 3, 3, tzinfo=UTC).timestamp()
    for days, expected in ((10, approx(340)), (5, None)):
        report = make_report([(daily, monday, monday + days * 86400 - 61)], {})
        (phase,) = report.tables["phases"]
        assert (phase["days"], phase["methane yield [NL/kg VS]"]) == (days, expected)


def test_a_span_that_ends_before_the_days_dose_takes_the_whole_day(lab):
    config = load_config(lab / "lab.toml")
    daily = DailyTable.of_store(Archive.find(config.service.data_dir), config.reactors["a"])
    span = (datetime(2025, 3, day, 7, tzinfo=UTC).timestamp() for day in (4, 10))
    (phase,) = make_report([(daily, *span)], {}).tables["phases"]
    assert (phase["fed [g]"], phase["methane yield [NL/kg VS]"]) == approx((700, 340))


def test_a_weekend_with_no_row_in_the_sheet_counts_as_not_fed(tmp_path):
    (tmp_path / "lab.toml").write_text(CONFIG.replace('column = "gas", ', ""))
    rows = (f"{MONDAY + timedelta(day)},140,0.2\n" for day in range(21) if day % 7 < 5)
    (tmp_path / "a.csv").write_text("time,fed,fos_tac\n" + "".join(rows))
    assert digester("import", "lab.toml", "a.csv", "--reactor", "a", cwd=tmp_path).returncode == 0
    options = "--from", str(MONDAY), "--days", "14", "--files", "out"
    assert digester("report", "lab.toml", *options, cwd=tmp_path).returncode == 0
    (phase,) = table(tmp_path, "phases")
    assert float(phase["loading rate [gVS/L/d]"]) == approx(2.5)
    assert float(phase["retention time [d]"]) == approx(120)
    assert "No plan is on record" in (tmp_path / "report.html").read_text("utf-8")


def test_days_that_were_asked_for_and_have_no_record_count_as_missing(lab):
    options = "--from", "2025-04-10", "--days", "8", "--html", "late.html", "--reactor", "=maize<b>"
    assert digester("report", "lab.toml", *options, cwd=lab).returncode == 0
    html = (lab / "late.html").read_text("utf-8")
    assert "2025-04-10 to 2025-04-17" in html
    assert re.search("known for (50|62) % of the days", html)  # The 14th has a meter's reading.


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--from", "3.3.2025"], "write a date as 2026-03-31"),
        (["--from", "2025-04-01", "--to", "2025-03-01"], "spans 1 to"),
        (["--to", "2024-01-01"], "nothing is on record"),
        (["--html", "lab.toml"], "must end in .html"),
    ],
)
def test_what_cannot_be_reported_says_why(lab, options, cause):
    done = digester("report", "lab.toml", *options, cwd=lab)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert tomllib.loads((lab / "lab.toml").read_text())


def record_of(planned, fed, *events):
    days = {
        day: {"day": day, "is_whole": True, "planned": plan, "fed": given, "notes": []}
        for day, (plan, given) in enumerate(zip(planned, fed, strict=True))
    }
    told = [Event(day, day, kind, subject, text, None) for day, kind, subject, text in events]
    return Record(make_reactor(), 0, len(days) - 1, days, told, None)


def test_a_change_of_plan_after_the_days_dose_begins_a_phase_on_the_next():
    plans = [1] * 3 + [2] * 3 + [3] * 3
    record = record_of(
        plans,
        plans,
        (2, "plan", "", "Plan from 1 g/d to 2 g/d"),
        (4, "config", "", "A label has changed"),
        (6, "programme", "done", "Step 2 of 2 (top): 3 g/d. The programme is done, and this stays"),
    )
    assert phases_of(record, {}) == [("From the start", 0, 2), ("Plan 2 g/d", 3, 5), ("top", 6, 8)]


def test_a_weekly_timetable_is_one_phase():
    plans = ([1] * 5 + [0] * 2) * 3
    steps = [
        (7 * week + day, "programme", "running", f"Step {number} of 2: {2 - number} g/d")
        for week in range(3)
        for number, day in ((1, 0), (2, 5))
    ]
    assert phases_of(record_of(plans, plans, *steps), {}) == [("Weekly timetable", 0, 20)]


def test_a_timetable_with_daily_steps_is_one_phase_until_it_is_edited():
    plans = [1] * 7 + [2] * 7
    steps = [
        (day, "programme", "running", f"Step {number} of 2: {plan * number} g/d")
        for day, plan in enumerate(plans)
        for number in (1, 2)
    ]
    found = phases_of(record_of(plans, plans, *steps), {})
    assert found == [("Weekly timetable", 0, 6), ("Weekly timetable of day 7", 7, 13)]


def test_a_programme_that_is_run_again_a_week_later_is_no_timetable():
    plans = ([1] * 3 + [2] * 4) * 2
    once = (0, "Programme: start"), (0, "Step 1 of 2 (low): 1 g/d"), (3, "Step 2 of 2 (up): 2 g/d")
    events = [(week + day, "programme", "", text) for week in (0, 7) for day, text in once]
    found = phases_of(record_of(plans, plans, *events), {})
    assert found == [("low", 0, 2), ("up", 3, 6), ("low", 7, 9), ("up", 10, 13)]


def test_a_slip_that_is_mended_and_a_restart_begin_no_phase():
    plans = [1, 1, 1, 1.1, 1.2, 1.3]
    record = record_of(
        plans,
        plans,
        (1, "plan", "", "Plan from 1 g/d to 0.1 g/d"),
        (1, "plan", "", "Plan from 0.1 g/d to 1 g/d"),
        (4, "config", "", "The store wins: feed = 1.2 g/d (the config says feed = 1 g/d)"),
    )
    assert phases_of(record, {}) == [("From the start", 0, 5)]


@pytest.mark.parametrize(
    ("day", "doses", "first"),
    [
        (4, [1, 1, 1, 1, 6, 0, 0, 2, 2], 4),
        (4, [1, 1, 1, 1, 3, 0, 0, 2, 2], 7),
        (5, [1, 1, 1, 1, 3, 0, 0, 2, 2], 7),
        (7, [1, 1, 1, 1, 3, 0, 0, 1, 2], 8),
    ],
)
def test_with_weekday_feeding_a_phase_begins_with_its_first_dose(day, doses, first):
    record = record_of(doses, doses, (day, "plan", "", "Plan from 1 g/d to 2 g/d"))
    for number, row in record.days.items():
        row["plan"] = 1 if number < day else 1.5 if number == day else 2
    assert phases_of(record, {}) == [("From the start", 0, first - 1), ("Plan 2 g/d", first, 8)]


def test_a_phase_that_an_edit_of_the_config_began_before_the_report_has_that_name():
    plans = [1] * 3 + [2] * 7
    edit = 3, "config", "", "The config wins, as it was edited: feed = 2 g/d"
    whole = record_of(plans, plans, (0, "plan", "", "Plan from 3 g/d to 1 g/d"), edit)
    days = {number: whole.days.pop(number) for number in (8, 9)}
    record = replace(whole, first=8, days=days, around=whole.days)
    assert phases_of(record, {}) == [("Plan of day 3", 8, 9)]


def test_a_missed_dose_is_told_on_its_own_day_and_not_once_it_has_been_entered():
    missed = "was missed: nobody confirmed it"
    record = record_of(
        [1, 1, 1, 1, 3, 0, 0, 1],
        [1, 1, 1, 1, 0, 0, 0, 1],
        (2, "dose", "missed", f"Dose 2 {missed}"),
        (7, "dose", "missed", f"Dose 5 {missed}"),
    )
    assert list(departures_of(record, spells_of(record))) == [(4, 4, f"Dose 5 {missed}")]


def test_each_departure_has_the_reason_that_stood_at_its_time():
    record = record_of(
        [1] * 10,
        [1, 0.5, 0.7, 1, 1.04, 1.2, 1, 0.99, 1, 1],
        (1, "alarm", "feed", "Feeding 50 % of the plan: pH is only 6.6"),
        (2, "alarm_cleared", "feed", "Cleared"),
        (7, "state", "stop", "The operator has stopped the feed"),
        (7, "state", "auto", "The law sets the feed"),
    )
    assert list(departures_of(record, spells_of(record))) == [
        (1, 2, "Feeding 50 % of the plan: pH is only 6.6"),
        (5, 5, "No reason is on record"),
        (7, 7, "The operator has stopped the feed"),
    ]


def test_a_slip_that_was_mended_at_once_is_the_last_of_the_reasons():
    slip = (1, "alarm", "doubt.vfa", "A slip"), (1, "alarm_cleared", "doubt.vfa", "Cleared")
    record = record_of([1] * 3, [1, 0, 1], *slip, (1, "dose", "missed", "Dose 2 was missed"))
    assert list(departures_of(record, spells_of(record))) == [(1, 1, "Dose 2 was missed. A slip")]


def test_a_weekend_without_the_computer_has_the_weeks_plan_and_an_imported_day_has_none():
    record = record_of([None, None, 1, 3, None, None, 1], [1, 0, 1, 3, 0, 0, 1])
    assert _days_with_a_plan(list(record.days.values())) == 5


def test_a_start_up_is_the_reason_only_until_it_has_reached_the_plan():
    start = "Feeding 50 % of the plan: starting up"
    record = record_of([1] * 6, [0.5, 0.8, 1, 1, 0.5, 1], (0, "state", "auto", start))
    found = list(departures_of(record, spells_of(record)))
    assert found == [(0, 1, start), (4, 4, "No reason is on record")]


def test_a_running_service_reports_its_programme_a_stop_and_a_note(bench):
    steps = [{"value": "100 g/d", "name": "<warm> up", "hold": "9 d"}, {"value": "120 g/d"}]
    api = bench.service(lab_table(start_mode="auto", programme={"steps": steps})).api
    api.change("signals/fos_tac", "r", value=0.2)
    api.wait(lambda status: status["programme"]["step"] == 1, "r")
    api.change("mode", "r", mode="stop", note="foam")
    api.wait(name="r", state="stop")
    api.post("/api/v1/reactors/r/logbook", json={"kind": "note", "note": "lid <b>open"})
    answer = api.get("/api/v1/report", timeout=120)
    assert "attachment" in answer.headers["content-disposition"], answer.text
    for text in ("&lt;warm&gt; up", "Mode from auto to stop: foam", "lid &lt;b&gt;open"):
        assert text in answer.text
    assert api.get("/api/v1/report", params={"end": "2020-01-01"}).status_code == 422
