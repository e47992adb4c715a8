"""One reactor's tags on a device: what to read, what it means, and what to write."""

from collections.abc import Container, Mapping

from controller_service.config import Reactor
from controller_service.config.common import seconds
from controller_service.control import Reading
from controller_service.control.signals.readings import FEED, of_line
from controller_service.link import TagType, Value
from controller_service.link.values import methane_of, read_tag, time_of
from controller_service.runtime.heartbeat import Heartbeat
from controller_service.runtime.pump_tags import NO_SUCH_TAG, PumpTags
from plant_tags import Address


class PlantFaultError(Exception):
    """The device answers, but this reactor cannot be controlled through it."""

    def __init__(self, alarm: str, message: str) -> None:
        super().__init__(message)
        self.alarm = alarm


class ReactorTags:
    """Outlives links; `learn_types` fits it to each new one."""

    def __init__(self, reactor: Reactor) -> None:
        self._reactor, wiring = reactor, reactor.wiring
        pumps = {name: each for name, each in reactor.pumps.items() if each.pump.way != "hand"}
        self.pumps = {name: PumpTags(each) for name, each in pumps.items()}
        self._near = [tags for tags in self.pumps.values() if tags.endpoint == wiring.endpoint]
        self._heartbeat = wiring.heartbeat
        self._clock, self._plant_heartbeat = wiring.clock, wiring.plant_heartbeat
        self._tags = {n: tag for n in reactor.signals if (tag := reactor.tags[n]).address}
        self._tags |= {of_line(n, FEED): x.tags[FEED] for n, x in pumps.items() if FEED in x.tags}
        self._days_per_tick = reactor.units.factor(wiring.clock_unit, "d")
        self.to_read: dict[str, list[Address]] = {wiring.endpoint: []}
        """By endpoint."""
        for address in reactor.addresses:
            self.to_read.setdefault(wiring.endpoint_of(address), []).append(address)
        self.to_write = [address for tags in self._near for address in tags.addresses]
        self.to_write += filter(None, [self._heartbeat])
        self.stale = False
        """A tag was not found: it is worth looking the tags up again."""
        self.stands_still: str | None = None
        """The endpoint on which the PLC's heartbeat, or its clock, has stopped."""
        self.heartbeat: Heartbeat | None = None
        self._unusable: str | None = None
        self._last_change: dict[str, tuple[object, float]] = {}

    def signals(self, endpoint: str, names: Container[str] | None = None) -> list[Address]:
        """Return the tags there that a scan can do without: all, or those with these names."""
        chosen = (tag for name, tag in self._tags.items() if names is None or name in names)
        there = set(self.to_read.get(endpoint, ())) - {
            *self.to_write,
            self._clock,
            self._plant_heartbeat,
        }
        return [address for tag in chosen for address in tag.addresses if address in there]

    def learn_types(self, types: Mapping[Address, TagType | None]) -> None:
        """Take the types of the tags in `to_write`."""
        self._unusable = None
        for tags in self._near:
            try:
                tags.learn_types(types)
            except ValueError as error:
                self._unusable = self._unusable or str(error)
        if self._heartbeat is None or self._unusable:
            return
        if (kind := types[self._heartbeat]) is None or kind.kind == "other":
            cause = f"it is of type {kind.name}, not a number or a bit" if kind else NO_SUCH_TAG
            self._unusable = f"The heartbeat's tag {self._heartbeat} cannot be used: {cause}"
        elif self.heartbeat is None or self.heartbeat.kind != kind:
            self.heartbeat = Heartbeat(self._heartbeat, kind)

    def decode(
        self, values: Mapping[Address, Value], now: float
    ) -> tuple[dict[str, Reading], float | None]:
        """Return the readings and the plant's time in days; `now` is in monotonic seconds."""
        reactor, self.stands_still = self._reactor, None
        self.stale = any(
            values[a].quality == "no_such_tag" for a in self.to_read[reactor.wiring.endpoint]
        )
        if self.heartbeat and self._heartbeat:
            self.heartbeat.see(values[self._heartbeat].if_good, now)
        if self._unusable:
            raise PlantFaultError("link", self._unusable)
        readings = {name: read_tag(values, tag) for name, tag in self._tags.items()}
        for name, tags in self.pumps.items():
            readings |= {of_line(name, key): each for key, each in tags.readings(values).items()}
        if percent := reactor.methane_percent_signal:
            readings["methane"] = methane_of(readings["methane"], readings[percent])
        if self._plant_heartbeat:
            beat = values[self._plant_heartbeat].if_good
            if self._unchanged_for("heartbeat", beat, now) > reactor.plant_timeout:
                self.stands_still = reactor.wiring.endpoint_of(self._plant_heartbeat)
                cause = "cannot be read" if beat is None else "stands still"
                raise PlantFaultError(
                    "plant_heartbeat", f"The PLC's heartbeat {cause}: is it in STOP?"
                )
        if not self._clock:
            return readings, None
        clock = time_of(values[self._clock].if_good, self._days_per_tick)
        if clock is None:
            raise PlantFaultError("link", f"The plant's clock {self._clock} cannot be read")
        # With time standing still the law would never step, nor would a hold ever end.
        longest = 2 * seconds(reactor.period) + reactor.plant_timeout
        if self._unchanged_for("clock", clock, now) > longest:
            self.stands_still = reactor.wiring.endpoint_of(self._clock)
            raise PlantFaultError("plant_heartbeat", "The plant's clock stands still")
        return readings, clock

    def reset_stall_timer(self) -> None:
        """A plant in lockstep rightly stands still while we send no heartbeat."""
        self._last_change.pop("clock", None)

    def _unchanged_for(self, name: str, value: object, now: float) -> float:
        """Return for how many seconds a value has not changed. None and NaN are no change."""
        last = self._last_change.get(name)
        if last is None or (value is not None and value != last[0] and value == value):
            last = self._last_change[name] = value, now
        return now - last[1]
