"""Logs read through a config, and through the command line."""

import json
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from controller_service.logs.records import read_records
from controller_service.logs.types import LogError
from tests.configs import make_reactor

CONFIG = """
[reactors.pilot]
volume = "1000 L"
signals.methane = { unit = "NL/h", column = "Biogas", methane_percent = 50 }
signals.vfa = { unit = "mg/L" }
pump = { unit = "L/h", max = 1 }
law = { kind = "constant", output = 0.5 }
"""
# 44.828 NL/h of biogas is 1 mol/h of methane; acetic acid weighs 60.052 g/mol.
LOG = "Date;Biogas;VFA;Feed\n01/02/2024;44,828;600,52;25\n02/02/2024;89,656;;12,5\n"
CLEAN = "time,methane,vfa,feed\n0.0,24.0,10.0,0.6\n1.0,48.0,,0.3\n"


@pytest.fixture
def records(tmp_path):
    def run(text, signals=(), **changes):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        signals = {"vfa": {"unit": "mg/L"}, "methane": {"unit": "NL/h"}, **dict(signals)}
        reactor = make_reactor(volume="1000 L", signals=signals, **changes)
        return read_records(reactor, tmp_path / "log.csv")

    return run


@pytest.mark.parametrize(
    "header",
    ["VFA (mg/L)", "VFA [MG/L]", "vfa_mg_l", "VFA in g/m³", "VFA (mg Ac/L)", "VFA (mg·L⁻¹)"],
)
def test_a_header_that_agrees_with_the_config(records, header):
    log = records(f"time,{header},vfa_in_mg_l,VFA in (mg/L)\n0,600.52,1,1\n")
    assert_allclose(log.values["vfa"], [10])


@pytest.mark.parametrize(
    "text",
    [
        "time,VFA (g/L)\n0,0.60052\n",
        "time,vfa_g_L\n0,0.60052\n",
        "time,vfa\nd,[g/L]\n0,0.60052\n",
        "time,vfa\n0,0.60052 g/L\n",
    ],
)
def test_a_unit_that_contradicts_the_config_needs_a_word(records, text):
    with pytest.raises(LogError, match=r"'g/L', but the config says 'mg/L'.*--unit"):
        records(text)
    assert_allclose(records(text, log={"units": {"vfa": "g/L"}}).values["vfa"], [10])


@pytest.mark.parametrize("unit", ["%", "ft3/h", "NL/d"])
def test_other_contradictions(records, unit):
    with pytest.raises(LogError, match="--unit"):
        records(f"time,methane ({unit})\n0,60\n")


@pytest.mark.parametrize(
    ("header", "units", "litres"), [("methane (NL)", {}, 1), ("methane", {"methane": "m3"}, 1000)]
)
def test_a_counter_counts_the_amount_of_its_flow(records, header, units, litres):
    log = {"counters": {"methane": "total"}, "units": units}
    flow = records(f"time (h),{header}\n0,100\n12,122.414\n", log=log).values["methane"]
    assert flow[1] == pytest.approx(2 * litres)


def test_biogas_times_a_sparse_percentage(records):
    signals = {"methane": {"unit": "mol/d", "methane_percent": "ch4"}, "ch4": {"unit": "%"}}
    log = records("time,methane,ch4\n0,10,\n1,10,50\n2,20,\n3,20,60\n", signals)
    assert_allclose(log.values["methane"], [5, 5, 10, 12])
    with pytest.raises(LogError, match="no value of ch4"):
        records("time,methane\n0,10\n", signals)
    with pytest.raises(LogError, match="ch4=fraction"):
        records("time,methane,ch4\n0,10,0.5\n", signals)
    log = records("time,methane,ch4\n0,10,0.5\n", signals, log={"units": {"ch4": "fraction"}})
    assert_allclose(log.values["methane"], [5])


def test_scale_and_offset_apply_only_to_raw_values(records):
    signals = {"ph": {"scale": 0.01, "offset": 2}}
    log = records("time,ph\n0,500\n", signals)
    assert "--raw" in log.notes[-2]
    assert "outside the signal's range" in log.notes[-1]
    assert_allclose(records("time,ph\n0,500\n", signals, log={"raw": True}).values["ph"], [7])


@pytest.mark.parametrize("separator", [",", ";"])
def test_the_services_own_history_is_canonical_whatever_the_config_says(records, separator):
    text = (
        "time,plant_time,mode,state,controlled,setpoint,output,feed,limit,methane,vfa\n"
        "2025-01-01T00:00:00Z,3.5,auto,auto,8,8,0.6,0.5,,30,8\n"
        "2025-01-01T00:00:04Z,4.5,auto,auto,9,8,0.7,0.6,,31,9\n"
    )
    signals = {"methane": {"unit": "NL/h", "column": "Biogas", "methane_percent": 60}}
    log = records(text.replace(",", separator), signals)
    assert_allclose(log.time, [0, 1])
    assert_allclose(log.values["methane"], [30, 31])
    assert_allclose(log.values["vfa"], [8, 9])
    assert_allclose(log.values["feed"], [0.6, float("nan")])
    assert "own history" in log.notes[0]


def test_a_misspelt_name_in_the_table(records):
    with pytest.raises(LogError, match=r"'methan'.*methane"):
        records("time,vfa\n0,1\n", log={"counters": {"methan": "total"}})


@pytest.mark.slow
def test_the_command(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "controller_service", "read-log", tmp_path / "plant.toml"]
        return subprocess.run([*command, *arguments], capture_output=True, text=True, check=False)

    for name, text in {"plant.toml": CONFIG, "log.csv": LOG, "clean.csv": CLEAN}.items():
        (tmp_path / name).write_text(text)
    refused = run(tmp_path / "log.csv")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--day-first" in refused.stderr
    assert run(tmp_path / "log.csv", "--day-first").stdout == CLEAN
    assert run(tmp_path / "clean.csv", "--canonical").stdout == CLEAN
    report = json.loads(run(tmp_path / "log.csv", "--month-first", "--json").stdout)["pilot"]
    assert (report["start"], report["columns"]["time"]) == ("2024-01-02T00:00:00", [0, 31])
    assert "--decimal: " in run(tmp_path / "log.csv", "--decimal", "dot").stderr
