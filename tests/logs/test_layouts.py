"""The same three rows, saved in many ways, and files that must be refused."""

import codecs
import gzip
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller_service.logs import sources
from controller_service.logs.types import Column, LogError

CLEAN = "time,vfa,feed\n0,10.5,0.25\n1,1200.25,0.5\n2,12,0.75\n"
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Gärtank März\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "power cut": CLEAN + "\0" * 512,
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned with spaces": CLEAN.replace(",", "    "),
    "sep line": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "cells as formulas": CLEAN.replace("10.5", '="10.5"'),
    "legend below": CLEAN + "\nacids,by titration,weekly\n",
    "exponents": CLEAN.replace("10.5", "1.05E+01"),
    "full-width digits": CLEAN.replace("10.5", "\uff11\uff10.\uff15"),
    "case and spaces": " TIME , Vfa ,FEED \n" + BODY,
    "commented header": "# " + CLEAN,
    "title and details": "Pilot plant,,\nDate,2024-01-31,\nVolume,948,\n,,\n" + CLEAN,
    "group names": "When,Values,\n" + CLEAN,
    "name merged downwards": "time,Reactor,\n,vfa,feed\n" + BODY,
    "unit row": f"{HEADER}\nd,-,-\n{BODY}",
    "totals": CLEAN + "Total,1222.75,1.5\n",
    "comments and blank rows": CLEAN.replace("\n1,", "\n# pump serviced, 5 min\n\n  \n,,\n1,"),
    "header again": CLEAN.replace("\n2,", f"\n{HEADER}\n2,"),
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "remarks": HEADER + ',note\n0,10.5,0.25,"two\nlines"\n1,1200.25,0.5,ok, fine\n2,12,0.75\n',
    "other order": "feed,time,vfa\n0.25,0,10.5\n0.5,1,1200.25\n0.75,2,12\n",
    "unsorted": "\n".join([HEADER, ROWS[2], ROWS[0], ROWS[1]]),
    "duplicate": CLEAN + ROWS[1],
    "lab on its own row": CLEAN.replace("1,1200.25,0.5", "1,,0.5\n1,1200.25,"),
    "cut off": CLEAN + "3,1",
}


@pytest.mark.parametrize("name", SAME)
def test_same_result(read, name):
    log = read(SAME[name])
    assert_allclose(log.time, [0, 1, 2])
    assert_allclose(log.values["vfa"], [10.5, 1200.25, 12])
    assert_allclose(log.values["feed"], [0.25, 0.5, 0.75])


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("totals", "line 5"),
        ("title and details", "3 rows of titles"),
        ("unsorted", "sorted"),
        ("duplicate", "1 duplicate row"),
        ("cut off", "skipped line 5"),
    ],
)
def test_says_what_was_skipped(read, name, said):
    assert said in " ".join(read(SAME[name]).notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ("Dear all,\nplease find it attached.", "no table"),
        (gzip.compress(random.Random(0).randbytes(999), mtime=0), "neither text nor a workbook"),
        (b"PK\x03\x04 and no more", "not a readable workbook"),
        (BODY, "no header"),
        ("time,vfa,VFA,vfa\n0,1,2,3\n", "could each be vfa"),
        ("time,vfa,feed\n0,10,5,0,25\n1,11,5,0,5\n", "decimal commas"),
        ("time,feed,vfa\n0,0,5,\n1,0,5,\n2,1,\n", "decimal commas"),
        ("time,vfa,feed,note\n0,10,5,,ok\n1,11,5,,ok\n", "decimal commas"),
        (CLEAN.replace("0.25", '"0.25'), "line 2 opens a quote"),
        (CLEAN + "when,feed,vfa\n3,0.5,11\n", "line 5 is a second header"),
        (CLEAN + "\nsample,solids,ash\n5,9,9\n", "another table begins on line 6"),
        ("time;vfa\n0;1.234\n1;987\n", "--decimal"),
        ('time,vfa\n0,"1,234"\n1,987\n', "--decimal"),
        ("time;vfa\n0;1,5\n1;2.5\n2;1.234\n", "--decimal"),
        (CLEAN + "1,7,0.5\n", "lines 3 and 5 .* --duplicates"),
        ("time,vfa\n0,low\n1,low\n2,high\n", "not numbers"),
        ("time,vfa\n0,\n1,\n", "no number"),
    ],
)
def test_refusal_names_the_cause(read, content, cause):
    with pytest.raises(LogError, match=cause):
        read(content)


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_decimal_option_settles(read, mark, value):
    assert read("time;vfa\n0;1.234\n1;987\n", decimal=mark).values["vfa"][0] == value


