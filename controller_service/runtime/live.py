"""One reactor in the running service: its controller, with all that happens to it recorded."""

import asyncio
import logging
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import cast

from controller_service.common.waiting import wait
from controller_service.config import Reactor
from controller_service.config.common import seconds
from controller_service.config.reach import check_plan_reach, check_reach
from controller_service.config.service import ServiceSettings
from controller_service.control import Command, CommandError, Decision, Reading, Time
from controller_service.control.alarms.listing import Event, Severity
from controller_service.control.commands import (
    Acknowledge,
    LosePlant,
    NoteAnnounced,
    NoteRealTime,
    SetAlarm,
    SetLaw,
    SetMode,
    SetProgramme,
    SetSetpoint,
    Shelve,
)
from controller_service.control.core.timebase import SMALL_STEP
from controller_service.control.view import Dose, View
from controller_service.control.wording import printable
from controller_service.runtime.audit import alarm_in_words, audit
from controller_service.runtime.law_worker import LawWorker
from controller_service.runtime.lockstep import Lockstep
from controller_service.runtime.resume import resume
from controller_service.runtime.roster import Arrival
from controller_service.runtime.schedule import Sleep
from controller_service.store.recorder import Recorder
from controller_service.store.records import EventRecord, Scan
from controller_service.store.writer import Store, StoreError

logger = logging.getLogger(__name__)

_SCAN_WAIT = 2.0
"""Seconds."""
_TOLD_CHANGES = 5
_LINK_ALARMS = ("link", "plant_heartbeat")
_PER_RUN_ALARMS = ("heartbeat", "overrun", "disk", "second_writer", "device")
"""A new run finds their causes anew, if they still stand."""


class OutdatedError(Exception):
    """What a request was based on has changed since."""


def _keeping_the_feed(view: View) -> SetMode:
    if not view.feed_plans:
        return SetMode(mode="manual", output=view.kept_feed)
    kept = {name: view.of(name).kept_feed for name in view.feed_plans}
    feeds = {name: view.scale.in_litres(flow) for name, flow in kept.items() if flow is not None}
    return SetMode(mode="manual", feeds=feeds)


