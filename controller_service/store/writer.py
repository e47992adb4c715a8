"""Writes the SQLite store, on a thread of its own so that no disk can delay a scan."""

import asyncio
import json
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from controller_service.control import Command, snapshot
from controller_service.errors import InputError
from controller_service.store import schema
from controller_service.store.blocks import Block
from controller_service.store.records import Batch, EventRecord, Saved, command_from, to_json

T = TypeVar("T")

_PRUNED_AT_ONCE = 2000
"""Rows for each table and reactor, beyond as many as were added.

So a clock that is wrong for a while cannot wipe the past.
"""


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


class Store:
    """The one writer of a data folder."""

    timeout = 10.0
    """Seconds for which a change may wait its turn."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / schema.FILE_NAME
        self._lock = _lock_folder(folder)
        try:
            self._database = schema.open_for_writing(self.path)
        except BaseException:
            self._lock.close()
            raise
        self.rows_written: Counter[str] = Counter()
        """Of each reactor's history, in this run."""
        self._pruned_at: Counter[str] = Counter()
        self._thread = ThreadPoolExecutor(1, "store")

    def names(self) -> list[str]:
        """Return the reactors that have a saved state."""
        return [name for (name,) in self._database.execute("SELECT name FROM reactors")]

    def outboxes(self) -> dict[str, list[Any]]:
        """Return, by receiver, the notices that it has yet to get."""
        try:
            rows = self._database.execute("SELECT receiver, notices FROM outbox")
            return {receiver: json.loads(notices) for receiver, notices in rows}
        except (sqlite3.Error, ValueError) as error:
            raise schema.damaged(self.path, error) from None

    def load(self, reactor: str) -> tuple[Saved | None, list[tuple[int, Command]]]:
        """Return a reactor's last saved state, and the commands that were stored after it."""
        execute = self._database.execute
        try:
            row = execute("SELECT saved FROM reactors WHERE name = ?", (reactor,)).fetchone()
            saved = snapshot.load(Saved, json.loads(row[0])) if row else None
            rows = execute(
                "SELECT id, command FROM events "
                "WHERE reactor = ? AND id > ? AND command IS NOT NULL ORDER BY id",
                (reactor, saved.applied if saved else 0),
            )
            return saved, [(number, command_from(json.loads(text))) for number, text in rows]
        except (sqlite3.Error, ValueError, TypeError, AttributeError) as error:
            raise schema.damaged(self.path, error) from None

    async def record(self, reactor: str, event: EventRecord) -> int:
        """Write one event, and return its id once it is on the disk."""
        return await self._transact(lambda: self._insert(reactor, event), self.timeout)

    async def write(self, batches: Iterable[Batch], outboxes: Mapping[str, object]) -> None:
        """Write the reactors' news, and the notices that wait, in one transaction."""
        await self._transact(lambda: self._write_all(batches, outboxes))

    def _write_all(self, batches: Iterable[Batch], outboxes: Mapping[str, object]) -> None:
        for batch in batches:
            self._write(batch)
        rows = [(receiver, to_json(notices)) for receiver, notices in outboxes.items()]
        self._database.executemany("REPLACE INTO outbox VALUES (?, ?)", rows)

    def begin(
        self, batches: Iterable[Batch], outboxes: Mapping[str, object], retired: Iterable[str]
    ) -> None:
        """Write the states that a run starts from, before any command can build on them."""
        try:
            with self._database as database:
                database.execute("DELETE FROM outbox")  # a receiver may have left the config
                self._write_all(batches, outboxes)
                database.executemany(
                    "UPDATE reactors SET saved = json_set(saved, '$.retired', json('true')) "
                    "WHERE name = ?",
                    [(name,) for name in retired],
                )
        except sqlite3.Error as error:
            raise StoreError(str(error)) from None

    def rename(self, old: str, new: str) -> None:
        """Give a reactor's state, history, events and journal another name."""
        try:
            with self._database as database:
                database.execute("UPDATE reactors SET name = ? WHERE name = ?", (new, old))
                for table in ("history", "summaries", "events", "feeds", "journal"):
                    sql = f"UPDATE {table} SET reactor = ? WHERE reactor = ?"  # noqa: S608
                    database.execute(sql, (new, old))
        except sqlite3.Error as error:
            raise InputError(f"the store cannot rename {old} to {new}: {error}") from None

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
            for table, before, spared in (
                ("history", history_before, ""),
                ("events", history_before, "AND who IS NULL"),
                ("journal", journal_before, ""),
            ):
                self._database.executemany(
                    f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} "  # noqa: S608
                    f"WHERE reactor = ? AND time < ? {spared} ORDER BY time LIMIT ?)",
                    [(name, before, _PRUNED_AT_ONCE + added[name]) for (name,) in names],
                )
            self._database.executemany(
                "DELETE FROM summaries WHERE reactor = ?1 "
                "AND end <= (SELECT min(time) FROM history WHERE reactor = ?1)",
                names,
            )
            self._pruned_at = self.rows_written.copy()

        await self._transact(work)

    def close(self) -> None:
        self._thread.shutdown()
        self._database.close()
        self._lock.close()

    def _in_transaction(self, work: Callable[[], T]) -> T:
        try:
            with self._database:
                return work()
        except Exception as error:  # whatever keeps a record from the disk, control goes on
            raise StoreError(str(error)) from None

    async def _transact(self, work: Callable[[], T], timeout: float | None = None) -> T:
        job = self._thread.submit(self._in_transaction, work)
        outcome = asyncio.wrap_future(job)
        await asyncio.wait([outcome], timeout=timeout)
        # Only what has not begun can be called off: a write that is under way may yet land.
        if job.cancel():
            raise StoreError("the disk does not answer")
        return await outcome

    def _insert(self, reactor: str, event: EventRecord) -> int:
        old, new = (None if value is None else to_json(value) for value in (event.old, event.new))
        command = event.command.model_dump_json() if event.command else None
        cursor = self._database.execute(
            "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (reactor, *event[:7], old, new, event.note, command),
        )
        return cursor.lastrowid or 0

    def _write(self, batch: Batch) -> None:
        database, name = self._database, batch.reactor
        database.execute("REPLACE INTO reactors VALUES (?, ?)", (name, to_json(vars(batch.saved))))
        database.executemany(
            "INSERT INTO history VALUES (?, ?, ?)",
            [(name, moment, to_json(row)) for moment, row in batch.rows],
        )
        self.rows_written[name] += len(batch.rows)
        database.executemany(
            "REPLACE INTO feeds VALUES (?, ?, ?, ?)",
            [(name, each.number, each.time, to_json(vars(each))) for each in batch.feedings],
        )
        for event in batch.events:
            self._insert(name, event)
        if batch.segment:
            database.execute(
                "INSERT INTO journal VALUES (NULL, ?, ?, ?)",
                (name, batch.time, batch.segment()),
            )
