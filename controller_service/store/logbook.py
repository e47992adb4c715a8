"""The statements that read and write the logbook. Nothing in it is ever deleted."""

import math
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pydantic_core import from_json

from controller_service.control.record.facts import KEPT
from controller_service.store.entries import Entry, Kind

TABLE = """
    logbook (
        id INTEGER NOT NULL, version INTEGER NOT NULL, reactor TEXT NOT NULL,
        state INTEGER NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, time REAL NOT NULL,
        key TEXT, import INTEGER, data TEXT NOT NULL, PRIMARY KEY (id, version)
    ) WITHOUT ROWID
"""
_EARLIER, _IN_FORCE, _WITHDRAWN = 0, 1, 2
"""A row's `state`."""
_PAGE = 5000


class Import(NamedTuple):
    id: int
    time: float
    who: str
    name: str
    added: int
    corrected: int
    withdrawn: int
    undoes: int | None
    """The import that it has withdrawn as a whole."""


def row_of(reactor: str, entry: Entry) -> tuple[object, ...]:
    state = _WITHDRAWN if entry.is_withdrawn else _IN_FORCE
    place = entry.id, entry.version, reactor, state, entry.kind, entry.subject, entry.time
    return *place, entry.key, entry.import_id, entry._replace(id=0).to_json()


def insert(database: sqlite3.Connection, rows: Iterable[Sequence[object]]) -> None:
    """Add versions, each of which follows its entry's latest. One that does not is refused."""
    later: list[Sequence[object]] = []

    def noted() -> Iterator[Sequence[object]]:
        for row in rows:
            later.extend([row[:2]] * (row[1] != 1))
            yield row

    database.executemany("INSERT INTO logbook VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", noted())
    database.executemany("UPDATE logbook SET state = 0 WHERE id = ? AND version < ?", later)


def take_ids(database: sqlite3.Connection, count: int) -> int:
    """Return the first of so many ids, which no event will get."""
    where = "WHERE name = 'events'"
    if not database.execute(f"UPDATE sqlite_sequence SET seq = seq + ? {where}", (count,)).rowcount:  # noqa: S608
        database.execute("INSERT INTO sqlite_sequence VALUES ('events', ?)", (count,))
    ((last,),) = database.execute(f"SELECT seq FROM sqlite_sequence {where}").fetchall()  # noqa: S608
    return int(last) - count + 1


class Logbook:
    """Reads one reactor's entries, over one connection."""

    def __init__(self, database: sqlite3.Connection, reactor: str) -> None:
        self._database, self._reactor = database, reactor

    def _select(self, where: str, *values: object, order: str = "", limit: int = -1) -> list[Entry]:
        """They come as one text. Row by row, each would wait its turn behind every busy thread."""
        ((text,),) = self._database.execute(
            "SELECT group_concat('[' || id || ',' || data || ']') FROM ("  # noqa: S608
            f"SELECT id, data FROM logbook WHERE {where} {order and f'ORDER BY {order}'} LIMIT ?)",
            (*values, limit),
        ).fetchall()
        rows: list[Any] = from_json(f"[{text or ''}]")
        found = [Entry.from_stored({**data, "id": number}) for number, data in rows]
        return sorted(found, key=lambda entry: (entry.time, entry.id, entry.version))

    def between(
        self,
        start: float = -math.inf,
        end: float = math.inf,
        kinds: Collection[Kind] = (),
        subject: str | None = None,
        withdrawn: bool = False,
        limit: int = -1,
    ) -> list[Entry]:
        """Return the latest so many entries in a range as they now stand, oldest first."""
        where = "reactor = ? AND state BETWEEN 1 AND ? AND time BETWEEN ? AND ?"
        values: list[object] = [self._reactor, _WITHDRAWN if withdrawn else _IN_FORCE, start, end]
        if kinds:
            where += f" AND kind IN ({','.join('?' * len(kinds))})"
        if subject is not None:
            where += " AND subject = ?"
        values += [*kinds, *([] if subject is None else [subject])]
        return self._select(where, *values, order="time DESC" * (limit >= 0), limit=limit)

    def recent(self, signals: Iterable[str]) -> list[Entry]:
        """Return as many as a controller keeps of each kind. Batches are not among them."""
        others: tuple[Kind, ...] = ("signal_fault", "reseeded")
        groups = [self.between(kinds=["result"], subject=name, limit=KEPT) for name in signals]
        groups += [self.between(kinds=[kind], limit=KEPT) for kind in others]
        for kind, subject in self._database.execute(
            "SELECT DISTINCT kind, subject FROM logbook "
            "WHERE reactor = ? AND kind IN ('dose', 'addition')",
            (self._reactor,),
        ).fetchall():
            groups.append(self.between(kinds=[kind], subject=subject, limit=KEPT))
        return [entry for group in groups for entry in group]

    def versions(self, number: int) -> list[Entry]:
        found = self._select("id = ? AND +reactor = ?", number, self._reactor)
        return sorted(found, key=lambda entry: entry.version)

    def versions_of(self, kind: Kind) -> list[Entry]:
        """Return every version of every entry of a kind."""
        return self._select("reactor = ? AND kind = ?", self._reactor, kind)

    def everything(self) -> Iterator[Entry]:
        """Yield every version, in the order of entry."""
        last = 0, 0
        while page := self._select(
            "(id, version) > (?, ?) AND +reactor = ?",
            *(*last, self._reactor),
            order="id, version",
            limit=_PAGE,
        ):
            page.sort(key=lambda entry: (entry.id, entry.version))
            yield from page
            last = page[-1].id, page[-1].version

    def with_key(self, key: str) -> Entry | None:
        return next(iter(self._select("reactor = ? AND key = ?", self._reactor, key)), None)

    def last_entered(self, kind: Kind, subject: str) -> Entry | None:
        where = "reactor = ? AND kind = ? AND subject = ? AND state > 0"
        found = self._select(where, self._reactor, kind, subject, order="+id DESC", limit=1)
        return found[0] if found else None

    def first_time(self) -> float | None:
        sql = "SELECT min(time) FROM logbook WHERE reactor = ? AND state = 1"
        moment: float | None = self._database.execute(sql, (self._reactor,)).fetchone()[0]
        return moment
