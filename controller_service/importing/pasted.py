"""Makes a sheet of cells that were pasted on the page, by adding what a selection leaves out.

It only says which column is what. The numbers and the dates are for the reader of logs.
"""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import repeat
from pathlib import Path
from typing import Any

from controller_service.config import Reactor
from controller_service.config.log import LogSettings
from controller_service.importing.importer import Request, run_import
from controller_service.logs.cells import fold, is_datum, is_moment, name_and_unit, unit_candidates
from controller_service.logs.dates import check_years, with_century
from controller_service.logs.headers import DATE_NAMES
from controller_service.logs.messages import shown
from controller_service.logs.numbers import BLANKS
from controller_service.logs.proposal.headings import Heading
from controller_service.logs.reactors import is_reactor_heading
from controller_service.logs.reader import read_log
from controller_service.logs.stated_units import known_unit
from controller_service.logs.types import Column, LogError

_PARTS = "fos", "tac"
_LACKS = re.compile("no column for")
_NUMBERING = "no", "nr", "number", "id"
_DATE_HEADINGS = (*DATE_NAMES, "sampled", "sampledat", "sampledate")
_MOST_CELLS = 20_000
_ROUNDING = 0.011
"""By which a ratio that stands beside its two parts may differ from theirs."""


@dataclass(frozen=True)
class Place:
    """Where the cells were pasted. It counts only for what they do not say themselves."""

    reactors: Sequence[str]
    columns: Sequence[str]
    """The grid's rows and columns from there on: signals, or "fos" and "tac"."""
    at: datetime
    others: Sequence[str] = ()
    """The names and titles of the reactors that are not chosen."""


