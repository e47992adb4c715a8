"""The store's tables, and how an existing file is checked and brought up to date.

reactors    each one's `Saved`, as JSON
history     a JSON row for each step of the law, each event, and at least each `history_every`
summaries   what a block of those rows comes to; they outlast the rows
events      changes with who made them, alarms and states
logbook     every version of every entry; an entry's id is that of an event, or is taken from them
imports     each import, and each withdrawal of one
feeds       what was planned and pumped, by dose or by day, in litres with their batch
journal     every scan and command, with hourly checkpoints, as zlib-compressed JSON
outbox      alarms that a receiver has yet to get
backup      only in a backup, until a service has started on it: when it was made

The format's version is SQLite's `user_version`.
"""

import errno
import logging
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from controller_service.common.files import drafting
from controller_service.errors import InputError
from controller_service.store import logbook
from controller_service.store.old_entries import fill_logbook
from controller_service.store.old_ppm import recount_ppm
from controller_service.store.upgrade_notes import NOTES

logger = logging.getLogger(__name__)

FILE_NAME = "digester.db"
APPLICATION_ID = 0x44494753  # "DIGS"

MIGRATIONS: Sequence[str] = (
    """
    CREATE TABLE reactors (name TEXT PRIMARY KEY, saved TEXT NOT NULL);
    CREATE TABLE history (reactor TEXT NOT NULL, time REAL NOT NULL, data TEXT NOT NULL);
    CREATE INDEX history_by_time ON history (reactor, time);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, reactor TEXT NOT NULL, time REAL NOT NULL,
        plant_time REAL NOT NULL, kind TEXT NOT NULL, message TEXT NOT NULL, subject TEXT,
        severity TEXT, who TEXT, old TEXT, new TEXT, note TEXT, command TEXT
    );
    CREATE INDEX events_by_time ON events (reactor, time);
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY, reactor TEXT NOT NULL, time REAL NOT NULL, chapter BLOB NOT NULL
    );
    CREATE INDEX journal_by_time ON journal (reactor, time);
    """,
    # Format 2 changes only the JSON: see control/core/upgrade.py, and `Scan` in records.py.
    "SELECT 1",
    # Format 3 also changes the JSON: lab results, and `meaning` in `Saved`.
    "CREATE TABLE outbox (receiver TEXT PRIMARY KEY, notices TEXT NOT NULL)",
    # Format 4 changes only the JSON: doses, counters, batches and programmes.
    "SELECT 1",
    # Format 5 changes only the JSON: steps that wait for their answer, and weekly programmes.
    "SELECT 1",
    # Format 6 also changes the JSON: shelved alarms. A summary goes when a row is added to it.
    """
    CREATE TABLE summaries (
        reactor TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL,
        whole TEXT NOT NULL, parts BLOB NOT NULL
    );
    CREATE UNIQUE INDEX summaries_by_end ON summaries (reactor, end);
    CREATE TRIGGER summary_is_outdated AFTER INSERT ON history BEGIN
        DELETE FROM summaries WHERE reactor = new.reactor
        AND end > new.time AND end < new.time + 172800 AND start <= new.time;
    END
    """,
    # Format 7 also changes the JSON: amounts as they were typed, steps' ids, and clocks.
    """
    CREATE TABLE feeds (
        reactor TEXT NOT NULL, number INTEGER NOT NULL, time REAL NOT NULL, data TEXT NOT NULL,
        PRIMARY KEY (reactor, number)
    );
    CREATE INDEX feeds_by_time ON feeds (reactor, time)
    """,
    # Format 8 also changes the JSON: the controller's record. A summary with no parts is all that
    # is left of its rows, and stays.
    f"""
    CREATE TABLE {logbook.TABLE};
    CREATE INDEX logbook_by_kind ON logbook (reactor, kind, subject, time, state);
    CREATE INDEX logbook_by_key ON logbook (reactor, key) WHERE key IS NOT NULL;
    CREATE TABLE imports (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, who TEXT NOT NULL, name TEXT NOT NULL,
        added INTEGER NOT NULL, corrected INTEGER NOT NULL, withdrawn INTEGER NOT NULL,
        undoes INTEGER
    );
    DROP TRIGGER summary_is_outdated;
    CREATE TRIGGER summary_is_outdated AFTER INSERT ON history BEGIN
        DELETE FROM summaries WHERE reactor = new.reactor AND length(parts) > 0
        AND end > new.time AND end < new.time + 172800 AND start <= new.time;
    END
    """,  # noqa: S608
    # Format 9 changes only the JSON: the tags' daily means, the condition, and a gas's ppm.
    "SELECT 1",
    # Format 10 changes only the JSON: several feeds, and additives.
    "SELECT 1",
)
"""Script n takes a store from version n to n + 1. A released one is never edited."""
_THEN = {8: fill_logbook, 9: recount_ppm}
"""By version: what follows its script, in the same transaction."""

