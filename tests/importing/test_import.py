"""A spreadsheet into the logbook, and the logbook out again."""

import csv
import io
import json
from datetime import datetime, time

import openpyxl
import pytest
from pytest import approx
from typer.testing import CliRunner

from controller_service.cli.main import make_app
from tests.lab import R, date, days, enter, lab_table, noon
from tests.live import digester
from tests.waiting import until

HEADINGS = ["Datum", "Mais [g]", "Gasuhr [NL]", "FOS/TAC"]


def rows(last=3):
    """100 g and 18 NL a day, and a titration on every fifth."""
    return [
        [date(ago), 100, 1200.5 - 18 * ago, None if ago % 5 else 0.21]
        for ago in range(20, last - 1, -1)
    ]


def text_of(table, headings=HEADINGS):
    def cell(value):
        is_date = hasattr(value, "year")
        return f"{value:%d.%m.%Y}" if is_date else str(value or "").replace(".", ",")

    return "".join(";".join(map(cell, row)) + "\r\n" for row in (headings, *table))


class Lab:
    def __init__(self, bench, table):
        self.bench, self.table, self.config = bench, table, bench.write(table)
        self.sheet = bench.folder / "sheet.csv"

    def run(self, command, *arguments):
        words = [command, self.config, *arguments]
        result = CliRunner().invoke(make_app([command, "backup"]), list(map(str, words)))
        if result.exception:
            raise result.exception
        return result.stdout

    def take(self, table, *options, name="r"):
        self.sheet.write_text(text_of(table))
        return self.take_file(self.sheet, *options, name=name)

    def take_file(self, path, *options, name="r"):
        self.report = json.loads(self.run("import", path, "--json", *options))["reactors"][name]
        return [self.report[key] for key in ("added", "corrected", "withdrawn")]

    def serve(self):
        return self.bench.service(self.table).api


@pytest.fixture
def lab(bench):
    return Lab(bench, lab_table())


def test_a_dry_run_leaves_no_trace_and_the_import_gives_the_past(lab):
    assert lab.take(rows(), "--dry-run") == [18 + 18 + 4, 0, 0]
    assert not (lab.bench.folder / "data").exists()
    lab.take(rows())
    api = lab.serve()
    day = days(api)[10]
    assert (day["fed_kg"], day["methane_yield"]) == approx((0.1, 300))
    assert day["signals"]["fos_tac"]["mean"] == 0.21
    assert api.status("r")["dose"]["fed_today"] == 0


def test_again_adds_nothing_a_new_row_is_added_and_a_changed_cell_corrects(lab):
    lab.take(rows())
    assert lab.take(rows()) == [0, 0, 0]
    table = rows(last=2)
    table[1][1], table[5][3] = 80, None
    assert lab.take(table) == [2, 1, 1]
    api = lab.serve()
    (dose,) = (row for row in api.get(f"{R}/logbook?kind=dose").json() if row["earlier"])
    assert (dose["earlier"][0]["amount"], dose["amount"]) == ("100 g", "80 g")


def test_imports_are_withdrawn_as_a_whole_while_the_service_runs(lab):
    api, table = lab.serve(), rows()
    for grams in (100, 80, 60):
        table[1][1] = grams
        lab.take(table)
    until(lambda: api.status("r")["loading"]["methane_yield"])
    for number, fed in ((3, 0.08), (2, 0.1), (1, None)):
        lab.run("import", "--withdraw", number)
        assert days(api).get(19, {}).get("fed_kg") == approx(fed)
    until(lambda: api.status("r")["loading"]["methane_yield"] is None)
    assert lab.take(table)[0] == 40


def test_what_somebody_has_entered_stands(lab):
    api = lab.serve()
    enter(api, "dose", amount="70 g", at=noon(6))
    assert lab.take([*rows(), [date(-2), 100, None, None]])[0] == 39
    assert [text.rpartition(": ")[2] for text in sorted(lab.report["left_out"])] == [
        "somebody has entered one for that time, which stands",
        "in the future",
    ]
    lab.take(rows())
    assert days(api)[6]["fed_kg"] == approx(0.07)


