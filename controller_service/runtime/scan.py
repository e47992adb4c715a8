"""The scan loop: one read, then the pumps, then the heartbeats, on a fixed schedule."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from controller_service.common.waiting import wait
from controller_service.config.common import seconds
from controller_service.link import Link, LinkError, Value, Write
from controller_service.link.connection import Connection
from controller_service.runtime.far_pumps import FarPumps
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.member import RETRY_EVERY, Member
from controller_service.runtime.pump import Pump, Writes, write_pumps
from controller_service.runtime.reader import SlowReadError, TagReader
from controller_service.runtime.schedule import ScanTimings, Schedule
from controller_service.runtime.side_device import SideDevice
from plant_tags import Address

T = TypeVar("T")

_IDLE = 0.25
"""Seconds between looks while there is no plant to set the pace."""
_STOP_WAIT = 0.25
"""Seconds that a stop waits for the scan to write it, and then for the scan's link to take it."""
_SAVE_WAIT = 1.0
"""Seconds that a dose waits to be stored. A failing disk must not starve the digester."""


class ScanLoop:
    """Scans all the reactors that have their pumps on one device and share a scan time."""

    def __init__(
        self,
        connections: Mapping[str, Connection],
        reactors: Sequence[LiveReactor],
        timings: ScanTimings,
        save: Callable[[], Coroutine[None, None, None]],
    ) -> None:
        self._save = save
        self._saving: asyncio.Task[None] | None = None
        self.endpoint = reactors[0].reactor.wiring.endpoint
        self.connection, self.reactors = connections[self.endpoint], reactors
        self.schedule = Schedule(seconds(reactors[0].reactor.settings.scan))
        self._members = [Member(live) for live in reactors]
        self._pumps = [pump for member in self._members for pump in member.pumps]
        interval, own = self.schedule.interval, self.endpoint
        self._reader = TagReader(
            self.connection, self._to_read(own), partial(self._signals, own), interval / 2
        )
        self._sides = {
            url: SideDevice(
                connections[url], self._to_read(url), partial(self._signals, url), interval
            )
            for url in {url for member in self._members for url in member.tags.to_read} - {own}
        }
        far: dict[str, list[Pump]] = defaultdict(list)
        for pump in (p for m in self._members for p in m.all_pumps if p not in m.pumps):
            far[pump.tags.endpoint].append(pump)
        self._far = [FarPumps(connections[url], pumps, interval) for url, pumps in far.items()]
        self._stop_given, self._worth_a_scan = asyncio.Event(), asyncio.Event()
        for live in reactors:
            live.on_stop = partial(self._note_stop, live)
            live.worker.on_answer = self._worth_a_scan.set
        self._lateness = timings.lateness.labels(own)
        self._duration = timings.duration.labels(own)
        self._types_from: Link | None = None
        self._types_at = 0.0
        self._turned_at = time.monotonic()
        self._ending = asyncio.Event()

    @property
    def stalled(self) -> bool:
        """Whether the loop has gone for longer than any timeout explains."""
        longest = 3 * self.schedule.interval + self.connection.device.longest_scan + 2
        longest += max((side.connection.device.timeout for side in self._sides.values()), default=0)
        return time.monotonic() - self._turned_at > longest

    async def run(self) -> None:
        """Scan until `end`, then leave each pump as its config says."""
        async with asyncio.TaskGroup() as group:
            jobs = [
                self._reader.run(),
                self._hurry_stops(),
                *(member.round.run() for member in self._members if member.round),
                *(side.run() for side in self._sides.values()),
                *(far.run() for far in self._far),
            ]
            helpers = [group.create_task(job) for job in jobs]
            await self._scan_until_end()
            await self._park()
            # A library may turn one cancellation into an error of its own, which is then retried.
            while helpers := [task for task in helpers if task.cancel()]:
                await asyncio.wait(helpers, timeout=_STOP_WAIT)
            await asyncio.gather(*(live.worker.close() for live in self.reactors))

    async def _scan_until_end(self) -> None:
        connection, schedule = self.connection, self.schedule
        while not self._ending.is_set():
            began = self._turned_at = time.monotonic()
            if (link := connection.link) is None:
                if connection.problem:
                    self._reader.forget()
                    for member in self._members:
                        member.lose_plant("link", connection.problem)
                await wait(connection.connected, _IDLE)
                schedule.restart()
                continue
            slot = schedule.begin(began)
            try:
                await self._scan(link, slot)
            except Exception as error:
                is_a_tag = isinstance(error, SlowReadError)
                connection.failed(link, error, quietly=is_a_tag)
                for member in self._members if is_a_tag else ():
                    member.lose_plant(None, f"A read got {error}: looking for a slow tag")
                continue
            connection.worked()
            for url in filter(None, {member.tags.stands_still for member in self._members}):
                (self._sides[url].connection if url in self._sides else connection).renew()
            ended = time.monotonic()
            self._lateness.observe(max(began - slot, 0.0))
            self._duration.observe(ended - began)
            was_behind, pause = schedule.behind, schedule.finish(ended)
            if schedule.behind != was_behind:
                message = f"Scans take longer than their {schedule.interval:g} s, and are skipped"
                for live in self.reactors:
                    live.alarm("overrun", message if schedule.behind else None)
            if not schedule.interval and all(member.out_of_reach for member in self._members):
                await wait(self._worth_a_scan, _IDLE)
                self._worth_a_scan.clear()
            if pause:
                await wait(self._ending, pause)

    def end(self) -> None:
        """Make `run` finish its scan, park the pumps and return."""
        self._ending.set()

    async def _learn_types(self, link: Link) -> None:
        written = [address for member in self._members for address in member.tags.to_write]
        types = dict(zip(written, await link.types(written), strict=True))
        for member in self._members:
            member.tags.learn_types(types)
        await self._send_stops(link)
        beats = [member.tags.heartbeat for member in self._members if member.tags.heartbeat]
        for beat, span in zip(beats, await link.spans([b.address for b in beats]), strict=True):
            beat.span = span
        self._types_from, self._types_at = link, time.monotonic()

    async def _scan(self, link: Link, now: float) -> None:
        if link is not self._types_from:
            for pump in self._pumps:
                pump.stopped = False
            await self._send_stops(link)  # if the tag's type is known from the last link
            await self._learn_types(link)
        elif now - self._types_at > RETRY_EVERY and any(
            member.out_of_reach or member.tags.stale for member in self._members
        ):
            await self._learn_types(link)
        values = await self._read(link)
        members = zip(self._members, values, strict=True)
        writes: Writes = [each for member, own in members for each in member.decide(own, now)]
        for far in self._far:
            far.send([(pump, write) for pump, write in writes if pump in far.pumps])
            writes = [(pump, write) for pump, write in writes if pump not in far.pumps]
        if any(pump.dose and pump.dose.begins for pump in self._pumps):
            writes = await self._store_doses(writes)
        await self._start_doses(link, await write_pumps(self.connection, link, writes))
        # The heartbeat vouches for the pumps' values, so it follows their writes.
        await self._beat(link, [member for member in self._members if member.may_beat])

    async def _read(self, link: Link) -> list[Mapping[Address, Value]]:
        """Return each member's values, and raise or clear its alarm about its devices."""
        for side in self._sides.values():
            side.ask()
        values = await self._reader.read(link)
        aside = {url: await side.values() for url, side in self._sides.items()}
        found: list[Mapping[Address, Value]] = []
        for member in self._members:
            to_read = member.tags.to_read
            more = {a: aside[url][a] for url in to_read if url in aside for a in to_read[url]}
            found.append(values | more if more else values)
            troubles = (
                self._sides.get(url, self.connection).trouble_with(to_read[url]) for url in to_read
            )
            member.live.alarm("device", "; ".join(filter(None, troubles)) or None)
        return found

    async def _beat(self, link: Link, members: list[Member]) -> None:
        beats = [(member, member.tags.heartbeat) for member in members if member.tags.heartbeat]
        results = await self._write(link, [(member, beat.next()) for member, beat in beats])
        again = [
            (m, beat.from_the_start())
            for (m, beat), (_, no) in zip(beats, results, strict=True)
            if no
        ]
        if again:
            results = [result for result in results if not result[1]] + await self._write(
                link, again
            )
        for member, refusal in results:
            message = refusal and f"The server refuses writes to the heartbeat's tag: {refusal}"
            member.live.alarm("heartbeat", message, "trip")
            member.tags.stale |= bool(refusal)

    async def _store_doses(self, writes: Writes) -> Writes:
        """Store that doses begin before they do. A stop that comes meanwhile takes their place."""
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._save())
            await asyncio.wait([self._saving], timeout=_SAVE_WAIT)
        if self._saving.done():  # else the disk hangs, and takes no note either
            for member in self._members:
                if begun := [p.view.dose for p in member.pumps if p.dose and p.dose.begins]:
                    await member.live.remember_doses(filter(None, begun))
        return [(p, p.tags.stop() if p.view.mode == "stop" else write) for p, write in writes]

    async def _start_doses(self, link: Link, written: list[Pump]) -> None:
        """Advance the counters of those whose amount is in."""
        starts = [
            (pump, pump.tags.start(pump.dose.counter))
            for pump in written
            if pump.dose and pump.dose.counter and pump.view.mode in ("auto", "manual")
        ]
        for pump, refusal in await self._write(link, starts) if starts else ():
            pump.refused = refusal and f"The server refuses to start a dose: {refusal}"

    def _to_read(self, endpoint: str) -> list[Address]:
        every = (address for m in self._members for address in m.tags.to_read.get(endpoint, ()))
        return list(dict.fromkeys(every))

    def _signals(self, endpoint: str) -> list[Address]:
        laws = [(member.tags, member.live.controller.view.law) for member in self._members]
        needed = [
            a for tags, law in laws for a in tags.signals(endpoint, (*law.needs, *law.watches))
        ]
        return needed + [a for member in self._members for a in member.tags.signals(endpoint)]

    def _note_stop(self, live: LiveReactor) -> None:
        for pump in self._members[self.reactors.index(live)].all_pumps:
            pump.note_stop()
        self._stop_given.set()

    async def _hurry_stops(self) -> None:
        """Get a stop out beside the scan, whose read may hang, and if need be beside its link."""
        while True:
            await self._stop_given.wait()
            self._stop_given.clear()
            await asyncio.sleep(_STOP_WAIT)
            await self._send_stops_by_any_link()
            for pump in () if self._stop_given.is_set() else self._pumps:
                pump.must_end_dose = False

    async def _send_stops_by_any_link(self) -> None:
        with suppress(LinkError, TimeoutError):
            if link := self.connection.link:
                async with asyncio.timeout(_STOP_WAIT):
                    return await self._send_stops(link)
        with suppress(LinkError):
            if any(pump.awaits_stop for pump in self._pumps):
                async with self.connection.second_link() as second:
                    await self._send_stops(second)

    async def _send_stops(self, link: Link) -> None:
        if stops := [(pump, pump.tags.stop()) for pump in self._pumps if pump.awaits_stop]:
            await write_pumps(self.connection, link, stops)

    async def _write(
        self, link: Link, writes: Sequence[tuple[T, Write]]
    ) -> list[tuple[T, str | None]]:
        """Write in one request. Return whose each write was, and why it was refused."""
        refusals = await link.write([write for _, write in writes])
        self.connection.errors += sum(map(bool, refusals))
        return list(zip([owner for owner, _ in writes], refusals, strict=True))

    async def _park(self) -> None:
        link, parked = self.connection.link, list[Pump]()
        far = asyncio.gather(*(each.park() for each in self._far))
        if link is not None and link is self._types_from:
            writes = [(pump, pump.park()[1]) for pump in self._pumps]
            try:
                parked += await write_pumps(self.connection, link, writes)
            except Exception as error:
                self.connection.failed(link, error)
        parked += [pump for pumps in await far for pump in pumps]
        for member in self._members:
            for pump in (p for p in member.all_pumps if p in parked or p.park()[0]):
                whose = f"The pump of {pump.name}" if pump.name else "The pump"
                outcome = "is parked" if pump in parked else "could NOT be parked"
                member.live.log("exit", f"{whose} {outcome} as the service ends")
