"""The report as one HTML file, and its tables and its figure as files of their own."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

from controller_service.common.tables import csv_chunks, headings_of
from controller_service.control.record.loading import STEADY
from controller_service.control.wording import number
from controller_service.errors import InputError
from controller_service.store.daily import DailyTable
from controller_service.studies.document import Html, document, downloads, picture, table, tag
from controller_service.studies.report.departures import NEAR
from controller_service.studies.report.plot import plot_report
from controller_service.studies.report.record import Record, read_record
from controller_service.studies.report.tables import Row, Spread, tables_of

_MOST_ROWS = 300
"""Of one table on the page. Its CSV has them all."""
_MOST_COLUMNS = 7
_METHOD = (
    "A yield is the dry methane at 0 °C and 1 atm of the phase's whole weeks, over what was fed "
    "in them. A phase is steady if the yields of its last two whole weeks are within "
    f"{100 * STEADY:g} % of each other. "
    "Loading rate and retention time go by the days whose whole feed is known. "
    "Of a phase that reaches beyond this report, only the days within it count."
)
_SECTIONS = {
    "groups_phases": ("Groups", "Mean ± standard deviation (n) of the reactors in each group."),
    "groups_values": ("", ""),
    "phases": ("Phases", _METHOD),
    "values": ("Lab values and signals", "The mean of the days that have a value."),
    "departures": (
        "Departures from the plan",
        f"Days with a feed over {100 * NEAR:g} % off the plan, a cut, a stop or a manual feed.",
    ),
    "alarms": ("Alarms", ""),
    "notes": ("Additions and notes", ""),
    "completeness": ("How complete the record is", ""),
}


class Report(NamedTuple):
    html: str
    files: dict[str, bytes]
    tables: dict[str, list[Row]]


def make_report(
    spans: Sequence[tuple[DailyTable, float, float]],
    named: Mapping[date, str],
    decimal_comma: bool = False,
) -> Report:
    """Take each reactor's daily table, with the Unix times to report on."""
    found = {each.reactor.name: read_record(each, start, end) for each, start, end in spans}
    records = [record for record in found.values() if record]
    if not records:
        raise InputError("nothing is on record for these days")
    tables, figure = tables_of(records, named), plot_report(records, named)
    files = {f"{name}.csv": _csv(rows, decimal_comma) for name, rows in tables.items() if rows}
    drawing = picture(figure, "Loading rate, methane, yield and the lab's values over time")
    figure.set_layout_engine("none")  # It has been laid out, which takes most of the time.
    for kind in ("svg", "pdf"):
        figure.savefig(file := io.BytesIO(), format=kind)
        files[f"figure.{kind}"] = file.getvalue()
    first, last = min(r.when(r.first) for r in records), max(r.when(r.last) for r in records)
    empty = ", ".join(name for name, record in found.items() if not record)
    section = tag(
        "section",
        tag("h1", title := f"Report, {first} to {last}"),
        tag("p", ", ".join(map(_title, records)), class_="quiet"),
        tag("p", _headline(tables), class_="banner plain"),
        *[tag("p", f"Nothing is on record for {empty}.")] * bool(empty),
        drawing,
        *_sections(tables),
        downloads(files),
    )
    return Report(document(title, [section]), files, tables)


def _title(record: Record) -> str:
    name, title = record.reactor.name, record.reactor.settings.title
    return f"{title} ({name})" if title else name


def _headline(tables: Mapping[str, list[Row]]) -> str:
    def total(name: str, key: str) -> int:
        return sum(x for row in tables[name] if isinstance(x := row[key], int))

    known, planned = (
        100 * total("completeness", f"days with {what}") // total("completeness", "days")
        for what in ("the whole feed", "a plan")
    )
    departures = f"Departures from the plan: {len(tables['departures'])}"
    if not (total("completeness", "days with a plan") or tables["departures"]):
        departures = "No plan is on record"
    elif planned < known:
        departures += f", but a plan is on record for only {planned} % of the days"
    return (
        f"{departures}. Alarms: {total('alarms', 'times')}. "
        f"The whole feed is known for {known} % of the days."
    )


def _sections(tables: Mapping[str, list[Row]]) -> Iterator[Html]:
    for name, (title, text) in _SECTIONS.items():
        rows, header = tables[name], headings_of(tables[name])
        if name.endswith(("phases", "values")) and len(header) <= 2:
            continue
        yield from [tag("h2", title)] * bool(title)
        yield from [tag("p", text, class_="quiet")] * bool(text)
        yield from _narrow_tables(header, rows[:_MOST_ROWS]) if rows else [tag("p", "None.")]
        if len(rows) > _MOST_ROWS:
            yield tag("p", f"These are {_MOST_ROWS} of {len(rows):,}; {name}.csv has them all.")


def _narrow_tables(header: Sequence[str], rows: Sequence[Row]) -> Iterator[Html]:
    """Make as many tables as a sheet of paper needs. Each begins with the first two columns."""
    columns = [[*keys] for _, keys in groupby(header, lambda key: key.partition(" [")[0])]
    names, others = columns[:2], columns[2:]
    size = math.ceil(len(others) / math.ceil(len(others) / _MOST_COLUMNS))
    for first in range(0, len(others), size):
        part = names + others[first : first + size]
        titles = [keys[0].partition(" [")[0] if keys[1:] else keys[0] for keys in part]
        yield table(titles, ([_cell(row, keys) for keys in part] for row in rows))


def _cell(row: Row, keys: Sequence[str]) -> str | None:
    """Where reactors differ in a column's unit, each cell has its own."""
    for key in (key for key in keys if row.get(key) is not None):
        text = number(cell) if isinstance(cell := row[key], float) else str(cell)
        return f"{text} {key.partition(' [')[2].removesuffix(']')}" if keys[1:] else text
    return None


def _csv(rows: Sequence[Row], decimal_comma: bool) -> bytes:
    flat = [dict(_columns(row)) for row in rows]
    header = list(dict.fromkeys(key for row in flat for key in row))
    header = [key for key in header if any(row.get(key) is not None for row in flat)]
    cells = (map(row.get, header) for row in flat)
    return "".join(csv_chunks(header, cells, decimal_comma=decimal_comma)).encode("utf-8-sig")


def _columns(row: Row) -> Iterator[tuple[str, object]]:
    for key, cell in row.items():
        parts = (
            {f"{key} mean": cell.mean, f"{key} SD": cell.deviation, f"{key} n": cell.n}
            if isinstance(cell, Spread)
            else {key: cell}
        )
        for name, part in parts.items():
            yield name, float(f"{part:.6g}") if isinstance(part, float) else part