_BUSY = 30.0
"""Seconds that a writer waits for the other: the service, or an import."""
_CHECKED_WHOLE = 200 << 20
"""Bytes. In a larger store only what control depends on is checked, so that a start is quick."""


class NoRoomError(InputError):
    """The store is sound, but the disk takes no write."""


def lacks_room(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def connect_read_only(path: Path, any_thread: bool = False) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    database = sqlite3.connect(uri, uri=True, timeout=5, check_same_thread=not any_thread)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        database.close()
        if not lacks_room(error):
            raise
        # Even a reader needs room for SQLite's shared index, unless it keeps that to itself. With
        # no such index there is no writer, and so no need for locks.
        database = sqlite3.connect(
            f"{uri}&vfs=unix-none", uri=True, check_same_thread=not any_thread
        )
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def damaged(path: Path, cause: object) -> InputError:
    """Return the error for a store that cannot be trusted."""
    return InputError(
        f"the store {path} is damaged ({cause}) and has been left as it is. "
        "Restore a backup, or move it away to start afresh."
    )


def check(path: Path, migrations: Sequence[str] = MIGRATIONS, whole: bool = False) -> int:
    """Return a store's version, 0 if there is none yet. Raise if it is damaged or newer."""
    if not path.exists():
        if path.with_name(f"{path.name}-wal").exists():
            raise damaged(path, "it is gone, but its -wal file is still there")
        return 0
    size = path.stat().st_size
    if not size:
        raise damaged(path, "it is empty")
    try:
        with closing(connect_read_only(path)) as database:
            version: int = database.execute("PRAGMA user_version").fetchone()[0]
            if version > len(migrations):
                raise InputError(
                    f"the store {path} has format {version}, from a newer release; this one reads "
                    f"up to {len(migrations)}. It has been left as it is: upgrade digester-control."
                )
            is_ours = database.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
            if not (is_ours and version > 0):
                if version or database.execute("SELECT 1 FROM sqlite_master").fetchone():
                    raise InputError(f"{path} is some other program's database")
                raise damaged(path, "it has no tables")
            if size % database.execute("PRAGMA page_size").fetchone()[0]:
                raise damaged(path, "it is cut short")
            scope = "" if whole or size < _CHECKED_WHOLE else "(reactors)"
            verdict = database.execute(f"PRAGMA quick_check{scope}").fetchone()[0]
    except sqlite3.OperationalError as error:
        raise InputError(f"the store {path} cannot be opened: {error}") from None
    except sqlite3.Error as error:
        raise damaged(path, error) from None
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])
    return version


def open_for_writing(path: Path, migrations: Sequence[str] = MIGRATIONS) -> sqlite3.Connection:
    """Open the store, creating or migrating it. Each step is one transaction."""
    version = check(path, migrations)
    if not version:
        # Made under another name, so that an empty file is always one that has lost its content.
        try:
            with drafting(path) as draft:
                _migrate(draft, 0, migrations).close()
        except OSError as error:
            raise _unprepared(path, error) from None
        version = len(migrations)
    if notes := [text.strip() for last, text in NOTES.items() if version <= last]:
        logger.info("Since the store's format %d, this has changed:\n%s", version, "\n".join(notes))
    return _migrate(path, version, migrations)


def connect_for_writing(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=_BUSY, check_same_thread=False)
    try:
        database.execute("PRAGMA journal_mode = WAL")
        # With NORMAL, a power cut could take back a change that has had its 200.
        database.execute("PRAGMA synchronous = FULL")
        # Some builds overwrite what is deleted, which would double the wear of the disk.
        database.execute("PRAGMA secure_delete = OFF")
        database.execute("PRAGMA journal_size_limit = 16777216")
    except sqlite3.Error:
        database.close()
        raise
    return database


def _migrate(path: Path, version: int, migrations: Sequence[str]) -> sqlite3.Connection:
    try:
        database = connect_for_writing(path)
    except sqlite3.Error as error:
        raise _unprepared(path, error) from None
    try:
        for number, script in enumerate(migrations[version:], version + 1):
            database.executescript(
                f"BEGIN; {script}; PRAGMA application_id = {APPLICATION_ID}; "
                f"PRAGMA user_version = {number};"
            )
            if number in _THEN:
                _THEN[number](database)
            database.commit()
    except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
        database.close()
        raise _unprepared(path, error) from None
    return database


def _unprepared(path: Path, error: Exception) -> InputError:
    kind = NoRoomError if lacks_room(error) else InputError
    return kind(f"the store {path} cannot be prepared: {error}")
