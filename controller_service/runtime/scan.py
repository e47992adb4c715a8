"""The scan loop: one read, then the pumps, then the heartbeats, on a fixed schedule."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from asyncua import ua

from controller_service.config.common import seconds
from controller_service.control.readings import PUMP
from controller_service.runtime.link import Link, wait
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.port import PlantFaultError, Port
from controller_service.runtime.schedule import Schedule
from controller_service.runtime.session import Session

logger = logging.getLogger(__name__)

Write = tuple[ua.NodeId, ua.Variant]

_REBIND_EVERY = 3.0
"""Seconds between fresh looks at the namespaces, and trial writes, while a tag is in trouble."""
_IDLE = 0.25
"""Seconds between looks while there is no plant to set the pace."""


@dataclass
class _Member:
    live: LiveReactor
    port: Port
    refused: str | None = None
    """Why the server would not take the last write."""
    probed_at: float = 0.0
    troubled: bool = False


class ScanLoop:
    """Scans all the reactors that share an endpoint and a scan time, in shared requests."""

    def __init__(
        self, link: Link, reactors: Sequence[LiveReactor], observe: Callable[[float, float], None]
    ) -> None:
        """`observe` is told each scan's lateness and duration, in seconds."""
        self.link, self.reactors = link, reactors
        self.schedule = Schedule(seconds(reactors[0].reactor.settings.scan))
        self._members = [_Member(live, Port(live.reactor)) for live in reactors]
        self._observe = observe
        self._bound: Session | None = None
        self._bound_at = 0.0
        self._reads: list[ua.ReadValueId] = []
        self._seen_at = time.monotonic()
        self._ending = asyncio.Event()

    @property
    def stalled(self) -> bool:
        """Whether the loop has gone for longer than any timeout explains."""
        patience = 3 * self.schedule.interval + 4 * seconds(self.link.credentials.settings.timeout)
        return time.monotonic() - self._seen_at > patience + 2

    async def run(self) -> None:
        """Scan until `end`, then leave each pump as its config says."""
        link, schedule = self.link, self.schedule
        while not self._ending.is_set():
            began = self._seen_at = time.monotonic()
            if (session := link.session) is None:
                for live in self.reactors if link.problem else ():
                    live.lose("link", link.problem or "")
                await wait(link.connected, _IDLE)
                schedule.restart()
                continue
            slot = schedule.begin(began)
            try:
                await self._scan(session, slot)
            except Exception as error:
                link.failed(session, error)
                continue
            link.worked()
            ended = time.monotonic()
            self._observe(began - slot, ended - began)
            was_behind, pause = schedule.behind, schedule.finish(ended)
            if schedule.behind != was_behind:
                message = f"Scans take longer than their {schedule.interval:g} s, and are skipped"
                for live in self.reactors:
                    live.alarm("overrun", message if schedule.behind else None)
            if not schedule.interval and all(member.troubled for member in self._members):
                pause = _IDLE
            if pause:
                await wait(self._ending, pause)
        await self._park()

    def end(self) -> None:
        """Make `run` finish its scan, park the pumps and return."""
        self._ending.set()

    async def _bind(self, session: Session) -> None:
        if session is self._bound:
            await session.survey()
        questions = [member.port.bind(session) for member in self._members]
        answers = iter(await session.read([item for asked in questions for item in asked]))
        for member, asked in zip(self._members, questions, strict=True):
            member.port.learn([next(answers) for _ in asked])
        self._reads = [item for member in self._members for item in member.port.reads]
        self._bound, self._bound_at = session, time.monotonic()

    async def _scan(self, session: Session, now: float) -> None:
        if session is not self._bound or (
            now - self._bound_at > _REBIND_EVERY
            and any(member.troubled or member.port.stale for member in self._members)
        ):
            await self._bind(session)
        results = await session.read(self._reads)

        pumps, first = [], 0
        for member in self._members:
            last = first + len(member.port.reads)
            if write := self._decide(member, results[first:last], now):
                pumps.append((member, write))
            first = last
        taken = await self._write(session, pumps, "pump")
        # The heartbeat vouches for the pump's value, so it follows only a write that went in.
        beats = [(m, beat) for m in taken if not m.troubled and (beat := m.port.heartbeat())]
        await self._write(session, beats, "heartbeat")

    def _decide(self, member: _Member, results: Sequence[ua.DataValue], now: float) -> Write | None:
        live, port = member.live, member.port
        mode, member.troubled = live.controller.supervisor.mode, True
        if mode == "shadow":
            member.refused = None
        if mode == "shadow" or member.refused:
            port.excuse_clock()
        try:
            readings, clock = port.decode(results, now)
            if member.refused is None:
                decision = live.scan(readings, clock, now)
                member.troubled = False
                return port.pump(decision.output) if decision.write else None
            live.lose("link", member.refused)
            if mode != "stop" and now - member.probed_at > _REBIND_EVERY:
                # Only a write can tell whether the server takes them again. The tag's own
                # value moves nothing, and may be taken where the refused one never would.
                member.probed_at, (held, quality) = now, readings[PUMP]
                safe = live.reactor.control.limits.safe
                return port.pump(held if quality == "good" and held >= 0 else safe)
        except PlantFaultError as fault:
            live.lose(fault.alarm, str(fault))
        except Exception as error:
            reason = f"A fault in the service keeps it from this reactor: {error!r}"
            if live.controller.supervisor.reason != reason:
                logger.exception("%s: the scan failed", live.name)
            member.troubled = True
            live.lose("link", reason)
        # Stop goes out whenever there is a way, however doubtful the rest looks.
        return port.pump(0.0) if mode == "stop" else None

    async def _write(
        self, session: Session, writes: Sequence[tuple[_Member, Write]], what: str
    ) -> list[_Member]:
        """Write in one request, and return the members whose write was taken."""
        if not writes:
            return []
        taken = []
        statuses = await session.write([write for _, write in writes])
        for (member, _), status in zip(writes, statuses, strict=True):
            if status.is_good():
                taken.append(member)
            else:
                self.link.errors += 1
            if what == "pump":
                member.refused = None if status.is_good() else _refusal(what, status)
            elif not status.is_good() or "heartbeat" in member.live.controller.alarms.listed:
                message = None if status.is_good() else _refusal(what, status)
                member.live.alarm("heartbeat", message, "trip")
                member.port.stale = not status.is_good()
        return taken

    async def _park(self) -> None:
        session, writes = self.link.session, []
        for member in self._members:
            controller = member.live.controller
            keep = (
                member.live.reactor.pump.on_exit == "keep" and controller.supervisor.mode != "stop"
            )
            if not keep and (feed := controller.exit_feed()) is not None:
                writes.append((member, member.port.pump(feed)))
        taken: list[_Member] = []
        if session is not None and session is self._bound:
            try:
                taken = await self._write(session, [(m, w) for m, w in writes if w], "pump")
            except Exception as error:
                self.link.failed(session, error)
        for member, _ in writes:
            parked = "The pump is parked" if member in taken else "The pump could NOT be parked"
            member.live.log("exit", f"{parked} as the service ends")


def _refusal(what: str, status: ua.StatusCode) -> str:
    return f"The server refuses writes to the {what}'s tag: {status.name}"
