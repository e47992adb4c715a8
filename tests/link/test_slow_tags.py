"""A gateway that answers strictly in turn, and takes its time over some tags."""

import asyncio

import pytest
from asyncua.server.internal_session import InternalSession

from tests.live import PILOT, alarm_names
from tests.plc import plc_table
from tests.waiting import until


@pytest.fixture
def gateway(monkeypatch):
    """Seconds of delay by tag. `gateway.hanging` counts the reads that are being delayed."""

    class Delays(dict):
        hanging = 0

    delays, read = Delays(), InternalSession.read

    async def slowly(session, parameters):
        for item in parameters.NodesToRead if session.external else ():
            name = str(item.NodeId.Identifier).removeprefix("Digester.")
            if item.AttributeId == 13 and name in delays:
                delays.hanging += 1
                for _ in range(round(100 * delays.get(name, 0))):
                    await asyncio.sleep(0.01 if name in delays else 0)
        return await read(session, parameters)

    monkeypatch.setattr(InternalSession, "read", slowly)
    yield delays
    delays.clear()


def pair(bench, timeout):
    table = plc_table(opcua={"timeout": timeout})
    plant = bench.plant(table)
    api = bench.service(table, plant.url).api
    api.wait(state="auto")
    until(lambda: plant.twin.command > 0)
    return plant, api


@pytest.mark.parametrize("tag", ["pH", "VFA", "FeedSetpoint"])
@pytest.mark.slow
def test_a_stop_does_not_wait_for_a_read_that_hangs(bench, gateway, tag):
    plant, api = pair(bench, "50 min")
    gateway[tag] = 3000
    until(lambda: gateway.hanging)
    api.change("mode", mode="stop")
    until(lambda: plant.twin.command == 0)
    gateway.clear()


def test_a_stop_is_the_first_thing_on_a_new_link(bench, gateway):
    table = plc_table(start_mode="stop", opcua={"timeout": "50 min"})
    plant = bench.plant(table)
    assert plant.twin.command > 0
    gateway["FeedSetpoint"] = 3000
    bench.service(table, plant.url)
    until(lambda: plant.twin.command == 0)
    gateway.clear()


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "quality"), [(3000, "bad"), (1.3, "good")])
def test_a_slow_spare_tag_costs_only_itself_and_comes_back(bench, gateway, delay, quality):
    _, api = pair(bench, "2 s")
    gateway["pH"] = delay
    until(lambda: gateway.hanging >= 4)
    api.wait(lambda status: status["signals"]["ph"]["quality"] == quality, state="auto")
    scans, hanging = api.metric("digester_scans_total"), gateway.hanging
    until(lambda: api.metric("digester_scans_total") > scans + 100)
    assert gateway.hanging - hanging < 20
    raised = {e["subject"] for e in api.get(f"{PILOT}/events").json() if e["kind"] == "alarm"}
    assert raised <= {"signal.ph", "overrun"}
    gateway.clear()
    api.wait(lambda status: status["signals"]["ph"]["quality"] == "good")


def test_two_services_on_one_pump_both_say_so_and_one_in_shadow_is_fine(bench):
    table = plc_table()
    plant = bench.plant(table)
    one = bench.service(table, plant.url).api
    # At the very same pace, the one that writes last would see only its own beats.
    second = plc_table(service={"data_dir": "b"}, start_mode="shadow", scan="0.033 s")
    other = bench.service(second, plant.url).api
    until(lambda: other.metric("digester_scans_total") > 30)
    assert "second_writer" not in alarm_names(one.status()) | alarm_names(other.status())
    other.change("mode", mode="stop")
    for api in (one, other):
        api.wait(lambda status: "second_writer" in alarm_names(status))
