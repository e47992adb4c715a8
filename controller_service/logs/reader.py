"""From a file to a `Log`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from controller_service.config.log import LogSettings
from controller_service.control.readings import FEED
from controller_service.logs.cells import fold
from controller_service.logs.counters import looks_like_total, to_flow
from controller_service.logs.dates import DAY
from controller_service.logs.layout import Layout, find_layout
from controller_service.logs.messages import counted, on_lines
from controller_service.logs.numbers import Numbers
from controller_service.logs.ordering import put_in_order
from controller_service.logs.selection import check_unit, select_time, select_values, time_labels
from controller_service.logs.sources import open_sources
from controller_service.logs.table import Table, collect
from controller_service.logs.tags import collect_tags, find_tags
from controller_service.logs.times import TimeReader
from controller_service.logs.types import Column, Floats, Log, LogError


def read_log(path: Path, columns: Sequence[Column], options: LogSettings | None = None) -> Log:
    """Read a CSV, TSV or workbook. Raises `LogError`, whose message begins with the path."""
    try:
        return _read(path, columns, options or LogSettings())
    except LogError as error:
        raise LogError(f"{path}: {error}") from None


def _read(path: Path, columns: Sequence[Column], options: LogSettings) -> Log:
    notes: list[str] = []
    keys = [key for key in (*options.time, *(c.key for c in columns)) if isinstance(key, str)]
    sources = open_sources(path, options, keys)
    layout = find_layout(sources, columns, options)
    if layout.source.sheet is not None and len(sources) > 1:
        notes.append(f"read the sheet {layout.source.sheet!r}")
    if layout.skipped:
        notes.append(
            f"skipped {counted(len(layout.skipped), 'row')} of titles or units above the data "
            f"({on_lines(layout.skipped)})"
        )
    own_history = {"planttime", "controlled"} <= set(map(fold, layout.header))
    if own_history:
        notes.append("this is the service's own history: read in canonical units, by plant_time")
        columns = [Column(column.name) for column in columns]
        own = {"time": ("plant_time",), "time_unit": "d", "time_format": None, "duplicates": "last"}
        options = options.model_copy(update=own)
    if tags := find_tags(layout, columns, options):
        table, when, where = collect_tags(layout, tags, columns, options, notes)
    else:
        table, when, where = _collect_columns(layout, columns, options, notes)
    if not len(table.lines):
        raise LogError("the chosen columns are empty")

    evidence = [*table.cells.values(), _sample_cells(layout)]
    numbers = Numbers(options, layout.source.separator, evidence, notes)
    clock = TimeReader(options, time_labels(layout, when), table.lines, numbers, notes)
    times = clock.read([table.cells[index] for index in when])
    timed = ~np.isnan(times.seconds)
    table = table.keep(timed)
    found = [column for column in columns if column.name in where]
    raw = {c.name: _read_column(c, where[c.name], table, numbers) for c in found}
    if all(np.isnan(column).all() for column in raw.values()):
        raise LogError(f"there is no number in the columns for {', '.join(raw)}")

    seconds, raw, lines = put_in_order(
        times.seconds[timed], raw, table.lines, options.duplicates, notes
    )
    time = (seconds - seconds[0]) / DAY
    values = {}
    for column in found:
        cells = raw[column.name]
        if column.counter:
            cells = to_flow(column, time, cells, lines, notes)
        elif column.name == "methane" and looks_like_total(cells):
            notes.append(
                f"{column.name} never falls. It was read as a flow; if it is a running total, "
                f"give --counter {column.name}=total"
            )
        values[column.name] = cells * column.factor + column.offset
    if own_history and FEED in values:  # Its feed is what flowed before the row.
        values[FEED] = np.append(values[FEED][1:], np.nan)
    return Log(time, values, times.start(), tuple(notes), own_history)


def _collect_columns(
    layout: Layout, columns: Sequence[Column], options: LogSettings, notes: list[str]
) -> tuple[Table, list[int], dict[str, int]]:
    where = select_values(layout, columns, notes)
    when = select_time(layout, options, set(where.values()))
    for name, index in where.items():
        if index in when:
            raise LogError(f"column {index + 1} cannot be both the time and {name}")
    return collect(layout, [*when, *where.values()], notes), when, where


def _sample_cells(layout: Layout) -> pl.Series:
    return pl.Series([cell.strip() for _, row in layout.sample for cell in row], dtype=pl.String)


def _read_column(column: Column, index: int, table: Table, numbers: Numbers) -> Floats:
    def is_unit(text: str) -> bool:
        return check_unit(column, text, "a cell") is True

    lines = table.own_lines.get(index, table.lines)
    return numbers.read(column.name, table.cells[index], lines, is_unit)
