"""An import from its files to the store, which a running service may be using too."""

import re
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from controller_service.config import Reactor
from controller_service.config.log import LogSettings
from controller_service.control.wording import printable
from controller_service.errors import InputError
from controller_service.importing.changes import Changes
from controller_service.importing.compare import UNDONE, Comparison, Stamp
from controller_service.importing.export import Row
from controller_service.importing.restore import find_export, restore, rows_of
from controller_service.importing.sheet import Sheet
from controller_service.logs.cells import fold
from controller_service.logs.messages import shown
from controller_service.logs.reactors import SeveralReactorsError
from controller_service.logs.sources import Source
from controller_service.logs.streams import Keys
from controller_service.logs.types import LogError, NothingToReadError
from controller_service.store import logbook, schema
from controller_service.store.archive import Archive
from controller_service.store.days import date_of
from controller_service.store.interpreter import Interpreter
from controller_service.store.logbook import Logbook
from controller_service.store.records import EventRecord
from controller_service.store.statements import insert_event
from controller_service.store.writer import prepare_for_import


@dataclass(frozen=True)
class Request:
    data_dir: Path
    reactors: Sequence[Reactor]
    paths: Sequence[Path]
    settings: Mapping[str, LogSettings]
    """By reactor."""
    who: str
    keys: Keys = field(default_factory=dict)
    start: date | None = None
    """The date of day 0, for a log that counts days."""
    is_dry_run: bool = False


def run_import(request: Request) -> dict[str, Any]:
    """Return the report. All goes in or nothing does, and a bad file raises `InputError`."""
    path = request.data_dir / schema.FILE_NAME
    archive = Archive(path) if schema.check(path) else None
    number = len(archive.imports()) + 1 if archive else 1
    name, now = printable(request.paths[0].stem or str(request.paths[0])), round(time.time(), 3)
    stamps = {
        r.name: Stamp(name, request.who, now, number, _plant_time(archive, r.name, now))
        for r in request.reactors
    }
    first = request.reactors[0].name
    exports = [find_export(each, request.settings[first]) for each in request.paths]
    if any(exports) and len(exports) > 1:
        raise InputError("an export of the logbook is imported by itself, with no other file")
    if exports[0]:
        found = _from_export(request, exports[0], archive, stamps)
    else:
        found = _from_sheet(request, archive, stamps)
    reports = {each.reactor.name: each.report() for each in found}
    if request.is_dry_run or not any(each.rows for each in found):
        return {"id": None, "reactors": reports}
    prepare_for_import(request.data_dir)
    rows = {each.reactor.name: each.rows for each in found}
    _write(path, rows, reports, stamps, request.paths[0].name, undoes=None)
    return {"id": number, "reactors": reports}


def _plant_time(archive: Archive | None, name: str, now: float) -> float:
    saved = archive and archive.saved(name)
    if not (saved and saved.scanned):
        return 0.0
    return float(saved.controller["time"]["now"]) + max(now - saved.scanned, 0.0) / 86400


@contextmanager
def _logbook(archive: Archive | None, reactor: Reactor) -> Iterator[tuple[Logbook, Interpreter]]:
    """Before the very first start there is no store, and an empty logbook stands in."""
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.execute(f"CREATE TABLE {logbook.TABLE}")
        opened = archive.logbook(reactor.name) if archive else nullcontext(Logbook(empty, ""))
        with opened as book:
            first = archive.first_scale(reactor) if archive else reactor.units.scale
            yield book, Interpreter.of(reactor, book, first)


