"""Drives a controller by hand."""

import math

from controller_service.control import Reading
from tests.configs import make_reactor, merged

BAD = Reading(math.nan, "bad")
PERIOD = 15 / 1440
PI = {"kind": "pi", "signal": "bod", "setpoint": 20, "gain": 0.01, "integral_time": 1, "bias": 0.5}
FIXED = {"kind": "fixed_gain", "beta": 0.02}
GUARDED = {"signals": {"vfa": {}, "ph": {}}}


class Scanner:
    """Readings stay as last given, and the pump's tag holds what was last written."""

    def __init__(self, *layers, pump_at=0.0, **changes):
        for layer in layers:
            changes = merged(layer, changes)
        self.controller = make_reactor(**{"model": None, **changes}).controller()
        self.readings = {"methane": Reading(30.0), "bod": Reading(20.0), "pump": Reading(pump_at)}
        self.readings |= {"vfa": Reading(10.0), "ph": Reading(7.0)}
        self.events = []

    def scan(self, count=1, dt=PERIOD, time=None, **values):
        for name, value in values.items():
            self.readings[name] = value if isinstance(value, Reading) else Reading(value)
        for _ in range(count):
            decision = self.controller.step(self.readings, dt, time)
            self.events += decision.events
            if decision.write:
                self.readings["pump"] = Reading(decision.output)
        return decision

    def apply(self, command):
        self.controller.apply(command)

    @property
    def alarms(self):
        return {name for name, alarm in self.controller.view.alarms.items() if alarm.active}

    @property
    def terms(self):
        return self.controller.view.law.terms()
