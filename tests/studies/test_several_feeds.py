"""The studies of a reactor with several feeds."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tomlkit
from pytest import approx
from typer.testing import CliRunner

from controller_service.cli.main import make_app
from controller_service.config.verify import VerifySettings
from controller_service.control import Controller
from controller_service.control.feeding.amounts import Amount
from controller_service.errors import InputError
from controller_service.logs.records import read_records
from controller_service.studies import scores
from controller_service.studies.compare import compare
from controller_service.studies.compare_plot import plot_comparison
from controller_service.studies.emulation import build_twin
from controller_service.studies.fit.data import prepare
from controller_service.studies.fit.study import fit_log
from controller_service.studies.loop import closed_loop
from controller_service.studies.plots import plot_run
from controller_service.studies.preview import preview
from controller_service.studies.replay import replay_log
from controller_service.studies.replay_plot import plot_replay
from controller_service.studies.simulate import simulate
from controller_service.studies.verify.cases import run_case
from controller_service.studies.verify.plan import make_plan
from tests.configs import make_reactor, reactor_table

VOLUME = 2000
SLUDGE, GREASE = 80 * 35, 10 * 120
"""The example's plans, in kg of VS a day."""


def digester(events=(), **changes):
    return make_reactor("codigestion", period="4 h", emulator={"events": list(events)}, **changes)


def last_labels(figure, count):
    return [panel.get_ylabel() for panel in figure.axes[-count:]]


def test_a_run_is_scored_by_its_load_and_shows_each_pump():
    run = simulate(digester([{"at": 0, "kind": "pump", "factor": 0.5, "feed": "grease"}]), 10)
    report = scores.report(run)
    assert report["of_plan"] == approx(100 * (SLUDGE + GREASE / 2) / (SLUDGE + GREASE))
    assert report["loading_rate"] == approx((SLUDGE + GREASE / 2) / VOLUME)
    table = scores.table(run.reactor, report)
    assert (table["grease, mean (m3/d)"], table["sludge, of its plan (%)"]) == approx((5, 100))
    assert run.columns()["plan.grease"] == approx(10 / VOLUME)
    assert last_labels(plot_run(run), 3) == ["sludge (m3/d)", "grease (m3/d)", "soda (L/h)"]


def test_each_part_of_a_recipe_is_fed_by_hand():
    run = simulate(make_reactor("no_plc", period="1 h"), 5)
    grams = {name: 12_000 * line.feed[-1] for name, line in run.lines.items()}
    assert grams == approx({"maize": 100, "slurry": 120, "water": 80})


def test_only_a_reactor_with_alkali_meets_a_lost_buffer_unasked_and_it_needs_the_alkali():
    befalls = {each.name: each.events[0].feed for each in make_plan(digester()).upsets[1:]}
    assert [befalls[name] for name in ("lost_buffer", "feed_stop", "feed_strong")] == [
        None,
        "sludge",
        "grease",
    ]
    assert "lost_buffer" not in [upset.name for upset in make_plan(make_reactor("sludge")).upsets]
    settings = VerifySettings(upsets=("lost_buffer",), limits={"alkalinity": (1.5, 5.0)})
    with_alkali, without = (
        run_case(make_plan(digester(**changes), settings), 1)
        for changes in ({}, {"additives": None})
    )
    assert not with_alkali.failures
    assert "out_of_limits" in [finding.check for finding in without.failures]


def test_a_guest_pumps_the_hosts_feeds_by_its_own_plan():
    stated = {"plan": "5 m3/d", "feedstock": {"kind": "grease", "vs": "30 %"}}
    host = digester()
    half, other = (digester(feeds={"grease": grease}) for grease in ({"plan": "5 m3/d"}, stated))
    comparison = compare({"host": host, "half": half, "other": other}, 5)
    gas = {name: run.truth["methane"] for name, run in comparison.runs.items()}
    assert gas["half"][0] == gas["host"][0]
    assert gas["half"][-1] < 0.95 * gas["host"][-1]
    assert gas["other"] == approx(gas["half"])
    assert last_labels(plot_comparison(comparison), 2) == ["grease (m3/d)", "soda (L/h)"]
    host = digester([{"at": 1, "kind": "pump", "factor": 0, "feed": "grease"}])
    with pytest.raises(InputError, match="an event befalls grease"):
        compare({"host": host, "guest": make_reactor("sludge")}, 5)


