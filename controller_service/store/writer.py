"""Writes the SQLite store, on a thread of its own so that no disk can delay a scan."""

import asyncio
import json
import shutil
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

from controller_service.control import Command, SetMode, snapshot
from controller_service.errors import InputError
from controller_service.store import logbook, schema
from controller_service.store.blocks import Block
from controller_service.store.entries import Entry
from controller_service.store.marker import Marker
from controller_service.store.records import (
    COURSE_EVENTS,
    Batch,
    EventRecord,
    Saved,
    command_from,
    to_json,
)
from controller_service.store.statements import insert_event, write_batch

T = TypeVar("T")

_PRUNED_AT_ONCE = 2000
"""Rows for each table and reactor, beyond as many as were added.

So a clock that is wrong for a while cannot wipe the past.
"""
_IS_ROUTINE = (
    f"who IS NULL AND (kind NOT IN {COURSE_EVENTS} OR kind = 'dose' AND subject = 'given')"
)
"""The events that go with the fine history."""
_IS_SUMMED_UP = """
    EXISTS (SELECT 1 FROM summaries WHERE summaries.reactor = history.reactor AND length(parts) = 0
    AND end > time AND end < max(time + 172800, 35e6) AND start <= time)
"""
"""A summary covers a day, or all the time before 1971."""


class StoreError(Exception):
    """The disk did not take a write."""


