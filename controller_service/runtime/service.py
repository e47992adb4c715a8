"""All the reactors of one process, with their links, loops and store."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from prometheus_client import CollectorRegistry

from controller_service.common.waiting import wait
from controller_service.config import Config, Reactor
from controller_service.config.reactor import devices_of, require_nodes
from controller_service.control.alarms.guide import guide_to
from controller_service.link import Device
from controller_service.link.connection import Connection
from controller_service.notify.formats import Notice
from controller_service.notify.outbox import Outbox
from controller_service.notify.receivers import receivers_of
from controller_service.runtime.clerk import Clerk
from controller_service.runtime.flusher import StoreFlusher
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.pump_runs import PumpRuns
from controller_service.runtime.roster import Roster, match_names
from controller_service.runtime.round import RoundLoop
from controller_service.runtime.scan import ScanLoop
from controller_service.runtime.schedule import ScanTimings
from controller_service.runtime.summariser import Summariser
from controller_service.store.archive import Archive
from controller_service.store.records import EventRecord
from controller_service.store.writer import Store, StoreError

_HOUSEKEEPING, _IMPORTS_EVERY, _LAST_CALL = 2.0, 1.0, 1.5
"""Seconds."""


class Service:
    """Made from a config; raises `InputError` for whatever keeps it from starting."""

    def __init__(self, config: Config, find_devices: Callable[[Config], list[Device]]) -> None:
        """`find_devices` may write to the data folder, so it is called once that is locked."""
        require_nodes(config.reactors.values())
        self.config, settings = config, config.service
        self.registry = CollectorRegistry()
        receivers = receivers_of(settings)
        self._store = store = Store(settings.data_dir)
        try:
            self._last_import = len(Archive(store.path).imports()) if store.path.exists() else 0
            self.connections = {d.endpoint: Connection(d) for d in find_devices(config)}
            waiting = store.outboxes()
            self.outboxes = [
                Outbox(each, waiting.get(each.name, waiting.get(each.key, ())))
                for each in receivers
            ]
            roster = match_names(store, config.reactors)
            self._hand_over_alarms(roster)
            self.reactors = {
                name: LiveReactor(reactor, settings, store, self._notify, roster.arrivals[name])
                for name, reactor in config.reactors.items()
            }
            self.clerks = {name: Clerk(live, store) for name, live in self.reactors.items()}
            self.flusher = StoreFlusher(store, [*self.reactors.values()], self.outboxes, settings)
            for live in self.reactors.values():
                live.save = self.flusher.flush
            self.flusher.begin(roster.gone)
        except BaseException:
            store.close()
            raise
        self.archive, self.summariser = Archive(store.path), Summariser(store)
        self._runs = [PumpRuns(clerk) for clerk in self.clerks.values()]
        self.loops = self._make_loops()

    def _hand_over_alarms(self, roster: Roster) -> None:
        """Clear the alarms of names that have gone, and raise them under the new name if any."""
        new_names = {arrival.old_name: name for name, arrival in roster.arrivals.items()}
        for old, past in roster.gone.items():
            for name, alarm in past.alarms.items():
                gone = f"Cleared: {old} is no longer in the config"
                self._send(Notice(old, name, False, None, gone, time.time()))
                if new := new_names.get(old):
                    self._send(
                        Notice(new, name, True, alarm["severity"], alarm["message"], time.time())
                    )

    def _make_loops(self) -> list[ScanLoop | RoundLoop]:
        groups: dict[tuple[str, float], list[LiveReactor]] = defaultdict(list)
        for live in self.reactors.values():
            groups[live.reactor.wiring.endpoint, live.reactor.settings.scan].append(live)
        timings = ScanTimings(self.registry)
        return [
            ScanLoop(self.connections, group, timings, self.flusher.flush)
            if endpoint
            else RoundLoop(group)
            for (endpoint, _), group in groups.items()
        ]

    def _notify(self, reactor: Reactor, event: EventRecord) -> None:
        guide = guide_to(event.subject or "", event.severity, reactor.control.alarms)
        notice = Notice(
            reactor=reactor.name,
            alarm=event.subject or "",
            active=event.kind == "alarm",
            severity=event.severity,
            message=event.message,
            time=event.time,
        )
        if notice.active:
            notice = notice._replace(priority=guide.priority, advice=guide.advice)
        self._send(notice)

    def _send(self, notice: Notice) -> None:
        for outbox in self.outboxes:
            outbox.add(notice)

    @property
    def stalled(self) -> list[str]:
        return [live.name for loop in self.loops if loop.stalled for live in loop.reactors]

    @property
    def unreached(self) -> list[str]:
        reactors = self.reactors.values()
        return [r.name for r in reactors if r.is_alone or r.controller.view.state == "connecting"]

    async def run(self, stop: asyncio.Event) -> None:
        """Control until `stop` is set; then park the pumps, save, and close the sessions.

        Should one of its tasks ever fail, it ends in the same way and raises that failure, so
        that whatever supervises the process starts it again.
        """
        links = [asyncio.create_task(c.run()) for c in self.connections.values()]
        loops = [asyncio.create_task(loop.run()) for loop in self.loops]
        flusher = asyncio.create_task(self.flusher.run())
        senders = [asyncio.create_task(outbox.run()) for outbox in self.outboxes]
        summariser = asyncio.create_task(self.summariser.run(self.config.reactors.values()))
        imports = asyncio.create_task(self._watch_imports())
        tasks = [*links, *loops, flusher, summariser, imports, *senders]
        try:
            while not stop.is_set() and not any(task.done() for task in tasks):
                self._check_certificates()
                for live in self.reactors.values():
                    live.end_shelving()
                await wait(stop, _HOUSEKEEPING)
        finally:
            summariser.cancel()
            imports.cancel()
            for loop in self.loops:
                loop.end()
            await asyncio.wait(loops)
            await self._finish_sending(senders)
            self.flusher.end()
            for connection in self.connections.values():
                connection.close()
            await asyncio.wait([flusher])
            if links:
                await asyncio.wait(links, timeout=1.5)
            for task in links:
                task.cancel()
            await asyncio.wait([*links, summariser, imports, *senders])
        for task in tasks:
            if not task.cancelled():
                task.result()

    async def _watch_imports(self) -> None:
        while True:
            await self.follow_imports()
            await asyncio.sleep(_IMPORTS_EVERY)

    async def follow_imports(self) -> None:
        """Let each controller take up what another process has put into the logbook."""
        with suppress(StoreError):
            last = await self._store.last_import()
            is_new, self._last_import = last != self._last_import, last
            for clerk in self.clerks.values():
                clerk.is_behind |= is_new
        for clerk in self.clerks.values():
            await clerk.catch_up()
        for runs in self._runs:
            await runs.enter()

    async def _finish_sending(self, senders: list[asyncio.Task[None]]) -> None:
        """Give what is waiting a moment to go out. The rest is stored for the next start."""
        deadline = time.monotonic() + _LAST_CALL
        while any(outbox.waiting for outbox in self.outboxes) and time.monotonic() < deadline:
            await asyncio.wait(senders, timeout=0.05)
        for task in senders:
            task.cancel()

    def _check_certificates(self) -> None:
        warnings = {url: c.device.certificate_warning() for url, c in self.connections.items()}
        for live in self.reactors.values():
            own = filter(None, (warnings[url] for url in devices_of([live.reactor])))
            live.alarm("certificate", "; ".join(own) or None)

    def close(self) -> None:
        self._store.close()
