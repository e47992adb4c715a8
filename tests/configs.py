"""Builds configs for tests from an example, with changes laid over it."""

import tomllib
from pathlib import Path

from controller_service.config import parse_config
from controller_service.config.defaults import Defaults
from controller_service.config.examples import examples
from controller_service.config.problems import Problems
from controller_service.control.catalogue import Catalogue


def merged(base, changes):
    """Lay `changes` over `base`. None removes a key; a table with a `kind` or `plant` replaces."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and not {"kind", "plant"} & value.keys() and key != "start":
            below = result.get(key)
            result[key] = merged(below if isinstance(below, dict) else {}, value)
        else:
            result[key] = value
    return result


def _example(name):
    """Or one of the tests' own, beside this file."""
    path = examples().get(name) or Path(__file__).with_name(f"{name}.toml")
    return tomllib.loads(path.read_text(encoding="utf-8"))


def reactor_table(example="am2", **changes):
    """Of the example's first reactor."""
    whole = _example(example)
    name, own = next(iter(whole["reactors"].items()))
    defaults = Defaults(whole.get("defaults", {}), Catalogue(), Problems())
    return merged(defaults.under(name, own), changes)


def devices_table(example):
    return {key: table for key, table in _example(example).items() if key == "devices"}


def make_reactor(example="am2", **changes):
    """Return the example's reactor, named pilot: `make_reactor(law={"setpoint": 15})`."""
    table = {**devices_table(example), "reactors": {"pilot": reactor_table(example, **changes)}}
    return parse_config(table, Path.cwd()).reactors["pilot"]


def dosed_table(by, **dosing):
    """10 L, fed 2 gVS/L/d of a feed with 80 g/kg, which is 250 mL/d, in four doses."""
    ways = {
        "amount": {"unit": "mL", "start": "nsu=urn:plant;s=DoseNumber"},
        "switch": {"flow": "1500 mL/d"},
    }
    every = {} if "at" in dosing else {"every": "6 h"}
    pump = {"max": "5 gVS/L/d", "dosing": {"by": by, **every, **ways.get(by, {}), **dosing}}
    return {
        "volume": "10 L",
        "period": "1 h",
        "scan": "0.02 s",
        "timezone": "Europe/Berlin",
        "start_mode": "auto",
        "feedstock": {"kind": "cattle_slurry", "vs": "80 g/kg"},
        "opcua": {
            "endpoint": "opc.tcp://127.0.0.1",
            "heartbeat": "nsu=urn:plant;s=Heartbeat",
            "clock": {"node": "nsu=urn:plant;s=Time", "unit": "d"},
        },
        "signals": {"ph": {"node": "nsu=urn:plant;s=pH"}},
        "pump": pump if by == "hand" else {**pump, "node": "nsu=urn:plant;s=Pump"},
        "law": {"kind": "planned", "feed": "2 gVS/L/d"},
        "emulator": {"speed": "lockstep"},
    }


def dosed_reactor(by, dosing=None, **changes):
    table = merged(dosed_table(by, **(dosing or {})), changes)
    return parse_config({"reactors": {"pilot": table}}, Path.cwd()).reactors["pilot"]
