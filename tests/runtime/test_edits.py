"""The config is edited between two runs."""

import pytest
from pytest import approx

from tests.live import NOWHERE, PILOT, alarm_names
from tests.plc import FLOW, LAB, plc_table
from tests.waiting import until

OTHER_PUMP = {"pump": {"node": "nsu=urn:plant;s=Other"}}


def run(bench, *layers, endpoint=NOWHERE, **changes):
    return bench.service(plc_table(*layers, **changes), endpoint)


def message(status):
    return next(alarm["message"] for alarm in status["alarms"] if alarm["name"] == "config")


@pytest.mark.parametrize("volume", ["316 L", "2844 L"])
@pytest.mark.parametrize("mode", ["manual", "auto"])
def test_a_corrected_volume_leaves_the_flow_as_it_was(bench, mode, volume):
    plant = bench.plant(plc_table())
    service = run(bench, endpoint=plant.url)
    service.api.change("law", nominal="12 L/h")
    service.api.change("mode", mode="manual", output="10 L/h")
    until(lambda: plant.twin.command == approx(10 / FLOW))
    service.api.change("mode", mode=mode)
    service.api.wait(state=mode)
    service.close()

    api = run(bench, endpoint=plant.url, volume=volume).api
    status = api.wait(state=mode)
    until(lambda: plant.twin.command > 0)
    assert plant.twin.command == approx(10 / FLOW, rel=0.02)
    assert status["law"]["parameters"]["nominal"] / status["pump"]["plant_factor"] == approx(12)
    assert f"volume went from 948 to {volume}" in message(status)
    assert "config" not in alarm_names(api.post(f"{PILOT}/alarms/config/ack").json())


def test_a_command_that_only_the_audit_trail_holds_keeps_its_meaning_too(bench):
    service = run(bench)
    service.service._store._write = lambda batch: None  # as if the power went before each save
    service.api.change("mode", mode="manual", output="10 L/h")
    service.close()
    plant = bench.plant(plc_table())
    run(bench, endpoint=plant.url, volume="2844 L").api.wait(state="manual")
    until(lambda: plant.twin.command == approx(10 / FLOW))


@pytest.mark.parametrize(
    ("edit", "why"),
    [
        (OTHER_PUMP, "pump's node"),
        ({"pump": {"unit": "L/min"}}, "unit went from L/h to L/min"),
        ({"pump": {"scale": 0.1}}, "scale went from 1.0 to 0.1"),
        ({"pump": {"offset": -4}}, "offset"),
    ],
)
@pytest.mark.parametrize(
    ("mode", "after"), [("auto", "shadow"), ("manual", "shadow"), ("stop", "stop")]
)
@pytest.mark.slow
def test_an_edit_that_cannot_be_carried_over_starts_safe_and_says_why(
    bench, edit, why, mode, after
):
    service = run(bench)
    service.api.change("mode", mode=mode)
    service.close()
    for _ in range(2):  # a second start does not forget it
        service = run(bench, edit)
        status = service.api.status()
        assert status["mode"] == after
        assert why in message(status)
        service.close()
    assert "config" not in alarm_names(run(bench, edit).api.change("mode", mode="auto"))


def test_practice_on_the_emulator_does_not_go_live_in_auto(bench, monkeypatch):
    run(bench).close()
    monkeypatch.setattr("controller_service.config.service.Address.is_loopback", False)
    status = run(bench).api.status()
    assert status["mode"] == "shadow"
    assert "host went from localhost to 127.0.0.1" in message(status)


def test_a_law_whose_feed_is_a_dilution_rate_does_not_follow_a_new_volume_unasked(bench):
    law = {"law": {"nominal": 0.3}}
    run(bench, law).close()
    status = run(bench, law, volume="2844 L").api.status()
    assert status["mode"] == "shadow"
    assert "law.nominal" in message(status)


def test_a_new_minimum_that_raises_a_manual_feed_is_announced(bench):
    service = run(bench)
    service.api.change("mode", mode="manual", output="5 L/h")
    service.close()
    assert "from 5 L/h to 8 L/h" in message(run(bench, pump={"min": "8 L/h"}).api.status())


def test_a_lab_result_keeps_its_meaning_in_another_unit_and_goes_when_a_sensor_comes(bench):
    service = run(bench, LAB)
    service.api.change("signals/vfa", value="600.52 mg/L")
    service.close()
    service = run(bench, LAB, signals={"vfa": {"unit": "g/L"}})
    status = service.api.status()
    assert (status["signals"]["vfa"]["value"], status["mode"]) == (approx(10), "auto")
    assert "config" not in alarm_names(status)
    service.close()
    status = run(bench).api.status()
    assert status["signals"]["vfa"]["value"] is None
    assert "vfa's node" in message(status)


def test_a_renamed_reactor_keeps_its_stop_and_its_past(bench):
    service = run(bench)
    service.api.change("mode", mode="stop", note="leak")
    service.close()
    api = run(bench, name="north").api
    assert api.status("north")["mode"] == "stop"
    assert api.get("/api/v1/reactors/north/events?audit=true").json()[0]["note"] == "leak"


@pytest.mark.parametrize(("mode", "after"), [("stop", "stop"), ("auto", "shadow")])
def test_a_new_name_with_a_new_pump_tag_may_be_the_same_reactor(bench, mode, after):
    service = run(bench)
    service.api.change("mode", mode=mode)
    service.close()
    assert run(bench, OTHER_PUMP, name="north").api.status("north")["mode"] == after


def test_a_stop_follows_its_pump_when_two_names_are_swapped(bench):
    def table(first, second):
        other = plc_table(OTHER_PUMP, name=second, opcua={"heartbeat": None})
        both = plc_table(name=first)
        both["reactors"] |= other["reactors"]
        return both

    service = bench.service(table("a", "b"), NOWHERE)
    service.api.change("mode", "a", mode="stop")
    service.close()
    assert bench.service(table("b", "a"), NOWHERE).api.status("b")["mode"] == "stop"
