"""A device with several pumps, each of which it meters. Flows are in L/d."""

import math

from controller_service.link import Device, TagType
from tests.simulation.clock import DAY
from tests.simulation.plc import PlcLink, name_of

SWITCH_FLOW = 480


class Pump:
    def __init__(self, name, way):
        self.name, self.way = name, way
        self.tag, self.count, self.left = 0.0, 0, 0.0
        self.refuses = False
        self.cut_off = 0.0
        """What stops have taken off its doses. Only a readback could tell the service of it."""
        self.given = []
        """Pairs of a time and litres."""

    @property
    def flow(self):
        if self.way == "amount":
            return 20 * SWITCH_FLOW * (self.left > 0)
        return SWITCH_FLOW * bool(self.tag) if self.way == "switch" else self.tag

    def run(self, until, seconds):
        if litres := self.flow * seconds / DAY:
            if self.way == "amount":
                litres = min(litres, self.left)
                self.left -= litres
            self.given.append((until, litres))

    def since(self, moment=-math.inf):
        return sum(litres for time, litres in self.given if time > moment)


class SeveralPlc(Device):
    """With a `patience`, its watchdog ends all flows when the heartbeat stands still so long."""

    timeout, has_slow_tags = 4.0, False

    def __init__(self, host, pumps, clock, witness, patience=math.inf):
        self.endpoint, self.pumps, self.witness = f"opc.tcp://{host}:4840", pumps, witness
        self._clock, self._patience = clock, patience
        self.reachable, self.session, self.tags = True, 0, {"beat": 0, "ph": 7.2}
        self.beat_at = self._metered_until = clock.now

    def new_link(self):
        return _Link(self)

    def drop_links(self):
        self.session += 1

    def meter(self):
        began, now, silent_from = (
            self._metered_until,
            self._clock.now,
            self.beat_at + self._patience,
        )
        self._metered_until = now
        for pump in self.pumps.values():
            until = now if pump.way == "amount" else max(min(now, silent_from), began)
            pump.run(until, until - began)
            waits = pump.way == "switch" and began > silent_from + 1  # for the first heartbeat
            if now > silent_from + 1 and pump.way != "amount" and not waits:
                pump.tag = 0.0

    def read(self, name):
        if pump := self.pumps.get(name.removesuffix("_start")):
            return pump.count if name.endswith("_start") else pump.tag
        return self.tags[name]

    def type_of(self, name):
        if name not in self.pumps:
            return TagType("INT", "integer", 0, 32767)
        is_bit = self.pumps[name].way == "switch"
        return TagType("BOOL", "bit") if is_bit else TagType("LREAL", "float64")

    def refuses(self, name):
        return name in self.pumps and self.pumps[name].refuses

    def write(self, name, value):
        self.meter()
        if name == "beat":
            self.tags[name], self.beat_at = value, self._clock.now
            return
        pump = self.pumps[name.removesuffix("_start")]
        if name.endswith("_start"):
            if value != pump.count and pump.tag > 0:
                pump.left = pump.tag
                self.witness.dose_began(pump, pump.tag)
            pump.count = value
            return
        if pump.way == "switch" and value and not pump.tag:
            self.witness.dose_began(pump, 0.0)
        self.witness.written(pump, value)
        pump.cut_off += pump.left * (value <= 0)
        pump.tag, pump.left = value, pump.left * (value > 0)


class _Link(PlcLink):
    async def write(self, writes):
        refusals = ["denied" if self.plc.refuses(name_of(w.address)) else None for w in writes]
        await super().write([w for w, no in zip(writes, refusals, strict=True) if not no])
        return refusals
