"""The scan loop: one read, then the pumps, then the heartbeats, on a fixed schedule."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import isclose

from controller_service.config.common import seconds
from controller_service.control.doses import DoseOrder
from controller_service.control.readings import PUMP, WRITTEN, Reading
from controller_service.link import Address, Link, LinkError, Value, Write
from controller_service.link.connection import Connection
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.reader import SlowReadError, TagReader
from controller_service.runtime.schedule import ScanTimings, Schedule
from controller_service.runtime.tags import PlantFaultError, ReactorTags
from controller_service.waiting import wait

logger = logging.getLogger(__name__)

_RETRY_EVERY = 3.0
"""Seconds between fresh look-ups of the tags, and trial writes, while a tag is in trouble."""
_IDLE = 0.25
"""Seconds between looks while there is no plant to set the pace."""
_STOP_WAIT = 0.25
"""Seconds that a stop waits for the scan to write it, and then for the scan's link to take it."""
_SAVE_WAIT = 1.0
"""Seconds that a dose waits to be stored. A failing disk must not starve the digester."""
_SECOND_WRITER = "Another service writes this reactor's heartbeat, and so its pump: end one of them"


@dataclass
class _Member:
    live: LiveReactor
    tags: ReactorTags
    refused: str | None = None
    """Why the device would not take the last write of the pump."""
    retried_at: float = 0.0
    out_of_reach: bool = False
    """The last scan did not get as far as the controller."""
    written: float | None = None
    """The feed that the pump's tag has last taken from us, after rounding."""
    stopped: bool = False
    """It has taken a stop on this link."""
    dose: DoseOrder | None = None
    """What this scan has decided, for a pump that we dose."""
    may_be_on: bool = False
    """We have switched the pump on, and not yet off."""

    @property
    def mode(self) -> str:
        return self.live.controller.supervisor.mode

    @property
    def is_ours(self) -> bool:
        return not self.out_of_reach and self.live.controller.supervisor.rules.writes

    @property
    def awaits_stop(self) -> bool:
        return self.mode == "stop" and not self.stopped and self.tags.pump.way != "hand"


