"""What real PLCs and networks do to a link."""

import asyncio
import signal
import time

import psutil
import pytest
from asyncua import ua
from asyncua.client.ua_client import UaClient
from asyncua.server.internal_session import InternalSession
from asyncua.ua.ua_binary import struct_to_binary
from pytest import approx

from plant_emulator.scenario import Event
from tests.live import PILOT, STEADY, alarm_names, config_table, cut_connections, free_port, over
from tests.waiting import until

QUICK = {"opcua": {"timeout": "1 s", "plant_timeout": "1 s"}}


def recovered(api):
    status = api.wait(lambda s: alarm_names(s) <= {"overrun"}, state="auto")
    assert api.days(0.1)["state"] == "auto"
    return status


@pytest.mark.slow
def test_absent_at_start_killed_restarted_frozen_and_thawed(bench, link):
    port = free_port()
    table = over(link, config_table("am2", STEADY, QUICK))
    api = bench.service(table, f"{'opc.' * (link == 'opcua')}tcp://127.0.0.1:{port}").api
    status = api.wait(lambda s: "link" in alarm_names(s), state="connecting")
    assert "connection refused" in status["reason"]
    assert (api.get("/healthz").status_code, api.get("/readyz").status_code) == (200, 503)
    api.change("setpoint", value=20.0)

    plant = bench.emulate(bench.write(table), port)
    recovered(api)
    plant.kill()
    status = api.wait(state="connecting")
    assert status["signals"]["bod"]["value"] is None

    # A tag in another namespace comes first, so that ours gets another index.
    shifted = config_table("am2", STEADY)
    signals = shifted["reactors"]["pilot"]["signals"]
    shifted["reactors"]["pilot"]["signals"] = {"cod": {"node": "nsu=urn:new;s=Q"}, **signals}
    plant = bench.emulate(bench.write(shifted if link == "opcua" else table, "next.toml"), port)
    assert recovered(api)["signals"]["methane"]["value"] == approx(36.8172, rel=1e-3)

    plant.send_signal(signal.SIGSTOP)
    try:
        api.wait(lambda status: "no answer" in status["reason"], state="connecting")
        errors = api.metric("digester_opcua_errors_total")
        until(lambda: api.metric("digester_opcua_errors_total") > errors)
        assert api.get("/healthz").status_code == 200
    finally:
        plant.send_signal(signal.SIGCONT)
    assert recovered(api)["output"] == approx(0.777233, rel=1e-3)
    until(
        lambda: (
            sum(c.status == "ESTABLISHED" for c in psutil.Process(plant.pid).net_connections()) == 1
        )
    )


@pytest.mark.slow
def test_a_stall_shorter_than_the_timeout_keeps_the_session(bench, link):
    patient = {"timeout": "20 s", "plant_timeout": "20 s"}
    table = over(link, config_table("am2", STEADY, opcua=patient))
    plant = bench.emulate(bench.write(table))
    api = bench.service(table, plant.url).api
    api.wait(state="auto")
    plant.send_signal(signal.SIGSTOP)
    time.sleep(2.5)  # the stall itself: asyncua's default watchdog would not survive it
    plant.send_signal(signal.SIGCONT)
    api.wait(lambda s: "overrun" in alarm_names(s))
    assert api.metric("digester_scan_overruns_total") >= 2.4 / 0.02
    assert api.metric("digester_opcua_sessions_total") == 1


@pytest.mark.slow
def test_a_hundred_reconnects_leak_no_session_task_or_socket(bench, link):
    plant, api = bench.pair(STEADY, link=link)
    connection, me = next(iter(plant.service.service.connections.values())), psutil.Process()

    def census():
        api.days(0.05)
        return len(bench.call(asyncio.all_tasks)), InternalSession._current_connections

    (tasks, sessions), files = census(), me.num_fds()
    for count in range(2, 102):
        scans = plant.service.service.reactors["pilot"].scans
        bench.call(cut_connections, plant)
        # A Modbus device may close its connection, so the link itself makes the next.
        until(lambda count=count: connection.sessions == (count if link == "opcua" else 1))
        until(lambda scans=scans: plant.service.service.reactors["pilot"].scans > scans + 2)
    until(lambda: census()[0] <= tasks and me.num_fds() <= files + 2)
    assert census()[1] == sessions
    assert recovered(api)["output"] == approx(0.777233, rel=1e-3)


