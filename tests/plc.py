"""A reactor in plant units and wall time, as the tests of edits and of the lab use it."""

from tests.live import config_table

FLOW = 948 / 24
"""L/h at a dilution of 1/d."""


def plc_table(*layers, name="pilot", service=None, **changes):
    quick = {
        "scan": "0.02 s",
        "start_mode": "auto",
        "opcua": {"endpoint": "opc.tcp://127.0.0.1"},
        "pump": {"rate_limit": None, "readback": None},
        "emulator": {"noise": 0.0},
    }
    table = config_table("plc", quick, *layers, service=service, **changes)
    table["reactors"] = {name: table["reactors"]["pilot"]}
    return table


LAB = {"signals": {"vfa": {"node": None, "flat_for": None, "manual": True}}}
