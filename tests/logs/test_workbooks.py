"""Workbooks written by another library than the one that reads them."""
# ruff: noqa: DTZ001 - a workbook has no time zones

import io
from datetime import date, datetime, time, timedelta

import pytest
from numpy.testing import assert_allclose
from openpyxl import Workbook

from controller_service.logs.types import Column, LogError

ROWS = [["time", "vfa"], [datetime(2024, 1, 2), 1.234], [datetime(2024, 1, 3, 12), 2]]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "sheets",
    [
        {"log": ROWS},
        {"notes": [["Exported on", date(2024, 5, 1)]], "empty": [], "log": ROWS},
        {"log": [[], ["Pilot"], *[[None, *row] for row in ROWS]]},
        {"log": [["time", "vfa"], [timedelta(0), 1.234], [timedelta(hours=36), "2,0"]]},
        {
            "log": [
                ["date", "time", "vfa"],
                [date(2024, 1, 2), time(0), 1.234],
                [date(2024, 1, 3), time(12), 2],
            ]
        },
    ],
)
def test_same_result(read, sheets):
    log = read(workbook(**sheets))
    assert_allclose(log.time, [0, 1.5])
    assert_allclose(log.values["vfa"], [1.234, 2])


def test_numbers_of_columns_and_lines_are_the_sheets_own(read):
    rows = [[], [], [None, None, 0, 5], [None, None, 1, "NA"]]
    log = read(workbook(log=rows), [Column("vfa", 4)])
    assert log.values["vfa"][0] == 5
    assert "line 4" in log.notes[-1]


def test_two_sheets_that_fit_need_a_choice(read):
    data = workbook(north=ROWS, south=[ROWS[0], [0, 7]])
    with pytest.raises(LogError, match="--sheet"):
        read(data)
    assert read(data, sheet="South").values["vfa"][0] == read(data, sheet=2).values["vfa"][0] == 7
    with pytest.raises(LogError, match="no sheet 'east'"):
        read(data, sheet="east")


def test_a_far_cell_does_not_take_all_memory(read):
    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    buffer = io.BytesIO()
    book.save(buffer)
    with pytest.raises(LogError, match="XFD1048576"):
        read(buffer.getvalue())


def test_the_labs_sheet_joins_the_log(read):
    feed = [["date", "feed"], [date(2024, 1, 2), 5], [date(2024, 1, 3), 6]]
    log = read(workbook(lab=ROWS, pump=feed))
    assert_allclose(log.time, [0, 1, 1.5])
    assert_allclose([log.values["feed"][:2], log.values["vfa"][::2]], [[5, 6], [1.234, 2]])


def test_a_pattern_joins_sheets(read):
    february = [ROWS[0], [datetime(2024, 2, 1), 3]]
    assert_allclose(read(workbook(jan=ROWS, feb=february), sheet="*").time, [0, 1.5, 30])
