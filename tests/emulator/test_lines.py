"""Several feeds and additives in the emulator."""

import math
from pathlib import Path

import pytest
from asyncua import Client, ua
from pymodbus.client import ModbusTcpClient
from pytest import approx

from controller_service.config import ConfigError, parse_config
from controller_service.serving.standin import build_station
from controller_service.studies.emulation import build_twin
from tests.configs import merged
from tests.extras import needs_adm1
from tests.waiting import until


def node(name):
    return f"nsu=urn:plant;s={name}"


def pump(name, **more):
    return {"node": node(name), "unit": "L/d", "max": "100 L/d", **more}


TABLE = {
    "volume": "1000 L",
    "period": "1 h",
    "opcua": {
        "endpoint": "opc.tcp://127.0.0.1",
        "heartbeat": node("Beat"),
        "clock": {"node": node("Time"), "unit": "d"},
    },
    "signals": {"ph": {"node": node("pH")}, "alkalinity": {"manual": True, "unit": "mmol/L"}},
    "law": {"kind": "planned"},
    "feeds": {
        "sludge": {
            "feedstock": {"kind": "sewage_sludge", "vs": "30 g/L"},
            "pump": pump("Sludge", safe="10 L/d", readback=node("SludgeFlow")),
            "plan": "40 L/d",
        },
        "food": {
            "feedstock": {"kind": "food_waste", "vs": "150 g/L"},
            "pump": pump(
                "Food", dosing={"by": "amount", "every": "6 h", "unit": "L", "start": node("Go")}
            ),
            "plan": "5 L/d",
        },
    },
    "additives": {
        "soda": {
            "what": "alkali",
            "strength": "2 mol/L",
            "pump": pump("Soda"),
            "alkalinity_low": "20 mmol/L",
        }
    },
    "emulator": {"speed": "lockstep"},
}


def reactor(**changes):
    return parse_config({"reactors": {"r": merged(TABLE, changes)}}, Path.cwd()).reactors["r"]


def run(twin, days, **flows):
    for name, flow in flows.items():
        twin.pumps[name].command = flow / 1000
    twin.advance(days)
    return dict(zip(twin.plant.start, twin.plant.state, strict=True))


@pytest.mark.parametrize(
    ("plant", "cations"), [("solids", "ion"), pytest.param("adm1", "s_cat", marks=needs_adm1)]
)
def test_cations_follow_the_balance_of_a_stirred_tank(plant, cations):
    twin = build_twin(reactor(emulator={"plant": plant}))
    first = (40 * 0.005 + 5 * 0.05) / 45
    last = (20 * 0.005 + 10 * 0.05 + 2 * 2.0) / 32
    state = run(twin, 10, sludge=20, food=10, soda=2)
    assert state[cations] == approx(last + (first - last) * math.exp(-0.32), rel=1e-4)
    assert twin.load == approx((20 * 30 + 10 * 150) / (40 * 30 + 5 * 150) * 0.045)


def test_an_event_befalls_one_feed_and_water_dilutes():
    events = [
        {"at": 0, "kind": "influent", "factor": 2, "feed": "food"},
        {"at": 0, "kind": "pump", "factor": 0.5, "feed": "sludge"},
    ]
    twin = build_twin(reactor(emulator={"events": events, "vs_in": 1.1 * 1950 / 45}))
    run(twin, 0.01, sludge=40, food=5, soda=25)
    assert twin.plant.parameters["vs_in"] == approx(1.1 * (20 * 30 + 5 * 300) / 50)
    fat = (20 * 30 * 0.07 + 5 * 300 * 0.08) / (20 * 30 + 5 * 300)
    assert twin.plant.parameters["li_share"] == approx(fat)


def test_in_another_plant_feeds_differ_in_strength():
    twin = build_twin(reactor(emulator={"plant": "am2", "s1_in": 13.0}))
    run(twin, 0.01, sludge=0, food=5, soda=5)
    assert twin.plant.parameters["s1_in"] == approx(13 * 150 / (1950 / 45) / 2)


@pytest.mark.parametrize("plant", ["solids", pytest.param("adm1", marks=needs_adm1)])
def test_a_lost_buffer_leaves_its_fraction_of_the_alkalinity(plant):
    events = [{"at": 0, "kind": "buffer", "factor": 0.7}]
    twin = build_twin(reactor(emulator={"plant": plant, "events": events}))
    before = twin.readings["alkalinity"].value
    assert before == approx(twin.truth["alkalinity"] * 1000 / 50.04)
    run(twin, 200, sludge=40, food=5)
    assert twin.readings["alkalinity"].value == approx(0.7 * before, rel=0.05)


@pytest.mark.parametrize(
    ("emulator", "event", "cause"),
    [
        ({}, {"kind": "pump", "factor": 0, "feed": "fod"}, "no feed 'fod'; did you mean"),
        ({}, {"kind": "influent", "factor": 2, "feed": "soda"}, "soda is an additive"),
        ({}, {"kind": "parameters", "set": {"k_ch": 1}, "feed": "food"}, "the whole reactor's"),
        ({"plant": "am2"}, {"kind": "buffer", "factor": 0.5}, "am2 has no alkalinity"),
    ],
)
def test_an_event_that_does_not_fit_is_refused(emulator, event, cause):
    with pytest.raises(ConfigError, match=cause):
        reactor(emulator={**emulator, "events": [{"at": 1, **event}]})


def test_the_watchdog_sets_each_feed_to_its_safe_flow_and_stops_additives():
    station = build_station(reactor())
    tags = {tag.name: tag for tag in station.tags}
    for name in ("pump.sludge", "pump.soda", "heartbeat"):
        station.written(tags[name], 50, now=0)
    assert station.tick(0, now=31)
    shown = [station.value(tags[name]).value for name in ("pump.sludge", "pump.soda")]
    assert shown == approx([10, 0])


def test_each_pump_is_served_on_its_own_device(bench):
    soda = {"node": None, "device": "skid", "holding": 7, "scale": 0.1}
    table = {
        "devices": {"skid": {"modbus": "tcp://127.0.0.1:502"}},
        "reactors": {"r": merged(TABLE, {"additives": {"soda": {"pump": soda}}})},
    }
    plant = bench.plant(table)
    urls = {server.url.partition(":")[0]: server.url for server in plant.servers.values()}
    with ModbusTcpClient("127.0.0.1", port=int(urls["tcp"].rpartition(":")[2])) as skid:
        assert not skid.write_register(7, 240).isError()

    async def scan():
        async with Client(urls["opc.tcp"]) as client:
            index = await client.get_namespace_index("urn:plant")
            writes = {"Sludge": 48.0, "Food": 1.5}
            writes |= {"Go": ua.Variant(1, ua.VariantType.UInt16)}
            writes |= {"Beat": ua.Variant(1, ua.VariantType.UInt32)}
            for name, value in writes.items():
                await client.get_node(f"ns={index};s={name}").write_value(value)
            return await client.get_node(f"ns={index};s=SludgeFlow").read_value()

    assert bench.call(scan) == approx(48)
    until(lambda: plant.twin.time)
    litres = {name: 1000 * pump.fed for name, pump in plant.twin.pumps.items()}
    assert litres == approx({"sludge": 2, "food": 1.5, "soda": 1})
