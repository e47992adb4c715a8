"""The wanted cells of every table in every file of a log, still as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from controller_service.config.log import FileSettings
from controller_service.logs.cells import fold
from controller_service.logs.date_parts import is_spread, join_parts
from controller_service.logs.files import date_in_name
from controller_service.logs.headers import is_time_unit, matches
from controller_service.logs.layout import Layout, find_layouts
from controller_service.logs.messages import counted, on_lines
from controller_service.logs.reactors import RowChoice, collect_reactor, stated_columns
from controller_service.logs.sections import Section, find_sections
from controller_service.logs.selection import Found, select_time, select_values, time_labels
from controller_service.logs.sources import open_sources
from controller_service.logs.table import Table
from controller_service.logs.tags import collect_tags, find_tags
from controller_service.logs.types import Column, Integers, LogError, NothingToReadError


@dataclass(frozen=True)
class Piece:
    """What one table holds."""

    path: Path
    section: Section
    """For a log with a row for each tag, its header lists the tags."""
    options: FileSettings
    lines: Integers
    time: list[pl.Series]
    time_labels: tuple[str, ...]
    columns: dict[str, Column]
    cells: dict[str, pl.Series]
    own_lines: dict[str, Integers]
    """By quantity, the line of each of its cells."""
    where: frozenset[str] = frozenset()
    """The keys of `where` for which the table has a column."""
    unread: Sequence[str] = ()
    """The headings of its other columns."""


def is_own_history(layout: Layout) -> bool:
    return {"planttime", "controlled"} <= set(map(fold, layout.header))


def open_sections(
    path: Path, columns: Sequence[Column], options: FileSettings, notes: list[str]
) -> list[Section]:
    """The tables of one file. The one that names the most wanted columns comes first."""
    keys = [key for key in (*options.time, *(c.key for c in columns)) if isinstance(key, str)]
    sources = open_sources(path, options, keys)
    layouts = find_layouts(sources, columns, options)
    if layouts[0].source.sheet is not None and len(sources) > 1:
        sheets = ", ".join(repr(layout.source.sheet) for layout in layouts)
        notes.append(f"read the sheet{'s' * (len(layouts) > 1)} {sheets}")
    sections = []
    for layout in layouts:
        sheet = f"sheet {layout.source.sheet!r} " if len(layouts) > 1 else ""
        for section in find_sections(layout, columns, options):
            sections.append(replace(section, name=(sheet + section.name).strip()))
    return sorted(sections, key=lambda section: -section.layout.known)


def for_other_layout(
    layout: Layout, columns: Sequence[Column], options: FileSettings
) -> tuple[list[Column], FileSettings]:
    """What holds for a table with other headings than the log's first: no position does."""
    named = [
        column for column in columns if not str(column.key).isdecimal() or layout.names([column])
    ]
    if not all(matches(layout.header, key, is_time_unit) for key in options.time):
        options = options.model_copy(update={"time": (), "time_format": None, "time_unit": None})
    tags = (options.tag_column, options.value_column)
    if not all(key is None or matches(layout.header, key, is_time_unit) for key in tags):
        options = options.model_copy(update={"tag_column": None, "value_column": None})
    if not named:
        raise NothingToReadError("its headings differ, and the columns are given by position")
    return named, options


def read_piece(
    path: Path,
    section: Section,
    columns: Sequence[Column],
    options: FileSettings,
    choice: RowChoice,
    notes: list[str],
) -> Piece:
    """Collect one table."""
    layout = section.layout
    if tags := find_tags(layout, columns, options):
        table, when, found, names = collect_tags(layout, tags, columns, options, choice, notes)
        section = replace(section, layout=names)
    else:
        table, when, found = _collect_columns(layout, columns, options, choice, notes)
    if not len(table.lines):
        raise NothingToReadError("the chosen columns are empty")
    if layout.skipped:
        notes.insert(
            0,
            f"skipped {counted(len(layout.skipped), 'row')} of titles or units above the data "
            f"({on_lines(layout.skipped)})",
        )
    time, labels = [table.cells[index] for index in when], time_labels(layout, when)
    headings = [layout.header[n] if n < len(layout.header) else "" for n in when]
    if is_spread(headings) and not options.time_format:
        time, labels = join_parts(headings, time), [text for text in labels if fold(text) == "utc"]
    read = {*when, *(index for index, _ in found.values())}
    return Piece(
        path=path,
        section=section,
        options=options,
        lines=table.lines,
        time=time,
        time_labels=tuple(labels),
        columns={name: column for name, (_, column) in found.items()},
        cells={name: table.cells[index] for name, (index, _) in found.items()},
        own_lines={name: table.own_lines.get(n, table.lines) for name, (n, _) in found.items()},
        where=frozenset(stated_columns(layout, choice.where)),
        unread=[] if tags else [text for n, text in enumerate(layout.header) if n not in read],
    )


def dated_by_name(piece: Piece, notes: list[str]) -> Piece:
    """A daily file may hold times of day only, and have its date in its name."""
    date, first = date_in_name(piece.path), piece.time[0][0]
    is_clock = re.fullmatch(r"(?i)\d\d?:[\d:.,]+( ?[ap]m)?", first)
    if date is None or len(piece.time) > 1 or piece.options.time_format or not is_clock:
        return piece
    notes.append("took the date from the file's name")
    return replace(piece, time=[pl.repeat(date, len(piece.lines), eager=True), *piece.time])


def _collect_columns(
    layout: Layout,
    columns: Sequence[Column],
    options: FileSettings,
    choice: RowChoice,
    notes: list[str],
) -> tuple[Table, list[int], Found]:
    found = select_values(layout, columns, notes)
    indices = [index for index, _ in found.values()]
    when = select_time(layout, options, set(indices))
    for name, (index, _) in found.items():
        if index in when:
            raise LogError(f"column {index + 1} cannot be both the time and {name}")
    return collect_reactor(layout, when, indices, choice, notes), when, found
