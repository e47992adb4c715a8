"""Reads the store, from any thread or process, beside a running service."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from operator import itemgetter
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from controller_service.common.files import drafting
from controller_service.control import EnterSample, WithdrawSample, snapshot
from controller_service.errors import InputError
from controller_service.store import schema
from controller_service.store.feeds import Feeding
from controller_service.store.records import JournalSegment, SampleRecord, Saved, command_from, iso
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
            sql = "SELECT time, data FROM history WHERE reactor = ? AND time IN "
            found += self._query(f"{sql}({','.join('?' * len(some))})", reactor, *some)
        return found

    def summaries(self, reactor: str, start: float, end: float, column: str) -> list[Any]:
        """Return the start, the end and one column of each stored summary within the range."""
        return self._query(
            f"SELECT start, end, {column} FROM summaries "  # noqa: S608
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
        return self._query(
            """
            WITH RECURSIVE
            span(first, last) AS (SELECT
                (SELECT min(time) FROM history WHERE reactor = ?1 AND time >= ?2),
                (SELECT max(time) FROM history WHERE reactor = ?1 AND time <= ?3)),
            step(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM step WHERE n + 1 < ?4)
            SELECT time, data FROM history WHERE rowid IN (
                SELECT (
                    SELECT rowid FROM history
                    WHERE reactor = ?1 AND time >= min(last, first + (last - first) * n / (?4 - 1))
                    ORDER BY time LIMIT 1
                ) FROM span, step
            ) ORDER BY time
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

    def logbook(self, reactor: str, start: float, end: float) -> list[Any]:
        """Return the time, plant time, kind and text of each alarm and each note."""
        return self._query(
            "SELECT time, plant_time, kind, CASE kind WHEN 'alarm' THEN subject "
            "WHEN 'note' THEN message ELSE message || ': ' || note END FROM events "
            "WHERE reactor = ? AND time BETWEEN ? AND ? "
            "AND (kind IN ('alarm', 'note') OR note IS NOT NULL) ORDER BY time, id",
            *(reactor, start, end),
        )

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

    def samples(self, reactor: str) -> dict[int, SampleRecord]:
        """Return every lab result as it now stands, by its id: that of the event of its entry."""
        records: dict[int, SampleRecord] = {}
        for number, moment, plant_time, who, note, text in self._query(
            "SELECT id, time, plant_time, who, note, command FROM events WHERE reactor = ? "
            "AND kind IN ('sample', 'withdraw') AND command IS NOT NULL ORDER BY id",
            reactor,
        ):
            command = command_from(json.loads(text))
            if isinstance(command, WithdrawSample) and command.id in records:
                records[command.id] = records[command.id]._replace(withdrawn=True)
            elif isinstance(command, EnterSample):
                first = records.get(command.id or number)
                sampled_at = command.sampled_at or moment - command.age * 86400
                is_kept = first and first.sampled_at == sampled_at
                records[command.id or number] = SampleRecord(
                    id=command.id or number,
                    signal=command.signal,
                    value=command.value,
                    sampled_at=sampled_at,
                    plant_time=first.plant_time if first and is_kept else plant_time - command.age,
                    entered_at=first.entered_at if first else moment,
                    who=first.who if first else who,
                    note=note or (first.note if first else None),
                    doubtful=bool(command.doubtful),
                )
        return records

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
