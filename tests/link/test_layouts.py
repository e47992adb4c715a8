"""Tags as PLCs lay them out, against the emulator. test_peer.py has them on another stack."""

import pytest
from pytest import approx

from controller_service.config import ConfigError, parse_config
from plant_emulator.scenario import Event
from tests.configs import merged
from tests.live import STEADY, alarm_names, checked, config_table, over
from tests.waiting import until

ARRAY, PROBES, STATUS = (f"nsu=urn:plant;s={name}" for name in ("Out", "Probes", "Status"))
PROBE = {"modbus": "tcp://127.0.0.1:5021", "words": "low_first", "timeout": "0.5 s"}


def is_at_the_reference_state(status):
    """Dimitrova and Krastanov's, for BOD 20."""
    found = [status["signals"][name]["value"] for name in ("methane", "bod")]
    return [*found, status["output"]] == approx([36.8172, 20, 0.777233], rel=1e-3)


def test_elements_members_and_validity_bits_close_the_loop(bench):
    signals = {
        "methane": {"node": PROBES, "member": "Gas.Value", "valid": {"node": STATUS, "bit": 3}},
        "bod": {"node": PROBES, "member": "Liquid[1]", "valid": {"node": STATUS, "bit": 9}},
    }
    signals["bod"]["valid"]["when"] = False
    layout = {
        "signals": signals,
        "pump": {"node": ARRAY, "element": 2, "safe": 0.7},
        "opcua": {"heartbeat": {"node": ARRAY, "element": 0}},
    }
    plant, api = bench.pair(STEADY, layout)
    assert is_at_the_reference_state(api.days(0.2))
    server = plant.server.server
    assert bench.call(server.get_node("ns=2;s=Out").read_value)[1:] == approx([0, 0.777233], 1e-3)
    assert bench.call(server.get_node("ns=2;s=Status").read_value) == 0b1000

    bench.call(plant.twin.inject, Event(0, "sensor", 1e3, signal="bod", fault="bad"))
    status = api.wait(state="failsafe")
    assert [status["signals"][name]["quality"] for name in signals] == ["good", "bad"]
    report = checked(
        bench, config_table("am2", STEADY, layout, opcua={"plant_heartbeat": None}), plant.url
    )
    assert "bod.valid: it says that the value is not good" in report.problems

    for keys, advice in (
        ({"member": None}, "pick one of Gas, Liquid with member"),
        ({"member": "Gas.Valu"}, "it has no member Valu, only Value"),
        ({"member": "Liquid[2]"}, "it has 2 elements"),
        ({"node": ARRAY, "member": None, "element": 7}, "it has 3 elements"),
    ):
        table = config_table("am2", STEADY, layout, signals={"methane": keys})
        assert advice in checked(bench, table, plant.url).problems[0]


def test_a_second_device_costs_only_its_own_signals(bench, link):
    table = over(link, config_table("am2", STEADY))
    ph = {"device": "probe", "input": 4, "type": "float32", "valid": {"discrete": 0}}
    table = merged(table, {"devices": {"probe": PROBE}})
    table["reactors"]["pilot"]["signals"]["ph"] = ph
    plant = bench.plant(table)
    api = bench.service(table, *plant.moved).api
    status = api.wait(lambda status: status["signals"]["ph"]["quality"] == "good", state="auto")
    assert status["signals"]["ph"]["value"] == approx(plant.twin.readings["ph"].value)

    probe = plant.servers[PROBE["modbus"]]
    bench.call(probe.stop)
    api.wait(lambda s: {"device", "signal.ph"} <= alarm_names(s))
    assert is_at_the_reference_state(status := api.days(0.2))
    assert (status["state"], status["signals"]["ph"]["quality"]) == ("auto", "bad")
    bench.call(probe.start, "127.0.0.1", int(probe.url.rpartition(":")[2]))
    api.wait(lambda status: alarm_names(status) <= {"overrun"})


def test_the_law_holds_when_the_device_with_its_signal_is_lost_and_a_stop_goes_out(bench):
    table = config_table(
        "am2", STEADY, signals={"bod": {"node": None, "device": "lab", "input": 0}}
    )
    table["devices"] = {"lab": PROBE}
    plant = bench.plant(table)
    api = bench.service(table, *plant.moved).api
    api.wait(lambda status: status["signals"]["bod"]["value"] == 20, state="auto")
    bench.call(plant.servers[PROBE["modbus"]].stop)
    api.wait(state="failsafe")
    api.change("mode", mode="manual", output=0.5)
    until(lambda: plant.twin.command == 0.5)
    api.change("mode", mode="stop")
    until(lambda: plant.twin.command == 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pump": {"member": "Speed"}}, "pump: a member cannot be written"),
        ({"pump": {"holding": 1}}, "not both node and holding"),
        ({"pump": {"words": "low_first"}}, "words goes with holding or input"),
        ({"pump": {"node": None, "holding": 1}}, "holding needs device"),
        ({"pump": {"node": None, "device": "prob", "holding": 1}}, "no device is named 'prob'"),
        ({"pump": {"node": None, "device": "probe", "input": 1}}, "cannot write input"),
        ({"pump": {"node": None, "device": "probe", "coil": 1}}, "a coil is one bit"),
        ({"pump": {"node": None, "device": "probe", "holding": 400001}}, "40001 .* holding = 0"),
        ({"pump": {"node": None, "device": "probe", "holding": 1}}, "must be on the pump's device"),
        (
            {
                "pump": {"node": None, "device": "probe", "holding": 1, "scale": 1e-5},
                "opcua": None,
                "signals": {"methane": {"node": None}, "bod": {"node": None}},
            },
            "raw value 144000, and uint16 holds only 0 to 65535",
        ),
        ({"signals": {"bod": {"device": "probe"}}}, "probe speaks Modbus"),
        ({"signals": {"bod": {"valid": {"bit": 1}}}}, "needs one of node, holding"),
        (
            {"signals": {"bod": {"valid": {"device": "probe", "input": 0, "bit": 16}}}},
            "has no bit 16",
        ),
        (
            {"signals": {"bod": {"node": "nsu=urn:plant;s=FeedSetpoint", "element": 1}}},
            "would overwrite what it measures",
        ),
    ],
)
def test_a_tag_that_cannot_work_is_refused_at_load(tmp_path, changes, cause):
    table = {**config_table("am2", changes), "devices": {"probe": PROBE}}
    with pytest.raises(ConfigError, match=cause):
        parse_config(table, tmp_path)


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ({"modbus": "192.168.0.7"}, "must look like"),
        ({"modbus": "rtu:///dev/ttyUSB0?baud=9600"}, "a key of its own"),
        ({"modbus": "tcp://plc.example", "baud": 9600}, "baud goes with a serial line"),
        ({"modbus": "rtu:///dev/ttyUSB0", "unit_id": 0}, "0 would reach every unit"),
    ],
)
def test_a_device_that_cannot_work_is_refused_at_load(tmp_path, device, cause):
    table = {**over("modbus", config_table()), "devices": {"plc": device}}
    with pytest.raises(ConfigError, match=f"devices.plc.*{cause}"):
        parse_config(table, tmp_path)


def test_two_writers_may_not_share_a_register(tmp_path):
    table = over("modbus", config_table())
    pilot = table["reactors"]["pilot"]
    pilot["plc"]["heartbeat"]["holding"] = pilot["pump"]["holding"] + 1
    with pytest.raises(ConfigError, match="exactly one writer"):
        parse_config(table, tmp_path)