@pytest.mark.parametrize("text", ["1.234.567\n1;1.234\n2;<2.000", "1,234,567\n1;1,234\n2;<2,000"])
def test_a_mark_that_stands_twice_is_for_thousands(read, text):
    log = read(f"time;vfa\n0;{text}\n", below_limit="limit")
    assert_allclose(log.values["vfa"], [1234567, 1234, 2000])


def test_another_column_settles_the_decimal_mark(read):
    assert read("time;vfa;ph\n0;1.234;7,1\n1;987;7,2\n").values["vfa"][0] == 1234


@pytest.mark.parametrize(("rule", "value"), [("first", 1), ("last", 4), ("mean", 2.5)])
def test_duplicates_option(read, rule, value):
    log = read("time,vfa\n0,1\n1,9\n0,4\n", duplicates=rule)
    assert_allclose(log.values["vfa"], [value, 9])


@pytest.mark.parametrize(
    "cell", ["NA", "n/a", "#DIV/0!", "<0.1", ">500", "inf", "1e999", "about 3", "3 or 4", "-9999"]
)
def test_a_cell_with_no_value_is_blank_and_noted(read, cell):
    log = read(CLEAN.replace("1200.25", cell))
    assert_allclose(log.values["vfa"], [10.5, np.nan, 12])
    assert any(cell in note and "line 3" in note for note in log.notes)


@pytest.mark.parametrize(("rule", "value"), [("zero", 0), ("half", 0.05), ("limit", 0.1)])
def test_below_the_detection_limit(read, rule, value):
    assert read(GERMAN.replace("1200,25", "< 0,1"), below_limit=rule).values["vfa"][1] == value


def test_own_code_for_missing(read):
    log = read(CLEAN.replace("1200.25", "32767.0"), missing=("32767",))
    assert np.isnan(log.values["vfa"][1])


@pytest.mark.parametrize("separator", [",", ";"])
def test_no_header(read, separator):
    body = BODY if separator == "," else GERMAN.split("\n", 1)[1]
    log = read(body, [Column("vfa", 2, factor=2, offset=1), Column("feed", "3")])
    assert_allclose(log.time, [0, 1, 2])
    assert_allclose(log.values["vfa"], [22, 2401.5, 25])


@pytest.mark.parametrize(
    ("header", "page"), [("Säure", "cp850"), ("Кислоты", "cp1251"), ("酸表", "cp932")]
)
def test_wanted_header_shows_the_code_page(read, header, page):
    log = read(CLEAN.replace("vfa", header).encode(page), [Column("vfa", header)])
    assert log.values["vfa"][0] == 10.5


def test_absent_column_is_noted_but_a_named_one_is_required(read):
    log = read(CLEAN.replace("vfa", "vfas"))
    assert list(log.values) == ["feed"]
    assert "no column for vfa (is it 'vfas'?)" in log.notes[0]
    with pytest.raises(LogError, match="no column 'acids' for vfa"):
        read(CLEAN, [Column("vfa", "acids"), Column("feed")])


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 20)
    with pytest.raises(LogError, match="size limit"):
        read(CLEAN)


def test_damaged_files_are_read_or_refused_but_never_crash(read):
    rng = random.Random(1)
    dated = "Date;Time;vfa\n30.01.2024;08:00;1,5\n31.01.2024;09:30;2\n01.02.2024;10:00;<3\n"
    stamped = "time,vfa\n2024-03-30T08:00+01:00,1\n2024-03-31T08:00Z,2\n2024-04-01T08:00Z,3\n"
    outcomes = set()
    for _ in range(150):
        text = list(rng.choice([CLEAN, dated, stamped]))
        for _ in range(rng.randint(1, 5)):
            text[rng.randrange(len(text))] = rng.choice(["", "9999", *'0,;.:"\n -e#/²٣é'])
        try:
            outcomes.add(bool((np.diff(read("".join(text)).time) > 0).all()))
        except LogError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
