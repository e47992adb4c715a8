"""500 m3 with sludge, grease and soda. Each feed brings 600 kg of VS a day."""

from pathlib import Path

from controller_service.config import parse_config
from controller_service.control import Reading
from tests.configs import merged

M3 = 500
"""The m3/d at a dilution rate of one."""


def pump(name, unit, most):
    return {"node": f"nsu=urn:plant;s={name}", "unit": unit, "max": f"{most} {unit}"}


def by_hand(most, **dosing):
    return {"node": None, "unit": None, "max": most, "dosing": {"by": "hand", **dosing}}


def table_of(*layers, **changes):
    table = {
        "volume": "500 m3",
        "timezone": "UTC",
        "scan": "0.02 s",
        "period": "1 h",
        "transfer": 0,
        "start_mode": "auto",
        "law": {"kind": "planned"},
        "opcua": {"endpoint": "opc.tcp://127.0.0.1", "heartbeat": "nsu=urn:plant;s=Heartbeat"},
        "signals": {
            "ph": {"node": "nsu=urn:plant;s=pH"},
            "alkalinity": {"manual": True, "unit": "mg/L"},
        },
        "feeds": {
            "sludge": {
                "feedstock": {"kind": "sewage_sludge", "vs": "3 %"},
                "pump": pump("Sludge", "m3/d", 40),
                "plan": "20 m3/d",
            },
            "grease": {
                "feedstock": {"kind": "food_waste", "vs": "15 %"},
                "pump": pump("Grease", "m3/d", 10),
                "plan": "4 m3/d",
                "cut_first": True,
            },
        },
        "additives": {
            "soda": {
                "what": "alkali",
                "strength": "1 mol/L",
                "pump": pump("Soda", "L/d", 20_000),
                "alkalinity_low": "2500 mg/L",
            }
        },
    }
    for layer in (*layers, changes):
        table = merged(table, layer)
    return table


def config_of(*layers, **changes):
    reactors = {"pilot": table_of(*layers, **changes)}
    return {"service": {"listen": "127.0.0.1:0"}, "reactors": reactors}


def reactor_of(*layers, **changes):
    return parse_config(config_of(*layers, **changes), Path.cwd()).reactors["pilot"]


class Plant:
    """Its pumps hold what they are told, and `given` has the m3 of each."""

    def __init__(self, *layers, **changes):
        self.reactor = reactor_of(*layers, **changes)
        self.controller = self.reactor.controller()
        self.flows = dict.fromkeys(self.reactor.lines, 0.0)
        self.given = dict(self.flows)
        self.readings = {"ph": 7.2}

    def run(self, hours=1, **readings):
        """Return the last flows, in m3/d."""
        self.readings |= readings
        for _ in range(hours):
            held = {f"pump.{name}": flow / M3 for name, flow in self.flows.items()}
            values = {name: Reading(x) for name, x in (held | self.readings).items()}
            self.decision = self.controller.step(values, 1 / 24)
            if self.decision.write:
                self.flows = {name: M3 * x.output for name, x in self.decision.lines.items()}
            self.given = {name: self.given[name] + x / 24 for name, x in self.flows.items()}
        return self.flows

    def alarm(self, name):
        alarm = self.controller.view.alarms.get(name)
        return alarm.message if alarm and alarm.active else None