def _simple(name: str) -> str:
    """So that "R1" finds r01."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", fold(name))


def _is_word(cell: str) -> bool:
    return cell.lower() not in BLANKS and not is_datum(cell) and not re.match(r"[<>]?\s*\d", cell)


def _is_unit(cell: str) -> bool:
    return _is_word(cell) and bool(known_unit(cell))


def _split(text: str) -> list[list[str]]:
    lines = text.removeprefix("\ufeff").rstrip("\r\n").splitlines()
    rows = [[c.strip() for c in row] for row in csv.reader(lines, delimiter=";\t"["\t" in text])]
    width = max(map(len, rows), default=0)
    if width * len(rows) > _MOST_CELLS:
        raise LogError(f"up to {_MOST_CELLS} cells can be pasted: import the file instead")
    return [row + [""] * (width - len(row)) for row in rows]


class _Block:
    def __init__(self, text: str, reactors: Sequence[Reactor], others: Sequence[str]) -> None:
        self._reactors, self.left_out = reactors, list[str]()
        self._others = set(map(_simple, others)) - {""}
        titles = {_simple(r.settings.title or r.name): r.name for r in reactors}
        self._names = titles | {_simple(r.name): r.name for r in reactors}
        self._names |= {r.name: r.name for r in reactors}
        self.rows = _split(text)
        if not any(map(any, self.rows)):
            raise LogError("there is nothing in the pasted cells")
        first = [cell for cell in self.rows[0] if cell]
        if len(set(map(self._named, first)) - {None}) > 1 and not any(map(is_datum, first)):
            raise LogError("the names run along a row: give each reactor a row of its own")
        is_header = any(map(_is_word, first)) and not any(map(is_datum, first))
        is_header &= not any(map(self._named, first))
        self.header = self.rows.pop(0) if is_header else []
        units = [cell.strip("()[]") for cell in self.rows[0]] if is_header and self.rows else []
        if any(map(known_unit, units)) and all(x in ("", "-") or _is_unit(x) for x in units):
            both = zip(self.header, map(known_unit, units), strict=True)
            self.header = [f"{name} ({unit})" if unit else name for name, unit in both]
            del self.rows[0]
        if not self.rows:
            raise LogError("the pasted cells are only headings")
        self.free = list(range(len(self.rows[0])))

    def _named(self, cell: str) -> str | None:
        return self._names.get(cell) or self._names.get(_simple(cell))

    def _holds_names(self, index: int) -> bool:
        """Reactors may be named by numbers. Such names must stand first, and all be known."""
        cells = self._filled(index)
        if any(self._named(x) or _simple(x) in self._others for x in cells if not is_datum(x)):
            return True
        is_first = index == self.free[0] and len(self.free) > 1
        is_signal = bool(self.header and self._signal(self.header[index]))
        return is_first and not is_signal and bool(cells) and set(cells) <= self._names.keys()

    def _filled(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if row[index]]

    def take_times(self) -> list[int]:
        """Return the column of the dates, and of the times of day if those stand apart."""
        for index in (n for n in self.free if not any(map(self._named, self._filled(n)))):
            is_date = bool(self.header) and fold(self.header[index]) in _DATE_HEADINGS
            check_years(self._filled(index), not is_date)
            if is_date and (cells := self._filled(index)) and not any(map(is_moment, cells)):
                raise LogError(f"{shown(cells[0])} is no date that can be read: write 2027-01-15")
        times = [
            n for n in self.free if 2 * sum(map(is_moment, self._filled(n))) > len(self._filled(n))
        ]
        times.sort(key=lambda n: bool(re.match(r"\d+:", self._filled(n)[0])))
        if len(times) > 2:
            raise LogError("several columns hold dates: paste only that of the sampling")
        if times and re.match(r"\d+:", self._filled(times[0])[0]):
            raise LogError("a time of day needs its date: paste that too, or neither")
        self.free = [n for n in self.free if n not in times]
        return times

    def take_reactors(self, by_position: Sequence[str]) -> list[str | None]:
        """Return each row's. A block with any name in it is never placed by position."""
        words = [
            n for n in self.free if 2 * sum(map(_is_word, self._filled(n))) > len(self._filled(n))
        ]
        headed = [n for n in self.free if self.header and is_reactor_heading(self.header[n])]
        named = [n for n in self.free if self._holds_names(n)]
        named.sort(key=lambda n: -sum(bool(self._named(cell)) for cell in self._filled(n)))
        words += [n for n in self.free if self.header and fold(self.header[n]) in _NUMBERING]
        if len(self._reactors) == 1 and self.header and not (headed or named):
            return [self._reactors[0].name] * len(self.rows)
        if (index := next(iter(headed or named or words), None)) is None:
            is_series = len(by_position) == 1 and len(self.free) < len(self.rows[0])
            places = [*by_position] * (len(self.rows) if is_series else 1)
            self.left_out += ["the rows below the last reactor"] * (len(self.rows) > len(places))
            return [*places, *[None] * len(self.rows)][: len(self.rows)]
        self.free.remove(index)
        for cell in dict.fromkeys(row[index] for row in self.rows if any(row)):
            if not self._named(cell):
                self.left_out.append(f"the row {shown(cell)}: no chosen reactor has that name")
        return [self._named(row[index]) for row in self.rows]

    def take_signals(self, by_position: Sequence[str]) -> dict[str, int]:
        """Return the column of each signal, and of FOS and TAC."""
        found: dict[str, int] = {}
        for place, index in enumerate(self.free):
            name = self._signal(self.header[index]) if self.header else None
            if not self.header and place < len(by_position):
                name = by_position[place]
            if name in found:
                raise LogError(f"two columns could each be {name}: paste only one of them")
            if name:
                found[name] = index
            elif self._filled(index):
                what = shown(self.header[index]) if self.header else "beyond the last"
                self.left_out.append(f"the column {what}")
        return found

    def _signal(self, heading: str) -> str | None:
        words = Heading(heading, heading)
        known: dict[str, str] = {}
        for reactor in self._reactors:
            for name, signal in reactor.signals.items():
                spellings = name, reactor.control.context.label(name), str(signal.column or name)
                known |= dict.fromkeys(map(fold, spellings), name)
            known |= {"gasmeter": "methane"} if "methane" in reactor.signals else {}
        titles = [fold(Heading(each, each).words) for each in self.header]
        if "fos_tac" in known.values() and set(_PARTS) <= set(titles):
            known |= {part: part for part in _PARTS}
        role = {"biogas": "methane"}.get(words.role or "", words.role)
        by_role = role if role in known.values() and fold(words.words) not in _PARTS else None
        return known.get(fold(heading)) or known.get(fold(words.words)) or by_role

    def unit_of(self, index: int) -> str | None:
        heading = self.header[index] if self.header else ""
        stated = name_and_unit(heading)[1]
        found = next(filter(None, map(known_unit, [stated, *unit_candidates(heading)])), None)
        return None if found == "pH" else found or (stated if "/" in stated else None)


