"""OPC UA servers as the specification allows them, and as bug reports describe them."""

import asyncio
from datetime import timedelta

import pytest
from asyncua import ua
from asyncua.common.connection import SecureConnection
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor

from controller_service.config import ConfigError
from controller_service.link.opcua.certificates import generate
from tests.configs import make_reactor, reactor_table
from tests.live import PILOT, STEADY, alarm_names, checked, config_table
from tests.waiting import until

CODES, STATE = ua.StatusCodes, ua.ObjectIds.Server_ServerStatus_State
TABLE = config_table("am2", STEADY)


def bad(code):
    return ua.DataValue(StatusCode=ua.StatusCode(code))


@pytest.fixture
def answers(monkeypatch):
    """By a node's identifier: a function that gives what a client reads there, or None."""
    given, read = {}, InternalSession.read

    async def reading(session, parameters):
        results = await read(session, parameters)
        for n, item in enumerate(parameters.NodesToRead if session.external else ()):
            if item.AttributeId == ua.AttributeIds.Value and item.NodeId.Identifier in given:
                results[n] = given[item.NodeId.Identifier]() or results[n]
        return results

    monkeypatch.setattr(InternalSession, "read", reading)
    return given


def scan_on(api, scans=30):
    first = api.metric("digester_scans_total")
    until(lambda: api.metric("digester_scans_total") > first + scans)


def refuse(code):
    raise ua.UaStatusCodeError(code)


@pytest.mark.parametrize(
    "node",
    ["ns=2;i=5000000001", "ns=70000;i=1", "ns=2;g=" + "0" * 36, "ns=2;b=0xZ", "s=" + "x" * 5000],
)
def test_a_node_id_that_cannot_be_sent_is_refused_at_load(node):
    with pytest.raises(ConfigError, match=r"signals\.bod\.node"):
        make_reactor(signals={"bod": {"node": node}})


def test_a_node_for_which_the_server_refuses_the_whole_read_harms_one_reactor(bench, answers):
    table = config_table("am2", STEADY)
    table["reactors"]["other"] = reactor_table(
        scan="0.02 s",
        signals={"bod": {"node": "nsu=urn:plant;s=Odd"}},
        pump={"node": "nsu=urn:plant;s=Pump2"},
        opcua={"heartbeat": None},
    )
    answers["Odd"] = lambda: refuse(CODES.BadNodeIdInvalid)
    api = bench.service(table, bench.plant(table).url).api
    api.wait(lambda status: status["signals"]["bod"]["quality"] == "bad", "other")
    assert api.days(0.2)["state"] == "auto"
    assert api.metric("digester_opcua_sessions_total") == 1


@pytest.mark.slow
def test_any_state_but_running_is_reported(bench, answers):
    plant, api = bench.pair(STEADY)
    answers[STATE] = lambda: ua.DataValue(ua.Variant(ua.ServerState.Test, ua.VariantType.Int32))
    status = api.wait(lambda status: "device" in alarm_names(status))
    assert any("is in Test, not Running" in alarm["message"] for alarm in status["alarms"])
    for state in set(ua.ServerState) - {ua.ServerState.Running}:
        answers[STATE] = lambda s=state: ua.DataValue(ua.Variant(int(s), ua.VariantType.Int32))
        assert f"is in {state.name}," in checked(bench, TABLE, plant.url).problems[0]
    answers.clear()
    api.wait(lambda status: "device" not in alarm_names(status))


@pytest.mark.parametrize("hide", [bad, refuse])
@pytest.mark.slow
def test_a_server_may_hide_its_state_and_grant_a_short_session(bench, answers, monkeypatch, hide):
    asked, create = [], InternalSession.create_session

    async def short(session, parameters, **others):
        parameters.RequestedSessionTimeout = 900
        result = await create(session, parameters, **others)
        result.RevisedSessionTimeout = 900
        return result

    monkeypatch.setattr(InternalSession, "create_session", short)
    answers[STATE] = lambda: asked.append(1) or hide(CODES.BadUserAccessDenied)
    plant, api = bench.pair(STEADY, scan="1 min")
    (connection,) = plant.service.service.connections.values()
    assert connection.link._link.session.client.session_timeout == 900
    until(lambda: len(asked) > 6)  # between two scans, these keep the session alive
    assert (connection.sessions, connection.errors, api.status()["alarms"]) == (1, 0, [])


def test_a_tag_that_is_bad_until_somebody_subscribes_works(bench, answers):
    plant = bench.plant(TABLE)
    subscriptions = plant.server.server.iserver.subscription_service.subscriptions
    answers["BOD"] = lambda: None if subscriptions else bad(CODES.BadWaitingForInitialData)
    assert checked(bench, TABLE, plant.url).problems == []
    until(lambda: not subscriptions)
    api = bench.service(TABLE, plant.url).api
    api.wait(lambda status: status["signals"]["bod"]["quality"] == "good", state="auto")


