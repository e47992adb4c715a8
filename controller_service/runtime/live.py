"""One reactor in the running service: its controller, with all that happens to it recorded."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Any

from controller_service.config import Reactor
from controller_service.config.reach import check_reach
from controller_service.config.service import ServiceSettings
from controller_service.control import Command, CommandError, Decision, Reading, Time
from controller_service.control.alarms import Event, Severity
from controller_service.control.commands import LosePlant, SetLaw, SetMode, SetSetpoint
from controller_service.runtime.audit import audit
from controller_service.runtime.reconcile import configured_law, reconcile
from controller_service.store import schema
from controller_service.store.recorder import Recorder
from controller_service.store.records import EventRecord, Saved, Scan
from controller_service.store.writer import Store, StoreError

logger = logging.getLogger(__name__)

_SERVICE_ALARMS = ("link", "plant_heartbeat", "heartbeat", "overrun", "disk", "certificate")
_LINK_ALARMS = _SERVICE_ALARMS[:2]


class LiveReactor:
    """Used from the event loop only."""

    def __init__(
        self,
        reactor: Reactor,
        settings: ServiceSettings,
        store: Store,
        notify: Callable[[str, EventRecord], None],
    ) -> None:
        self.reactor, self.name = reactor, reactor.name
        self.controller = reactor.controller()
        self.scans = self.steps = 0
        self.revision = 0
        """Rises with every change, so that a view of the reactor can be cached."""
        self._store, self._notify = store, notify
        self._scanned: float | None = None
        self._commands = asyncio.Lock()
        self._stops = 0
        self._resume(settings)

    def _resume(self, settings: ServiceSettings) -> None:
        """Go on from the store, if it knows this reactor."""
        controller, config = self.controller, configured_law(self.reactor)
        saved, commands = self._store.load(self.name)
        message, restarted = None, saved is not None
        if saved is not None:
            try:
                message = self._restore(saved.controller, config)
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                raise schema.damaged(self._store.path, repr(error)) from None
        saved = saved or Saved({}, config)
        saved.controller = controller.save()
        self.recorder = Recorder(self.name, settings, saved, continues=restarted and not message)
        for saved.applied, command in commands:
            try:
                self._apply(command)
            except CommandError as error:
                self.log("config", f"A stored {command.type} no longer fits the config: {error}")
        message = message or self._reconcile(saved.configured_law, config)
        saved.configured_law = config
        for name in _SERVICE_ALARMS:
            controller.alarms.set(name, None)
        self._apply(LosePlant(reason="Connecting to the plant", restarted=restarted))
        controller.take_events()
        source = "the config's start_mode" if saved.scanned is None and not commands else "stored"
        self.log("start", f"Starting in {controller.supervisor.mode} ({source})")
        if message:
            self.log("config", message, who="config")

    def _restore(self, state: Mapping[str, Any], config: Mapping[str, Any]) -> str | None:
        try:
            self.controller.restore(state)
        except ValueError as error:
            law = {**config, "state": {}}
            self.controller.restore({**state, "law": law, "fault": None})
            self.controller.apply(SetLaw.model_validate(config))
            return f"The config wins, as the stored law no longer fits it: {error}"
        return None

    def _reconcile(self, was: Mapping[str, Any], config: Mapping[str, Any]) -> str | None:
        running = self.controller.save()["law"]
        law, message = reconcile(was, config, running)
        if (law["kind"], law["parameters"]) != (running["kind"], running["parameters"]):
            try:
                self._apply(SetLaw.model_validate(law))
            except CommandError as error:
                self._apply(SetLaw.model_validate(config))
                return f"The config wins, as its edit does not go with the stored tuning: {error}"
        return message

    def scan(self, readings: Mapping[str, Reading], clock: float | None, now: float) -> Decision:
        """Step the controller. `clock` is the plant's in days, `now` ours in monotonic seconds."""
        saved, controller, wall = self.recorder.saved, self.controller, time.time()
        if clock is not None and saved.clock is not None:
            dt = clock - saved.clock
        elif clock is None and self._scanned is not None:
            dt = (now - self._scanned) / 86400
        else:
            dt = 0.0 if saved.scanned is None else (wall - saved.scanned) / 86400
        saved.clock, saved.scanned, self._scanned = clock, wall, now
        if controller.supervisor.state == "connecting":
            for name in _LINK_ALARMS:
                controller.alarms.set(name, None)

        decision = controller.step(readings, dt, Time(plant=clock, calendar=wall))
        self.scans += 1
        self.steps += decision.stepped
        self.revision += 1
        scan = Scan(wall, dt, readings, output=decision.output, state=decision.state)
        self.recorder.journal(scan._replace(plant_time=clock, calendar_time=wall))
        self.recorder.row(wall, controller, decision.stepped or bool(decision.events))
        self._report(decision.events)
        return decision

    def lose_plant(self, alarm: str, reason: str) -> None:
        supervisor = self.controller.supervisor
        news = supervisor.state != "connecting" or supervisor.reason != reason
        if news:
            self._apply(LosePlant(reason=reason))
            for name in _LINK_ALARMS:
                self.alarm(name, reason if name == alarm else None, "trip")
        self.recorder.row(time.time(), self.controller, news)

    def alarm(self, name: str, message: str | None, severity: Severity = "warning") -> None:
        """Raise or clear one of the service's own alarms. None of them moves the pump."""
        self.controller.alarms.set(name, message, severity)
        if events := self.controller.take_events():
            self.revision += 1
            self._report(events)

    async def command(
        self, make: Command | Callable[[], Command], who: str, note: str | None = None
    ) -> None:
        """Check a command, store it, and carry it out: raises `CommandError` or `StoreError`.

        A command that builds on the present settings is given as a call that makes it, so that
        it builds on any that is still being stored. Stop waits for nothing, not even the disk.
        """
        if isinstance(make, SetMode) and make.mode == "stop":
            await self._stop(make, who, note)
            return
        stops = self._stops
        async with self._in_order():
            command = make() if callable(make) else make
            if command == SetMode(mode="manual") and self.controller.supervisor.mode != "manual":
                # Stored with its value: after a crash the pump may be at its fallback.
                command = SetMode(mode="manual", output=self.controller.present_feed())
            self.check(command)
            event = audit(self.controller, command, who, note)
            number = await self._store.record(self.name, event)
            if stops == self._stops or not isinstance(command, SetMode):
                self._apply(command)  # else a stop has overtaken it
            self.recorder.saved.applied = number
        self._announce(event)

    async def _stop(self, command: SetMode, who: str, note: str | None) -> None:
        event = audit(self.controller, command, who, note)
        self._apply(command)
        self._announce(event)
        self._stops += 1
        try:
            async with self._in_order():
                self.recorder.saved.applied = await self._store.record(self.name, event)
        except StoreError as error:
            self.recorder.event(event._replace(command=None))
            raise StoreError(
                f"{error}. The feed HAS been stopped, but a restart might not remember it"
            ) from None

    @asynccontextmanager
    async def _in_order(self) -> AsyncIterator[None]:
        """Let commands reach the disk one by one, in the order in which they came."""
        try:
            async with asyncio.timeout(self._store.timeout):
                await self._commands.acquire()
        except TimeoutError:
            raise StoreError("the disk does not answer") from None
        try:
            yield
        finally:
            self._commands.release()

    def check(self, command: Command) -> None:
        """Raise `CommandError` if the controller, or the model, refuses this command."""
        self.controller.prepare(command)
        if isinstance(command, SetSetpoint | SetLaw):
            try:
                law = self.controller.law_after(command)
                check_reach(self.reactor.model, self.reactor.control.limits, law)
            except ValueError as error:
                raise CommandError(str(error)) from None

    def _apply(self, command: Command) -> None:
        self.controller.apply(command)
        self.recorder.journal(command)
        self.revision += 1

    def _announce(self, event: EventRecord) -> None:
        logger.info("%s: %s (by %s)", self.name, event.message, event.who)
        self.recorder.row(time.time(), self.controller, True)

    def log(self, kind: str, message: str, who: str | None = None) -> None:
        """Put a message of the service's own in the log and among the events."""
        logger.info("%s: %s", self.name, message)
        self.recorder.event(self._event(kind, message)._replace(who=who))

    def _event(self, kind: str, message: str) -> EventRecord:
        return EventRecord(time.time(), self.controller.time.now, kind, message)

    def _report(self, events: Iterable[Event]) -> None:
        for kind, subject, message, severity in events:
            record = self._event(kind, message)._replace(subject=subject, severity=severity)
            self.recorder.event(record)
            label = f"state {subject}" if kind == "state" else f"alarm {subject}"
            level = logging.WARNING if severity else logging.INFO
            logger.log(level, "%s: %s: %s", self.name, label, message)
            if kind != "state":
                self._notify(self.name, record)
