"""One reactor's part of a PLC: its tags, its clock, and the watchdog on the heartbeat."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from plant_emulator.sensors import Measurement
from plant_emulator.twin import Twin
from plant_tags import Address

logger = logging.getLogger(__name__)

Role = Literal[
    "signal", "pump", "amount", "start", "readback", "clock", "heartbeat", "alive", "valid"
]
WRITTEN = ("pump", "amount", "start", "heartbeat")
"""The roles of the tags that a client writes."""


@dataclass(frozen=True)
class TagSpec:
    """A variable to serve. Its canonical value is `raw * slope + intercept`."""

    address: Address
    name: str
    role: Role
    data_type: str = "Double"
    unit: str = ""
    slope: float = 1.0
    intercept: float = 0.0
    percent: str | None = None
    """The signal whose percentage of this tag's value is the canonical one."""
    endpoint: str = ""
    """Which server it is on."""
    bit: int = 0
    when: bool = True
    """For "valid": this bit shows `when` while the signal `name` is good."""
    line: str = ""
    """The feed or additive whose pump it belongs to."""


@dataclass
class Station:
    """A twin behind tags. `period` is in days; `watchdog` and all `now` are wall seconds."""

    name: str
    twin: Twin
    tags: list[TagSpec]
    period: float
    speed: float | None
    """Plant time per wall time. None: lockstep."""
    watchdog: float = 0.0
    fallbacks: Mapping[str, float] = field(default_factory=dict)
    """By pump: what the watchdog sets it to, if not to zero."""
    stopped: bool = False
    """As a PLC in STOP: old values stay, and writes are taken but do nothing until it runs."""
    alive: int = 0
    _amounts: dict[str, float] = field(default_factory=dict)
    """Of each pump's next dose."""
    _starts: dict[str, float] = field(default_factory=dict)
    _beat: object = None
    _beat_at: float | None = None
    _written_in_stop: dict[TagSpec, float] = field(default_factory=dict)

    def value(self, tag: TagSpec) -> Measurement | None:
        """Return what a tag should hold, or None if that is for its writer alone to say."""
        twin = self.twin
        if tag.role == "signal":
            value, quality = twin.readings[tag.name]
            if tag.percent:
                value /= twin.scenario.sensors[tag.percent].constant / 100 or 1.0
            if any((other.role, other.name) == ("valid", tag.name) for other in self.tags):
                quality = "good"  # its validity tag tells
        elif tag.role == "valid":
            is_good = tag.name not in twin.readings or twin.readings[tag.name].quality == "good"
            return Measurement(float(is_good), "good")
        elif tag.role in ("heartbeat", "start"):
            return None
        elif tag.role in ("clock", "alive"):
            value, quality = twin.time if tag.role == "clock" else self.alive, "good"
        else:
            pump, amount = twin.pumps[tag.line], self._amounts.get(tag.line, 0.0)
            values = {"pump": pump.command, "readback": pump.flow, "amount": amount}
            value, quality = values[tag.role], "good"
        return Measurement((value - tag.intercept) / tag.slope, quality)

    def written(self, tag: TagSpec, raw: float, now: float) -> bool:
        """Take a client's write. Return whether the plant has moved on."""
        if self.stopped:
            if tag.role in ("pump", "amount"):
                self._written_in_stop[tag] = raw
            return False
        self._written_in_stop.pop(tag, None)
        if tag.role in ("pump", "amount") and math.isfinite(raw):
            pump, value = self.twin.pumps[tag.line], max(raw * tag.slope + tag.intercept, 0.0)
            pump.command = value if tag.role == "pump" else 0.0
            if tag.role == "amount":
                self._amounts[tag.line] = value
                if value < 1e-12:
                    pump.end_dose()
        if tag.role == "start" and raw != self._starts.get(tag.line, 0):
            self._starts[tag.line] = raw
            self.twin.pumps[tag.line].dose(self._amounts.get(tag.line, 0.0))
        if tag.role != "heartbeat" or raw == self._beat:
            return False
        self._beat, self._beat_at = raw, now
        if self.speed is None:
            self.twin.advance(self.period)
        return self.speed is None

    def tick(self, seconds: float, now: float) -> bool:
        """Let wall time pass. Return whether the watchdog has just tripped."""
        for tag, raw in list(self._written_in_stop.items()):
            self.written(tag, raw, now)
        self.alive = (self.alive + 1) % 2**15
        if self.speed and seconds:
            self.twin.advance(seconds * self.speed / 86400)
        if not self.watchdog or self._beat_at is None or now - self._beat_at < self.watchdog:
            return False
        logger.warning("%s: no heartbeat for %g s; the feed falls back", self.name, self.watchdog)
        self._beat_at = None
        for name, pump in self.twin.pumps.items():
            pump.command = self.fallbacks.get(name, 0.0)
        return True
