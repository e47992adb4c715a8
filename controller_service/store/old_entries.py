"""Makes the logbook's entries from the events in which stores before format 8 had them."""

import json
import sqlite3
from typing import Any

from controller_service.store import logbook
from controller_service.store.entries import Entry

_EVENTS = """
    SELECT id, reactor, time, plant_time, kind, message, who, new, note, command FROM events
    WHERE who IS NOT NULL AND kind IN ('sample', 'withdraw', 'dose', 'batch', 'note') ORDER BY id
"""


def fill_logbook(database: sqlite3.Connection) -> None:
    """Each entry takes the id of its first event, which a lab result has always had."""
    latest: dict[int, Entry] = {}
    last_dose: dict[str, Entry] = {}
    rows = []
    for number, reactor, time, plant_time, kind, message, who, new, note, text in database.execute(
        _EVENTS
    ).fetchall():
        command: dict[str, Any] = json.loads(text or "{}")
        first = Entry("note", time, note=note, plant_time=plant_time)
        first = first._replace(id=number, entered_at=time, who=who)
        was = latest.get(command.get("id") or 0)
        if kind == "note":
            entry = first._replace(note=message)
        elif kind == "withdraw" and was:
            entry = was.next_version(time, who, is_withdrawn=True, reason=note)
        elif kind == "sample" and command:
            entry = _result(first, was, command)
        elif kind == "batch" and command:
            entry = _batch(first, command)
        elif kind == "dose" and command:
            was = last_dose.get(reactor) if " amended" in message else None
            if was and was.due_at and command.get("amount") is None:
                continue  # format 7 changed nothing then
            entry = _dose(database, reactor, first, was, command, float(new))
            entry = last_dose[reactor] = entry._replace(typed=message.partition(": ")[2])
        else:
            continue
        latest[entry.id] = entry
        rows.append((reactor, entry))
    # The older tables hold a dose as it was last amended.
    booked = {
        e.id: (e.time, e.value / (e.volume or 1.0), e.volume)
        for e in latest.values()
        if e.kind == "dose"
    }
    logbook.insert(
        database, (logbook.row_of(name, e._replace(booked=booked.get(e.id))) for name, e in rows)
    )


def _result(first: Entry, was: Entry | None, command: dict[str, Any]) -> Entry:
    at = command.get("sampled_at") or first.at - command["age"] * 86400
    is_kept = was is not None and was.at == at
    entry = was.next_version(first.at, first.who) if was else first
    return entry._replace(
        kind="result",
        subject=command["signal"],
        at=at,
        plant_time=entry.plant_time if is_kept else first.plant_time - command["age"],
        value=command["value"],
        note=first.note or entry.note,
        is_confirmed=not command.get("doubtful"),
        is_dated=True,
        is_withdrawn=False,
    )


def _batch(first: Entry, command: dict[str, Any]) -> Entry:
    contents = {key: command[key] for key in ("vs", "cod") if command.get(key) is not None}
    vs, cod = (f"{contents[key]:.10g} g/kg" if key in contents else None for key in ("vs", "cod"))
    return first._replace(kind="batch", subject=command["part"], vs=vs, cod=cod, contents=contents)


def _has_feeds(database: sqlite3.Connection) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = 'feeds'").fetchone())


def _dose(
    database: sqlite3.Connection,
    reactor: str,
    first: Entry,
    was: Entry | None,
    command: dict[str, Any],
    volumes: float,
) -> Entry:
    """Format 7 has its litres and its scheduled time. Before, there are only reactor volumes."""
    if was:
        changes = {"value": volumes * (was.volume or 1.0), "note": first.note or was.note}
        return was.next_version(first.at, first.who, **changes)
    entry = first._replace(kind="dose", value=volumes, dose=command.get("number"))
    sql = "SELECT data FROM feeds WHERE reactor = ? AND time <= ? ORDER BY time DESC LIMIT 1"
    row = _has_feeds(database) and database.execute(sql, (reactor, first.at + 60)).fetchone()
    fed = json.loads(row[0]) if row else {}
    if not fed.get("dose") or fed["in_old_history"] is not None:
        return entry
    return entry._replace(
        value=volumes * (fed["volume"] or 1.0),
        volume=fed["volume"],
        contents=fed["contents"],
        due_at=fed["time"],
        plant_time=fed["plant_time"],
    )