def _lock_folder(folder: Path) -> sqlite3.Connection:
    """Lock the folder. The system lets go of SQLite's lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / "lock", timeout=0, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"the data folder {folder} cannot be used: {cause}") from None
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"another service is already running on the data folder {folder}; "
                "a pump must have exactly one writer"
            ) from None
        raise InputError(f"{folder / 'lock'} cannot be locked: {error}") from None
    return lock


def prepare_for_import(folder: Path) -> None:
    """Make the store, or bring it to the present format. That needs the folder to itself."""
    if schema.check(folder / schema.FILE_NAME) != len(schema.MIGRATIONS):
        Store(folder).close()


class Store:
    """The one writer of a data folder."""

    timeout = 10.0
    """Seconds for which a change may wait its turn."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / schema.FILE_NAME
        self._lock = _lock_folder(folder)
        self._connection: sqlite3.Connection | None = None
        """None while the disk is too full to open it for writing."""
        self._marker = Marker(folder)
        self._renamed: dict[str, str] = {}
        """From the new name to the old, until the disk has taken that."""
        try:
            is_new = not self.path.exists()
            with suppress(schema.NoRoomError):
                self._connection = schema.open_for_writing(self.path)
            is_older = not is_new and self._last_event() < self._marker.last_event
            self.is_restored = is_older or self._has_table("backup")
            """It is a backup or another older copy, and knows nothing of what happened since."""
        except BaseException:
            self._lock.close()
            raise
        self._marker.last_event *= not is_new
        self._marker.write()  # now, while there may be room
        self.rows_written: Counter[str] = Counter()
        """Of each reactor's history, in this run."""
        self._pruned_at: Counter[str] = Counter()
        self._thread = ThreadPoolExecutor(1, "store")

    @property
    def _database(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = schema.open_for_writing(self.path)
        return self._connection

    def _read(self, sql: str, *values: object) -> list[Any]:
        """Read at the start, which a full disk must not hinder."""
        try:
            if self._connection:
                return self._connection.execute(sql, values).fetchall()
            if not self.path.exists():
                return []
            with closing(schema.connect_read_only(self.path)) as database:
                return database.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise schema.damaged(self.path, error) from None

    def _last_event(self) -> int:
        found = self._read("SELECT seq FROM sqlite_sequence WHERE name = 'events'")
        return int(found[0][0]) if found else 0

    def _has_table(self, name: str) -> bool:
        return bool(self._read("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def names(self) -> list[str]:
        """Return the reactors that have a saved state."""
        return [name for (name,) in self._read("SELECT name FROM reactors")]

    def outboxes(self) -> dict[str, list[Any]]:
        """Return, by receiver, the notices that it has yet to get."""
        # On a full disk, a store keeps its older format for now.
        rows = self._read("SELECT * FROM outbox") if self._has_table("outbox") else []
        try:
            return {receiver: json.loads(notices) for receiver, notices in rows}
        except ValueError as error:
            raise schema.damaged(self.path, error) from None

    def load(self, reactor: str) -> tuple[Saved | None, list[tuple[int, Command]]]:
        """Return a reactor's last saved state, and the commands that were given after it."""
        name = self._renamed.get(reactor, reactor)
        try:
            states = self._read("SELECT saved FROM reactors WHERE name = ?", name)
            saved = snapshot.load(Saved, json.loads(states[0][0])) if states else None
            applied = saved.applied if saved else 0
            rows = self._read(
                "SELECT id, command FROM events "
                "WHERE reactor = ? AND id > ? AND command IS NOT NULL ORDER BY id",
                *(name, applied),
            )
            commands = [(number, command_from(json.loads(text))) for number, text in rows]
        except (ValueError, TypeError, AttributeError) as error:
            raise schema.damaged(self.path, error) from None
        if self._marker.stopped & {name, reactor}:
            commands.append((commands[-1][0] if commands else applied, SetMode(mode="stop")))
        return saved, commands

    async def record(self, reactor: str, event: EventRecord, entry: Entry | None = None) -> int:
        """Write one event, and return its id once it is on the disk. A new entry gets the same."""

        def work() -> int:
            number = insert_event(self._database, reactor, event)
            if entry:
                rows = [logbook.row_of(reactor, entry._replace(id=entry.id or number))]
                logbook.insert(self._database, rows)
            return number

        def mark(number: int) -> None:
            self._marker.last_event = number
            if isinstance(event.command, SetMode):
                self._marker.stopped.discard(reactor)
            self._marker.write()

        return await self._transact(work, self.timeout, mark)

    async def enter(self, reactor: str, entries: Sequence[Entry]) -> None:
        """Write new entries that have no event."""
        await self._transact(lambda: self._enter(reactor, entries), self.timeout)

    def enter_now(self, reactor: str, entries: Sequence[Entry]) -> None:
        """Do the same before the service runs."""
        if entries:
            self._in_transaction(lambda: self._enter(reactor, entries))

    def _enter(self, reactor: str, entries: Sequence[Entry]) -> None:
        numbered = enumerate(entries, logbook.take_ids(self._database, len(entries)))
        rows = [logbook.row_of(reactor, entry._replace(id=number)) for number, entry in numbered]
        logbook.insert(self._database, rows)

    async def last_import(self) -> int:
        """Return the number of the last import, which another process may have written."""
        sql = "SELECT coalesce(max(id), 0) FROM imports"
        return await self._transact(lambda: int(self._database.execute(sql).fetchone()[0]))

    async def remember_stop(self, reactor: str) -> bool:
        """Note a stop that could not be recorded. Return whether a restart will know of it."""
        return await self._remember(lambda: self._marker.stopped.add(reactor))

    async def remember_dose(self, reactor: str, span: list[float]) -> None:
        """Note a dose that begins although it could not be stored, with the time that it covers."""
        await self._remember(lambda: self._marker.dosed.update({reactor: span}))

    def unsaved_dose_until(self, reactor: str) -> float | None:
        """Return until when such a dose lasts. No clock that is behind makes it last longer."""
        if span := self._marker.dosed.get(self._renamed.get(reactor, reactor)):
            return span[1] - max(span[0] - time.time(), 0.0)
        return None

    async def _remember(self, change: Callable[[], None]) -> bool:
        def mark() -> bool:
            change()
            return self._marker.write()

        marking = asyncio.wrap_future(self._thread.submit(mark))
        await asyncio.wait([marking], timeout=min(self.timeout, 1.0))
        return marking.done() and marking.result()

    async def write(self, batches: Collection[Batch], outboxes: Mapping[str, object]) -> None:
        """Write the reactors' news, and the notices that wait, in one transaction."""
        await self._transact(
            lambda: self._write_all(batches, outboxes), then=lambda _: self._note_written(batches)
        )

    def _write_all(self, batches: Collection[Batch], outboxes: Mapping[str, object]) -> None:
        for batch in batches:
            self._write(batch)
        rows = [(receiver, to_json(notices)) for receiver, notices in outboxes.items()]
        self._database.executemany("REPLACE INTO outbox VALUES (?, ?)", rows)
        if self.is_restored and batches:  # the states now say themselves that they are held
            self._database.execute("DROP TABLE IF EXISTS backup")

    def _note_written(self, batches: Collection[Batch]) -> None:
        marker = self._marker
        stopped = {b.reactor for b in batches if b.saved.controller["supervisor"]["mode"] == "stop"}
        dosed = [marker.dosed.pop(batch.reactor, None) for batch in batches]
        if any(batch.events for batch in batches) or marker.stopped & stopped or any(dosed):
            marker.last_event, marker.stopped = self._last_event(), marker.stopped - stopped
            self.is_restored = False
            marker.write()

    def begin(
        self, batches: Collection[Batch], outboxes: Mapping[str, object], retired: Iterable[str]
    ) -> None:
        """Write the states that a run starts from, before any command can build on them."""

        def work() -> None:
            self._database.execute("DELETE FROM outbox")  # a receiver may have left the config
            self._write_all(batches, outboxes)
            self._database.executemany(
                "UPDATE reactors SET saved = json_set(saved, '$.retired', json('true')) "
                "WHERE name = ?",
                [(name,) for name in retired],
            )

        self._in_transaction(work, lambda _: self._note_written(batches))

    def rename(self, old: str, new: str) -> None:
        """Give all that is stored of a reactor another name, now or with the next write."""
        self._renamed[new] = old
        if old in self._marker.stopped:
            self._marker.stopped = self._marker.stopped - {old} | {new}
            self._marker.write()
        with suppress(StoreError):
            self._in_transaction(lambda: None)

    def _rename_all(self) -> None:
        for new, old in self._renamed.items():
            self._database.execute("UPDATE reactors SET name = ? WHERE name = ?", (new, old))
            for table in ("history", "summaries", "events", "feeds", "journal", "logbook"):
                sql = f"UPDATE {table} SET reactor = ? WHERE reactor = ?"  # noqa: S608
                self._database.execute(sql, (new, old))

    def add_summaries(self, reactor: str, blocks: Iterable[Block]) -> int:
        """Store each block's summary, unless its rows have changed. Return how many were.

        Call it from a worker thread: it waits for the disk, and may raise `StoreError`.
        """
        packed = [
            ((reactor, block.start, block.end), block.rows, block.packed()) for block in blocks
        ]

        def work() -> int:
            execute, stored = self._database.execute, 0
            counted = "SELECT count(*) FROM history WHERE reactor = ? AND time >= ? AND time < ?"
            for span, rows, texts in packed:
                if execute(counted, span).fetchone()[0] == rows:
                    execute(
                        "DELETE FROM summaries WHERE reactor = ? AND end > ? AND start < ?", span
                    )
                    execute("INSERT INTO summaries VALUES (?, ?, ?, ?, ?)", (*span, *texts))
                    stored += 1
            return stored

        try:
            return self._thread.submit(self._in_transaction, work).result(self.timeout)
        except (TimeoutError, RuntimeError):  # the latter once the store is closed
            raise StoreError("the disk does not answer") from None

    def free_space(self) -> int:
        """Return the bytes that are free on the disk."""
        return shutil.disk_usage(self.path.parent).free

    async def prune(self, history_before: float, journal_before: float) -> None:
        """Drop some of what is past its retention."""

        def work() -> None:
            names = self._database.execute("SELECT name FROM reactors").fetchall()
            added = self.rows_written - self._pruned_at
            # A summary loses its parts with its first row, and is all that stays of its day.
            self._database.executemany(
                "UPDATE summaries SET parts = x'' WHERE reactor = ?1 AND length(parts) > 0 "
                "AND start <= (SELECT max(time) FROM (SELECT time FROM history "
                "WHERE reactor = ?1 AND time < ?2 ORDER BY time LIMIT ?3))",
                [(name, history_before, _PRUNED_AT_ONCE + added[name]) for (name,) in names],
            )
            for table, before, spared in (
                ("history", history_before, f"AND {_IS_SUMMED_UP}"),
                ("events", history_before, f"AND {_IS_ROUTINE}"),
                ("journal", journal_before, ""),
            ):
                self._database.executemany(
                    f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} "  # noqa: S608
                    f"WHERE reactor = ? AND time < ? {spared} ORDER BY time LIMIT ?)",
                    [(name, before, _PRUNED_AT_ONCE + added[name]) for (name,) in names],
                )
            self._pruned_at = self.rows_written.copy()

        await self._transact(work)

    def close(self) -> None:
        self._thread.shutdown()
        if self._connection:
            self._connection.close()
        self._lock.close()

    def _in_transaction(self, work: Callable[[], T], then: Callable[[T], None] | None = None) -> T:
        try:
            with self._database:
                self._rename_all()
                result = work()
        except Exception as error:  # whatever keeps a record from the disk, control goes on
            raise StoreError(str(error)) from None
        self._renamed = {}
        if then:
            with suppress(InputError):  # the marker may lag
                then(result)
        return result

    async def _transact(
        self,
        work: Callable[[], T],
        timeout: float | None = None,
        then: Callable[[T], None] | None = None,
    ) -> T:
        job = self._thread.submit(self._in_transaction, work, then)
        outcome = asyncio.wrap_future(job)
        await asyncio.wait([outcome], timeout=timeout)
        # Only what has not begun can be called off: a write that is under way may yet land.
        if job.cancel():
            raise StoreError("the disk does not answer")
        return await outcome

    def _write(self, batch: Batch) -> None:
        write_batch(self._database, batch)
        self.rows_written[batch.reactor] += len(batch.rows)