@pytest.mark.parametrize(
    ("code", "is_stated"),
    [(CODES.BadOutOfRange, True), (CODES.BadOutOfRange, False), (CODES.GoodClamped, False)],
)
def test_the_heartbeat_keeps_to_its_tags_range(bench, code, is_stated):
    plant, taken, refused = bench.plant(TABLE), [], []
    space = plant.server.server.iserver.aspace
    write = space.write_attribute_value

    async def up_to_nine(node, attribute, value):
        if node.Identifier == "Heartbeat":
            (refused if value.Value.Value > 9 else taken).append(value.Value.Value)
            if value.Value.Value > 9:
                return ua.StatusCode(code)
        return await write(node, attribute, value)

    if is_stated:
        beat = plant.server.server.get_node("ns=2;s=Heartbeat")
        name = ua.QualifiedName("EURange", 0)
        bench.call(beat.add_property, ua.NodeId("Range", 2), name, ua.Range(0.0, 9.0))
    space.write_attribute_value = up_to_nine
    api = bench.service(TABLE, plant.url).api
    until(lambda: len(taken) > 25)
    assert taken[:25] == [(taken[0] + n) % 10 for n in range(25)]
    assert bool(refused) != is_stated
    assert alarm_names(api.status()) <= {"overrun"}


@pytest.mark.slow
def test_a_refused_write_service_settles_in_one_alarm(bench, monkeypatch):
    _, api = bench.pair(STEADY)
    tries, write = [], InternalSession.write

    async def denied(session, parameters):
        if session.external:
            tries.append(1)
            refuse(CODES.BadUserAccessDenied)
        return await write(session, parameters)

    monkeypatch.setattr(InternalSession, "write", denied)
    until(lambda: len(tries) > 2)
    assert "BadUserAccessDenied" in api.wait(state="connecting")["reason"]

    def stored_link_alarms():
        events = api.get(f"{PILOT}/events").json()
        return [e["subject"] for e in events if e["kind"] == "alarm"].count("link")

    until(stored_link_alarms)
    tried = len(tries)
    until(lambda: len(tries) > tried)
    assert stored_link_alarms() == 1
    assert api.metric("digester_opcua_sessions_total") == 1


def test_a_plc_whose_clock_is_an_hour_behind_keeps_its_link_at_renewal(bench, monkeypatch):
    renewals, open_channel, process = [], SecureConnection.open, UaProcessor.process

    def short(connection, parameters, server):
        parameters.RequestedLifetime = 2000
        result = open_channel(connection, parameters, server)
        result.SecurityToken.CreatedAt -= timedelta(hours=1)
        return result

    async def slowly(processor, header, body):
        """So that a request crosses the renewal, and is answered under the old token."""
        if header.MessageType == ua.MessageType.SecureOpen and processor._connection.is_open():
            renewals.append(await asyncio.sleep(0.1))
        return await process(processor, header, body)

    monkeypatch.setattr(SecureConnection, "open", short)
    monkeypatch.setattr(UaProcessor, "process", slowly)
    generate(bench.folder / "plc.der")
    _, api = bench.pair(STEADY, opcua={"security": "encrypt", "server_certificate": "plc.der"})
    until(lambda: len(renewals) > 1)
    scan_on(api)
    assert api.metric("digester_opcua_sessions_total") == 1


@pytest.mark.parametrize(
    ("held", "cause"),
    [
        (ua.Variant([0.5, 0.5]), "array"),
        (ua.Variant("0.5"), "String"),
        (ua.Variant(True), "Boolean"),
    ],
)
@pytest.mark.slow
def test_no_write_changes_a_tags_shape_or_type(bench, answers, held, cause):
    plant = bench.plant(TABLE)
    pump = plant.server.server.iserver.aspace[ua.NodeId("FeedSetpoint", 2)].attributes
    pump[ua.AttributeIds.DataType].value = ua.DataValue(ua.NodeId(ua.ObjectIds.BaseDataType))
    pump[ua.AttributeIds.ValueRank].value = ua.DataValue(ua.Variant(-2, ua.VariantType.Int32))
    pump[ua.AttributeIds.Value].value = ua.DataValue(held)
    assert cause in " ".join(checked(bench, TABLE, plant.url).problems)
    api = bench.service(TABLE, plant.url).api
    api.wait(lambda status: cause in status["reason"], state="connecting")
    api.change("mode", mode="stop")
    reads = []
    answers["BOD"] = lambda: reads.append(1)
    until(lambda: len(reads) > 30)
    assert pump[ua.AttributeIds.Value].value.Value == held
