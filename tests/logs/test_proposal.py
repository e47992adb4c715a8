"""`digester init --from`, and the options that it shares with `read-log`."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from controller_service.cli.main import make_app
from controller_service.config import load_config
from controller_service.errors import InputError

GALLON = 3.785411784


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def digester(*words):
    result = CliRunner().invoke(make_app(words), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def propose(text, *options):
    """Return the reactors of the proposed config, and the log as the first one reads it."""
    Path("log.csv").write_text(text, encoding="utf-8")
    digester("init", "--from", "log.csv", *options)
    reactors = load_config("log.toml").reactors
    first = next(iter(reactors))
    report = digester("read-log", "log.toml", "log.csv", "--reactor", first, "--json")
    columns = json.loads(report)[first]["columns"]
    return reactors, {name: np.array(values, float) for name, values in columns.items()}


def line_of(key):
    return next(x for x in Path("log.toml").read_text().splitlines() if x.startswith(f"{key} ="))


def test_a_sludge_plant_in_us_units():
    header = "Year,Month,Day,PS gal,PS TS %,PS VS %,FOG gal,FOG VS %,Biogas cfm,VA (mg/L),Temp F\n"
    rows = "".join(f"2024,2,{day},9000,4,75,1000,13,50,300,98\n" for day in range(1, 9))
    reactors, log = propose(header + rows, "--volume", "200000 gal")
    reactor = reactors["digester"]
    assert (reactor.model.kind, reactor.control.law) == ("solids", "planned")
    assert reactor.control.law_settings.feed == pytest.approx(0.05)
    assert_allclose(log["feed"], 0.05)
    assert_allclose(log["vs_in"], 0.9 * 30 + 0.1 * 130)
    assert_allclose(log["vfa"], 300 / 60.052)
    assert_allclose(log["methane"], 0.6 * 50 * 1440 * 28316.85 / 22.414 / 2e5 / GALLON, rtol=1e-6)
    assert "GUESS" in line_of("methane")
    assert "GUESS" not in line_of("volume")


def test_a_dosed_bench_reactor_with_a_counter_and_no_volume():
    rows = "".join(
        f"2024-03-0{day} {hour}:00,{24 * day + hour},0.5,{'200,30' if hour == 10 else ','}\n"
        for day in range(1, 6)
        for hour in (10, 16, 22)
    )
    reactors, log = propose("Time,Gas (NL),CH4,Maize (g),Maize VS (%)\n" + rows)
    reactor = reactors["digester"]
    litres = reactor.settings.volume
    assert "GUESS" in line_of("volume")
    assert (reactor.feedstock[0].kind, reactor.pump.dosing.every) == ("maize_silage", 1)
    assert log["feed"][:-1] @ np.diff(log["time"]) == pytest.approx(5 * 0.2 / litres)
    assert np.nanmax(log["methane"]) == pytest.approx(12_000 / 22.414 / litres)
    replayed = json.loads(digester("replay", "log.toml", "log.csv", "--json"))["digester"]
    assert replayed["largest_difference"] < 2 * 0.2 / litres


def test_a_fast_reactor_with_the_labs_file_and_an_option():
    Path("lab.csv").write_text("Date,COD in,COD out\n02/03/2024,6000,700\n04/03/2024,6000,800\n")
    rows = "".join(f"0{day}/03/2024,80,200\n" for day in range(1, 6))
    options = ("--from", "lab.csv", "--volume", "1 m3", "--day-first")
    reactors, log = propose("Date,Influent (L/h),Methane (NL/h)\n" + rows, *options)
    assert reactors["digester"].model.kind == "am2"
    assert_allclose(log["feed"], 1.92)
    assert_allclose(log["cod"], [np.nan, 0.7, np.nan, 0.8, np.nan])
    assert np.nanmax(log["cod_in"]) == 6


@pytest.mark.parametrize(
    "text",
    [
        "day,reactor,feed (L/d),pH\n0,R1,1,7.1\n0,R2,2,7.5\n1,R1,1,7.2\n1,R2,2,7.6\n",
        "day,R1 feed (L/d),R1 pH,R2 feed (L/d),R2 pH\n0,1,7.1,2,7.5\n1,1,7.2,2,7.6\n",
    ],
)
def test_a_reactor_for_each_in_the_log(text):
    reactors, log = propose(text, "--volume", "20 L")
    plans = {name: each.control.law_settings.feed for name, each in reactors.items()}
    assert plans == pytest.approx({"R1": 0.05, "R2": 0.1})
    assert_allclose(log["ph"], [7.1, 7.2])


def test_columns_that_only_the_user_can_name():
    text = "day,FT1,FT2,FT3\n0,20,30,5\n1,20,30,5\n"
    with pytest.raises(InputError, match="--column"):
        propose(text)
    columns = ("--column", "feed=FT1", "--column", "feed=FT2", "--unit", "feed=L/d")
    assert_allclose(propose(text, *columns, "--volume", "1 m3")[1]["feed"], 0.05)


def test_it_overwrites_nothing_and_wants_a_unit_for_the_volume():
    propose("day,pH\n0,7\n")
    with pytest.raises(InputError, match="exists"):
        digester("init", "--from", "log.csv")
    with pytest.raises(InputError, match="with its unit"):
        digester("init", "--from", "log.csv", "-", "--volume", "2000")


@pytest.mark.parametrize("logs", [("days",), ("days/1.csv", "days/2.csv")])
def test_replay_takes_a_folder_or_several_files(logs):
    propose("day,pH\n0,7\n")
    Path("days").mkdir()
    for day in (1, 2):
        Path(f"days/{day}.csv").write_text(f"day,pH,tank\n{day},7,A\n{day},6,B\n")
    report = digester("replay", "log.toml", *logs, "--where", "tank=A", "--json")
    assert json.loads(report)["digester"]["scans"] == 2


def daily(header, row):
    return f"Date,{header}\n" + "".join(f"2024-02-{day:02},{row}\n" for day in range(1, 15))


def test_a_loading_rate_is_the_plan_as_it_was_logged():
    text = daily("OLR (gVS/L/d),Methane (NL/d),pH", "2,5,7.4")
    control = propose(text, "--volume", "10 L")[0]["digester"].control
    assert control.law_settings.feed * control.scale.contents["gVS"] == pytest.approx(2)


@pytest.mark.parametrize("other", ["Influent (m3/d)", "Feeding hours"])
def test_what_is_not_fed_to_the_digester_is_not_its_feed(other):
    text = daily(f"{other},Primary sludge (m3/d),Biogas (m3/d)", "7000,100,1800")
    assert_allclose(propose(text, "--volume", "2000 m3")[1]["feed"], 0.05)


def test_the_raw_sludges_acids_are_not_the_digesters():
    header = "Primary sludge (m3/d),Primary VFA (mg/L),Digester 1 VFA (mg/L)"
    log = propose(daily(header, "100,2400,120.1"), "--volume", "2000 m3")[1]
    assert_allclose(log["vfa"], 2, rtol=1e-3)


@pytest.mark.parametrize(("heading", "amount"), [("Rüben (kg)", 50_000), ("Triticale (t FM)", 50)])
def test_what_is_weighed_is_a_feed_in_the_unit_of_its_heading(heading, amount):
    text = daily(f"{heading},Biogas (m3/d)", f"{amount},6000")
    assert_allclose(propose(text, "--volume", "2000 m3")[1]["feed"], 0.025)


def test_a_guess_that_no_digester_fits_is_refused_with_the_columns():
    with pytest.raises(InputError, match=r"retention time of 0.02 d.*'Feed A.*'Feed B"):
        propose(daily("Feed A (m3/d),Feed B (m3/d)", "99900,100"), "--volume", "2000 m3")


def test_rival_columns_and_a_labs_zeros_get_a_note():
    text = daily("Feed (m3/d),pH probe,pH lab,VFA (mg/L)", "100,7.2,7.3,300")
    Path("log.csv").write_text(text + "2024-02-15,100,7.2,7.3,0\n")
    words = ("init", "--from", "log.csv", "--volume", "2000 m3")
    said = CliRunner().invoke(make_app(words), words).output
    assert "several columns fit ph: took 'pH probe', and not 'pH lab'" in " ".join(said.split())
    assert "1 value of exactly 0" in " ".join(said.split())
