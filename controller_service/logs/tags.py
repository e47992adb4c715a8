"""A historian's export, with one row for each tag and time, as a column for each tag.

A value is left out if its quality says Bad or Uncertain, is a `Validity` other than 1, or is
another code where 192 occurs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import polars as pl

from controller_service.config.log import FileSettings
from controller_service.logs.cells import fold, is_datum
from controller_service.logs.headers import TAG_NAMES, VALUE_NAMES, headed, matches
from controller_service.logs.layout import Layout
from controller_service.logs.messages import counted, on_lines, option, shown
from controller_service.logs.reactors import RowChoice, collect_reactor
from controller_service.logs.selection import Found, select_stated, select_time, select_values
from controller_service.logs.table import Table
from controller_service.logs.types import Column, LogError, Mask

_QUALITY_NAMES = ("quality", "validity", "qualitycode", "statuscode", "qualität", "status")
_UNIT_NAMES = ("unit", "units", "uom", "engineeringunits", "einheit")
_GOOD = r"(?i)^(good|gut\b|ok$|true$|valid$|$)"
_BAD = r"(?i)^(bad|uncertain|schlecht|false$|invalid$)"
_MOST_TAGS = 10_000


@dataclass(frozen=True)
class TagColumns:
    """Where each row says which tag it is of, and what that tag held."""

    tag: int
    value: int
    quality: int | None
    unit: int | None


def find_tags(
    layout: Layout, columns: Sequence[Column], options: FileSettings
) -> TagColumns | None:
    """The columns of a log with a row for each tag, or None if it has a column for each."""
    header = layout.header
    tag, value = headed(header, TAG_NAMES), headed(header, VALUE_NAMES)
    if options.tag_column is None and options.value_column is None:
        keys = [(column.key or column.name, column.agrees) for column in columns]
        if tag is None or value is None or all(map(is_datum, layout.cells(tag))):
            return None
        if any(str(key).isdecimal() or matches(header, key, agrees) for key, agrees in keys):
            return None
    if options.tag_column is not None:
        tag = select_stated(layout, options.tag_column, "tag_column")
    if options.value_column is not None:
        value = select_stated(layout, options.value_column, "value_column")
    if tag is None or value is None or tag == value:
        raise LogError(
            "a log with a row for each tag needs one column of tags and another of values: give "
            + option("tag_column" if tag is None else "value_column", "HEADER_OR_NUMBER")
        )
    return TagColumns(tag, value, headed(header, _QUALITY_NAMES), headed(header, _UNIT_NAMES))


def collect_tags(
    layout: Layout,
    at: TagColumns,
    columns: Sequence[Column],
    options: FileSettings,
    choice: RowChoice,
    notes: list[str],
) -> tuple[Table, list[int], Found, Layout]:
    """Return a row for each time, its time columns, each quantity's, and the tags as a header."""
    taken = {index for index in vars(at).values() if index is not None}
    when = select_time(layout, options, taken)
    if taken & set(when):
        raise LogError("the time needs a column of its own, beside the tags and the values")
    table = collect_reactor(layout, [], [*when, *taken], choice, notes)
    as_header = tags_as_header(layout, table, at)
    found = select_values(as_header, columns, notes)
    tags = {name: as_header.header[index] for name, (index, _) in found.items()}
    notes.append(
        "read a row for each tag: "
        + ", ".join(f"{name} from {shown(tag)}" for name, tag in tags.items())
    )
    wanted = table.cells[at.tag].is_in(list(tags.values())).to_numpy()
    if not wanted.all():
        notes.append(
            f"skipped {counted(int((~wanted).sum()), 'row')} of other tags, such as "
            f"{shown(table.cells[at.tag][int(wanted.argmin())])} ({on_lines(table.lines[~wanted])})"
        )
    table = table.keep(wanted)
    if at.quality is not None:
        good = _is_good(layout.header[at.quality], table.cells[at.quality], options)
        if not good.all():
            notes.append(
                f"{counted(int((~good).sum()), 'value')} not of good quality, such as "
                f"{shown(table.cells[at.quality][int(good.argmin())])} "
                f"({on_lines(table.lines[~good])}): left blank"
            )
            table.cells[at.value].scatter(np.flatnonzero(~good), "")
    where = {name: max(table.cells) + 1 + number for number, name in enumerate(tags)}
    table = _spread(table, at, when, {where[name]: tags[name] for name in tags})
    return table, when, {name: (where[name], found[name][1]) for name in tags}, as_header


