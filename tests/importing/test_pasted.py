"""Cells that are pasted on the page's grid."""

from datetime import UTC, datetime

import pytest

from controller_service.config import parse_config
from controller_service.config.log import LogSettings
from controller_service.errors import InputError
from controller_service.importing.importer import Request
from controller_service.importing.pasted import Place, import_pasted
from tests.lab import lab_table

NAMES = "r01", "r02", "r05", "r09"
COLUMNS = "vfa", "ph", "fos", "tac", "fos_tac"
NOW = datetime(2026, 3, 20, 10, tzinfo=UTC)


@pytest.fixture
def pasted(tmp_path):
    signals = {"vfa": {"manual": True, "unit": "mg/L"}, "ph": {"manual": True}}

    def run(text, row=0, column=0, names=NAMES):
        """Return each result as "reactor day signal value", and what is left out."""
        (path := tmp_path / "pasted.tsv").write_text(text, "utf-8", newline="")
        config = parse_config(lab_table(names, signals=signals), tmp_path)
        reactors, settings = [*config.reactors.values()], dict.fromkeys(names, LogSettings())
        request = Request(tmp_path / "data", reactors, [path], settings, "me", is_dry_run=True)
        place = Place(names[row:], COLUMNS[column:], NOW, [x for x in NAMES if x not in names])
        reports = import_pasted(request, place)["reactors"]
        found = {
            f"{name} {each['at'][8:10]} {each['signal']} {each['value']}"
            for name, report in reports.items()
            for each in report["results"]
        }
        return found, " ".join(line for each in reports.values() for line in each["left_out"])

    return run


@pytest.mark.parametrize(
    ("text", "found"),
    [
        (
            "450\t7,1\n460\t7,2\n",
            "r01 20 vfa 450 mg/L|r01 20 ph 7.1|r02 20 vfa 460 mg/L|r02 20 ph 7.2",
        ),
        ("450\tr05\n460\tr09", "r05 20 vfa 450 mg/L|r09 20 vfa 460 mg/L"),
        ("R9;450\r\nr1;-", "r09 20 vfa 450 mg/L"),
        ("18.03.2026\tr05\t450\n19.03.2026\tr09\t460", "r05 18 vfa 450 mg/L|r09 19 vfa 460 mg/L"),
        (
            "Reactor\tpH\tSampled at\nr02\t7.3\t2026-03-19 08:00\nr02\t7.1\t2026-03-12 08:00",
            "r02 19 ph 7.3|r02 12 ph 7.1",
        ),
        ("26-03-18\tr05\t450\n26-03-18 08:00\tr09\t460", "r05 18 vfa 450 mg/L|r09 18 vfa 460 mg/L"),
        ("18-03-26\tr05\t450", "r05 18 vfa 450 mg/L"),
        ("26/02/26\tr05\t450\n18/03/26\tr09\t460", "r05 26 vfa 450 mg/L|r09 18 vfa 460 mg/L"),
        ("Reactor\tVFA\n\tg/L\nr05\t1.5", "r05 20 vfa 1.5 g/L"),
        ("Reactor\tFOS/TAC ratio\nr05\t0,25", "r05 20 fos_tac 0.25"),
        ("No\tFOS [mg/L]\tTAC [mg/L]\nr05\t1010,5\t8.000", "r05 20 fos_tac 0.1263"),
        ('\ufeff"pH (-)"\t"VFA in g/L"\n"7,12"\t"1,25"', "r01 20 ph 7.12|r01 20 vfa 1.25 g/L"),
    ],
)
def test_cells_go_by_their_names_dates_and_headings_and_else_by_position(pasted, text, found):
    assert pasted(text) == (set(found.split("|")), "")


def test_an_empty_row_keeps_its_place_and_what_does_not_fit_is_told(pasted):
    found, left_out = pasted("7.1\n\n7.3\n7.4", row=1, column=1)
    assert found == {"r02 20 ph 7.1", "r09 20 ph 7.3"}
    assert "below the last reactor" in left_out
    found, left_out = pasted("Tank\tpH\tRemark\nr01\t7\tok\nblank\t6\tok")
    assert found == {"r01 20 ph 7"}
    assert "'blank'" in left_out
    assert "'Remark'" in left_out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("450\tA\n460\tB", "no chosen reactor has that name"),
        ("r05\tr09\n450\t460", "names run along a row"),
        ("r05\n450\nr09\n460", "no chosen reactor has that name"),
        ("No\tVFA\n5\t450\n9\t460", "no chosen reactor has that name"),
        ("Reactor\tFOS\tTAC\nr05\t1000\t", "needs both FOS and TAC"),
        ("Reactor\tFOS\tTAC\tFOS/TAC\nr05\t1000\t8000\t0.9", "not FOS over TAC"),
        ("Reactor\tFOS (g/L)\tTAC\nr05\t1.5\t8000", "the same unit"),
        ("r05\t08:00\t450", "needs its date"),
        *(
            (f"Datum\tReaktor\tVFA\n{date}\tr05\t450", "has no year")
            for date in ("20.12.", "20.12", "20-Dec", "12/20", "Dec 20", "20. Dez", "20.12. 08:00")
        ),
        ("r05\t31.12.\t450", "has no year"),
        ("01.01\tr05\t450", "has no year"),
        ("Date\tReactor\tVFA\n46376\tr05\t450", "no date that can be read"),
        ("2026-03-18\tr05\t450\n\tr09\t460", "row 2 has no date"),
        ("pH\tpH 2\n7\t8", "two columns could each be"),
        ("r01\t1,200\nr02\t1,300", "--decimal"),
        ("\t\n\t", "nothing in the pasted cells"),
        ("1\t2\n" * 20_000, "import the file instead"),
    ],
)
def test_nothing_is_guessed(pasted, text, cause):
    with pytest.raises(InputError, match=cause):
        pasted(text)


@pytest.mark.parametrize("names", [("1a", "2b"), ("1", "2")])
def test_names_may_begin_with_a_digit(pasted, names):
    first, second = names
    found, _ = pasted(f"{second}\t450\n{first}\t460", names=names)
    assert found == {f"{second} 20 vfa 450 mg/L", f"{first} 20 vfa 460 mg/L"}


def test_the_only_chosen_reactor_does_not_get_the_results_of_others(pasted):
    with pytest.raises(InputError, match="no chosen reactor has that name"):
        pasted("Vessel\tpH\nr05\t7.1", names=("r01",))
