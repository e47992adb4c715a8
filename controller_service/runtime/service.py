"""All the reactors of one process, with their links, loops and store."""

import asyncio
from collections import defaultdict
from collections.abc import Callable

from prometheus_client import CollectorRegistry

from controller_service.config import Config
from controller_service.config.reactor import require_nodes
from controller_service.config.service import check_webhook
from controller_service.config.text import read_secret
from controller_service.errors import InputError
from controller_service.link import Device
from controller_service.link.connection import Connection
from controller_service.runtime.flusher import StoreFlusher
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.scan import ScanLoop
from controller_service.runtime.schedule import ScanTimings
from controller_service.runtime.webhook import Webhook
from controller_service.store.archive import Archive
from controller_service.store.records import EventRecord
from controller_service.store.writer import Store
from controller_service.waiting import wait

_HOUSEKEEPING = 2.0
"""Seconds."""


class Service:
    """Made from a config; raises `InputError` for whatever keeps it from starting."""

    def __init__(self, config: Config, find_devices: Callable[[Config], list[Device]]) -> None:
        """`find_devices` may write to the data folder, so it is called once that is locked."""
        require_nodes(config.reactors.values())
        self.config, settings = config, config.service
        self.registry = CollectorRegistry()
        self.webhook: Webhook | None = None
        url = self._webhook_url()
        self._store = Store(settings.data_dir)
        try:
            self.connections = {d.endpoint: Connection(d) for d in find_devices(config)}
            self.reactors = {
                name: LiveReactor(reactor, settings, self._store, self._notify)
                for name, reactor in config.reactors.items()
            }
        except BaseException:
            self._store.close()
            raise
        self.webhook = Webhook(url) if url else None
        self.archive = Archive(self._store.path)
        self.flusher = StoreFlusher(self._store, list(self.reactors.values()), settings)
        self.loops = self._make_loops()

    def _webhook_url(self) -> str | None:
        settings = self.config.service
        if not settings.webhook_env:
            return settings.webhook
        try:
            return check_webhook(read_secret("the webhook", settings.webhook_env, None))
        except ValueError as error:
            raise InputError(f"the webhook in {settings.webhook_env} {error}") from None

    def _make_loops(self) -> list[ScanLoop]:
        groups: dict[tuple[str, float], list[LiveReactor]] = defaultdict(list)
        for live in self.reactors.values():
            assert live.reactor.opcua is not None
            groups[live.reactor.opcua.endpoint, live.reactor.settings.scan].append(live)
        timings = ScanTimings(self.registry)
        return [
            ScanLoop(self.connections[url], group, timings) for (url, _), group in groups.items()
        ]

    def _notify(self, reactor: str, event: EventRecord) -> None:
        if self.webhook:
            self.webhook.send(reactor, event)

    @property
    def stalled(self) -> list[str]:
        return [live.name for loop in self.loops if loop.stalled for live in loop.reactors]

    @property
    def unreached(self) -> list[str]:
        reactors = self.reactors.values()
        return [r.name for r in reactors if r.controller.supervisor.state == "connecting"]

    async def run(self, stop: asyncio.Event) -> None:
        """Control until `stop` is set; then park the pumps, save, and close the sessions.

        Should one of its tasks ever fail, it ends in the same way and raises that failure, so
        that whatever supervises the process starts it again.
        """
        links = [asyncio.create_task(c.run()) for c in self.connections.values()]
        loops = [asyncio.create_task(loop.run()) for loop in self.loops]
        flusher = asyncio.create_task(self.flusher.run())
        tasks = [*links, *loops, flusher]
        try:
            while not stop.is_set() and not any(task.done() for task in tasks):
                self._check_certificates()
                if self.webhook:
                    self.webhook.release()
                await wait(stop, _HOUSEKEEPING)
        finally:
            for loop in self.loops:
                loop.end()
            await asyncio.wait(loops)
            self.flusher.end()
            for connection in self.connections.values():
                connection.close()
            await asyncio.wait([flusher])
            _, connecting = await asyncio.wait(links, timeout=1.5)
            for task in connecting:
                task.cancel()
            await asyncio.wait(links)
        for task in tasks:
            if not task.cancelled():
                task.result()

    def _check_certificates(self) -> None:
        for loop in self.loops:
            warning = loop.connection.device.certificate_warning()
            for live in loop.reactors:
                live.alarm("certificate", warning)

    def close(self) -> None:
        if self.webhook:
            self.webhook.close()
        self._store.close()
