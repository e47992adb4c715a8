"""The scan loop: one read, then the pumps, then the heartbeats, on a fixed schedule."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller_service.config.common import seconds
from controller_service.control.readings import PUMP
from controller_service.link import Address, Link, Value, Write
from controller_service.link.connection import Connection
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.schedule import ScanTimings, Schedule
from controller_service.runtime.tags import PlantFaultError, ReactorTags
from controller_service.waiting import wait

logger = logging.getLogger(__name__)

_RETRY_EVERY = 3.0
"""Seconds between fresh look-ups of the tags, and trial writes, while a tag is in trouble."""
_IDLE = 0.25
"""Seconds between looks while there is no plant to set the pace."""


@dataclass
class _Member:
    live: LiveReactor
    tags: ReactorTags
    refused: str | None = None
    """Why the device would not take the last write of the pump."""
    retried_at: float = 0.0
    out_of_reach: bool = False
    """The last scan did not get as far as the controller."""


class ScanLoop:
    """Scans all the reactors that share a device and a scan time, in shared requests."""

    def __init__(
        self, connection: Connection, reactors: Sequence[LiveReactor], timings: ScanTimings
    ) -> None:
        self.connection, self.reactors = connection, reactors
        self.schedule = Schedule(seconds(reactors[0].reactor.settings.scan))
        self._members = [_Member(live, ReactorTags(live.reactor)) for live in reactors]
        self._to_read = list(dict.fromkeys(a for m in self._members for a in m.tags.to_read))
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
        connection, schedule = self.connection, self.schedule
        while not self._ending.is_set():
            began = self._turned_at = time.monotonic()
            if (link := connection.link) is None:
                if connection.problem:
                    for live in self.reactors:
                        live.lose_plant("link", connection.problem)
                await wait(connection.connected, _IDLE)
                schedule.restart()
                continue
            slot = schedule.begin(began)
            try:
                await self._scan(link, slot)
            except Exception as error:
                connection.failed(link, error)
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
        await self._park()

    def end(self) -> None:
        """Make `run` finish its scan, park the pumps and return."""
        self._ending.set()

    async def _learn_types(self, link: Link) -> None:
        written = [address for member in self._members for address in member.tags.to_write]
        types = dict(zip(written, await link.types(written), strict=True))
        values = dict(zip(written, await link.read(written), strict=True))
        for member in self._members:
            member.tags.learn_types(types, values)
        self._types_from, self._types_at = link, time.monotonic()

    async def _scan(self, link: Link, now: float) -> None:
        if link is not self._types_from or (
            now - self._types_at > _RETRY_EVERY
            and any(member.out_of_reach or member.tags.stale for member in self._members)
        ):
            await self._learn_types(link)
        values = dict(zip(self._to_read, await link.read(self._to_read), strict=True))
        pumps = [(member, self._decide(member, values, now)) for member in self._members]
        written = await self._write_pumps(link, pumps)
        # The heartbeat vouches for the pump's value, so it follows only a write that went in.
        beats = [(m, m.tags.heartbeat()) for m in written if not m.out_of_reach]
        for member, refusal in await self._write(link, beats):
            message = refusal and f"The server refuses writes to the heartbeat's tag: {refusal}"
            member.live.alarm("heartbeat", message, "trip")
            member.tags.stale |= bool(refusal)

    def _decide(self, member: _Member, values: Mapping[Address, Value], now: float) -> Write | None:
        live, tags = member.live, member.tags
        mode, member.out_of_reach = live.controller.supervisor.mode, True
        if mode == "shadow":
            member.refused = None
        if mode == "shadow" or member.refused:
            tags.reset_stall_timer()
        try:
            readings, clock = tags.decode(values, now)
            if member.refused is None:
                decision = live.scan(readings, clock, now)
                member.out_of_reach = False
                return tags.pump(decision.output) if decision.write else None
            live.lose_plant("link", member.refused)
            if mode != "stop" and now - member.retried_at > _RETRY_EVERY:
                # Only a write can tell whether the server takes them again. The tag's own
                # value moves nothing, and may be taken where the refused one never would.
                member.retried_at, (held, quality) = now, readings[PUMP]
                safe = live.reactor.control.limits.safe
                return tags.pump(held if quality == "good" and held >= 0 else safe)
        except PlantFaultError as fault:
            live.lose_plant(fault.alarm, str(fault))
        except Exception as error:
            reason = f"A fault in the service keeps it from this reactor: {error!r}"
            if live.controller.supervisor.reason != reason:
                logger.exception("%s: the scan failed", live.name)
            member.out_of_reach = True
            live.lose_plant("link", reason)
        # Stop goes out whenever there is a way, however doubtful the rest looks.
        return tags.pump(0.0) if mode == "stop" else None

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
        results = await self._write(link, writes)
        for member, refusal in results:
            member.refused = refusal and f"The server refuses writes to the pump's tag: {refusal}"
        return [member for member, refusal in results if not refusal]

    async def _park(self) -> None:
        link, writes = self.connection.link, []
        for member in self._members:
            controller, pump = member.live.controller, member.live.reactor.pump
            keep = pump.on_exit == "keep" and controller.supervisor.mode != "stop"
            if not keep and (feed := controller.exit_feed()) is not None:
                writes.append((member, member.tags.pump(feed)))
        written: list[_Member] = []
        if link is not None and link is self._types_from:
            try:
                written = await self._write_pumps(link, writes)
            except Exception as error:
                self.connection.failed(link, error)
        for member, _ in writes:
            parked = "The pump is parked" if member in written else "The pump could NOT be parked"
            member.live.log("exit", f"{parked} as the service ends")