def test_a_sheet_reads_the_same_however_it_was_saved(lab):
    lab.take(rows())
    book, other = openpyxl.Workbook(), lab.bench.folder / "other"
    for row in (HEADINGS, *([datetime.combine(day, time()), *rest] for day, *rest in rows())):
        book.active.append(row)
    book.save(other.with_suffix(".xlsx"))
    with other.with_suffix(".txt").open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter="\t").writerows([HEADINGS, *rows()])
    for suffix in (".xlsx", ".txt"):
        assert lab.take_file(other.with_suffix(suffix)) == [0, 0, 0]
        assert lab.report["unchanged"] == 40


def test_a_sheet_that_gains_times_of_day_is_the_same_sheet(lab):
    lab.take(rows())
    other = lab.bench.folder / "copy.csv"
    other.write_text(f"{text_of(rows())}{date(2):%d.%m.%Y} 09:20;90;;\r\n")
    assert lab.take_file(other) == [1, 0, 0]
    assert lab.take(rows(last=2)) == [1, 1, 0]


def test_what_somebody_has_withdrawn_stays_so_through_an_export(bench, lab):
    lab.take(rows())
    lab.run("import", "--withdraw", 1)
    lab.take(rows())
    service, export = bench.service(lab.table), bench.folder / "export.csv"
    dose = next(
        row for row in service.api.get(f"{R}/logbook?kind=dose").json() if not row["withdrawn"]
    )
    service.api.post(f"{R}/logbook/{dose['id']}/withdraw").raise_for_status()
    service.close()
    lab.run("export", export)
    assert lab.take_file(export) == [0, 0, 0]
    (bench.folder / "data").rename(bench.folder / "lost")
    assert (lab.take_file(export), lab.take(rows())) == ([80, 0, 0], [0, 0, 0])


def test_a_huge_dose_and_a_date_that_was_put_right_get_a_note(lab):
    lab.take([*rows(), [date(1), 10_000, None, None]])
    assert any("(line 20): it is over three times" in note for note in lab.report["notes"])
    lab.take([*rows(), [date(2), 100, None, None]])
    assert any(f"had for {date(1)} is outside" in note for note in lab.report["notes"])


def test_a_cell_that_is_no_number_is_named_and_left_out(lab):
    table = rows()
    table[4][2] = "12x4"
    assert lab.take(table)[0] == 39
    assert "'12x4' (line 6)" in lab.report["left_out"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([date(10), 100, 999, None], "lines 4 and 13 have the same time but different methane"),
        ([date(2), '"100', 1, 1], "line 4"),
        ([date(2), "100 kg", 1, 1], "a cell on line 4 gives feed in 'kg'"),
    ],
)
def test_a_bad_file_names_its_cell_and_changes_nothing(lab, row, cause):
    lab.sheet.write_text(text_of([*rows()[:2], row, *rows()[2:]]))
    done = digester("import", lab.config, lab.sheet)
    assert (done.returncode, (lab.bench.folder / "data").exists()) == (2, False)
    assert cause in done.stderr


def test_each_reactor_gets_its_own_rows_and_never_anothers(bench):
    lab = Lab(bench, lab_table(["a", "b"]))
    with pytest.raises(Exception, match="the very same cells"):
        lab.take(rows(), name="a")
    table = [[*row, name] for name, last in (("A", 3), ("B", 11)) for row in rows(last)]
    lab.sheet.write_text(text_of(table, [*HEADINGS, "Reaktor"]))
    assert lab.take_file(lab.sheet, "--dry-run", name="a")[0] == 40
    assert lab.take_file(lab.sheet, name="b")[0] == 22