def _from_export(
    request: Request, source: Source, archive: Archive | None, stamps: Mapping[str, Stamp]
) -> list[Changes]:
    names = {fold(reactor.name): reactor.name for reactor in request.reactors}
    only = request.reactors[0].name if len(names) == 1 else None
    rows: dict[str, list[Row]] = defaultdict(list)
    try:
        for row in rows_of(source):
            if not (label := row.text("reactor") or only):
                raise LogError(f"line {row.line}: reactor is empty")
            rows[names.get(fold(label), label)].append(row)
        if not rows.keys() & stamps.keys():
            listed = ", ".join(map(repr, rows)) or "no reactor"
            raise LogError(f"it has entries for {listed}, and none for {', '.join(stamps)}")
        found = []
        for reactor in request.reactors:
            with _logbook(archive, reactor) as (book, interpreter):
                own = rows.pop(reactor.name, [])
                stamp = stamps[reactor.name]
                pumped = _pumped_days(archive if reactor.additives else None, reactor, 0, stamp.now)
                found.append(restore(interpreter, book.everything(), own, pumped, stamp))
    except LogError as error:
        raise LogError(f"{request.paths[0]}: {error}") from None
    for label, others in rows.items():
        for row in others:
            found[0].leave_out(repr(label[:60]), "that reactor is not among those chosen", row.line)
    return found


def _from_sheet(
    request: Request, archive: Archive | None, stamps: Mapping[str, Stamp]
) -> list[Changes]:
    found, failures, readers = [], [], dict[bytes, str]()
    unread: list[str] | None = None
    for reactor in request.reactors:
        stamp, settings = stamps[reactor.name], request.settings[reactor.name]
        try:
            sheet = Sheet.read(
                reactor, request.paths, settings, request.keys, request.start, stamp.now
            )
        except (NothingToReadError, SeveralReactorsError) as error:
            failures.append(error)
            found.append(
                Changes(reactor, problems=[f"everything: {_cause(error, request, reactor)}"])
            )
            continue
        if (other := readers.setdefault(sheet.fingerprint, reactor.name)) != reactor.name:
            raise InputError(
                f"{request.paths[0]}: {other} and {reactor.name} would get the very same cells. "
                "Say whose they are with --reactor, or with a column that names each row's reactor"
            )
        others = sheet.other_columns
        unread = [text for text in (others if unread is None else unread) if text in others]
        pumped = _pumped_days(archive, reactor, *sheet.span)
        with _logbook(archive, reactor) as (book, interpreter):
            comparison = Comparison(interpreter, book.between(withdrawn=True), pumped, stamp)
            try:
                comparison.take(sheet, book.versions_of("batch"))
            except LogError as error:
                raise LogError(f"{request.paths[0]}: {reactor.name}: {error}") from None
        found.append(comparison.changes)
    if len(failures) == len(found):
        raise failures[0]
    if unread:
        listed = ", ".join(map(shown, unread[:20])) + ", ..." * (len(unread) > 20)
        for changes in found:
            changes.problems.append(f"the columns {listed}: no chosen reactor's config names them")
    return found


def _cause(error: LogError, request: Request, reactor: Reactor) -> str:
    if isinstance(error, SeveralReactorsError):
        return f"no row has {reactor.name!r} in the column {error.heading!r}"
    return re.sub(rf"^{re.escape(str(request.paths[0]))}: ", "", str(error))


def _pumped_days(
    archive: Archive | None, reactor: Reactor, first: float, last: float
) -> set[tuple[str, date]]:
    """What was booked for the whole feed counts for each of several, and the reverse."""
    booked = archive.feedings(reactor.name, first - 86400, last) if archive else []
    pumped = [(e.line, e.is_additive, date_of(reactor.zone, e.time)) for e in booked if e.fed > 0]
    pumped += [("", False, day) for day in _days_in_old_history(archive, reactor, first, last)]
    return {
        (name, day)
        for line, is_additive, day in pumped
        for name in ([line] if is_additive else [line, ""] if line else ["", *reactor.feeds])
    }