class LiveReactor:
    """Used from the event loop only."""

    def __init__(
        self,
        reactor: Reactor,
        settings: ServiceSettings,
        store: Store,
        notify: Callable[[Reactor, EventRecord], None],
        arrival: Arrival,
    ) -> None:
        self.reactor, self.name = reactor, reactor.name
        self.controller = reactor.controller()
        self.worker = LawWorker(reactor.control, seconds(reactor.settings.law_timeout))
        self._lockstep = Lockstep(reactor, self.worker)
        self.scans = self.steps = 0
        self.revision = 0
        """Rises with every change, so that a view of the reactor can be cached."""
        self.save: Callable[[], Coroutine[None, None, None]]
        """Writes what has been recorded. The service sets it."""
        self.on_stop: Callable[[], None] = lambda: None
        self.on_news: Callable[[], None] = lambda: None
        """Asks for a scan at once, where that takes no link."""
        self.logbook_revision, self.recorded_since = 0, cast("float | None", None)
        """The first rises with each change of the logbook. The second is its earliest time."""
        self.is_alone = False
        """It is fed by hand, and is scanned without its link."""
        self._store, self._notify = store, notify
        self._scanned: float | None = None
        self._ticked: float | None = None
        """In monotonic seconds: the last scan, and the last that saw the plant's clock move."""
        self._sleep = Sleep()
        self._commands = asyncio.Lock()
        self._stops = 0
        self.version = secrets.token_hex(4)
        """It changes with each command that bears on the feed."""
        self._changes: deque[tuple[str, str]] = deque(maxlen=_TOLD_CHANGES)
        """The latest, each after the version that it has replaced."""
        self._has_scanned = asyncio.Event()

        self.resumed = resumed = resume(self.controller, reactor, store, arrival)
        self.recorder = Recorder(
            self.name, settings, resumed.saved, resumed.continues, resumed.books
        )
        if resumed.was_commanded or resumed.is_held or resumed.restored:
            resumed.saved.awaiting_zero = None
        restarted, until = resumed.restarted, store.unsaved_dose_until(self.name)
        self.apply(
            LosePlant(reason="Connecting to the plant", restarted=restarted, dosed_until=until)
        )
        self._report(event for event in self.controller.take_events() if event.kind != "state")
        is_first = resumed.saved.scanned is None and not (
            resumed.was_commanded or resumed.is_held or resumed.restored
        )
        source = (
            "the config's start_mode"
            if is_first
            else "held"
            if resumed.is_held or resumed.restored
            else "stored"
        )
        self.log("start", f"Starting in {self.controller.view.mode} ({source})")
        for message in resumed.messages:
            self.log("config", message, who="config")
        of_pumps = [name for name in self.controller.view.alarms if name.startswith("link.")]
        for name in (*_PER_RUN_ALARMS, *of_pumps):
            self.alarm(name, None)
        if resumed.restored:
            self._set(
                SetAlarm(alarm="restored", message=resumed.restored, severity="trip", is_new=True)
            )
        if resumed.alarm:
            severity: Severity = "trip" if resumed.is_held else "warning"
            self._set(
                SetAlarm(alarm="config", message=resumed.alarm, severity=severity, is_new=True)
            )

    def scan(
        self, readings: Mapping[str, Reading], clock: float | None, now: float
    ) -> Decision | None:
        """Step the controller. `clock` is the plant's in days, `now` ours in monotonic seconds.

        Return None if the scan is put off, which happens only with a plant that waits for us.
        """
        was_lost = self.is_alone or self.controller.view.state == "connecting"
        if decision := self._step(readings, clock, now):
            self.is_alone = False
            for name in _LINK_ALARMS if was_lost else ():
                self.alarm(name, None)
        return decision

    def scan_alone(self, readings: Mapping[str, Reading], now: float) -> None:
        """Step it with no link. A plant's clock is taken to keep our pace meanwhile."""
        saved, clock = self.recorder.saved, None
        if self.reactor.wiring.clock and saved.clock is not None and saved.scanned:
            ours = self._scanned and now + self._sleep.seconds() - self._scanned
            clock = saved.clock + (time.time() - saved.scanned if ours is None else ours) / 86400
        self._step(readings, clock, now)
        self.is_alone = bool(self.reactor.wiring.endpoint)
        if not self.is_alone:
            self.alarm("link", None)  # from a fault of ours, or from a PLC that it once had

    def _step(
        self, readings: Mapping[str, Reading], clock: float | None, now: float
    ) -> Decision | None:
        saved, controller = self.recorder.saved, self.controller
        wall = round(time.time(), 3)  # more digits would only fill the journal
        now += self._sleep.seconds()
        if clock is not None and saved.clock is not None:
            dt = clock - saved.clock
        elif clock is None and self._scanned is not None:
            dt = round(now - self._scanned, 6) / 86400
        else:
            dt = 0.0 if saved.scanned is None else (wall - saved.scanned) / 86400
        when = self._lockstep.time_of_scan(controller, readings, dt, Time(clock, wall))
        if when is None:
            return None
        if clock is not None and (dt or self._ticked is None):
            self._witness_plant_clock(dt, now)
        saved.clock, saved.scanned, self._scanned = clock, wall, now
        was_lost, before = controller.view.state == "connecting", controller.view.intervals
        decision = controller.step(readings, dt, when, self.worker.run)
        self.scans += 1
        self._has_scanned.set()
        self.steps += decision.stepped
        self.revision += 1
        lines = {name: order.output for name, order in decision.lines.items()} or None
        scan = Scan(wall, dt, readings, decision.output, decision.state, lines=lines)
        self.recorder.journal(
            scan._replace(plant_time=clock, calendar_time=when.calendar, law=self.worker.end_scan())
        )
        self.recorder.books.follow_flows(wall, was_lost)
        self.recorder.row(time.time(), controller, decision.stepped or bool(decision.events))
        self._report(decision.events)
        if controller.view.intervals != before:
            self.recorder.save_soon(is_news=True)
        return decision

    def _witness_plant_clock(self, dt: float, now: float) -> None:
        """Tell the controller the real time, if a clock that should keep it has moved otherwise."""
        ticked, self._ticked = self._ticked, now
        if ticked is not None and (dt < 0 or self.controller.view.keeps_calendar):
            real = round(max(now - ticked, 0.0), 6) / 86400
            if dt < 0 or abs(dt - real) > SMALL_STEP:
                self.apply(NoteRealTime(days=real))

    async def remember_doses(self, doses: Iterable[Dose]) -> None:
        """If the store has not taken the doses that begin now, let a restart know of them."""
        if self.recorder.has_news and (days := max(dose.next_in or 0.0 for dose in doses)):
            now = round(time.time())
            await self._store.remember_dose(self.name, [now, now + round(86400 * days)])

    def lose_plant(self, alarm: str | None, reason: str) -> None:
        view, reason = self.controller.view, printable(reason)
        news = view.state != "connecting" or view.reason != reason
        if news:
            self.apply(LosePlant(reason=reason))
            self._report(self.controller.take_events())
            self.tell_of_link(alarm, reason)
        self.revision += 1  # lab results age meanwhile
        self.recorder.row(time.time(), self.controller, news)

    def tell_of_link(self, alarm: str | None, reason: str) -> None:
        for name in _LINK_ALARMS if alarm else ():
            self.alarm(name, reason if name == alarm else None, "trip")

    def fail(self, error: Exception) -> None:
        """Take a fault of our own in a scan. Call it while that is being handled."""
        reason = f"A fault in the service keeps it from this reactor: {error!r}"
        if self.controller.view.reason != reason:
            logger.exception("%s: the scan failed", self.name)
        self.lose_plant("link", reason)

    def alarm(self, name: str, message: str | None, severity: Severity = "warning") -> None:
        """Raise or clear one of the service's own alarms. None of them moves the pump."""
        if message is not None or self.controller.view.is_active(name):
            self._set(
                SetAlarm(alarm=name, message=message and printable(message), severity=severity)
            )

    def _set(self, alarm: SetAlarm) -> None:
        self.controller.apply(alarm)
        if events := self.controller.take_events():
            self.revision += 1
            self._report(events)

    def end_shelving(self) -> None:
        """Bring back the alarms whose time on the shelf is over."""
        for name, shelf in self.controller.view.shelved.items():
            if shelf.until <= time.time():
                words = alarm_in_words(self.controller.view, name)
                self.apply(Shelve(alarm=name))
                self.log("shelve", f"The time on the shelf is over: {words}")
                self._report(self.controller.take_events())

    async def let_due_dose_follow(self) -> None:
        """If a dose waits to be fed by hand, wait a moment for the scan that works it out anew."""
        view = self.controller.view
        if view.state != "connecting" and any(dose.status == "due" for dose in view.all_doses):
            self._has_scanned.clear()
            await wait(self._has_scanned, _SCAN_WAIT)

    @property
    def awaiting_zero(self) -> list[str]:
        """The pumps that a stop has not yet reached, by name."""
        if self.controller.view.mode != "stop":
            return []
        if (known := self.recorder.saved.awaiting_zero) is not None:
            return known
        return [name for name, each in self.reactor.pumps.items() if each.pump.way != "hand"]

    def note_zero(self, pump: str) -> None:
        if pump in (waiting := self.awaiting_zero):
            self.recorder.saved.awaiting_zero = [name for name in waiting if name != pump]
            self.revision += 1
            self.recorder.save_soon()

    async def command(
        self,
        make: Command | Callable[[], Command],
        who: str,
        note: str | None = None,
        based_on: str | None = None,
    ) -> None:
        """Check a command, store it, and carry it out: raises `CommandError` or `StoreError`.

        A command that builds on the present settings is given as a call that makes it, so that
        it builds on any that is still being stored. Stop waits for nothing, not even the disk.
        Any other raises `OutdatedError` if it is `based_on` a version that is no longer ours.
        """
        if isinstance(make, SetMode) and make.mode == "stop":
            await self._stop(make, who, note)
            return
        stops = self._stops
        async with self.in_order():
            await self.save_news()
            if based_on not in (None, self.version):
                raise OutdatedError(f"not done, as meanwhile {self._changes_since(based_on)}")
            command = make() if callable(make) else make
            if command == SetMode(mode="manual") and self.controller.view.mode != "manual":
                # Stored with its value: after a crash the pump may be at its fallback.
                command = _keeping_the_feed(self.controller.view)
            self.check(command)
            event = audit(self.controller, command, who, note)
            number = await self._store.record(self.name, event)
            self.recorder.saved.applied = number
            if stops == self._stops or not isinstance(command, SetMode):
                self._carry_out(command, event)  # else a stop has overtaken it
        self.announce(event)

    def _carry_out(self, command: Command, event: EventRecord) -> None:
        if self.controller.view.mode != "stop":
            self.recorder.saved.awaiting_zero = None
        self.apply(command)
        if not isinstance(command, Acknowledge | Shelve):
            note = f" (“{event.note}”)" * bool(event.note)
            text = f"{event.who} has made a change: {event.message}{note}"
            self._changes.append((self.version, text))
            self.version = secrets.token_hex(4)

    def _changes_since(self, version: str | None) -> str:
        """Tell them all, so that a stop is not hidden by a later change or by a restart."""
        versions, texts = [each[0] for each in self._changes], [each[1] for each in self._changes]
        if version in versions:
            return ". Then ".join(texts[versions.index(version) :])
        is_full = len(texts) == _TOLD_CHANGES
        earlier = "much has changed" if is_full else "the service has been restarted"
        return f"{'. Then '.join([earlier, *texts])}. The mode is now {self.controller.view.mode}"

    async def save_news(self) -> None:
        """After a crash a command is applied to the last saved state, which must know its dose."""
        if self.recorder.has_news:
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.shield(self.save()), self._store.timeout)

    async def _stop(self, command: SetMode, who: str, note: str | None) -> None:
        event = audit(self.controller, command, who, note)
        self._carry_out(command, event)
        self.on_stop()
        self.announce(event)
        self._stops += 1
        try:
            async with self.in_order():
                self.recorder.saved.applied = await self._store.record(self.name, event)
        except StoreError as error:
            self.recorder.event(event._replace(command=None))
            is_kept = await self._store.remember_stop(self.name)
            doubt = "" if is_kept else ", but a restart might not remember it"
            raise StoreError(f"{error}. The feed HAS been stopped{doubt}") from None

    @asynccontextmanager
    async def in_order(self) -> AsyncIterator[None]:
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
        model, control = self.reactor.model, self.reactor.control
        try:
            if isinstance(command, SetSetpoint | SetLaw):
                check_reach(model, control.limits, self.controller.view.law_after(command))
            elif isinstance(command, SetProgramme):
                check_plan_reach(model, control, self.controller.view.law, command.plan)
        except ValueError as error:
            raise CommandError(str(error)) from None

    def apply(self, command: Command) -> None:
        self.controller.apply(command)
        self.recorder.journal(command)
        self.revision += 1

    def logbook_changed(self) -> None:
        self.revision, self.logbook_revision = self.revision + 1, self.logbook_revision + 1

    def announce(self, event: EventRecord | None) -> None:
        if event:
            logger.info("%s: %s (by %s)", self.name, event.message, event.who)
        self.on_news()
        self.recorder.row(time.time(), self.controller, True)
        self.recorder.save_soon()
        self._report(self.controller.take_events())

    def log(self, kind: str, message: str, who: str | None = None) -> None:
        """Put a message of the service's own in the log and among the events."""
        logger.info("%s: %s", self.name, message)
        self.recorder.event(self._event(kind, message)._replace(who=who))

    def _event(self, kind: str, message: str) -> EventRecord:
        return EventRecord(time.time(), self.controller.view.now, kind, message)

    def _report(self, events: Iterable[Event]) -> None:
        for kind, subject, message, severity in events:
            record = self._event(kind, message)._replace(subject=subject, severity=severity)
            self.recorder.event(record)
            is_alarm = kind not in ("state", "dose", "programme", "outage")
            label = f"{'alarm' if is_alarm else kind} {subject}"
            level = logging.WARNING if severity else logging.INFO
            logger.log(level, "%s: %s: %s", self.name, label, message)
            if is_alarm:
                if self.controller.view.is_to_be_told(subject, active=kind == "alarm"):
                    self._notify(self.reactor, record)
                raised_at = record.time if kind == "alarm" else None
                self.controller.apply(NoteAnnounced(alarm=subject, raised_at=raised_at))