def _write(path: Path, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t").writerows([header, *rows])


def _ratios(path: Path, block: _Block, columns: dict[str, int], settings: LogSettings) -> list[str]:
    """Return each row's FOS over TAC, written with no decimal mark; or else its own ratio."""
    units = [block.unit_of(columns[part]) for part in _PARTS if part in columns]
    stated = set(filter(None, units))
    if len(stated) > 1 or (None in units and any(not x.startswith("mg") for x in stated)):
        raise LogError("FOS and TAC must be in the same unit")
    names = [f"column{number}" for number in range(len(columns))]
    rows = [[n, *(row[i] for i in columns.values())] for n, row in enumerate(block.rows)]
    _write(path, ["day", *names], rows)
    log = read_log(path, list(map(Column, names)), settings.model_copy(update={"time": ("day",)}))
    values = dict(zip(columns, (log.values.get(name) for name in names), strict=True))
    ratios = [row[columns["fos_tac"]] if "fos_tac" in columns else "" for row in block.rows]
    if (fos := values.get("fos")) is None or (tac := values.get("tac")) is None:
        raise LogError("give both FOS and TAC, or only their ratio")
    stated_ratios = values.get("fos_tac")
    owns = repeat(math.nan) if stated_ratios is None else iter(stated_ratios)
    for day, over, under in zip(log.time + log.first_day, fos, tac, strict=True):
        row, own = round(day), next(owns)
        if over >= 0 and under > 0:
            ratios[row] = f"{round(1e4 * over / under)}e-4"
            if abs(own - over / under) > _ROUNDING:
                ratios[row] = ""
                block.left_out.append(f"FOS/TAC {own:g} in row {row + 1}: it is not FOS over TAC")
        elif not ratios[row] and (over > 0 or under > 0):
            block.left_out.append(f"FOS/TAC in row {row + 1}: it needs both FOS and TAC")
    return ratios


def _by_name(reactor: Reactor) -> Reactor:
    """The config's `column` keys are for the site's own files."""
    return replace(
        reactor,
        signals={
            n: each.model_copy(update={"column": None}) for n, each in reactor.signals.items()
        },
        pump=reactor.pump.model_copy(update={"column": None}),
        feeds={name: _by_name(each) for name, each in reactor.feeds.items()},
        additives={name: _by_name(each) for name, each in reactor.additives.items()},
    )


def _as_sheet(request: Request, place: Place) -> tuple[Request, list[str]]:
    """Rewrite the request's file. Return the request for that, and what is left out."""
    path, options = request.paths[0], next(iter(request.settings.values()))
    block = _Block(path.read_text("utf-8", errors="replace"), request.reactors, place.others)
    times = block.take_times()
    names, columns = block.take_reactors(place.reactors), block.take_signals(place.columns)
    cells = {name: [row[index] for row in block.rows] for name, index in columns.items()}
    units = {name: unit for name, index in columns.items() if (unit := block.unit_of(index))}
    if cells.keys() & _PARTS:
        cells = {name: column for name, column in cells.items() if name not in _PARTS}
        cells["fos_tac"] = _ratios(path, block, columns, options)
    filled = [
        any(cell.lower() not in BLANKS for cell in row) for row in zip(*cells.values(), strict=True)
    ]
    names = [name if has_any else None for name, has_any in zip(names, filled, strict=False)]
    if not any(names):
        raise LogError(f"nothing in it is a result: {'; '.join(block.left_out) or 'it is empty'}")
    stamps = [with_century([row[n] for row in block.rows], place.at.date()) for n in times]
    when = list(zip(*stamps, strict=True)) or [(place.at.isoformat(),)] * len(block.rows)
    for row, (name, at) in enumerate(zip(names, when, strict=True), 1):
        if name and not at[0]:
            raise LogError(f"row {row} has no date: give each row its own, or none")
    header = [*["date", "time"][-len(when[0]) :], "reactor", *cells]
    rows = zip(when, names, *cells.values(), strict=True)
    _write(path, header, [[*at, name, *values] for at, name, *values in rows if name])
    reactors = [_by_name(each) for each in request.reactors if each.name in names]
    settings = {
        each.name: request.settings[each.name].model_copy(
            update={
                "where": {"reactor": each.name},
                "units": {name: unit for name, unit in units.items() if name in each.signals},
            }
        )
        for each in reactors
    }
    return replace(request, reactors=reactors, settings=settings), block.left_out


def import_pasted(request: Request, place: Place) -> dict[str, Any]:
    """Return the import's report. A selection lacks most columns, which is not worth a word."""
    sheet, left_out = _as_sheet(request, place)
    report = run_import(sheet)
    for each in report["reactors"].values():
        each["left_out"] = [*left_out, *(x for x in each["left_out"] if not _LACKS.match(x))]
    return report
