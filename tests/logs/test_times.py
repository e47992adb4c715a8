# ruff: noqa: DTZ001 - logs hold wall times with no zone
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller_service.logs.types import LogError

START = datetime(2024, 1, 30, 18, 30)
HOURS = [0, 5.5, 17.5, 60]


def table(times, header="time"):
    return f"{header};vfa\n" + "".join(f"{time};{n}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "%Y-%m-%d %H:%M:%S"),
        ("Timestamp", "%Y-%m-%dT%H:%M:%S.%f"),
        ("Date", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("Zeit", "%d.%m.%y %H:%M"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%y-%m-%d %H:%M"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%a, %d %B %Y %H:%M"),
        ("time", "%b %d, %Y, %I:%M %p"),
        ("time", "%Y年%m月%d日 %H:%M"),
        ("time", "%Y%m%d%H%M%S"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", "DT#%Y-%m-%d-%H:%M:%S"),
        ("when sampled", "%Y-%m-%d %H:%M"),
        ("Date;Time", "%d.%m.%Y;%H:%M"),
        ("Time;Date", "%I:%M %p;%m/%d/%Y"),
        ("Tag;Uhr", "%d.%m.%Y;%H:%M:%S"),
        ("date;time", "%Y%m%d;%H:%M"),
    ],
)
def test_timestamps(read, header, pattern):
    log = read(table([(START + timedelta(hours=h)).strftime(pattern) for h in HOURS], header))
    assert_allclose(log.time * 24, HOURS)
    assert log.start == START


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", [5, 5.25, 6.5]),
        ("time (h)", [0, 6, 36]),
        ("Time [min]", [0, 360, 2160]),
        ("time_s", [0, 21600, 129600]),
        ("hours", [0, 6, 36]),
        ("time", ["0 h", "6 h", "36 h"]),
        ("time", ["0:00:00", "6:00:00", "36:00:00"]),
        ("time", ["0 days 00:00:00", "0 days 06:00:00", "1 days 12:00:00"]),
        ("time", [1700000000, 1700021600, 1700129600]),
        ("time", [1700000000000, 1700021600000, 1700129600000]),
        ("time", ["45321,5", "45321,75", "45323"]),
        ("time", ["2024-01-30", "2024-01-30 06:00", "2024-01-31 12:00"]),
        ("time", ["2024-03-30T12:00+01:00", "2024-03-30T17:00Z", "2024-04-01T01:00+0200"]),
        ("time", ["2024-03-30 12:00 CET", "2024-03-30 18:00 CET", "2024-04-01 01:00 CEST"]),
        ("date;time", ["2024-01-30;18:00", ";24:00", "2024-02-01;06:00"]),
        ("date;time", ["2024-01-30;0", "2024-01-30;0.25", "2024-01-31;1.5"]),
        ("date;time", ["2024-01-30;0.5", "2024-01-30;0.75", "2024-02-01;0"]),
        ("day;time", ["1;08:00", "1;14:00", "2;20:00"]),
        ("date;hour", ["2024-01-30;3", "2024-01-30;9", "2024-01-31;15"]),
        ("time;stamp", ["0;2024-01-30 00:00", "6;2024-01-30 06:00", "36;2024-01-31 12:00"]),
        ("time (dd/mm/yyyy)", ["01/02/2024 00:00", "01/02/2024 06:00", "02/02/2024 12:00"]),
    ],
)
def test_other_ways_to_write_time(read, header, times):
    assert_allclose(read(table(times, header)).time, [0, 0.25, 1.5])


def test_dates_show_the_unit_of_elapsed_time(read):
    times = ["2024-01-01;0", "2024-01-01;360", "2024-01-11;14400"]
    assert_allclose(read(table(times, "date;time")).time, [0, 0.25, 10])


def test_start_of_numeric_timestamps(read):
    assert read(table([45321.5, 45322])).start == datetime(2024, 1, 30, 12)
    assert read(table([1e9, 1e9 + 60])).start == datetime(2001, 9, 9, 1, 46, 40, tzinfo=UTC)