def test_a_plc_in_stop_is_noticed_gets_no_heartbeat_but_still_gets_a_stop(bench, link):
    plant, api = bench.pair(STEADY, QUICK, link=link)
    plant.station.stopped = True
    status = api.wait(state="connecting")
    assert "STOP" in status["reason"]
    assert "plant_heartbeat" in alarm_names(status)

    writes = []
    plant.station.written = lambda tag, raw, _: writes.append((tag.role, raw))
    api.change("mode", mode="stop")
    until(lambda: writes)
    scans = api.metric("digester_scan_duration_seconds_count")
    until(lambda: api.metric("digester_scan_duration_seconds_count") > scans + 2)
    assert set(writes) == {("pump", 0)}
    del plant.station.written
    api.change("mode", mode="auto")
    plant.station.stopped = False
    recovered(api)


def test_a_heartbeat_that_stands_still_gets_a_new_connection(bench, link):
    """A server that was redeployed may serve its old sessions from a dead copy of its tags."""
    plant, api = bench.pair(STEADY, QUICK, link=link)
    (connection,) = plant.service.service.connections.values()
    plant.station.stopped = True
    until(lambda: connection.sessions > 1)
    assert alarm_names(api.status()) - {"overrun"} == {"plant_heartbeat"}
    plant.station.stopped = False
    recovered(api)


def test_a_clock_that_stands_still_is_noticed(bench, link):
    still = {"period": "0.1 s", "opcua": {"plant_heartbeat": None}, "emulator": {"speed": 1}}
    plant, api = bench.pair(STEADY, QUICK, still, link=link)
    plant.station.stopped = True
    assert "clock stands still" in api.wait(state="connecting")["reason"]
    plant.station.stopped = False
    api.wait(state="auto")


def test_each_kind_of_bad_signal_and_clock_jump_then_recovery(bench, link):
    flat = {"signals": {"bod": {"flat_for": "1 h"}}, "emulator": {"noise": 0.001}}
    plant, api = bench.pair(STEADY, flat, pump={"safe": 0.7}, link=link)
    faults = {"bad": "bad", "uncertain": "uncertain", "nan": "not_finite"}
    if link == "modbus":  # a register has no quality
        faults = dict.fromkeys(faults, "not_finite")
    for fault, quality in {**faults, "value": "out_of_range", "stuck": "flat"}.items():
        event = Event(0, "sensor", 1e3, signal="bod", fault=fault, value=-5.0)
        bench.call(plant.twin.inject, event)
        status = api.wait(state="failsafe")
        assert (status["signals"]["bod"]["quality"], status["output"]) == (quality, 0.7)
        until(lambda: plant.twin.command == approx(0.7))
        bench.call(plant.twin._active.clear)
        bench.call(plant.twin._update_events)
        recovered(api)

    for jump in (400.0, -399.0):
        before = api.status()["output"]
        bench.call(lambda jump=jump: setattr(plant.twin, "time", plant.twin.time + jump))
        for sensor in plant.twin._sensors.values():
            sensor._next = 0.0
        api.days(0.05)
        assert recovered(api)["output"] == approx(before, rel=0.1)

    def told():
        events = api.get(f"{PILOT}/events").json()
        return [e["subject"] for e in events if e["kind"] in ("state", "alarm")]

    until(lambda: told().count("clock") == 2)
    assert told().count("hold") == 5


def test_writes_carry_the_value_alone_pump_first_and_shadow_writes_nothing(bench, monkeypatch):
    table = config_table("am2", STEADY, start_mode="shadow")
    plant, seen = bench.plant(table), []

    send = UaClient.write

    async def noted(client, parameters):
        seen.extend(parameters.NodesToWrite)
        return await send(client, parameters)

    monkeypatch.setattr(UaClient, "write", noted)
    service = bench.service(table, plant.url)
    assert service.api.wait(state="shadow")["output"] == approx(0.777233, rel=1e-4)
    until(lambda: service.api.metric("digester_scans_total") > 10)
    service.close()
    assert seen == []

    api = bench.service(table, plant.url).api
    api.change("mode", mode="auto")
    api.days(0.1)
    assert [write.NodeId.Identifier for write in seen[:4]] == ["FeedSetpoint", "Heartbeat"] * 2
    # On the wire, a DataValue begins with a mask of its parts; 1 is the value's bit.
    assert {struct_to_binary(write.Value)[0] for write in seen[:4]} == {1}


