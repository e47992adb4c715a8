"""The main job, over real OPC UA and HTTP."""

import csv
import io
import signal

import numpy as np
import pytest
from pytest import approx

from controller_service.config import load_config, parse_config
from controller_service.config.examples import examples
from controller_service.studies.simulate import simulate
from controller_service.testing import running
from tests.configs import reactor_table
from tests.live import LOCKSTEP, PILOT, config_table
from tests.waiting import exit_status, until


def history(api, rows, name="pilot"):
    def enough():
        found = api.get(f"/api/v1/reactors/{name}/history").json()
        return len(found) >= rows and found[:rows]

    return until(enough)


@pytest.mark.slow
def test_two_processes_settle_on_the_reference_state_and_follow_a_put(bench):
    config = bench.write(config_table("am2", LOCKSTEP))
    plant = bench.emulate(config)
    service = bench.run(config, "--endpoint", plant.url)
    api = service.api
    # Dimitrova and Krastanov's equilibrium (7), (8), for BOD 20 and 15.
    status = api.wait(lambda s: s["plant_time"] > 35)
    assert status["signals"]["bod"]["value"] == approx(20, rel=1e-3)
    assert status["signals"]["methane"]["value"] == approx(36.8172, rel=1e-3)
    assert status["output"] == approx(0.777233, rel=1e-3)
    assert status["law"]["terms"]["beta"] == approx(0.0211106, rel=1e-3)

    assert api.change("setpoint", value=15)["setpoint"] == 15
    status = api.days(35)
    assert status["signals"]["bod"]["value"] == approx(15, rel=1e-3)
    assert status["output"] == approx(0.660857, rel=1e-3)
    assert api.metric("digester_setpoint") == 15
    assert api.metric("digester_output") == approx(0.660857, rel=1e-3)
    assert api.get("/healthz").status_code == api.get("/readyz").status_code == 200

    for process in (service, plant):
        process.send_signal(signal.SIGTERM)
        assert exit_status(process) == 0
        assert "Traceback" not in process.output()


@pytest.mark.slow
def test_two_processes_hold_sulphate_and_the_observer_finds_the_uptake(bench):
    config = bench.write(config_table("sulphate", LOCKSTEP, period="30 min"))
    api = bench.run(config, "--endpoint", bench.emulate(config).url).api
    for target, per_hour in ((2.5, 0.025735), (0.55, 0.0132759)):
        api.change("setpoint", value=f"{1000 * target} mg/L")
        status = api.days(25)
        assert status["signals"]["sulphate"]["value"] == approx(target, rel=0.005)
        assert status["output"] == approx(24 * per_hour, rel=0.005)
        uptake = 24 * per_hour * (5.25 - target)  # the sulphate balance at rest
        assert status["estimates"]["uptake"]["uptake"]["value"] == approx(uptake, rel=0.02)


def test_lockstep_gives_the_trajectory_of_simulate(bench):
    events = [
        {"at": 0.5, "kind": "influent", "factor": 1.5, "duration": "7 h"},
        {"at": 1.0, "kind": "sensor", "signal": "bod", "fault": "bad", "duration": "2 h"},
        {"at": 2.0, "kind": "toxic", "factor": 0.5},
    ]
    sensors = {"bod": {"every": "1 h", "delay": "30 min"}}
    upsets = {
        "emulator": {"noise": 0.02, "pump_gain": 1.1, "events": events, "sensors": sensors},
        "pump": {"readback": "nsu=urn:plant;s=Flow", "rate_limit": 5},
    }
    _, api = bench.pair(LOCKSTEP, upsets)
    table = config_table("am2", LOCKSTEP, upsets)
    run = simulate(parse_config(table, bench.folder).reactors["pilot"], 4)
    rows = history(api, len(run.time))
    assert [row["state"] for row in rows] == run.states
    assert {"auto", "hold", "failsafe"} == set(run.states)
    for column, expected in (("output", run.output), ("bod", run.measured["bod"])):
        found = np.array([row[column] for row in rows], dtype=float)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("example", [name for name in examples() if name != "bench"])
def test_every_example_runs_live_as_it_simulates(example):
    (reactor,) = load_config(example).reactors.values()
    run = simulate(reactor, 200 * reactor.period)
    with running(example) as pair:
        status = pair.wait_days(201 * reactor.period)
        rows = until(lambda: len(found := pair.request("GET", "/history")) > 300 and found)
    assert status["law"]["terms"] or status["law"]["kind"] == "constant"
    assert status["estimates"].keys() == run.controller.view.observers.keys()
    # A command adds a row of its own, at the plant time of the scan before it.
    outputs = {}
    for row in rows:
        if row["output"] is not None:
            outputs.setdefault(row["plant_time"], row["output"])
    tolerance = 1e-9 if reactor.emulator.tag_type == "Double" else 1e-4
    if example == "demand":  # a dose's last digit changes in its tag, and plans magnify that
        tolerance = 1e-6
    np.testing.assert_allclose(list(outputs.values())[:201], run.output, atol=tolerance)


