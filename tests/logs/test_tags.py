"""Logs with a row for each tag and time give what the same table gives with a column for each."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller_service.logs.types import Column, LogError

VALUES = {"vfa": [10.5, 1200.25, 12], "feed": [0.25, 0.5, 0.75], "level": [7, 8, 9]}
CELLS = [(day, tag, VALUES[tag][day]) for day in range(3) for tag in VALUES]


def saved(header, row, cells=CELLS):
    return "\n".join([header, *(row.format(*cell) for cell in cells), ""])


PLAIN = saved("time,tag,value", "{0},{1},{2}")
WINCC = saved(
    '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
    '"{1}";"2{0}.10.2026 00:00:00";{2};1;4631{0}000000',
).replace(".25", ",25").replace(".5", ",5").replace(".75", ",75")  # fmt: skip
SAME = {
    "by time": PLAIN,
    "by tag": saved("time,tag,value", "{0},{1},{2}", sorted(CELLS, key=lambda cell: cell[1])),
    "shuffled": saved("time,tag,value", "{0},{1},{2}", random.Random(0).sample(CELLS, 9)),
    "doubled": PLAIN + "1,vfa,1200.25\n",
    "totals": saved("tag,time,value", "{1},{0},{2}") + "Total,3,1248\n# vfa,4,5\nvfa,,\n",
    "title": "Export of reactor 2\n\n" + PLAIN,
    "wordy": saved("Parameter,Date,Result,Lab,Quality,By", "{1},2026-03-1{0},{2},north,Good,x"),
    "date and time": saved("Date,Time,Name,Value", "1{0}.03.2026,08:00,{1},{2}"),
    "one code throughout": saved("time,tag,value,StatusCode", "{0},{1},{2},0"),
    "text under another tag": PLAIN + "1,operator,away\n",
    "wincc": WINCC + '"$RT_OFF$";"22.10.2026 10:06:00";0;2;46312420833\n"$RT_COUNT$";11;;;;\n',
}


@pytest.mark.parametrize("name", SAME)
def test_same_result(read, name):
    log = read(SAME[name])
    assert_allclose(log.time, [0, 1, 2])
    assert {tag: list(values) for tag, values in log.values.items()} == {
        tag: VALUES[tag] for tag in ("vfa", "feed")
    }


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time,what,how much\n", {"tag_column": "What", "value_column": "how much"}),
        ("time,what,value\n", {"tag_column": "2"}),
        ("", {"tag_column": 2, "value_column": 3}),
    ],
)
def test_options_name_the_columns(read, header, options):
    log = read(header + PLAIN.partition("\n")[2], **options)
    assert list(log.values["vfa"]) == VALUES["vfa"]


def test_a_key_names_the_tag_even_if_it_is_a_number(read):
    text = PLAIN.replace("vfa", "2").replace("feed", "DB1.P101")
    log = read(text, [Column("vfa", 2), Column("feed", "db1.p101")], tag_column="tag")
    assert (list(log.values["vfa"]), list(log.values["feed"])) == (VALUES["vfa"], VALUES["feed"])


def test_a_column_for_each_signal_wins_over_such_headings(read):
    assert list(read("time,name,value,vfa\n0,feed,1,5\n1,feed,2,6\n").values) == ["vfa"]


def test_tags_that_take_turns_keep_their_own_times_and_leave_no_gap(read):
    cells = [(60 * n + k, tag, n) for n in range(9) for k, tag in enumerate(("vfa", "ph", "feed"))]
    log = read(saved("time (s),tag,value", "{0},{1},{2}", cells), ("vfa", "ph", "feed"))
    assert_allclose(log.time[~np.isnan(log.values["feed"])] * 86400, np.arange(9) * 60 + 2)
    assert "gap" not in " ".join(log.notes)


@pytest.mark.parametrize("by_tag", [False, True])
def test_the_hour_that_repeats_when_clocks_go_back(read, by_tag):
    start, zone = datetime(2026, 10, 24, 22, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    cells = [
        (f"{(start + timedelta(minutes=20 * n)).astimezone(zone):%Y-%m-%d %H:%M}", tag, n)
        for n in range(18)
        for tag in ("vfa", "feed")
    ]
    log = read(saved("time,tag,value", "{0},{1},{2}", sorted(cells, key=lambda c: by_tag * c[1])))
    assert_allclose(log.time, np.arange(18) / 72)
    assert list(log.values["vfa"]) == list(log.values["feed"]) == list(range(18))


@pytest.mark.parametrize(
    ("heading", "good", "bad", "options"),
    [
        ("Quality", "Good", "Bad_NotConnected", {}),
        ("Quality", "", "Uncertain", {}),
        ("Quality", "192", "0", {}),
        ("Validity", "1", "0", {}),
        ("StatusCode", "0", "2147483648", {"good_quality": ("0",)}),
    ],
)
def test_a_value_of_bad_quality_is_blank_and_noted(read, heading, good, bad, options):
    text = saved(f"time,tag,value,{heading}", "{0},{1},{2}," + good)
    log = read(text.replace(f"1,feed,0.5,{good}", f"1,feed,0,{bad}"), **options)
    assert_allclose(log.values["feed"], [0.25, np.nan, 0.75])
    assert any("quality" in note and "line 6" in note for note in log.notes)


def test_notes_name_the_lines_of_what_was_left_out(read):
    notes = " ".join(read(PLAIN.replace("feed,0.5", "feed,off")).notes)
    assert "'off' (line 6)" in notes
    assert "3 rows of other tags, such as 'level' (lines 4, 7, 10)" in notes


def test_a_unit_that_changes_in_any_row_is_refused(read):
    column = Column("vfa", unit="mg/L", agrees=lambda text: text == "mg/L")
    text = saved("time,tag,value,unit", "{0},{1},{2},mg/L").replace(",0.5,mg/L", ",0.5,L/h")
    assert list(read(text, [column]).values["vfa"]) == VALUES["vfa"]
    with pytest.raises(LogError, match="gives vfa in 'g/L'"):
        read(text.replace("12,mg/L", "12,g/L"), [column])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (PLAIN.replace("vfa", "AT1").replace("feed", "P1"), {}, "The tags are 'AT1', 'P1'"),
        (PLAIN.replace("tag", "what"), {}, "--tag-column"),
        (PLAIN.replace("value", "x"), {"tag_column": "tag"}, "--value-column"),
        (PLAIN, {"tag_column": "tga"}, "no tag column 'tga'"),
        (PLAIN, {"time": ("value",)}, "a column of its own"),
        (PLAIN + "1,vfa,7\n", {}, "lines 5 and 11 .* --duplicates"),
        (PLAIN.replace("1,vfa", "1,Vfa").replace(",vfa", ",VFA"), {}, "tags 'VFA' and 'Vfa'"),
        (saved("time,tag,value,status", "{0},{1},{2},{0}"), {}, "'0', '1', '2'.*--good-quality"),
        ("time,tag,value,status\n0,vfa,1,\n1,vfa,0,Comm Fail\n", {}, "'Comm Fail'"),
        ("time,tag,value\n0,,1\n1,,2\n", {"tag_column": "tag"}, "0 different tags"),
    ],
)
def test_refusal_names_the_cause(read, text, options, cause):
    with pytest.raises(LogError, match=cause):
        read(text, **options)