def test_a_column_that_no_reactor_reads_is_named(bench):
    own = {name: lab_table(pump={"column": f"Mais {name}"})["reactors"]["r"] for name in "ab"}
    lab = Lab(bench, {"reactors": own})
    lab.sheet.write_text(
        text_of(
            [[date(3), 90, 80, "Schaum"], [date(2), 91, 81, ""]],
            ["Datum", "Mais a", "Mais b", "Bemerkung"],
        )
    )
    lab.take_file(lab.sheet, name="a")
    assert lab.report["left_out"][-1].startswith("the columns 'Bemerkung': no")


def test_a_sheet_may_hold_any_number_of_reactors(bench):
    lab = Lab(bench, lab_table(["r70"]))
    table = [[*row, f"r{number}"] for row in rows(19) for number in range(80)]
    lab.sheet.write_text(text_of(table, [*HEADINGS, "Reaktor"]))
    assert lab.take_file(lab.sheet, name="r70")[0] == 5


def test_todays_total_settles_the_dose_that_is_due(bench):
    table = lab_table(start_mode="auto")
    dosing = table["reactors"]["r"]["pump"]["dosing"]
    if dosing["at"] > ["01:00"]:
        dosing["at"].insert(0, "00:00")
    lab = Lab(bench, table | {"reactors": {"r": table["reactors"]["r"] | {"period": "1 min"}}})
    lab.take(rows(last=0))
    dose = lab.serve().wait(lambda status: status["dose"]["number"], "r")["dose"]
    assert (dose["status"], dose["fed_today"]) == ("given", approx(0.1 / 12))


@pytest.mark.slow
def test_an_upload_shows_first_then_imports_and_one_too_large_is_refused(lab):
    api, content = lab.serve(), text_of(rows()).encode("cp1252")
    for dry_run, number in (("true", None), ("false", 1)):
        report = api.post(f"/api/v1/imports?dry_run={dry_run}", content=content).json()
        assert (report["id"], report["reactors"]["r"]["added"]) == (number, 40)
    assert api.status("r")["loading"]["methane_yield"] == approx(300, rel=1e-3)
    assert api.post("/api/v1/imports/1/withdraw").json()["withdrawn"] == 40
    assert api.post("/api/v1/imports", content=bytes(20_000_001)).status_code == 413


def test_an_export_gives_everything_back_and_its_text_is_no_formula(bench, lab):
    lab.take(rows())
    service = bench.service(lab.table)
    api, note = service.api, '=HYPERLINK("x"); "Schaum",\nüber Nacht;=1+1,\'-2'
    enter(api, "note", text=note, at=noon(2))
    enter(api, "addition", what="iron", amount="5 mL", at=noon(2.1))
    enter(api, "signal_fault", signal="methane", at=noon(9), until=noon(8))
    enter(api, "batch", vs="28 %", at=noon(12))
    dose = enter(api, "dose", amount="90 g", at=noon(1))
    api.put(f"{R}/logbook/{dose['id']}", json={"amount": "95 g"}).raise_for_status()
    api.post(f"{R}/logbook/{enter(api, 'reseeded', at=noon(30))['id']}/withdraw")

    def contents(api):
        def said(row):
            own = ("id", "import_id", "plant_time", "earlier", "at", "entered_at", "changed_at")
            rest = {key: value for key, value in row.items() if key not in own}
            return rest, row["at"][:19], row["entered_at"][:19], [said(e) for e in row["earlier"]]

        table = {ago: (d["fed_vs"], d["methane_yield"]) for ago, d in days(api).items() if ago}
        return [said(row) for row in api.get(f"{R}/logbook").json()], table

    before, export = contents(api), bench.folder / "export.csv"
    lab.run("export", export)
    cells = [cell for row in csv.reader(io.StringIO(export.read_text())) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)
    assert lab.take_file(export) == [0, 0, 0]
    service.close()
    (bench.folder / "data").rename(bench.folder / "lost")
    assert lab.take_file(export) == [46, 0, 0]
    assert contents(lab.serve()) == before
    assert lab.take(rows()) == [0, 0, 0]