@pytest.mark.parametrize(
    ("times", "cause", "options", "days"),
    [
        (["01/02/2024", "02/02/2024"], "--day-first", {"day_first": True}, 1),
        (["01/02/2024", "02/02/2024"], "--month-first", {"day_first": False}, 31),
        ([0, 3600], "--time-unit", {"time_unit": "s"}, 1 / 24),
        (["2024 day 31", "2024 day 33"], "--time-format", {"time_format": "%Y day %j"}, 2),
        (["2024-01-01 01:00", "2024-01-02 00:00Z"], "--timezone", {"timezone": "Europe/Rome"}, 1),
    ],
)
def test_the_option_in_the_message_settles_it(read, times, cause, options, days):
    with pytest.raises(LogError, match=cause):
        read(table(times))
    assert read(table(times), **options).time[-1] == pytest.approx(days)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["13/01/2024", "01/14/2024"], "has the month first"),
        (["23:00", "23:30", "00:00"], "there is no date"),
        (["2024-11-01", "2024-12-01", "13/01/2024", "14/01/2024"], "swapped day and month"),
    ],
)
def test_contradictions_are_refused(read, times, cause):
    with pytest.raises(LogError, match=cause):
        read(table(times))


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_rows_that_run_across_midnight_show_the_order(read, pattern):
    times = [(datetime(2024, 3, 4) + timedelta(hours=6 * n)).strftime(pattern) for n in range(9)]
    assert_allclose(read(table(times)).time, np.arange(9) / 4)


def local(zone, start, minutes, count=40):
    moments = (start.replace(tzinfo=UTC) + timedelta(minutes=minutes * n) for n in range(count))
    return [moment.astimezone(ZoneInfo(zone)).strftime("%Y-%m-%d %H:%M") for moment in moments]


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Berlin", datetime(2024, 10, 26, 22)), ("America/Chicago", datetime(2024, 11, 3, 4))],
)
def test_clocks_go_back(read, zone, start, minutes, stated, direction):
    log = read(table(local(zone, start, minutes)[::direction]), timezone=zone if stated else None)
    assert_allclose(log.time * 1440, np.arange(40) * minutes)
    assert_allclose(log.values["vfa"], np.arange(40)[::direction])


@pytest.mark.parametrize("minutes", [10, 60, 360])
def test_clocks_go_forward(read, minutes):
    text = table(local("Europe/Berlin", datetime(2024, 3, 30, 22), minutes))
    with pytest.raises(LogError, match=r"daylight-saving .* --timezone"):
        read(text)
    assert_allclose(read(text, timezone="Europe/Berlin").time * 1440, np.arange(40) * minutes)
    assert read(text, timezone="UTC").time[-1] * 1440 == pytest.approx(39 * minutes + 60)


def test_a_logger_that_ignores_daylight_saving(read):
    text = table(local("UTC", datetime(2024, 1, 1), 60, 366 * 24))
    assert_allclose(read(text).time * 24, np.arange(366 * 24))
    with pytest.raises(LogError, match="never happened in Europe/Berlin"):
        read(text, timezone="Europe/Berlin")


def test_irregular_rows_across_a_change_get_a_warning(read):
    times = ["2024-03-29 08:10", "2024-03-30 15:45", "2024-04-02 09:00"]
    assert "give --timezone" in read(table(times)).notes[-1]
    with pytest.raises(LogError, match="jumps by an hour"):
        read(table(local("Europe/Berlin", datetime(2024, 3, 31, 0, 30), 30, count=3)))


def test_a_clock_that_was_reset_does_not_become_day_zero(read):
    log = read(table(["2024-01-01", "2024-01-02", "1970-01-01", "2024-01-04", "2024-01-05"]))
    assert_allclose(log.time, [0, 1, 3, 4])
    assert "many years from all others (line 4)" in log.notes[-1]


def test_gaps_and_unreadable_times_are_noted(read):
    log = read(table(["2024-01-01", "2024-01-02", "2024-02-31", "2024-01-03", "2024-01-31"]))
    assert_allclose(log.time, [0, 1, 2, 30])
    assert "'2024-02-31' (line 4)" in " ".join(log.notes)
    assert "the longest is 28 d" in " ".join(log.notes)