class ScanLoop:
    """Scans all the reactors that share a device and a scan time, in shared requests."""

    def __init__(
        self,
        connection: Connection,
        reactors: Sequence[LiveReactor],
        timings: ScanTimings,
        save: Callable[[], Coroutine[None, None, None]],
    ) -> None:
        self._save = save
        self._saving: asyncio.Task[None] | None = None
        self.connection, self.reactors = connection, reactors
        self.schedule = Schedule(seconds(reactors[0].reactor.settings.scan))
        self._members = [_Member(live, ReactorTags(live.reactor)) for live in reactors]
        to_read = list(dict.fromkeys(a for m in self._members for a in m.tags.to_read))
        self._reader = TagReader(connection, to_read, self._signals, self.schedule.interval / 2)
        self._stop_given = asyncio.Event()
        for live in reactors:
            live.on_stop = partial(self._note_stop, live)
        self._lateness = timings.lateness.labels(connection.device.endpoint)
        self._duration = timings.duration.labels(connection.device.endpoint)
        self._types_from: Link | None = None
        self._types_at = 0.0
        self._turned_at = time.monotonic()
        self._ending = asyncio.Event()

    @property
    def stalled(self) -> bool:
        """Whether the loop has gone for longer than any timeout explains."""
        longest = 3 * self.schedule.interval + 4 * self.connection.device.timeout + 2
        return time.monotonic() - self._turned_at > longest

    async def run(self) -> None:
        """Scan until `end`, then leave each pump as its config says."""
        async with asyncio.TaskGroup() as group:
            helpers = [group.create_task(job) for job in (self._reader.run(), self._hurry_stops())]
            await self._scan_until_end()
            await self._park()
            for task in helpers:
                task.cancel()

    async def _scan_until_end(self) -> None:
        connection, schedule = self.connection, self.schedule
        while not self._ending.is_set():
            began = self._turned_at = time.monotonic()
            if (link := connection.link) is None:
                if connection.problem:
                    self._reader.forget()
                    for live in self.reactors:
                        live.lose_plant("link", connection.problem)
                await wait(connection.connected, _IDLE)
                schedule.restart()
                continue
            slot = schedule.begin(began)
            try:
                await self._scan(link, slot)
            except Exception as error:
                is_a_tag = isinstance(error, SlowReadError)
                connection.failed(link, error, quietly=is_a_tag)
                for live in self.reactors if is_a_tag else ():
                    live.lose_plant(None, f"A read got {error}: looking for a slow tag")
                continue
            connection.worked()
            ended = time.monotonic()
            self._lateness.observe(max(began - slot, 0.0))
            self._duration.observe(ended - began)
            was_behind, pause = schedule.behind, schedule.finish(ended)
            if schedule.behind != was_behind:
                message = f"Scans take longer than their {schedule.interval:g} s, and are skipped"
                for live in self.reactors:
                    live.alarm("overrun", message if schedule.behind else None)
            if not schedule.interval and all(member.out_of_reach for member in self._members):
                pause = _IDLE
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
        self._types_from, self._types_at = link, time.monotonic()

    async def _scan(self, link: Link, now: float) -> None:
        if link is not self._types_from:
            for member in self._members:
                member.stopped = False
            await self._send_stops(link)  # if the tag's type is known from the last link
            await self._learn_types(link)
            await self._send_stops(link)
        elif now - self._types_at > _RETRY_EVERY and any(
            member.out_of_reach or member.tags.stale for member in self._members
        ):
            await self._learn_types(link)
        values = await self._reader.read(link)
        pumps = [(member, self._decide(member, values, now)) for member in self._members]
        if any(member.dose and member.dose.begins for member in self._members):
            pumps = await self._store_doses(pumps)
        written = await self._start_doses(link, await self._write_pumps(link, pumps))
        written += [m for m in self._members if m.tags.pump.way == "hand"]
        # The heartbeat vouches for the pump's value, so it follows only a write that went in.
        beats = [(m, b.next()) for m in written if (b := m.tags.heartbeat) and m.is_ours]
        for member, refusal in await self._write(link, beats):
            message = refusal and f"The server refuses writes to the heartbeat's tag: {refusal}"
            member.live.alarm("heartbeat", message, "trip")
            member.tags.stale |= bool(refusal)

    async def _store_doses(
        self, pumps: list[tuple[_Member, Write | None]]
    ) -> list[tuple[_Member, Write | None]]:
        """Store that doses begin before they do. A stop that comes meanwhile takes their place."""
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._save())
            await asyncio.wait([self._saving], timeout=_SAVE_WAIT)
        return [(m, m.tags.pump.stop() if m.mode == "stop" else write) for m, write in pumps]

    async def _start_doses(self, link: Link, written: list[_Member]) -> list[_Member]:
        """Advance the counters of those whose amount is in. Return all that were not refused."""
        starts = [
            (member, member.tags.pump.start(member.dose.counter))
            for member in written
            if member.dose and member.dose.counter and member.mode in ("auto", "manual")
        ]
        for member, refusal in await self._write(link, starts) if starts else ():
            member.refused = refusal and f"The server refuses to start a dose: {refusal}"
        return [member for member in written if not member.refused]

    def _signals(self) -> list[Address]:
        laws = [(member.tags, member.live.controller.law) for member in self._members]
        needed = [a for tags, law in laws for a in tags.signals((*law.needs, *law.watches))]
        return needed + [address for member in self._members for address in member.tags.signals()]

    def _note_stop(self, live: LiveReactor) -> None:
        self._members[self.reactors.index(live)].stopped = False
        self._stop_given.set()

    async def _hurry_stops(self) -> None:
        """Get a stop out beside the scan, whose read may hang, and if need be beside its link."""
        while True:
            await self._stop_given.wait()
            self._stop_given.clear()
            await asyncio.sleep(_STOP_WAIT)
            with suppress(LinkError, TimeoutError):
                if link := self.connection.link:
                    async with asyncio.timeout(_STOP_WAIT):
                        await self._send_stops(link)
                    continue
            with suppress(LinkError):
                if any(member.awaits_stop for member in self._members):
                    async with self.connection.second_link() as second:
                        await self._send_stops(second)

    async def _send_stops(self, link: Link) -> None:
        if stops := [(m, m.tags.pump.stop()) for m in self._members if m.awaits_stop]:
            await self._write_pumps(link, stops)

    def _decide(self, member: _Member, values: Mapping[Address, Value], now: float) -> Write | None:
        live, tags = member.live, member.tags
        mode, member.out_of_reach, member.dose = member.mode, True, None
        if mode != "stop":
            member.stopped = False
        if mode == "shadow":
            member.refused = member.written = None
            if tags.heartbeat:
                tags.heartbeat.rest()
        if mode == "shadow" or member.refused:
            tags.reset_stall_timer()
        try:
            readings, clock = tags.decode(values, now)
            shared = tags.heartbeat and tags.heartbeat.has_second_writer(now)
            live.alarm("second_writer", _SECOND_WRITER if shared else None, "trip")
            if member.refused is None:
                output = live.controller.drive.output or 0.0
                if member.written is not None and not isclose(member.written, output, rel_tol=1e-3):
                    readings[WRITTEN] = Reading(member.written)
                decision = live.scan(readings, clock, now)
                member.out_of_reach, member.dose = False, decision.dose
                member.may_be_on |= bool(decision.dose and decision.dose.on)
                if decision.write:
                    return tags.pump.order(decision)
            else:
                live.lose_plant("link", member.refused)
                if mode != "stop" and now - member.retried_at > _RETRY_EVERY:
                    member.retried_at = now
                    return tags.pump.trial()
        except PlantFaultError as fault:
            live.lose_plant(fault.alarm, str(fault))
        except Exception as error:
            reason = f"A fault in the service keeps it from this reactor: {error!r}"
            if live.controller.supervisor.reason != reason:
                logger.exception("%s: the scan failed", live.name)
            member.out_of_reach = True
            live.lose_plant("link", reason)
        # Stop goes out whenever there is a way, however doubtful the rest looks. And a pump that
        # we have switched on is never left to run.
        return tags.pump.stop() if mode == "stop" or member.may_be_on else None

    async def _write(
        self, link: Link, writes: Sequence[tuple[_Member, Write | None]]
    ) -> list[tuple[_Member, str | None]]:
        """Write in one request. Return each member that had a write, and why it was refused."""
        refusals = await link.write([write for _, write in writes if write])
        self.connection.errors += sum(map(bool, refusals))
        return list(zip([member for member, write in writes if write], refusals, strict=True))

    async def _write_pumps(
        self, link: Link, writes: Sequence[tuple[_Member, Write | None]]
    ) -> list[_Member]:
        """Return the members whose write was taken."""
        sent = [(write, member.mode) for member, write in writes if write]
        results = await self._write(link, writes)
        for (member, refusal), (write, mode) in zip(results, sent, strict=True):
            member.refused = refusal and f"The server refuses writes to the pump's tag: {refusal}"
            if not refusal:
                if member.tags.pump.way == "rate":
                    member.written = member.live.reactor.tags[PUMP].to_canonical(write.raw)
                member.stopped, member.may_be_on = (
                    mode == "stop",
                    member.may_be_on and write.raw > 0,
                )
        return [member for member, refusal in results if not refusal]

    async def _park(self) -> None:
        link, writes = self.connection.link, []
        for member in self._members:
            controller, pump = member.live.controller, member.live.reactor.pump
            keep = pump.on_exit == "keep" and controller.supervisor.mode != "stop"
            feed = 0.0 if member.may_be_on else None if keep else controller.exit_feed()
            if feed is not None and pump.way != "hand":
                writes.append((member, member.tags.pump.park(feed)))
        written: list[_Member] = []
        if link is not None and link is self._types_from:
            try:
                written = await self._write_pumps(link, writes)
            except Exception as error:
                self.connection.failed(link, error)
        for member, _ in writes:
            parked = "The pump is parked" if member in written else "The pump could NOT be parked"
            member.live.log("exit", f"{parked} as the service ends")