def _days_in_old_history(
    archive: Archive | None, reactor: Reactor, first: float, last: float
) -> set[date]:
    """Before format 7, only the history had a pump's feed."""
    if archive is None or reactor.control.is_fed_by_hand:
        return set()
    booked = archive.feedings(reactor.name, 0.0, last)
    until = min((each.time for each in booked), default=last)
    days, moment = set(), archive.next_row(reactor.name, first)
    while moment is not None and moment < until - 3600:
        days.add(day := date_of(reactor.zone, moment))
        moment = archive.next_row(
            reactor.name, reactor.zone.unix(date.fromordinal(day.toordinal() + 1))
        )
    return days


def withdraw_import(data_dir: Path, number: int, who: str) -> dict[str, Any]:
    """Withdraw what an import has added, and put back what it has changed."""
    archive = Archive.find(data_dir)
    imports, now = archive.imports(), round(time.time(), 3)
    if not 0 < number <= len(imports) or imports[number - 1].undoes:
        raise InputError(f"there is no import {number} that could be withdrawn")
    if any(each.undoes == number for each in imports):
        raise InputError(f"import {number} has been withdrawn already")
    rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    counts: dict[str, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(_COUNTS, 0))
    cancelled = {n for place, e in enumerate(imports, 1) if e.undoes for n in (place, e.undoes)}
    for reactor, versions in archive.imported_by(number):
        last, own = versions[-1], {"import_id": len(imports) + 1}
        standing = [each for each in versions if each.import_id not in cancelled]
        if versions[0].import_id == number and not last.is_withdrawn:
            new = last.next_version(now, who, is_withdrawn=True, reason=UNDONE, **own)
        elif versions[0].import_id not in (number, *cancelled) and standing[-1].import_id == number:
            new = standing[-2]._replace(version=last.version).next_version(now, who, **own)
        else:
            continue
        rows[reactor].append(logbook.row_of(reactor, new))
        counts[reactor]["withdrawn" if new.is_withdrawn else "corrected"] += 1
    stamps = {
        name: Stamp("", who, now, len(imports) + 1, _plant_time(archive, name, now))
        for name in rows or [""]
    }
    _write(archive.path, rows, counts, stamps, imports[number - 1].name, undoes=number)
    return {key: sum(each[key] for each in counts.values()) for key in _COUNTS}


_COUNTS = ("added", "corrected", "withdrawn")


def _write(
    path: Path,
    rows: Mapping[str, Sequence[tuple[Any, ...]]],
    counts: Mapping[str, Mapping[str, Any]],
    stamps: Mapping[str, Stamp],
    file_name: str,
    undoes: int | None,
) -> None:
    """One transaction. If the logbook has changed under it, a key of the store refuses it."""
    stamp, name = next(iter(stamps.values())), printable(file_name)
    totals = [sum(each[key] for each in counts.values()) for key in _COUNTS]
    try:
        with closing(schema.connect_for_writing(path)) as database, database:
            values = stamp.number, stamp.now, stamp.who, name, *totals, undoes
            database.execute("INSERT INTO imports VALUES (?, ?, ?, ?, ?, ?, ?, ?)", values)
            for reactor, own in rows.items():
                if not own:
                    continue
                first = logbook.take_ids(database, counts[reactor]["added"])
                logbook.insert(
                    database, ((first - 1 - n if n < 0 else n, *rest) for n, *rest in own)
                )
                done = ", ".join(
                    f"{counts[reactor][key]:,} {key}" for key in _COUNTS if counts[reactor][key]
                )
                what = (
                    f"Import {undoes} withdrawn" if undoes else f"Import {stamp.number} of {name}"
                )
                event = EventRecord(
                    stamp.now, stamps[reactor].plant_time, "import", f"{what}: {done}"
                )
                insert_event(database, reactor, event._replace(who=stamp.who))
    except sqlite3.IntegrityError:
        raise InputError(
            "the logbook has changed meanwhile, so nothing was imported: try again"
        ) from None
    except sqlite3.Error as error:
        raise InputError(f"the store cannot be written ({error}), and is as it was") from None
