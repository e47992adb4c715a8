"""Dates that are spread over columns, and rows that stand for whole days."""

import pytest
from numpy.testing import assert_allclose

from controller_service.logs.types import LogError

GAS = 'signals.methane = { column = "gas", unit = "m3/d" }\n'


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("Year,Month,Day,vfa\n2023,12,31,1\n2024,1,1,2\n2024,3,1,3\n", ()),
        ("Day,Month,Year,vfa\n31,12,23,1\n1,1,24,2\n1,3,24,3\n", ()),
        ("vfa,Month,Day,Year\n1,Dec,31,2023\n2,January,1,2024\n3,Mar,1,\n", ()),
        ("Jahr;Monat;Tag;vfa\n2023,0;12;31;1\n2024;1;1;2\n;3;1;3\n", ()),
        ("year,doy,vfa\n2023,365,1\n2024,1,2\n2024,61,3\n", ()),
        ("Year,Month,Day,vfa\n2023,12,31,1\n2024,1,1,2\n2024,3,1,3\n", ("Day", "Year", "Month")),
        ("a,b,c,vfa\n2023,12,31,1\n2024,1,1,2\n2024,3,1,3\n", (1, 2, 3)),
        ("a,b,c,vfa\n12,31,2023,1\n1,1,2024,2\n3,1,2024,3\n", ("a", "b", "c")),
    ],
)
def test_a_date_in_parts(read, text, time):
    log = read(text, time=time)
    assert log.start.isoformat() == "2023-12-31T00:00:00"
    assert_allclose(log.time, [0, 1, 1 + 31 + 29])
    assert_allclose(log.values["vfa"], [1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Hour,Minute,vfa\n2024,1,31,22,30,1\n2024,2,1,4,30,2\n",
        "YYYY,MM,DD,hh,mm,ss,vfa\n2024,1,31,22,30,0,1\n2024,2,1,4,30,0,2\n",
        "Year,Month,Day,Time,vfa\n2024,1,31,22:30,1\n2024,2,1,4:30,2\n",
        "Date,Hour,Minute,vfa\n2024-01-31,22,30,1\n2024-02-01,4,30,2\n",
    ],
)
def test_a_time_of_day_beside_it(read, text):
    log = read(text)
    assert log.start.isoformat() == "2024-01-31T22:30:00"
    assert_allclose(log.time, [0, 0.25])


def test_what_the_parts_leave_open(read):
    with pytest.raises(LogError, match="no year"):
        read("Month,Day,vfa\n1,31,1\n2,1,2\n")
    with pytest.raises(LogError, match="--day-first"):
        read("a,b,c,vfa\n1,2,2024,1\n1,3,2024,2\n", time=(1, 2, 3))


@pytest.mark.parametrize(
    "dates", [("01.02.2024", "02.02.2024"), ("1/2/2024 8:00", "1/2/2024 9:00")]
)
def test_an_assumed_order_of_day_and_month_is_noted(read, dates):
    assert "--month-first" in " ".join(read("time,vfa\n{},1\n{},2\n".format(*dates)).notes)


@pytest.mark.parametrize(
    ("times", "is_daily"),
    [
        (("2024-03-01", "2024-03-02", "2024-03-03"), True),
        (("0", "1", "2"), True),
        (("0", "7", "14"), False),
        (("0.5", "1.5", "2.5"), False),
        (("2024-03-01 08:00", "2024-03-02 08:00", "2024-03-03 08:00"), False),
    ],
)
def test_a_row_with_only_a_date_holds_the_days_gas(plant, times, is_daily):
    log = plant(GAS + "signals.ph = {}", "time,gas,ph\n{},5,7\n{},4,7\n{},6,7\n".format(*times))
    assert log.daily == ({"methane"} if is_daily else set())


def test_an_amount_of_gas_is_a_flow_only_in_daily_rows(plant):
    log = plant(GAS, "date,gas (m3)\n2024-03-01,22.414\n2024-03-02,44.828\n")
    assert_allclose(log.values["methane"], [1, 2])
    with pytest.raises(LogError, match="--counter methane=increment"):
        plant(GAS, "time,gas (m3)\n2024-03-01 08:00,2\n2024-03-01 09:00,1\n")


@pytest.mark.parametrize("dates", ["24.12 31.12 1.01", "24.12. 31.12. 1.1.", "24-Dec 31-Dec 1-Jan"])
def test_dates_with_no_year_are_refused(read, dates):
    with pytest.raises(LogError, match="has no year"):
        read("Datum,vfa,ph\n{},1,7\n{},2,7\n{},3,7\n".format(*dates.split()))


def test_days_that_look_like_a_day_and_a_month_are_still_days(read):
    assert_allclose(read("day,vfa\n1.1,1\n2.1,2\n3.1,3\n").time, [0, 1, 2])


def test_the_day_of_the_month_is_no_elapsed_time(read):
    with pytest.raises(LogError, match="day of the month"):
        read("Period,Day,vfa\nJan 24,30,1\nJan 24,31,2\nFeb 24,1,3\n")
