"""Keeps one reactor's logbook: writes each entry, and lets the controller follow."""

import asyncio
import logging
import math
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from controller_service.control import Command, CommandError, ConfirmDose, EnterSample, SetBatch
from controller_service.control.commands import SetRecord
from controller_service.control.feeding.amounts import Scale
from controller_service.control.view import View
from controller_service.runtime.audit import audit_entry
from controller_service.runtime.live import LiveReactor
from controller_service.store.archive import Archive
from controller_service.store.batches import Batches
from controller_service.store.entries import Entry
from controller_service.store.interpreter import Interpreter, written
from controller_service.store.logbook import Logbook
from controller_service.store.writer import Store, StoreError

logger = logging.getLogger(__name__)

_RETRY = 600.0
"""Seconds. The same entry again within this time, and with no key, is a retry."""


class NoSuchEntryError(LookupError):
    pass


class _Found(NamedTuple):
    """What the logbook has that bears on a change."""

    interpreter: Interpreter
    entries: list[Entry]


class Clerk:
    """Used from the event loop only. A change raises `CommandError` or `StoreError`."""

    def __init__(self, live: LiveReactor, store: Store) -> None:
        self.live, self._store, self._archive = live, store, Archive(store.path)
        self.is_behind = False
        """The controller may not have the logbook as it stands."""
        self._unsaved = self._config_edits() if store.path.exists() else []
        """Edits of the config's feedstock that a full disk has kept out of the logbook."""
        with suppress(StoreError):
            store.enter_now(live.name, self._unsaved)
            self._unsaved = []
        if store.path.exists():
            self._take(self._read(self._recent))

    def interpreter(self, logbook: Logbook) -> Interpreter:
        """Call it on any thread."""
        first = Scale(**self.live.recorder.saved.first_scale or {})
        return Interpreter.of(self.live.reactor, logbook, first)

    def checked_batch(self, entry: Entry) -> Entry:
        """Return what a batch comes to, which depends on no other entry."""
        reactor = self.live.reactor
        interpreter = Interpreter(reactor, Batches(reactor.control.feedstock, ()), Scale())
        return _checked(interpreter.typed, entry)

    # Changes

    async def enter(self, entry: Entry, who: str) -> Entry:
        """Write a new entry, and return it; or the one that an earlier try has written."""

        def like_it(logbook: Logbook) -> list[Entry]:
            if entry.key:
                first = logbook.with_key(entry.key)
                return logbook.versions(first.id) if first else []
            if entry.is_dated:
                return logbook.between(entry.at, entry.at, [entry.kind])
            return list(filter(None, [logbook.last_entered(entry.kind, self._part(entry))]))

        async with self.live.in_order():
            interpreter, earlier = await self._ask(like_it)
            new = self._placed(_checked(interpreter.typed, entry), who)
            if entry.key and earlier:
                is_other_time = new.is_dated and earlier[0].at != new.at
                if is_other_time or earlier[0].says() != new.says():
                    raise CommandError("this key has been used for another entry")
                return earlier[-1]
            same = next((each for each in earlier if _is_retry(each, new)), None)
            if same and new.is_confirmed and not same.is_confirmed:
                new = same.next_version(new.entered_at, who, is_confirmed=True)
            elif same:
                return same
            return await self._write(interpreter, new, same)

    async def change(self, number: int, edit: Callable[[Entry], Entry], who: str) -> Entry:
        """Correct or withdraw an entry. It may raise `NoSuchEntryError`."""
        async with self.live.in_order():
            interpreter, versions = await self._ask(lambda logbook: logbook.versions(number))
            if not versions:
                raise NoSuchEntryError("this reactor's logbook has no entry with that id")
            was = versions[-1]
            if (new := edit(was)) == was:
                return was
            if was.is_withdrawn:
                raise CommandError("this entry has been withdrawn; enter a new one")
            if was.is_pumped and new._replace(note=was.note, is_confirmed=was.is_confirmed) != was:
                raise CommandError("this is what the pump has given, so only its note can change")
            if new.at != was.at:  # it no longer confirms a scheduled dose
                new = new._replace(is_dated=True, dose=None, due_at=None, is_emulated=False)
                new = new._replace(plant_time=self._plant_time(new.at))
            if not new.is_withdrawn:
                new = _checked(interpreter.corrected, was, new)
            return await self._write(interpreter, new.next_version(time.time(), who), was)

    async def confirm_dose(
        self,
        amount: str | None,
        number: int | None,
        who: str,
        note: str | None = None,
        feed: str = "",
    ) -> None:
        """Book the dose that is due as fed, or amend it. `feed` may name an additive too."""
        live = self.live
        try:
            view = live.controller.view.of(feed)
        except ValueError as error:
            raise CommandError(str(error)) from None
        control = live.reactor.pumps[feed].control
        async with live.in_order():
            interpreter, found = await self._present_dose(view)
            if live.recorder.has_news:  # a dose time has come meanwhile
                interpreter, found = await self._present_dose(view)
            now, own = time.time(), interpreter.of_line(feed)
            entry = Entry("dose", now, feed, amount or "", note=note, is_confirmed=True)
            if control.additive:
                entry = entry._replace(
                    kind="addition", subject=control.additive.what, additive=feed
                )
            if view.dose and amount is not None:
                entry = _checked(interpreter.typed, entry)
            # With its number, so that a stored confirmation is never taken for a later dose's.
            command = ConfirmDose(
                amount=None if amount is None else entry.value / (entry.volume or 1.0),
                number=view.dose.number if view.dose and number is None else number,
                asked=view.dose and view.dose.amount,
                feed=feed,
            )
            live.check(command)
            assert view.dose
            assert control.dosing
            if live.recorder.has_news:
                raise StoreError("the dose itself is not on the disk yet")
            if len(view.dose_entries) != (view.dose.status == "given"):
                raise CommandError("this dose has entries of its own: correct them in the logbook")
            was = found[-1] if found and view.dose_entries else None
            if amount is None and not was:
                fed = view.dose.given if view.dose.status == "given" else view.dose.amount
                typed = control.dosing.describe(fed)
                entry = _checked(own.with_dose, entry._replace(typed=typed), fed)
            if was:
                amended = {key: getattr(entry, key) for key in ("typed", "value", "volume")}
                entry = was._replace(note=note or was.note, **amended if amount else {})
                if entry == was:
                    return
                contents = was.contents or own.batches.contents_at(math.inf)
                entry = entry.next_version(now, who, contents=contents if amount else was.contents)
            else:
                entry = self._placed(entry, who)._replace(
                    dose=view.dose.number,
                    due_at=view.dose.due_at,
                    plant_time=view.dose.due_at_plant_time,
                )
            await self._write(interpreter, entry, was, command)

    async def enter_emulated(self, result: EnterSample, who: str) -> None:
        """Write a result of an emulated lab, whose age is in plant time."""
        live = self.live
        async with live.in_order():
            interpreter, _ = await self._ask(lambda _: [])
            entry = Entry("result", time.time(), result.signal, is_emulated=True)
            entry = self._placed(_checked(interpreter.with_result, entry, result.value), who)
            entry = entry._replace(
                typed=written(self.live.reactor, result.signal, result.value),
                plant_time=live.controller.view.now - result.age,
                is_confirmed=result.doubtful is False,
            )
            await self._write(interpreter, entry, None)

    async def enter_run(self, entry: Entry) -> None:
        """Write what an additive's pump has given, or bring that up to date.

        An import knows better: it has what was pumped after a backup was made.
        """

        def versions(logbook: Logbook) -> list[Entry]:
            first = logbook.with_key(entry.key or "")
            return logbook.versions(first.id) if first else []

        async with self.live.in_order():
            interpreter, found = await self._ask(versions)
            if not found:
                await self._write(interpreter, entry._replace(entered_at=time.time()), None)
            elif (was := found[-1]).import_id is None and was.typed != entry.typed:
                amount = {"typed": entry.typed, "value": entry.value, "volume": entry.volume}
                new = was.next_version(time.time(), entry.who, **amount)
                await self._write(interpreter, new, was)

    def _part(self, entry: Entry) -> str:
        parts = self.live.reactor.control.feedstock
        return entry.subject or (parts[0].name if entry.kind == "batch" and parts else "")

    def _placed(self, entry: Entry, who: str) -> Entry:
        return entry._replace(
            plant_time=self._plant_time(entry.at), entered_at=time.time(), who=who
        )

    def _plant_time(self, at: float) -> float:
        scanned = self.live.recorder.saved.scanned or time.time()
        return self.live.controller.view.now + (at - min(scanned, time.time())) / 86400

    async def _write(
        self,
        interpreter: Interpreter,
        entry: Entry,
        was: Entry | None,
        command: Command | None = None,
    ) -> Entry:
        live = self.live
        event = audit_entry(interpreter, entry, was, live.controller.view.now)
        number = await self._store.record(live.name, event._replace(command=command), entry)
        self.is_behind = True
        if command:
            live.recorder.saved.applied = number
            with suppress(CommandError):  # the next dose has come meanwhile
                live.apply(command)
        await self._follow()
        live.announce(event)
        return entry._replace(id=entry.id or number)

    # Following

    async def catch_up(self) -> None:
        """Take up what an import has written, or what a failing disk has held up."""
        if self.is_behind or self._unsaved:
            with suppress(StoreError):
                async with self.live.in_order():
                    await self._follow()
                self.live.announce(None)

    async def _follow(self) -> None:
        try:
            if self._unsaved:
                await self._store.enter(self.live.name, self._unsaved)
                self._unsaved = []
            self._take(await asyncio.to_thread(self._read, self._recent))
        except (sqlite3.Error, StoreError) as error:
            logger.debug("%s: the logbook cannot be followed yet: %s", self.live.name, error)

    def _recent(self, logbook: Logbook) -> list[Entry]:
        self.live.recorded_since = logbook.first_time()
        return logbook.recent(self.live.reactor.signals)

    def _take(self, found: _Found) -> None:
        live, view = self.live, self.live.controller.view
        entered = () if self._unsaved else found.interpreter.batches.parts_at()
        for part, held in zip(entered, view.batch, strict=False):
            if changed := {
                k: x for k in ("vs", "cod") if (x := getattr(part, k)) != getattr(held, k)
            }:
                live.apply(SetBatch(part=part.name, **changed))
        facts = found.interpreter.facts(found.entries, view.facts)
        if set(facts) != set(view.facts):
            live.apply(SetRecord(facts=facts))
        self.is_behind = False
        live.logbook_changed()

    async def _present_dose(self, view: View) -> _Found:
        ids = view.dose_entries
        return await self._ask(lambda book: book.versions(ids[0]) if ids else [])

    async def _ask(self, select: Callable[[Logbook], list[Entry]]) -> _Found:
        """A change may build on a dose that has just come due, which is stored first."""
        await self.live.save_news()
        try:
            return await asyncio.to_thread(self._read, select)
        except sqlite3.Error as error:
            raise StoreError(str(error)) from None

    def _read(self, select: Callable[[Logbook], list[Entry]]) -> _Found:
        with self._archive.logbook(self.live.name) as logbook:
            return _Found(self.interpreter(logbook), select(logbook))

    def _config_edits(self) -> list[Entry]:
        """An edit of a part's VS or COD is the later word, and is entered as a batch."""
        live, edits = self.live, []
        interpreter, batches = self._read(lambda logbook: logbook.between(kinds=["batch"]))
        last_edits = {
            entry.subject: entry.contents for entry in batches if entry.before is not None
        }
        parts = zip(live.reactor.control.feedstock, interpreter.batches.parts_at(), strict=True)
        for (part, entered), held in zip(parts, live.controller.view.batch, strict=True):
            was = live.resumed.feedstock.get(part.name, part)
            keys = [key for key in ("vs", "cod") if getattr(part, key)]
            before = {
                key: getattr(was, key) for key in keys if getattr(was, key) != getattr(part, key)
            }
            contents = {key: getattr(part, key) for key in before}
            if live.resumed.is_older:  # such a store has no entries for the config's edits
                differing = (key for key in keys if getattr(held, key) != getattr(entered, key))
                contents = {key: getattr(held, key) for key in differing} | contents
            is_there = all(getattr(entered, key) == value for key, value in contents.items())
            if contents and not (is_there and last_edits.get(part.name) == contents):
                vs, cod = (
                    f"{contents[k]:.10g} g/kg" if k in contents else None for k in ("vs", "cod")
                )
                before = {key: value for key, value in before.items() if value}
                entry = Entry("batch", time.time(), part.name, "", vs, cod, contents=contents)
                edits.append(
                    self._placed(entry._replace(before=before, is_confirmed=True), "config")
                )
        return edits


def _checked(work: Callable[..., Entry], *arguments: object) -> Entry:
    try:
        return work(*arguments)
    except ValueError as error:
        raise CommandError(str(error)) from None


def _is_retry(earlier: Entry, new: Entry) -> bool:
    """At an emulated plant that runs fast, days may lie between two requests of the same minute."""
    seconds = new.entered_at - earlier.entered_at, 86400 * (new.plant_time - earlier.plant_time)
    is_soon = not earlier.is_dated and earlier.who == new.who and max(map(abs, seconds)) < _RETRY
    return earlier.says() == new.says() and not earlier.is_withdrawn and (new.is_dated or is_soon)