def tags_as_header(layout: Layout, table: Table, at: TagColumns) -> Layout:
    """Tags and their units are held to the same rules as a header's."""
    stated = pl.DataFrame({"tag": table.cells[at.tag]})
    stated = stated.with_columns(unit=pl.lit("") if at.unit is None else table.cells[at.unit])
    stated = stated.filter(pl.col("tag") != "").unique(maintain_order=True)
    if not 0 < len(stated) <= _MOST_TAGS:
        raise LogError(
            f"column {at.tag + 1} holds {len(stated):,} different tags and units, and from 1 to "
            f"{_MOST_TAGS:,} are read: is it the right {option('tag_column', 'HEADER_OR_NUMBER')}?"
        )
    units: dict[str, list[str]] = {}
    for tag, unit in stated.iter_rows():
        units.setdefault(tag, []).append(unit)
    unit_rows = [list(row) for row in zip_longest(*units.values(), fillvalue="")]
    return replace(layout, header=list(units), unit_rows=unit_rows, of_tags=True)


def _is_good(heading: str, cells: pl.Series, options: FileSettings) -> Mask:
    """Servers disagree on codes: 0 is good in OPC UA, and bad in OPC DA and WinCC."""
    if options.good_quality:
        stated = [code.strip().lower() for code in options.good_quality]
        return cells.str.to_lowercase().is_in(stated).to_numpy()
    good, bad = cells.str.contains(_GOOD), cells.str.contains(_BAD)
    codes = cells.filter(~good & ~bad).unique(maintain_order=True)
    if fold(heading) == "validity":
        return (good | (cells == "1")).to_numpy()
    if "192" in codes:
        return (good | (cells == "192")).to_numpy()
    if len(codes) > 1 or (len(codes) and good.any()):
        raise LogError(
            f"the column {shown(heading)} holds {', '.join(map(shown, codes.head(6)))}: say which "
            f"values count with {option('good_quality', 'CODE')}, once for each code"
        )
    return (~bad).to_numpy()


def _spread(table: Table, at: TagColumns, when: list[int], tags: dict[int, str]) -> Table:
    """Join the rows that have one time, in the order in which each time first comes."""
    time = table.joined(when)
    moment = time.rank("dense").to_numpy().astype(np.int64)
    owns = {n: np.flatnonzero((table.cells[at.tag] == tag).to_numpy()) for n, tag in tags.items()}
    keys = np.empty(len(moment), np.int64)
    for own in owns.values():
        # A tag that has a time twice, as when clocks go back, begins a second row.
        order = own[np.argsort(moment[own], kind="stable")]
        turn = np.arange(len(own)) - np.searchsorted(moment[order], moment[order])
        keys[order] = moment[order] * len(moment) + turn
    _, leads, group = np.unique(keys, return_index=True, return_inverse=True)
    first = np.sort(leads)
    row = np.searchsorted(first, leads)[group]
    cells = {index: table.cells[index].gather(first) for index in when}
    own_lines = {}
    for index, own in owns.items():
        source = np.full(len(first), -1)
        source[row[own]] = own
        picked = pl.Series(source).replace(-1, None)
        cells[index] = table.cells[at.value].gather(picked).fill_null("")
        own_lines[index] = table.lines[np.where(source < 0, first, source)]
    return Table(table.lines[first], cells, own_lines)
