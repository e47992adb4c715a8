"""Reads the store, from any thread or process, beside a running service."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from controller_service.common.files import drafting
from controller_service.config import Reactor
from controller_service.control import snapshot
from controller_service.control.feeding.amounts import Scale
from controller_service.errors import InputError
from controller_service.store import schema
from controller_service.store.entries import Entry
from controller_service.store.feeds import Feeding
from controller_service.store.logbook import TABLE, Import, Logbook
from controller_service.store.old_entries import fill_logbook
from controller_service.store.records import COURSE_EVENTS, ENTRY_EVENTS, JournalSegment, Saved, iso
from controller_service.store.summary import Row

_PAGE = 2000
"""Rows per query. No read stays open for a slow client, so the WAL can always be reset."""

_VALUES = 900
"""In one statement. An old SQLite takes no more than 999."""

EVENT_COLUMNS = (
    "id", "time", "plant_time", "kind", "subject", "severity", "message",
    "who", "old", "new", "note",
)  # fmt: skip


class Archive:
    """A read-only view of a store."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def find(cls, place: Path) -> "Archive":
        """Open a store, or the one in a data folder, after checking it."""
        path = place / schema.FILE_NAME if place.is_dir() else place
        if not schema.check(path):
            raise InputError(f"there is no store at {path}: has the service run yet?")
        return cls(path)

    def _query(self, sql: str, *values: object) -> list[Any]:
        with closing(schema.connect_read_only(self.path)) as database:
            return database.execute(sql, values).fetchall()

    def _history_where(self, condition: str, *values: object) -> list[tuple[float, str]]:
        """Return rows of history, oldest first. They come as one text, as those of `rows` do."""
        sql = "SELECT group_concat(quote(time) || ' ' || data, char(10)) FROM history WHERE "
        ((text,),) = self._query(sql + condition, *values)
        lines = (line.partition(" ") for line in text.split("\n")) if text else ()
        return sorted(((float(moment), data) for moment, _, data in lines), key=itemgetter(0))

    def saved(self, reactor: str) -> Saved | None:
        rows = self._query("SELECT saved FROM reactors WHERE name = ?", reactor)
        return snapshot.load(Saved, json.loads(rows[0][0])) if rows else None

    def has_more_rows(self, reactor: str, start: float, end: float, than: int) -> bool:
        """Tell whether the history has more than so many rows in this range."""
        sql = "SELECT 1 FROM history WHERE reactor = ? AND time BETWEEN ? AND ? LIMIT 1 OFFSET ?"
        return bool(self._query(sql, reactor, start, end, than))

    def history(self, reactor: str, start: float, end: float) -> Iterator[tuple[float, str]]:
        """Yield every row in the range, as its Unix time and its JSON."""
        last = -1
        while rows := self._query(
            "SELECT time, data, rowid FROM history WHERE reactor = ?1 AND time BETWEEN ?2 AND ?3 "
            "AND (time > ?2 OR rowid > ?4) ORDER BY time, rowid LIMIT ?5",
            *(reactor, start, end, last, _PAGE),
        ):
            yield from (row[:2] for row in rows)
            start, _, last = rows[-1]

    def rows(self, reactor: str, start: float, end: float, most: int) -> list[Row]:
        """Return the first rows from `start` up to, but not at, `end`.

        They come as one text. Row by row, each would wait its turn behind every busy thread.
        """
        ((text,),) = self._query(
            "SELECT group_concat('[' || quote(time) || ',' || data || ']') FROM (SELECT time, data "
            "FROM history WHERE reactor = ? AND time >= ? AND time < ? "
            "ORDER BY time, rowid LIMIT ?)",
            *(reactor, start, end, most),
        )
        return sorted(from_json(f"[{text or ''}]"), key=itemgetter(0))

    def next_row(self, reactor: str, start: float) -> float | None:
        """Return the time of the first row from `start` on."""
        sql = "SELECT min(time) FROM history WHERE reactor = ? AND time >= ?"
        moment: float | None = self._query(sql, reactor, start)[0][0]
        return moment

    def rows_at(self, reactor: str, times: Sequence[float]) -> list[tuple[float, str]]:
        """Return the row of each of these times."""
        found = []
        for first in range(0, len(times), _VALUES):
            some = times[first : first + _VALUES]
            condition = f"reactor = ? AND time IN ({','.join('?' * len(some))})"
            found += self._history_where(condition, reactor, *some)
        return found

    def summaries(self, reactor: str, start: float, end: float, column: str) -> list[Any]:
        """Return each stored summary's start, end, one column, and whether its rows are there."""
        return self._query(
            f"SELECT start, end, {column}, length(parts) > 0 FROM summaries "  # noqa: S608
            "WHERE reactor = ?1 AND end BETWEEN ?2 AND ?3 AND start >= ?2 ORDER BY end",
            *(reactor, start, end),
        )

    def evenly(
        self, reactor: str, start: float, end: float, points: int
    ) -> list[tuple[float, str]]:
        """Return at most `points` rows, evenly spread in time, with the first and the last.

        Each costs one look in the index, however long the range is.
        """
        if not self.has_more_rows(reactor, start, end, points):
            return list(self.history(reactor, start, end))
        return self._history_where(
            """
            rowid IN (
                WITH RECURSIVE
                span(first, last) AS (SELECT
                    (SELECT min(time) FROM history WHERE reactor = ?1 AND time >= ?2),
                    (SELECT max(time) FROM history WHERE reactor = ?1 AND time <= ?3)),
                step(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM step WHERE n + 1 < ?4)
                SELECT (
                    SELECT rowid FROM history
                    WHERE reactor = ?1 AND time >= min(last, first + (last - first) * n / (?4 - 1))
                    ORDER BY time LIMIT 1
                ) FROM span, step
            )
            """,
            *(reactor, start, end, points),
        )

    def events(
        self, reactor: str, start: float, end: float, limit: int, audit: bool, routine: bool = True
    ) -> list[dict[str, Any]]:
        """Return the latest `limit` events in the range, oldest first."""
        rows = self._query(
            f"SELECT {', '.join(EVENT_COLUMNS)} FROM events "  # noqa: S608
            "WHERE reactor = ? AND time BETWEEN ? AND ? AND (who IS NOT NULL OR NOT ?) "
            "AND (? OR note IS NOT NULL OR kind NOT IN ('dose', 'sample', 'state')) "
            "ORDER BY time DESC, id DESC LIMIT ?",
            *(reactor, start, end, audit, routine, limit),
        )
        events = [dict(zip(EVENT_COLUMNS, row, strict=True)) for row in reversed(rows)]
        for event in events:
            event["time"] = iso(event["time"])
            for key in ("old", "new"):
                event[key] = event[key] and json.loads(event[key])
        return events

    def feedings(self, reactor: str, start: float, end: float) -> list[Feeding]:
        """Return the entries of what was fed that begin in the range."""
        if not self._query("SELECT 1 FROM sqlite_master WHERE name = 'feeds'"):
            return []  # a full disk keeps a store in its older format
        ((text,),) = self._query(
            "SELECT group_concat(data) FROM feeds WHERE reactor = ? AND time BETWEEN ? AND ?",
            *(reactor, start, end),
        )
        return [Feeding(**each) for each in from_json(f"[{text or ''}]")]

    def remarks(self, reactor: str, start: float, end: float) -> list[Any]:
        """Return the time, plant time, kind and text of each alarm, and of each change's note."""
        return self._query(
            "SELECT time, plant_time, kind, CASE kind WHEN 'alarm' THEN subject "
            "ELSE message || ': ' || note END FROM events WHERE reactor = ? "
            "AND time BETWEEN ? AND ? AND (kind = 'alarm' OR note IS NOT NULL "
            "AND kind NOT IN (SELECT value FROM json_each(?))) ORDER BY time, id",
            *(reactor, start, end, json.dumps(ENTRY_EVENTS)),
        )

    def course(self, reactor: str, end: float) -> list[Any]:
        """Return the time, plant time, kind, subject, message and note of each of `COURSE_EVENTS`.

        Doses that went in as asked are left out.
        """
        return self._query(
            "SELECT time, plant_time, kind, subject, message, note FROM events WHERE reactor = ? "
            "AND time <= ? AND kind IN (SELECT value FROM json_each(?)) "
            "AND (kind != 'dose' OR who IS NULL AND subject != 'given') ORDER BY time, id",
            *(reactor, end, json.dumps(COURSE_EVENTS)),
        )

    @contextmanager
    def logbook(self, reactor: str) -> Iterator[Logbook]:
        """Open a reactor's logbook. In a store of an older format, it is made in memory."""
        with closing(schema.connect_read_only(self.path, any_thread=True)) as database:
            if not database.execute(
                "SELECT 1 FROM sqlite_master WHERE name = 'logbook'"
            ).fetchall():
                database.execute("PRAGMA temp_store = MEMORY")
                database.execute(f"CREATE TEMP TABLE {TABLE}")
                fill_logbook(database)
            yield Logbook(database, reactor)

    def imports(self) -> list[Import]:
        if not self._query("SELECT 1 FROM sqlite_master WHERE name = 'imports'"):
            return []
        return [Import(*row) for row in self._query("SELECT * FROM imports ORDER BY id")]

    def import_rows(self) -> list[dict[str, Any]]:
        imports = self.imports()
        undone = {each.undoes for each in imports}
        return [{**i._asdict(), "time": iso(i.time), "is_undone": i.id in undone} for i in imports]

    def imported_by(self, number: int) -> Iterator[tuple[str, list[Entry]]]:
        """Yield each entry of which an import has made a version: its reactor, and all versions."""
        with closing(schema.connect_read_only(self.path)) as database:
            rows = database.execute(
                "SELECT reactor, id, data FROM logbook WHERE id IN "
                "(SELECT id FROM logbook WHERE import = ?) ORDER BY id, version",
                (number,),
            )
            for (reactor, own), group in groupby(rows, itemgetter(0, 1)):
                yield reactor, [Entry.from_stored(from_json(r[2]) | {"id": own}) for r in group]

    def first_scale(self, reactor: Reactor) -> Scale:
        """Return the volume and the feedstock that its records from before format 7 go by."""
        saved = self.saved(reactor.name)
        return Scale(**saved.first_scale) if saved and saved.first_scale else reactor.units.scale

    def last_raised(self, reactor: str, alarm: str) -> tuple[float, float] | None:
        """Return the time and the plant time at which an alarm was last raised."""
        rows = self._query(
            "SELECT time, plant_time FROM events WHERE reactor = ? AND kind = 'alarm' "
            "AND subject = ? ORDER BY time DESC LIMIT 1",
            *(reactor, alarm),
        )
        return rows[0] if rows else None

    def journal(self, reactor: str) -> Iterator[JournalSegment]:
        """Yield the journal, oldest first."""
        last = 0
        try:
            while rows := self._query(
                "SELECT id, chapter FROM journal WHERE id > ? AND +reactor = ? "
                "ORDER BY id LIMIT 100",
                *(last, reactor),
            ):
                yield from (JournalSegment.unpack(chapter) for _, chapter in rows)
                last = rows[-1][0]
        except (sqlite3.Error, zlib.error) as error:
            raise schema.damaged(self.path, error) from None

    def copy_to(self, target: Path) -> None:
        """Write a backup, marked as one. It gets its name only once it is found whole."""
        try:
            with drafting(target) as draft:
                self._query("VACUUM INTO ?", str(draft))
                with closing(sqlite3.connect(draft)) as copy, copy:
                    copy.execute("CREATE TABLE IF NOT EXISTS backup (time REAL NOT NULL)")
                    copy.execute("INSERT INTO backup VALUES (?)", (time.time(),))
                schema.check(draft, whole=True)
        except (sqlite3.Error, OSError, InputError) as error:
            cause = "the copy is not sound" if isinstance(error, InputError) else error
            raise InputError(f"{target} cannot be written ({cause}): there is no backup") from None
