"""What a person reads is in the units that they wrote. JSON stays canonical."""

import json
import re
from pathlib import Path

import pytest
from pytest import approx

from controller_service.control.wording import Measure
from tests.cli.test_analyse_compare import _in_a_scratch_folder, digester, rows_of  # noqa: F401

CONFIG = """
[reactors.tank]
volume = "50 m3"
period = "2 h"
signals.methane = { unit = "Nm3/h", label = "gas $1$" }
signals.vfa = { unit = "mg/L" }
pump = { unit = "m3/d", max = "60 m3/d" }
law = { kind = "balanced", signal = "vfa", setpoint = "480 mg/L", nominal = "30 m3/d" }
model.kind = "am2"
emulator = { duration = "6 d", start = { dilution = 0.6 } }
verify = { plants = 2, days = 20, upsets = ["overload"], limits = { vfa = [0, "9000 mg/L"] } }
"""
NM3_AN_HOUR = 24 * 1000 / 22.414 / 50
"""In mmol/L/d."""


@pytest.fixture(autouse=True)
def _config(_in_a_scratch_folder):  # noqa: F811
    Path("tank.toml").write_text(CONFIG)
    Path("other.toml").write_text(CONFIG.replace("480", "400"))


def figure(text, heading):
    return float(re.search(rf"{re.escape(heading)} +([\d.,]+)", text)[1].replace(",", ""))


def test_the_scores_are_the_canonical_ones_converted():
    text = digester("simulate", "tank.toml", "--csv", "run.csv")
    scores = json.loads(digester("simulate", "tank.toml", "--json"))["tank"]
    expected = {
        "IAE (mg/L d)": scores["iae"] * 60.052,
        "ISE ((mg/L)² d)": scores["ise"] * 60.052**2,
        "pump travel (m3/d)": scores["pump_travel"] * 50,
        "methane (Nm3)": scores["methane"] * 50 * 22.414 / 1000,
        "peak VFA (mg/L)": scores["peak_vfa"] * 60.052,
    }
    assert {heading: figure(text, heading) for heading in expected} == approx(expected, rel=1e-3)
    last = rows_of("run.csv")[-1]
    assert float(last["methane [Nm3/h]"]) == approx(float(last["methane"]) / NM3_AN_HOUR)
    assert float(last["setpoint [mg/L]"]) == approx(480)


@pytest.mark.parametrize(
    "command",
    [
        "simulate tank.toml",
        "compare tank.toml other.toml",
        "analyse tank.toml",
        "verify tank.toml --jobs 1 --html report.html",
        "replay tank.toml log.csv",
        pytest.param("fit tank.toml log.csv", marks=pytest.mark.slow),
    ],
)
def test_no_table_and_no_plot_speaks_in_canonical_units(command):
    rows = (
        f"{day},{25 + day % 10},{2.5 + day % 10 / 10},{400 + day % 10 * 9}" for day in range(30)
    )
    Path("log.csv").write_text("time [d],feed,methane,vfa\n" + "\n".join(rows))
    text = digester(*command.split(), "--plot", "plot.svg")
    labels = re.findall(r"<!-- (.*?) -->", Path("plot.svg").read_text("utf-8"))
    assert {"feed (m3/d)", "VFA (mg/L)"} <= set(labels)
    assert "m3/d" in text or "mg/L" in text
    assert not [label for label in labels if re.search("mmol|1/d", label)]
    # A model's own parameters, and eigenvalues, have the units of their equations.
    lines = [line for line in text.splitlines() if not re.match(r"(mu|k|s\d)\w* ", line)]
    assert not [line for line in lines if re.search(r"mmol/L|feed[^(]*\d 1/d", line)]


@pytest.mark.parametrize(
    ("rate", "total"), [("NL/min", ("NL", 2 / 1440)), ("1/d", ("", 2)), ("scfm", ("scfm d", 2))]
)
def test_a_rate_adds_up_to_an_amount(rate, total):
    assert Measure(rate, 2).over_days() == approx(total)
