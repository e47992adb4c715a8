"""Several reactors, tables and files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller_service.logs.types import Column, LogError

BOTH = "signals = { ph = {}, vfa = {} }\n"
ONLINE = "time,ph\n2024-03-01 12:00,7.1\n2024-03-02 12:00,7.2\n"
LAB = "Sampled;VFA\n02.03.2024;12,5\n"
NAN = np.nan


@pytest.mark.parametrize(
    ("heading", "text"),
    [
        ("reactor", "reactor,day,vfa\nA,0,1\nA,2,2\nB,1,8\nB,3,9\n"),
        ("Digester No.", "Digester No.,day,vfa\n1,0,1\n,2,2\n2,1,8\n,3,9\n"),
        ("id", "day,id,vfa\n0,R1,1\n1,R2,8\n2,R1,2\n"),
        ("side", "day,side,vfa\n0,east,1\n0,west,8\n2,east,2\n2,west,9\n"),
        ("Tank", "day,Tank,tag,value\n0,A,vfa,1\n1,B,vfa,8\n2,A,vfa,2\n"),
    ],
)
def test_reactors_are_not_mixed(read, heading, text):
    with pytest.raises(LogError, match=f"--where '{heading}=") as refusal:
        read(text)
    log = read(text, where={heading: refusal.value.labels[0]})
    assert_allclose([log.time, log.values["vfa"]], [[0, 2], [1, 2]])


def test_choosing_rows(read, plant):
    text = "reactor,day,vfa\nc,0,1\nD,1,2\n"
    assert_allclose(plant(BOTH, text).values["vfa"], [2])  # The config's reactor is d.
    assert_allclose(read(text, where={"reactor": "*"}).values["vfa"], [1, 2])
    with pytest.raises(LogError, match="no row has 'e'"):
        read(text, where={"reactor": "e"})
    with pytest.raises(LogError, match="no column 'vessel'"):
        read("day,vfa\n0,1\n", where={"vessel": "e"})


def test_a_column_of_remarks_names_no_reactor(read):
    assert_allclose(read("day,who,vfa\n0,Ann,1\n1,Bob,2\n2,Ann,3\n").values["vfa"], [1, 2, 3])


@pytest.mark.parametrize(
    "files",
    [
        {"online.csv": ONLINE, "lab.csv": LAB},
        {"lab.csv": LAB, "online.csv": ONLINE},
        f"{ONLINE}\nLab\ndate,vfa\n2024-03-02,12.5\n",
        f"date,vfa\n2024-03-02,12.5\n\n[Events]\nNo,Time,What\n1,2024-03-01 10:00,On\n\n{ONLINE}",
        "time,ph,,Sampled,vfa\n2024-03-01 12:00,7.1,,2024-03-02,12.5\n2024-03-02 12:00,7.2,,,\n",
        "time,ph,time,vfa\n2024-03-01 12:00,7.1,2024-03-02,12.5\n2024-03-02 12:00,7.2,,\n",
    ],
)
def test_the_labs_results_join_the_log(plant, files):
    log = plant(BOTH, files)
    assert_allclose(log.time, [0, 0.5, 1])
    assert_allclose([log.values["ph"], log.values["vfa"]], [[7.1, NAN, 7.2], [NAN, 12.5, NAN]])


def test_a_file_in_the_config_has_settings_of_its_own(plant):
    config = BOTH + 'log.time = "time"\nlog.files = [{ path = "lab.csv", day_first = false }]'
    files = {"online.csv": ONLINE, "lab.csv": "date,vfa\n03/02/2024,5\n03/04/2024,6\n"}
    assert_allclose(plant(config, files, "online.csv").time, [0, 0.5, 1, 2.5])


def test_the_probes_ph_is_not_mixed_with_the_labs(plant):
    online = ONLINE + "2024-03-03 12:00,7.3\n"
    log = plant(BOTH, {"a.csv": online, "b.csv": "date,ph,vfa\n2024-03-02,8,1\n2024-03-03,8,2\n"})
    assert_allclose(log.values["ph"], [7.1, NAN, 7.2, NAN, 7.3])
    assert any("not from b.csv" in note for note in log.notes)


def test_a_table_far_down_the_file(read):
    events = "No,Time,What\n" + "".join(f"{n},2024-03-01 10:00,On\n" for n in range(400))
    log = read(f"{events}\nday,vfa\n0,1\n1,2\n")
    assert_allclose(log.values["vfa"], [1, 2])
    assert "table 1: left out" in " ".join(log.notes)


def test_a_second_header_may_move_the_columns(read):
    assert_allclose(read("time,vfa,feed\n0,1,8\ntime,feed,vfa\n1,9,2\n").values["vfa"], [1, 2])


@pytest.mark.parametrize(
    ("titles", "start"), [(("North", "South"), 0.5), (("Reactor 1", "Reactor 2"), 5)]
)
def test_tables_of_two_reactors_need_a_choice(read, titles, start):
    text = f"{titles[0]}\nday,vfa\n0,1\n1,2\n\n{titles[1]}\nday,vfa\n{start},8\n{start + 1},9\n"
    with pytest.raises(LogError, match="--table"):
        read(text)
    for table in (titles[1], 2):
        assert_allclose(read(text, table=table).values["vfa"], [8, 9])


@pytest.mark.parametrize("path", ["logs", "logs/*.csv"])
def test_daily_files_settle_each_others_dates(plant, path):
    files = {f"logs/d{day}.csv": f"time,ph\n03/{day}/2024 8:00,{day / 2}\n" for day in (9, 10, 13)}
    files |= {"logs/d14.csv": "time,ph\n", "logs/notes.txt": "Calibrated on Monday."}
    log = plant(BOTH, files, path)
    assert_allclose([log.time, log.values["ph"]], [[0, 1, 4], [4.5, 5, 6.5]])


def test_daily_files_dated_by_their_names(plant):
    files = {f"logs/ph_2024030{day}.csv": "time,ph\n06:00,7\n18:00,off\n" for day in (1, 3)}
    log = plant(BOTH, files, "logs")
    assert_allclose(log.time, [0, 0.5, 2, 2.5])
    assert "lines 3 of ph_20240301.csv, 3 of ph_20240303.csv" in " ".join(log.notes)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("time,ph\n2024-03-01 18:00,6\n2024-03-02 18:00,6\n", "different ph for the same time"),
        ("day,vfa\n0,1\n", "elapsed time"),
        ("time,vfa\n2024-03-01T00:00Z,1\n", "--timezone"),
        ("time,vfa (g/L)\n2024-03-01,1\n", r"b\.csv: the header gives vfa"),
    ],
)
def test_files_that_do_not_fit_together(plant, other, cause):
    with pytest.raises(LogError, match=cause):
        plant(BOTH, {"a.csv": ONLINE, "b.csv": other})


def test_exports_may_overlap(plant):
    log = plant(BOTH, {"a.csv": ONLINE, "b.csv": ONLINE + "2024-03-03 12:00,7.3\n"})
    assert_allclose(log.values["ph"], [7.1, 7.2, 7.3])


def test_a_position_holds_only_for_the_first_files_headings(plant):
    log = plant("signals = { ph.column = 2, vfa = {} }", {"a.csv": ONLINE, "b.csv": LAB})
    assert_allclose(log.values["ph"], [7.1, NAN, 7.2])


@pytest.mark.parametrize("time", [(), ("1",)])
@pytest.mark.parametrize(("key", "values"), [("3", [31, 32]), (3, [21, 22])])
def test_numbered_headings(read, time, key, values):
    log = read("time (h),1,2,3\n0,11,21,31\n12,13,22,32\n", [Column("vfa", key)], time=time)
    assert_allclose([log.time, log.values["vfa"]], [[0, 0.5], values])
    assert "a number in quotes is a heading" in log.notes[0]
