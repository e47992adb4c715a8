"""A sensor's fault is not a reading."""

from pathlib import Path

import pytest
from pytest import approx

from controller_service.config import parse_config
from controller_service.control import Reading
from controller_service.control.signals.readings import Signals
from controller_service.control.signals.table import SIGNALS
from controller_service.link import Value
from controller_service.link.oversights import oversights
from controller_service.link.values import read_tag

SCAN = 1 / 1440
SIEMENS = 0.0036169


def table(pump=0, **signals):
    return {
        "volume": "480 L",
        "start_mode": "auto",
        "signals": signals,
        "pump": {"device": "plc", "holding": pump, "unit": "L/h", "max": "40 L/h"},
        "law": {"kind": "constant", "output": "14 L/h"},
    }


def reactors(**tables):
    devices = {"plc": {"modbus": "tcp://plc.example"}}
    return list(parse_config({"devices": devices, "reactors": tables}, Path()).reactors.values())


def shown(name, raws, is_fed=True, **keys):
    """Return the signal's quality after each raw value, and the last fault."""
    (reactor,) = reactors(r=table(**{name: {"holding": 5, **keys}}))
    signals, tag, found = Signals(reactor.control.signals), reactor.tags[name], []
    for raw in raws:
        signals.update({name: read_tag({tag.address: Value(raw)}, tag)}, SCAN, is_fed)
        found.append(signals.states[name].quality == "good")
    return found if found[-1] else [*found, signals.fault(name)]


@pytest.mark.parametrize(
    ("raw", "percent"),
    [
        # S7-1200 system manual, table A-160; each also as a register without a sign has it.
        (27_648, 100),
        (32_511, 117.589),
        (-17, -0.0615),
        (65_519, -0.0615),
        (32_512, None),
        (32_767, None),
        (32_767.0, None),
        (-32_768, None),
        (32_768, None),
    ],
)
def test_a_siemens_cards_values(raw, percent):
    (reactor,) = reactors(r=table(level={"holding": 5, "scale": SIEMENS, "unit": "%"}))
    tag = reactor.tags["level"]
    value, quality = read_tag({tag.address: Value(raw)}, tag)
    assert (value if quality == "good" else None) == approx(percent, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "good", "faults"),
    [
        ({"scale": 0.01}, [32_766, 40_000], [32_767, 32_768, 65_535]),
        ({"scale": 0.01, "type": "int16"}, [-5], [32_767, -32_768]),
        ({"scale": 100 / 65_535}, [32_767, 32_768], [65_535]),
        ({"type": "int32"}, [32_767], [2**31 - 1, -(2**31)]),
        ({"type": "float32"}, [32_767.0, 65_535.0], []),
    ],
)
def test_the_ends_of_an_integer_type_are_faults(keys, good, faults):
    found = shown("level", [*faults, *good], **keys)
    assert found == [False] * len(faults) + [True] * len(good)


def test_a_counter_passes_through_any_value():
    (reactor,) = reactors(r=table(methane={"holding": 5, "unit": "NmL", "counter": "total"}))
    tag = reactor.tags["methane"]
    assert {read_tag({tag.address: Value(x)}, tag).quality for x in (32_767, 65_535)} == {"good"}


@pytest.mark.parametrize("name", SIGNALS)
def test_each_known_signal_has_a_range_by_default(name):
    assert shown(name, [7.0, -1e3, 1e9], type="float32")[:3] == [True, False, False]


@pytest.mark.parametrize(
    ("name", "keys", "good", "bad", "label"),
    [
        ("ph", {}, 7.2, 0.0, "pH"),
        ("ph", {"label": "Probe 3"}, 4.5, 14.0, "Probe 3"),
        ("temperature", {"unit": "°F"}, 131.0, 1562.0, "Temperature"),
        ("ch4", {"unit": "%"}, 60.0, 0.0, "CH4"),
        ("alkalinity", {"unit": "mg/L"}, 4000.0, 0.0, "Alkalinity"),
    ],
)
def test_the_alarm_names_the_sensor(name, keys, good, bad, label):
    *found, fault = shown(name, [good, bad], **keys)
    assert found == [True, False]
    assert fault.lower().startswith(f"{label} is outside its range".lower())


def test_a_fed_reactors_acids_do_not_drop_to_zero():
    vfa = {"unit": "mg/L"}
    dropped = "VFA has dropped to exactly zero (a lost sensor?)"
    assert shown("vfa", [480, 0, 0, 470, 0], **vfa) == [True, False, False, True, False, dropped]
    assert shown("vfa", [0], **vfa) == [False, dropped]
    assert shown("vfa", [480, 50, 0, 0], **vfa) == [True] * 4
    assert shown("vfa", [480, 0], is_fed=False, **vfa) == [True] * 2
    assert shown("vfa", [4800, 0], is_fed=False, **vfa) == [True, False, dropped]  # as in a trip
    assert shown("vfa", [480, 0], range=["-1 mg/L", "9000 mg/L"], **vfa) == [True] * 2


def test_balanced_does_not_answer_a_lost_sensor_with_feed():
    law = {"kind": "balanced", "signal": "vfa", "setpoint": "480 mg/L", "nominal": "14 L/h"}
    (reactor,) = reactors(r={**table(vfa={"holding": 5, "unit": "mg/L"}), "law": law})
    controller, feed, feeds = reactor.controller(), 14 * 24 / 480, []
    for scan in range(600):
        vfa = Reading(480 / 60.052 * (scan < 100))
        feed = controller.step({"vfa": vfa, "pump": Reading(feed)}, 10 * SCAN).output
        feeds.append(feed * 480 / 24)
    assert (max(feeds), feeds[-1]) == approx((14, 0), abs=0.01)
    assert "signal.vfa" in controller.view.alarms


def test_check_warns_of_one_probe_in_two_reactors_but_not_of_one_feed():
    signals = {"vfa": {"holding": 5}, "cod_in": {"holding": 6}}
    both = reactors(
        r=table(0, ph={"holding": 7}, **signals), q=table(1, ph={"holding": 8}, **signals)
    )
    assert oversights(both[0], both) == [
        "vfa: q reads the same tag as its vfa; is one of them wrong?"
    ]


def test_check_warns_of_a_key_that_has_no_effect():
    (reactor,) = reactors(r={**table(), "plc": {"plant_timeout": "5 s"}})
    assert oversights(reactor, []) == [
        "plant_timeout has no effect without plant_heartbeat or clock"
    ]
