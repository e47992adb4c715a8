"""The whole logbook as CSV, with every version of every entry; and that file read back."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import get_args

from controller_service.common.tables import csv_chunks, unmarked
from controller_service.config import Reactor
from controller_service.config.zone import Zone
from controller_service.control.feeding.additives import Addition
from controller_service.store.archive import Archive
from controller_service.store.entries import Entry, Kind
from controller_service.store.interpreter import Interpreter
from controller_service.store.records import iso

COLUMNS = (
    *("reactor", "kind", "at", "signal", "value", "amount", "what", "part", "vs", "cod", "until"),
    *("note", "reset", "confirmed", "withdrawn", "reason", "id", "version", "entered_at", "who"),
    *("changed_at", "changed_by", "due_at", "litres", "density", "fed_vs", "fed_cod"),
    *("config_vs", "config_cod", "sheet", "sheet_row", "sheet_value"),
    *("feed", "additive", "pumped"),
)
_CONTENTS = {"density": "g", "fed_vs": "gVS", "fed_cod": "gCOD"}
"""A dose's columns, in grams a litre."""


def export_csv(
    archive: Archive, reactors: Iterable[Reactor], decimal_comma: bool = False
) -> Iterator[str]:
    def rows() -> Iterator[Iterable[object]]:
        for reactor in reactors:
            with archive.logbook(reactor.name) as logbook:
                interpreter = Interpreter.of(reactor, logbook, archive.first_scale(reactor))
                for entry in logbook.everything():
                    yield map(_cells(interpreter, entry).get, COLUMNS)

    return csv_chunks(COLUMNS, rows(), decimal_comma=decimal_comma)


def _cells(interpreter: Interpreter, entry: Entry) -> dict[str, object]:
    kind = entry.kind
    times = ("at", "until", "entered_at", "changed_at", "due_at")
    flags = {
        "reset": entry.is_reset,
        "confirmed": entry.is_confirmed,
        "withdrawn": entry.is_withdrawn,
        "pumped": entry.is_pumped,
    }
    subject = {"batch": "part", "addition": "what", "dose": "feed"}.get(kind, "signal")
    cells: dict[str, object] = {
        "reactor": interpreter.reactor.name,
        subject: entry.subject,
        "value" if kind == "result" else "amount": interpreter.as_typed(entry),
        **{
            name: getattr(entry, name)
            for name in COLUMNS
            if name in Entry._fields and name != "value"
        },
        **{name: (moment := getattr(entry, name)) and iso(moment) for name in times},
        **{name: "yes" for name, flag in flags.items() if flag},
        **{f"config_{key}": value for key, value in (entry.before or {}).items()},
        **dict(zip(("sheet", "sheet_row", "sheet_value"), entry.cell or (), strict=False)),
    }
    if (kind == "dose" or entry.additive) and (fed := interpreter.feeding(entry)).volume:
        cells |= {"litres": fed.fed, **{name: fed.contents.get(k) for name, k in _CONTENTS.items()}}
    return cells


def is_export(header: Sequence[str]) -> bool:
    """A table written by hand in the same form counts too, and needs only some of its columns."""
    names = {cell.strip().lower() for cell in header} - {""}
    return {"kind", "at"} <= names and len(names & set(COLUMNS)) > len(names) / 2


class Row:
    """One line of an export. What cannot be read raises `ValueError`, which names the column."""

    def __init__(self, line: int, cells: Mapping[str, str]) -> None:
        self.line, self._cells = line, cells

    def text(self, column: str) -> str | None:
        text = self._cells.get(column, "")
        return unmarked(text).strip() or None

    def number(self, column: str) -> float | None:
        if not (text := self.text(column)):
            return None
        with suppress(ValueError):
            if math.isfinite(number := float(text.replace(",", "."))):
                return number
        raise ValueError(f"{column} is {text!r}, which is no number")

    def time(self, column: str, zone: Zone) -> float | None:
        try:
            return zone.unix(datetime.fromisoformat(text)) if (text := self.text(column)) else None
        except (ValueError, OverflowError):
            example = '"2026-03-01 09:00"'
            raise ValueError(f"{column} is {self.text(column)!r}: write it as {example}") from None

    def flag(self, column: str) -> bool:
        if (text := (self.text(column) or "no").lower()) not in ("yes", "no"):
            raise ValueError(f"{column} is {text!r}: write yes, or nothing")
        return text == "yes"

    def entry(self, interpreter: Interpreter) -> Entry:
        """Return it with what was typed, and a dose with what that came to."""
        zone, text = interpreter.reactor.zone, self.text
        for column, known in (("kind", get_args(Kind)), ("what", (None, *get_args(Addition)))):
            if text(column) not in known:
                names = ", ".join(filter(None, known))
                raise ValueError(f"{column} is {text(column)!r}, and must be one of {names}")
        if (at := self.time("at", zone)) is None:
            raise ValueError("at is empty")
        # A spreadsheet may have saved a bare number in its own way.
        typed = re.sub(r"^([-+]?\d*),(\d+)$", r"\1.\2", text("value") or text("amount") or "")
        before = {key: x for key in ("vs", "cod") if (x := self.number(f"config_{key}"))}
        cell = text("sheet") or "", text("sheet_row") or "", text("sheet_value") or ""
        contents = {key: x for name, key in _CONTENTS.items() if (x := self.number(name))}
        return Entry(
            kind=text("kind"),  # type: ignore[arg-type]
            at=at,
            subject=text("signal") or text("part") or text("what") or text("feed") or "",
            additive=text("additive") or "",
            is_pumped=self.flag("pumped"),
            typed=re.sub(r"^([-+]?[\d.]+)e0$", r"\1", typed),
            vs=text("vs"),
            cod=text("cod"),
            until=self.time("until", zone),
            note=text("note"),
            is_confirmed=self.flag("confirmed"),
            is_reset=self.flag("reset"),
            value=self.number("litres") or 0.0,
            contents=contents or None,
            before=before or None,
            due_at=self.time("due_at", zone),
            cell=(*cell[:2], cell[2].replace(",", ".").removesuffix("e0")) if cell[1] else None,
            version=int(self.number("version") or 1),
            entered_at=self.time("entered_at", zone) or 0.0,
            who=text("who") or "",
            changed_at=self.time("changed_at", zone),
            changed_by=text("changed_by"),
            is_withdrawn=self.flag("withdrawn"),
            reason=text("reason"),
        )


def by_entry(rows: Iterable[Row]) -> list[list[Row]]:
    """Gather each entry's versions. A row with no id is an entry of its own."""
    groups: dict[object, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row.text("id") or row.line].append(row)
    return list(groups.values())