def test_plant_units_on_float_tags_behave_as_canonical_ones(bench):
    plant_units = {
        "volume": "948 L",
        "signals": {"methane": {"unit": "NL/h"}, "bod": {"unit": "mg/L"}},
        "pump": {"unit": "L/h", "max": "56.88 L/h"},
        "law": {"setpoint": "1201.04 mg/L"},
        "emulator": {"tag_type": "Float"},
    }
    plant, api = bench.pair(LOCKSTEP, plant_units)
    canonical = simulate(load_config("am2").reactors["pilot"], 5)
    rows = history(api, len(canonical.time))
    np.testing.assert_allclose([row["output"] for row in rows], canonical.output, rtol=1e-5)

    api.change("mode", mode="manual", output=0.5)
    api.wait(state="manual")
    api.days(0.1)
    plant.service.close()  # the plant stands still from here on

    async def raw(name):
        return await plant.server.server.get_node(f"ns=2;s={name}").read_value()

    litres_per_hour = plant.twin.truth["methane"] / 1000 * 22.414 * 948 / 24
    assert bench.call(raw, "Q") == approx(litres_per_hour, rel=1e-6)
    assert bench.call(raw, "BOD") == approx(plant.twin.truth["bod"] * 60.052, rel=1e-6)


def test_biogas_times_its_methane_share_and_a_pump_in_percent_on_integer_tags(bench):
    plant, api = bench.pair(
        LOCKSTEP,
        volume="100 L",
        signals={
            "methane": {"unit": "NL/d", "methane_percent": "ch4", "scale": 0.1},
            "ch4": {"node": "ns=4;i=7", "unit": "%"},
            "bod": {"scale": 0.01},
        },
        pump={"unit": "%", "full_flow": "10 L/h", "max": "60 %", "scale": 100 / 27648},
        emulator={"tag_type": "Int16", "start": {"dilution": 0.777233}},
        law={"beta": 0.0211106},
    )
    status = api.days(3)
    assert status["signals"]["methane"]["value"] == approx(36.8172, rel=0.002)
    assert plant.twin.command == approx(0.777233, rel=0.002)


def test_several_reactors_share_a_session_and_none_drags_another_down(bench):
    def reactor(name, **changes):
        def node(tag):
            return {"node": f"nsu=urn:{name};s={tag}"}

        return reactor_table(
            signals={"methane": node("Q"), "bod": node("BOD")},
            pump=node("Pump"),
            opcua={"heartbeat": f"nsu=urn:{name};s=Beat"},
            **changes,
        )

    reactors = {"a": reactor("a"), "b": reactor("b", scan="0.03 s"), "c": reactor("c")}
    table = {"service": {"listen": "127.0.0.1:0"}, "reactors": reactors}
    plant = bench.plant(table)
    reactors["typo"] = reactor("nowhere")
    service = bench.service(table, plant.url)
    api = service.api
    api.wait(name="c", state="auto")
    service.service.reactors["c"].controller.view.law.step = lambda _: 1 / 0
    api.wait(name="c", state="failsafe")
    assert "no such node" in api.wait(lambda s: s["alarms"], "typo", state="connecting")["reason"]
    api.change("mode", "b", mode="manual", output=0.25)
    until(lambda: plant.server.stations[1].twin.command == 0.25)
    assert api.days(0.2, "a")["state"] == "auto"
    assert [status["name"] for status in api.get("/api/v1/reactors").json()] == list(reactors)
    assert api.metric("digester_opcua_sessions_total") == 1
    assert (api.get("/healthz").status_code, api.get("/readyz").status_code) == (200, 503)


def test_without_a_clock_it_runs_in_real_time(bench):
    _, api = bench.pair(scan="0.05 s", period="0.2 s", opcua={"clock": None}, emulator={"speed": 1})
    api.days(1.5 / 86400)
    text = until(lambda: (t := api.get(f"{PILOT}/history?format=csv").text).count("\n") > 5 and t)
    seconds = (
        np.array([float(row["plant_time"]) for row in csv.DictReader(io.StringIO(text))]) * 86400
    )
    # Steps lie on the schedule's grid, however late the machine ran them.
    np.testing.assert_allclose(seconds / 0.05, np.round(seconds / 0.05), atol=1e-4)
    assert np.diff(seconds).min() > 0.199
