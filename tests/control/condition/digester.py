"""A made-up digester of 1,000 L, whose readings are entered by hand each morning."""

import random
from pathlib import Path

from controller_service.config import parse_config
from controller_service.control import Reading, Time
from controller_service.control.commands import SetRecord
from controller_service.control.record.facts import Fact

PLAN = 0.05
USUAL = {
    **{"methane": 40.0, "ph": 7.3, "vfa": 5.0, "fos_tac": 0.15},
    **{"alkalinity": 100.0, "ammonium": 80.0, "temperature": 37.0, "ch4": 62.0},
}
"""Gas is in mmol/L/d, and concentrations in mmol/L."""
NOISE = {"methane": 0.05, "ph": 0.004, "vfa": 0.1, "fos_tac": 0.07, "temperature": 0.005}
FULL = ("methane", "ph", "vfa", "alkalinity", "ammonium", "temperature")


def reactor_with(names, tags=(), **changes):
    table = {
        "volume": "1000 L",
        "period": "6 h",
        "start_mode": "auto",
        "signals": {n: {} if n in tags else {"manual": True, "expires": "10 d"} for n in names},
        "pump": {"max": 4 * PLAN, "safe": PLAN},
        "law": {"kind": "planned", "feed": PLAN},
    }
    return parse_config({"reactors": {"r": table | changes}}, Path.cwd()).reactors["r"]


class Digester:
    """Its gas follows what it was fed the day before, unless a day says otherwise."""

    def __init__(self, *names, **changes):
        self.signals = names or FULL
        self.controller = reactor_with(self.signals, **changes).controller()
        self.facts, self.alarms, self.feed, self._fed = [], [], PLAN, PLAN
        self._dice, self._steps = random.Random(1), 0
        self._step()

    def _step(self):
        time = Time(self._steps / 4, None)
        decision = self.controller.step({"pump": Reading(self.feed)}, 0.25 * bool(time[0]), time)
        self._steps += 1
        self.alarms += [event.subject for event in decision.events if event.kind == "alarm"]
        self.feed = decision.output if decision.write else self.feed

    def enter(self, kind, subject="", value=0.0, ago=0.0, **more):
        time, number = self.controller.view.now - ago, len(self.facts) + 1
        self.replace(None, Fact(kind, subject, time, value, None, number, **more))
        return self.facts[-1]

    def replace(self, old, new):
        """Correct a fact, or with None withdraw it."""
        self.facts = [fact for fact in (*self.facts, new) if fact not in (old, None)]
        self.controller.apply(SetRecord(facts=tuple(self.facts)))

    def days(self, count=1, gas=1.0, **values):
        """`gas` is the share of what the feed should give. A value of None is not measured."""
        for _ in range(count):
            usual = USUAL | {"methane": USUAL["methane"] * gas * self._fed / PLAN}
            for name in self.signals:
                if (value := (usual | values)[name]) is not None:
                    noise = self._dice.gauss(1, NOISE.get(name, 0.03)) if name not in values else 1
                    self.enter("result", name, value * noise)
            self._fed = 0.0
            for _ in range(4):
                self._fed += self.feed / 4
                self._step()
        return self

    @property
    def report(self):
        return self.controller.view.report()

    @property
    def verdict(self):
        return self.report.verdict

    @property
    def share(self):
        return self.feed / PLAN
