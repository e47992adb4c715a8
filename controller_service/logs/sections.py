"""Cuts a file or a sheet into its tables: those below each other, and those side by side."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from controller_service.config.log import FileSettings
from controller_service.logs.cells import fold, is_datum, is_moment
from controller_service.logs.headers import ELAPSED_NAMES, first_match, names_a_time
from controller_service.logs.layout import Layout, is_data, layout_of
from controller_service.logs.messages import option, shown
from controller_service.logs.sources import Row, Source
from controller_service.logs.types import Column, LogError

_MOST_TABLES = 100
"""Beyond so many, a repeated header only begins a new page."""
_PAGE = re.compile(r"(?i)\b(page|seite)\b")


@dataclass(frozen=True)
class Section:
    """One table of a file."""

    layout: Layout
    title: str = ""
    """The line above its header, if it is one of several tables and has one."""
    name: str = ""
    """What messages call it. Empty if it is the only table."""


def find_sections(
    layout: Layout, columns: Sequence[Column], options: FileSettings
) -> list[Section]:
    """The tables of the reading that `layout` is of, or the one that the options choose."""
    starts = _starts(layout.source, options.header_row) if layout.header else []
    stacked = [(layout, "")]
    if len(starts) > 1:
        stacked = []
        ends = [line for line, _ in starts[1:]]
        for (start, title), end in zip(starts, [*ends, None], strict=True):
            rows = partial(_between, layout.source, start, end)
            cut = layout.source.ends_mid_line and end is None
            source = replace(layout.source, rows=rows, ends_mid_line=cut)
            stacked.append((layout_of(source, columns, options), title))
            options = options.model_copy(update={"header_row": None})
    tables = [
        (block, title)
        for whole, title in stacked
        if whole.sample
        for block in _side_by_side(whole, columns, options)
    ]
    if len(tables) < 2:
        return [Section(tables[0][0] if tables else layout)]
    sections = [
        Section(table, title, f"table {number}" + (f" ({shown(title)})" if title else ""))
        for number, (table, title) in enumerate(tables, 1)
    ]
    return sections if options.table is None else [_chosen(sections, options.table)]


def _chosen(sections: list[Section], wanted: str | int) -> Section:
    found = [each for each in sections if each.title and fold(each.title) == fold(str(wanted))]
    found = found or [each for n, each in enumerate(sections, 1) if str(n) == str(wanted)]
    if len(found) != 1:
        raise LogError(
            f"it has {', '.join(each.name for each in sections)}, and {wanted!r} does not pick one "
            f"of them: correct {option('table', 'TITLE_OR_NUMBER')}"
        )
    return found[0]


def _between(source: Source, start: int, end: int | None) -> Iterator[Row]:
    for row in source.rows():
        if end is not None and row[0] >= end:
            return
        if row[0] >= start:
            yield row


def _starts(source: Source, header_row: int | None) -> list[tuple[int, str]]:
    """The first line and the title of each table."""
    starts: list[tuple[int, str]] = []
    header: list[str] = []
    for text_rows, data in _text_above_data(source, header_row or 0):
        wide = [row for row in text_rows if len(_names(row[1])) > 1]
        timed = [row for row in wide if _has_time_heading(row[1])]
        if not wide:
            starts = starts or [(0, "")]
            continue
        line, cells = (timed or wide)[0]
        above = [[cell for cell in row if cell.strip()] for n, row in text_rows if n < line]
        titles = [row[0].strip() for row in above if len(row) == 1 and not _PAGE.search(row[0])]
        title, set_apart = titles[-1] if titles else "", [] in above
        if not starts:
            begins = True
        elif _names(cells) == _names(header):
            begins = bool(title or set_apart) and len(starts) < _MOST_TABLES
        else:
            # A remark between rows is no header: it names no time, and is seldom as wide.
            fits = len(_names(cells)) >= len(_names(data))
            begins = fits and bool(timed or (title and set_apart))
        if begins:
            starts.append((text_rows[0][0] if starts else 0, title))
            header = cells
    return starts


def _text_above_data(source: Source, first: int) -> Iterator[tuple[list[Row], list[str]]]:
    """Each run of lines that hold no data, with the row of data that ends it."""
    text_rows: list[Row] = []
    for line, cells in source.rows():
        if line < first or (not text_rows and cells and cells[0][:1].isdigit()):
            continue
        if not any(map(is_datum, cells)) or not is_data(cells):
            text_rows.append((line, cells))
        elif text_rows:
            yield text_rows, cells
            text_rows = []


def _names(cells: list[str]) -> list[str]:
    return [fold(cell) for cell in cells if cell.strip()]


def _has_time_heading(cells: list[str]) -> bool:
    dated = any(re.search(r"(?i)\bdate\b", cell) and len(cell) < 20 for cell in cells)
    return dated or names_a_time(cells) or bool(first_match(cells[:1], ELAPSED_NAMES[:2]))


def _side_by_side(layout: Layout, columns: Sequence[Column], options: FileSettings) -> list[Layout]:
    """A table begins at a column of times that follows an empty one, or repeats a heading."""
    header = [fold(cell) for cell in layout.header]
    timed = [
        n
        for n, heading in enumerate(layout.header)
        if (cells := layout.cells(n)[:9])
        and (all(map(is_moment, cells)) or _has_time_heading([heading]))
    ]
    starts = [
        n
        for before, n in pairwise(timed)
        if any(map(layout.cells, range(before + 1, n)))
        and any(header[k] and k not in timed for k in range(n, len(header)))
        and (header[n] == header[timed[0]] or not (header[n - 1] or layout.cells(n - 1)))
    ]
    if not starts:
        return [layout]
    blocks = []
    for start, end in pairwise([0, *starts, len(header)]):
        source = replace(layout.source, rows=partial(_within, layout.source, start, end))
        blocks.append(layout_of(source, columns, options))
    return [block for block in blocks if block.sample]


def _within(source: Source, start: int, end: int) -> Iterator[Row]:
    """Columns keep their positions, so those to the left are blank."""
    for line, cells in source.rows():
        yield line, [""] * start + cells[start:end]
