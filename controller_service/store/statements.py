"""The statements that put one reactor's records into the store."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from controller_service.control.wording import printable
from controller_service.store.records import Batch, EventRecord, to_json

logger = logging.getLogger(__name__)

_BAD_RECORD = (
    *(ValueError, TypeError, OverflowError, RecursionError),
    *(sqlite3.DataError, sqlite3.IntegrityError, sqlite3.InterfaceError, sqlite3.ProgrammingError),
)


def insert_event(database: sqlite3.Connection, reactor: str, event: EventRecord) -> int:
    old, new = (None if value is None else to_json(value) for value in (event.old, event.new))
    command = event.command.model_dump_json() if event.command else None
    values = (reactor, *event[:7], old, new, event.note, command)
    cursor = database.execute(
        "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [printable(value) if isinstance(value, str) else value for value in values],
    )
    return cursor.lastrowid or 0


def write_batch(database: sqlite3.Connection, batch: Batch) -> None:
    name = batch.reactor
    with _passing_over(name, "its state"):
        state = to_json(vars(batch.saved))
        database.execute("REPLACE INTO reactors VALUES (?, ?)", (name, state))
    for moment, row in batch.rows:
        with _passing_over(name, "a row of history"):
            sql = "INSERT INTO history VALUES (?, ?, ?)"
            database.execute(sql, (name, moment, to_json(row)))
    for each in batch.feedings:
        with _passing_over(name, "an entry of what was fed"):
            values = name, each.number, each.time, to_json(vars(each))
            database.execute("REPLACE INTO feeds VALUES (?, ?, ?, ?)", values)
    for event in batch.events:
        with _passing_over(name, "an event"):
            insert_event(database, name, event)
    if batch.segment:
        with _passing_over(name, "a stretch of the journal"):
            sql = "INSERT INTO journal VALUES (NULL, ?, ?, ?)"
            database.execute(sql, (name, batch.time, batch.segment()))


@contextmanager
def _passing_over(reactor: str, what: str) -> Iterator[None]:
    """A record that no disk would take must not hold up all the others for good."""
    try:
        yield
    except _BAD_RECORD as error:
        logger.error("%s: %s cannot be stored, and is left out: %a", reactor, what, error)
