"""Stations, the servers that show their tags, and the passing of time."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterator, Sequence

from plant_emulator.sensors import Measurement
from plant_emulator.station import Station, TagSpec
from plant_tags import Address


class Emulator:
    """A reactor's tags may be on several servers, and a server may have several reactors."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self.stations = stations
        self.servers: dict[str, TagServer] = {}
        """By the endpoint that each stands in for."""
        self.on_advance: Callable[[Station], Awaitable[None]] | None = None
        """Awaited whenever a station's time has moved, before its tags show it."""
        self.is_seen = False
        """A client has read a tag."""
        self._failure: Exception | None = None

    async def run(self) -> None:
        """Keep the plants' time until cancelled. Raises if a plant cannot be integrated."""
        paces = [s.period * 86400 / s.speed / 2 for s in self.stations if s.speed]
        pace, last = max(0.01, min([0.25, *paces])), time.monotonic()
        while self._failure is None:
            await asyncio.sleep(pace)
            now = time.monotonic()
            for station in self.stations:
                if station.stopped:
                    continue
                # An accelerated plant would starve for weeks while its controller starts.
                # After a stall of this machine it falls behind, rather than leaping ahead.
                passed = now - last
                if (station.speed or 0) > 1:
                    passed = min(passed, 3 * pace) if self.is_seen else 0.0
                tripped = station.tick(passed, now)
                await self._publish(station, with_pump=tripped)
            last = now
        raise self._failure

    async def written(self, station: Station, tag: TagSpec, raw: float) -> None:
        """Call it before the write is answered, so that the next read sees the next period."""
        try:
            if station.written(tag, raw, time.monotonic()):
                await self._publish(station)
        except Exception as error:
            self._failure = error

    async def _publish(self, station: Station, with_pump: bool = False) -> None:
        if self.on_advance:
            await self.on_advance(station)
        for server in self.servers.values():
            await server.publish(station, with_pump)


class TagServer(ABC):
    """Serves the tags of one endpoint in one protocol."""

    def __init__(self, emulator: Emulator, endpoint: str) -> None:
        self.emulator, self.url = emulator, ""
        self._sharers: dict[Address, list[tuple[Station, TagSpec]]] = {}
        for station in emulator.stations:
            for tag in station.tags:
                if tag.endpoint == endpoint:
                    self._sharers.setdefault(tag.address._replace(device=""), []).append(
                        (station, tag)
                    )
        # Reactors may share a clock or a sensor: the first serves it.
        self.served = [sharers[0] for sharers in self._sharers.values()]
        self.stations = [
            s for s in emulator.stations if any(t.endpoint == endpoint for t in s.tags)
        ]
        self._tags_of = {
            station.name: [tag for owner, tag in self.served if owner is station]
            for station in emulator.stations
        }

    def values(self, station: Station, with_pump: bool) -> Iterator[tuple[TagSpec, Measurement]]:
        """Yield what a station's tags should now hold."""
        for tag in self._tags_of[station.name]:
            if tag.role == "valid":
                yield tag, Measurement(self._status_word(tag), "good")
            elif (with_pump or tag.role not in ("pump", "amount")) and (
                shown := station.value(tag)
            ):
                yield tag, shown

    def _status_word(self, first: TagSpec) -> int:
        """Signals may have a bit each in one word, or share one."""
        good: dict[tuple[int, bool], bool] = {}
        for station, tag in self._sharers[first.address._replace(device="")]:
            shown = station.value(tag)
            good[tag.bit, tag.when] = good.get((tag.bit, tag.when), True) and bool(
                shown and shown.value
            )
        return sum(1 << bit for (bit, when), is_good in good.items() if is_good == when)

    @abstractmethod
    async def start(self, host: str, port: int, path: str = "") -> None:
        """Listen, and set `url`. Port 0 takes a free one."""

    @abstractmethod
    async def publish(self, station: Station, with_pump: bool) -> None:
        """Put a station's `values` into its tags."""

    @abstractmethod
    async def stop(self) -> None: ...