@pytest.mark.slow
def test_a_preview_takes_the_sum_or_one_feed():
    reactor = digester()
    controller = Controller(reactor.control)
    list(closed_loop(reactor, controller, build_twin(reactor), 2))
    less = {"grease": Amount(number=0.0)}
    same, lean = (
        preview(reactor, controller.save(), days=10, **change).series
        for change in ({"output": 90 / VOLUME}, {"feeds": less})
    )
    assert same["methane"].median[-1] == approx(same["methane"].median[0], rel=0.1)
    assert lean["output"].median[-1] == approx(80 / VOLUME)
    # The grease is 30 % of the VS, and the richer part.
    assert lean["methane"].median[-1] < 0.7 * same["methane"].median[-1]


@pytest.mark.parametrize(
    ("timings", "grease"),
    [
        ([{"hold": "7 d"}, {"ramp": "4 d"}], [10, 10, 2, 2, 12, 12]),
        ([{"at": "06:00", "days": "mon"}, {"at": "06:00", "days": "sat"}], [12, 12, 2, 2, 12, 12]),
    ],
)
def test_the_programme_is_shown_for_each_feed(tmp_path, timings, grease):
    steps = [{"feeds": {"grease": f"{x} m3/d"}, **t} for x, t in zip((2, 12), timings, strict=True)]
    table = reactor_table("codigestion", programme={"steps": steps})
    (path := tmp_path / "c.toml").write_text(tomlkit.dumps({"reactors": {"r": table}}))
    app, words = make_app(["programme", "simulate"]), ["programme", str(path)]
    found = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["r"]
    assert [flow for _, flow in found["feeds"]["grease"]["outline"]] == approx(grease)
    assert [flow for _, flow in found["outline"]] == approx([80 + flow for flow in grease])
    assert "92 m3/d: sludge 80 m3/d, grease 12 m3/d" in CliRunner().invoke(app, words).stdout


@pytest.fixture
def sheet(tmp_path):
    """Sixty days of an emulated digester, with half of the grease and then three halves."""
    reactor = digester()
    twin, lines = build_twin(reactor), ["day,sludge,Fat,methane,ph"]
    for day in range(60):
        grease = 5 if day < 20 else 15
        gas = twin.truth["methane"] * VOLUME * 22.414 / 1000
        lines.append(f"{day},80,{grease * 1000},{gas},{twin.truth['ph']}")
        twin.pumps["grease"].command = grease / VOLUME
        twin.advance(1.0)
    (path := tmp_path / "log.csv").write_text("\n".join(lines))
    log = {"units": {"feed.grease": "L/d"}}
    return digester(feeds={"grease": {"pump": {"column": "Fat"}}}, log=log), path


def test_a_log_keeps_each_feed_beside_their_sum_and_its_solids(sheet):
    values = read_records(*sheet).values
    found = [values[name][0] for name in ("feed.sludge", "feed.grease", "feed", "vs_in")]
    assert found == approx([80 / VOLUME, 5 / VOLUME, 85 / VOLUME, (SLUDGE + GREASE / 2) / 85])


def test_without_one_of_the_feeds_a_log_has_no_sum(sheet):
    log = read_records(digester(), sheet[1])
    assert ("feed.sludge" in log.values, "feed" in log.values) == (True, False)
    assert "feed: the sum is not known without feed.grease" in log.notes


def test_a_replay_gives_each_feed_its_record(sheet):
    replay = replay_log(sheet[0], read_records(*sheet), False, lambda _: None)
    columns = replay.columns
    assert columns["recorded.grease"][-1] == columns["feed.grease"][-1] == approx(15 / VOLUME)
    assert columns["output.grease"][-1] == approx(10 / VOLUME)
    assert replay.alarms.keys() == {"sample.vfa", "sample.alkalinity"}  # and none of a pump
    assert max(columns["output.soda"]) == 0
    assert last_labels(plot_replay(replay), 2) == ["grease (m3/d)", "soda (L/h)"]


def test_a_plant_without_solids_is_fitted_to_the_load(sheet):
    feed = prepare(sheet[0], read_records(*sheet), "am2", []).feed
    loads = np.array([SLUDGE + GREASE / 2, SLUDGE + 1.5 * GREASE]) / (SLUDGE + GREASE)
    assert feed[[0, -1]] == approx(loads * 90 / VOLUME)


@pytest.mark.slow
def test_a_fit_describes_the_planned_mix(sheet):
    reactor = sheet[0]
    model = fit_log(reactor, read_records(*sheet), "solids", holdout=0).model
    assert model.values["vs_in"] == approx((SLUDGE + GREASE) / 90, rel=1e-4)
    fitted = build_twin(reactor, replace(reactor.scenario, parameters=model.values))
    assert fitted.truth["methane"] == approx(build_twin(reactor).truth["methane"], rel=0.1)
