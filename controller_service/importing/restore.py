"""Holds an export of the logbook against the logbook."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path

from controller_service.config.log import LogSettings
from controller_service.importing.changes import Changes
from controller_service.importing.compare import UNDONE, Stamp
from controller_service.importing.export import Row, by_entry, is_export
from controller_service.logs.sources import Source, open_sources
from controller_service.logs.types import LogError
from controller_service.store.batches import Batches
from controller_service.store.days import date_of
from controller_service.store.entries import Entry
from controller_service.store.interpreter import Interpreter

_TITLE_ROWS = 10


def find_export(path: Path, settings: LogSettings) -> Source | None:
    """Return the way to read the file, if it is an export."""
    try:
        sources = open_sources(path, settings, []) if path.is_file() else []
        return next((source for source in sources if _header(source)), None)
    except LogError:
        return None  # the reader of sheets will say what is wrong with it


def _header(source: Source) -> tuple[int, list[str]] | None:
    try:
        for (line, cells), _ in zip(source.rows(), range(_TITLE_ROWS), strict=False):
            if is_export(cells):
                return line, [cell.strip().lower() for cell in cells]
    except LogError:
        return None
    return None


def rows_of(source: Source) -> Iterator[Row]:
    first, header = _header(source) or (0, [])
    for line, cells in source.rows():
        if line > first and "".join(cells).strip():
            if "".join(cells[len(header) :]).strip():
                raise LogError(f"line {line} has more cells than there are headings")
            yield Row(line, {name: cell for name, cell in zip(header, cells, strict=False) if cell})


def _origin(entry: Entry) -> tuple[object, ...]:
    """What tells an entry's first version in any store."""
    return entry.kind, entry.subject, round(entry.at, 3), round(entry.entered_at, 3)


def restore(
    interpreter: Interpreter,
    stored: Iterable[Entry],
    rows: Iterable[Row],
    pumped: Collection[tuple[str, date]],
    stamp: Stamp,
) -> Changes:
    """Add the entries that the logbook lacks, and correct those of which it lacks the last word.

    `pumped` are the pumps and days that the store has booked. For any other, a pumped addition
    is all that tells of it, and counts as one by hand.
    """
    changes, held = Changes(interpreter.reactor), defaultdict[int, list[Entry]](list)
    for entry in stored:
        held[entry.id].append(entry._replace(typed=interpreter.as_typed(entry)))
    known: dict[object, list[Entry]] = {}
    for versions in held.values():
        if versions[-1].reason != UNDONE:
            known[_origin(versions[0])] = known[_said(versions[0])] = versions
    undone = {_origin(versions[0]) for versions in held.values() if versions[-1].reason == UNDONE}
    batches = [entry for versions in held.values() for entry in versions if entry.kind == "batch"]
    groups = by_entry(rows)
    for group in sorted(groups, key=lambda group: group[0].text("kind") != "batch"):
        try:
            versions = sorted((_read(interpreter, row) for row in group), key=lambda e: e.version)
        except _NotConfiguredError as error:
            changes.leave_out(error.args[0], "the config does not have it", group[0].line)
            continue
        first, last = versions[0], versions[-1]
        if last.at > stamp.now + 300 and not last.entered_at:
            changes.leave_out(last.kind, "in the future", group[-1].line)
        elif last.is_withdrawn and _origin(first) in undone and _origin(first) not in known:
            changes.unchanged += 1
        elif (there := known.get(_origin(first) if first.entered_at else _said(first))) is None:
            if (last.additive, date_of(interpreter.reactor.zone, last.at)) not in pumped:
                versions = [each._replace(is_pumped=False) for each in versions]
            changes.add(*(new := _stamped(versions, stamp)))
            known[_said(first)] = new
            if first.kind == "batch":
                batches += [each._replace(id=10**15 + group[0].line) for each in new]
                interpreter.batches = Batches(interpreter.reactor.control.feedstock, batches)
        elif _said(last) in map(_said, there) and last.version <= there[-1].version:
            changes.unchanged += 1
        else:
            kept = {name: getattr(there[-1], name) for name in _KEPT}
            changes.change(stamp.on(last._replace(**kept).next_version(stamp.now, stamp.who)))
    return changes


_KEPT = ("id", "version", "entered_at", "who", "booked", "is_pumped")


class _NotConfiguredError(Exception):
    pass


def _said(entry: Entry) -> tuple[object, ...]:
    until = entry.until and round(entry.until, 3)
    return *entry._replace(until=until).says(), round(entry.at, 3), entry.is_withdrawn


def _stamped(versions: Sequence[Entry], stamp: Stamp) -> list[Entry]:
    return [
        stamp.on(entry)._replace(
            version=number, entered_at=entry.entered_at or stamp.now, who=entry.who or stamp.who
        )
        for number, entry in enumerate(versions, 1)
    ]


def _read(interpreter: Interpreter, row: Row) -> Entry:
    reactor = interpreter.reactor
    try:
        entry = row.entry(interpreter)._replace(is_dated=True)
        names = [part.name for part in reactor.control.feedstock]
        known = {"result": [*reactor.signals], "signal_fault": [*reactor.signals], "batch": names}
        known["dose"] = ["", *reactor.feeds]
        if entry.entered_at and entry.additive not in reactor.additives:
            entry = entry._replace(additive="", is_pumped=False)  # it is an addition all the same
        if entry.entered_at and entry.subject not in known.get(entry.kind, [entry.subject]):
            raise _NotConfiguredError(entry.subject)
        if entry.kind == "note" and not entry.note:
            raise ValueError("note is empty")
        if entry.kind == "result" and not entry.typed:
            raise ValueError("value is empty")
        if entry.kind == "addition" and not (entry.subject or entry.additive):
            raise ValueError("what is empty")
        # What a logbook has once taken is not asked about again.
        is_trusted = entry.is_confirmed or (bool(entry.entered_at) and entry.kind != "result")
        worked = interpreter.typed(entry._replace(is_confirmed=is_trusted))
    except ValueError as error:
        cause = str(error).replace('add "confirm": true', "put yes under confirmed")
        raise LogError(f"line {row.line}: {cause}") from None
    worked = worked._replace(is_confirmed=entry.is_confirmed)
    # A dose is the litres that it was then, unless its amount has been edited in the file.
    if (entry.kind == "dose" or entry.additive) and entry.contents and worked.volume:
        then = (
            interpreter.of_line(entry.line).volumes_of(entry.typed, entry.contents) * worked.volume
        )
        is_same = abs(then - entry.value) <= 1e-3 * entry.value
        return worked._replace(value=entry.value if is_same else then, contents=entry.contents)
    return worked
