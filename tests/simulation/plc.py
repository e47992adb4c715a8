"""A PLC that runs the blocks of plc/doses.st and plc/watchdog.st, and meters its pump."""

import asyncio
import math

from controller_service.link import Device, Link, LinkError, TagType, Value
from tests.simulation.clock import DAY
from tests.simulation.ledger import Dose

_LATENCY = 0.005
_REAL, _INT, _BOOL = (
    TagType("LREAL", "float64"),
    TagType("INT", "integer", 0, 32767),
    TagType("BOOL", "bit"),
)


class Plc(Device):
    """It tells `witness` of each scan, each dose and each flow. Flows are in L/d."""

    endpoint = "opc.tcp://plc.example:4840"
    timeout = 4.0
    has_slow_tags = False

    def __init__(self, setup, clock):
        self._setup, self._clock = setup, clock
        self.witness = None
        self.tags = {"pump": 0.0, "start": 0, "beat": 0, "ph": 7.2}
        self.reachable, self.session, self._dosed_in = True, 0, 0
        self.clock_error = self.error_when_read = 0.0
        self.was_restarted_unseen = False
        self.dose = None
        """The one that is running."""
        self._powered_at = clock.now - 30.3 * DAY
        self._beat_at, self._metered_until, self._repeats = -math.inf, clock.now, 0

    def new_link(self):
        self._repeats = 0
        return PlcLink(self)

    def drop_links(self):
        self.session += 1

    def restart(self, retentive):
        self.meter()
        self._end_dose()
        self.drop_links()
        self._powered_at, self._beat_at = self._clock.now, -math.inf
        if self._setup.plc_clock == "run time":
            self.clock_error, self.was_restarted_unseen = 0.0, True
        if not retentive:
            self.tags |= {"pump": 0.0, "start": 0, "beat": 0}

    def meter(self):
        """Let the pump run up to now."""
        began, now, setup = self._metered_until, self._clock.now, self._setup
        self._metered_until = now
        silent_from = self._beat_at + setup.patience
        until = now if setup.dosing == "amount" else max(min(now, silent_from), began)
        if setup.takes_a_rate:
            self.witness.flowed(began, until, self.tags["pump"])
            if now > silent_from + 1:
                self.tags["pump"] = 0.0
        elif dose := self.dose:
            dose.metered = min(dose.metered + setup.flow * (until - began) / DAY, dose.ordered)
            if dose.metered == dose.ordered:
                self._end_dose()

    def read(self, name):
        if name == "clock":
            self.error_when_read, self.was_restarted_unseen = self.clock_error, False
            return self.time
        return self.tags[name]

    @property
    def time(self):
        origin = self._powered_at if self._setup.plc_clock == "run time" else 0.0
        return self._clock.now - origin + self.clock_error

    @property
    def known_error(self):
        """With the link down, the service counts on from the time that it last read."""
        goes_on = self._setup.dosing == "hand" and not self.reachable
        return self.error_when_read if goes_on else self.clock_error

    def write(self, name, value):
        self.meter()
        was, self.tags[name] = self.tags[name], value
        if name == "pump":
            self._repeats = self._repeats + 1 if value == was else 0
            # A new link writes once, and a stop may go out beside the scan too.
            self.witness.check(self._repeats <= 3, "a needless write", f"{value} again")
        stays_on = self.dose and self._dosed_in == self.session
        if name == "beat" and value != was:
            self._beat_at = self._clock.now
        elif name == "start" and value == was % 32767 + 1 and self.tags["pump"] > 0:
            self._begin_dose(self.tags["pump"] / self._setup.per_litre)
        elif name == "pump" and self._setup.takes_a_rate:
            self._beat_at = max(self._beat_at, self._clock.now - self._setup.patience)
            self.witness.rate_was_set(value)
        elif name == "pump" and value <= 0:
            self._end_dose()
        elif name == "pump" and self._setup.dosing == "switch" and not stays_on:
            self._begin_dose(math.inf)

    def type_of(self, name):
        if name == "pump":
            return _BOOL if self._setup.dosing == "switch" else _REAL
        return _INT

    def _begin_dose(self, litres):
        self._end_dose()
        self.dose, self._dosed_in = Dose(self._clock.now, litres), self.session
        self.witness.dose_began(self.dose)

    def _end_dose(self):
        dose, self.dose = self.dose, None
        if dose:
            dose.ended = self._clock.now
            self.witness.dose_ended(dose)


def name_of(address):
    return str(address).rpartition("=")[2]


class PlcLink(Link):
    def __init__(self, plc):
        self.plc, self._session = plc, plc.session

    async def _travel(self):
        await asyncio.sleep(_LATENCY)
        if not self.plc.reachable or self._session != self.plc.session:
            raise LinkError("connection reset")

    async def connect(self):
        await self._travel()

    async def read(self, addresses, max_age=0.0):
        await self._travel()
        self.plc.meter()
        if "ph" in map(name_of, addresses):  # else a pump's tag is only read back
            self.plc.witness.scan_began()
        loop = asyncio.get_running_loop()
        loop.stir(0.1)
        loop.stop()  # so that the site can act in the middle of the scan
        values = [self.plc.read(name_of(address)) for address in addresses]
        return [each if isinstance(each, Value) else Value(each) for each in values]

    async def types(self, addresses):
        await self._travel()
        return [self.plc.type_of(name_of(address)) for address in addresses]

    async def write(self, writes):
        if writes:
            await self._travel()
            for write in writes:
                self.plc.write(name_of(write.address), write.raw)
            await self._travel()  # the answer too may be lost
        return [None] * len(writes)

    async def inspect(self, address):
        raise NotImplementedError

    async def close(self):
        pass
