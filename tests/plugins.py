"""Plug-ins for tests: those of the manual, and laws that misbehave on demand."""

import re

from tests.live import ROOT

_GUIDE = (ROOT / "docs/plugins.md").read_text("utf-8")
CREEP, CHECK, OBSERVER, PLANT = re.findall(r"```python\n(.*?)```", _GUIDE, re.S)
CONFIG, ENTRY_POINT = re.findall(r"```toml\n(.*?)```", _GUIDE, re.S)

GATED = """\
import os
import time
from dataclasses import dataclass

from controller_service.control import Estimate, Law, Observer, Parameters

HERE = os.path.dirname(__file__)


def obey(name):
    while os.path.exists(f"{HERE}/{name}-hangs"):  # it hangs here
        open(f"{HERE}/hanging-{os.getpid()}", "a").close()
    if os.path.exists(f"{HERE}/{name}-dies"):
        os._exit(3)
    time.sleep(0.03)
    print("chatter")


class GatedSettings(Parameters):
    signal: str = "bod"
    setpoint: float = 20.0
    feed: float = 0.5


@dataclass
class GatedState:
    steps: int = 0


class Gated(Law):
    kind = "gated"
    Settings = GatedSettings
    State = GatedState

    def step(self, sample):
        obey("law")
        self.state.steps += 1
        return self.settings.feed + 1e-4 * (self.state.steps % 7)

    def terms(self):
        return {"steps": self.state.steps, "process": os.getpid()}


class Watcher(Observer):
    kind = "watcher"

    def step(self, sample):
        obey("observer")
        return {"fed": Estimate(sample.feed, "1/d")}
"""


def line_of(text, words):
    (number,) = (n for n, line in enumerate(text.splitlines(), 1) if words in line)
    return number