@pytest.mark.slow
def test_a_refused_write_withholds_the_heartbeat_so_that_the_watchdog_trips(bench, link):
    plant, api = bench.pair(STEADY, emulator={"watchdog": "1 s"}, pump={"safe": 0.2}, link=link)
    api.days(0.05)
    inputs = dict(plant.server._inputs)

    def let_the_pump_be_written(allowed):
        if link == "opcua":
            return plant.server.server.get_node("ns=2;s=FeedSetpoint").set_writable(allowed)
        kept = {cell: to for cell, to in inputs.items() if allowed or to[1].role != "pump"}
        plant.server._inputs = kept
        return None

    bench.call(let_the_pump_be_written, False)
    cause = "BadUserAccessDenied" if link == "opcua" else "exception 2, illegal address"
    assert cause in api.wait(state="connecting")["reason"]
    until(lambda: plant.twin.command == 0.2)
    bench.call(let_the_pump_be_written, True)
    assert recovered(api)["output"] == approx(0.777233, rel=0.01)


@pytest.mark.slow
def test_a_value_that_the_plc_refuses_is_not_insisted_on(bench):
    plant, api = bench.pair(STEADY)
    space = plant.server.server.iserver.aspace
    write = space.write_attribute_value

    async def at_most_one(node, attribute, value):
        if node.Identifier == "FeedSetpoint" and value.Value.Value > 1:
            return ua.StatusCode(ua.StatusCodes.BadOutOfRange)
        return await write(node, attribute, value)

    space.write_attribute_value = at_most_one
    api.change("mode", mode="manual", output=1.1)
    api.wait(lambda status: "BadOutOfRange" in status["reason"])
    api.change("mode", mode="manual", output=0.2)
    until(lambda: plant.twin.command == 0.2)


def test_a_pump_that_does_not_deliver_raises_its_alarm(bench, link):
    plant, api = bench.pair(STEADY, pump={"readback": "nsu=urn:plant;s=Flow"}, link=link)
    bench.call(plant.twin.inject, Event(0, "pump", factor=0.5))
    api.wait(lambda status: "pump" in alarm_names(status))


@pytest.mark.slow
def test_a_tag_that_changes_its_type_is_followed(bench):
    plant, api = bench.pair(STEADY)
    pump = plant.server.server.iserver.aspace[ua.NodeId("FeedSetpoint", 2)].attributes

    def download_a_new_program():
        pump[ua.AttributeIds.DataType].value = ua.DataValue(ua.NodeId(ua.ObjectIds.Float))
        pump[ua.AttributeIds.Value].value = ua.DataValue(ua.Variant(0.0, ua.VariantType.Float))

    bench.call(download_a_new_program)
    assert "BadTypeMismatch" in api.wait(state="connecting")["reason"]
    recovered(api)


@pytest.mark.parametrize(
    ("mode", "on_exit", "left"),
    [("manual", "safe", 0.2), ("manual", "keep", 0.5), ("stop", "safe", 0)],
)
def test_at_its_end_the_service_parks_the_pump_and_closes_its_session(
    bench, link, mode, on_exit, left
):
    sessions = InternalSession._current_connections
    plant, api = bench.pair(STEADY, pump={"safe": 0.2, "on_exit": on_exit}, link=link)
    api.change("mode", mode=mode, output=0.5 if mode == "manual" else None)
    api.wait(state=mode)
    plant.service.close()
    assert plant.twin.command == approx(left)
    assert InternalSession._current_connections == sessions


@pytest.mark.slow
def test_healthz_fails_when_a_loop_has_stalled(bench):
    plant, api = bench.pair(STEADY, opcua={"timeout": "0.5 s"})
    loop, release = plant.service.service.loops[0], asyncio.Event()

    async def hang(*_):
        await release.wait()

    loop._scan = hang
    until(lambda: api.get("/healthz").status_code == 503)
    del loop._scan
    bench.call(release.set)
    until(lambda: api.get("/healthz").status_code == 200)
