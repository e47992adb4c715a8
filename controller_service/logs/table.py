"""Collects the chosen columns of every data row, and checks that the rows keep to the header."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, islice

import numpy as np
import polars as pl

from controller_service.logs.cells import fold, is_datum
from controller_service.logs.layout import Layout
from controller_service.logs.messages import counted, on_lines
from controller_service.logs.sources import Row
from controller_service.logs.types import Integers, LogError, Mask, NothingToReadError

_CHUNK_ROWS = 2_000
_MOST_FIRST_CELLS = 10_000
_SUMMARY = re.compile(r"\s*(totals?|sum|summe|average|avg|mean|min|max|count)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Trimmed text cells by column index, and each row's line in the file."""

    lines: Integers
    cells: dict[int, pl.Series]
    own_lines: dict[int, Integers] = field(default_factory=dict)
    """For a column whose cells were gathered from other lines than their row's."""

    def keep(self, rows: Mask) -> "Table":
        mask = pl.Series(rows)
        return Table(
            self.lines[rows],
            {n: cells.filter(mask) for n, cells in self.cells.items()},
            {n: lines[rows] for n, lines in self.own_lines.items()},
        )

    def joined(self, indices: Sequence[int]) -> pl.Series:
        """These columns as one text for each row."""
        cells = [self.cells[index] for index in indices]
        return pl.select(pl.concat_str(cells, separator=" ")).to_series()


def collect(layout: Layout, indices: Iterable[int], notes: list[str]) -> Table:
    """Read the file once, in chunks, so that columns that nobody wants take no memory."""
    parts: dict[int, list[pl.Series]] = {index: [] for index in indices}
    lines = []
    rows = _Rows(layout, max(parts))
    stream = iter(rows)
    while chunk := list(islice(stream, _CHUNK_ROWS)):
        lines.append(np.array([line for line, _ in chunk], dtype=np.int64))
        for index, series in parts.items():
            series.append(pl.Series([cells[index] for _, cells in chunk], dtype=pl.String))
    rows.report(sum(map(len, lines)), notes)
    if not lines:
        raise NothingToReadError("it has no rows of data")
    if rows.other_header and lines[-1][-1] > rows.other_header:
        raise LogError(f"another table begins on line {rows.other_header}: split the file there")
    table = Table(np.concatenate(lines), {n: _tidy(pl.concat(s)) for n, s in parts.items()})
    filled = np.any([(cells != "").to_numpy() for cells in table.cells.values()], axis=0)
    if rows.short == [table.lines[-1]] and layout.source.ends_mid_line:
        notes.append(f"skipped line {rows.short.pop()}: the file ends in the middle of it")
        filled[-1] = False
    if rows.short:
        notes.append(
            f"{counted(len(rows.short), 'row')} with fewer cells than the others "
            f"({on_lines(rows.short)}): took the missing cells for blanks at the end"
        )
    return table.keep(filled)


def _tidy(cells: pl.Series) -> pl.Series:
    if (cells.str.len_bytes() != cells.str.len_chars()).any():
        cells = cells.str.normalize("NFKC").str.replace_all("[\u2212\u2013]", "-")
    if cells.str.starts_with('="').any():  # How some exports keep a spreadsheet's hands off a cell.
        cells = cells.str.replace('^="(.*)"$', "$1")
    return cells.str.strip_chars()


class _Rows:
    """The data rows, each padded to the table's width."""

    def __init__(self, layout: Layout, last_wanted: int) -> None:
        self._layout = layout
        self._last_wanted = last_wanted
        self._names = [fold(name) for name in layout.header]
        usual = Counter(len(cells) for _, cells in layout.sample).most_common(1)[0][0]
        self._width = max(len(layout.header) or usual, last_wanted + 1)
        lengths = {len(cells) for _, cells in layout.sample if len(cells) >= self._width}
        has_point = any("." in cell for _, cells in layout.sample for cell in cells[1:])
        # Unquoted decimal commas push blanks past the end too, and more in some rows than others.
        self._blanks_count = layout.source.separator == "," and len(lengths) > 1 and not has_point
        self.short: list[int] = []
        self._long: list[int] = []
        self._text: list[int] = []
        self._blank = -2
        self.other_header: int | None = None

    def __iter__(self) -> Iterator[Row]:
        (first, sample), width = self._layout.sample[0], self._width
        number = next((n for n, cell in enumerate(sample[:width]) if cell[:1].isdigit()), 0)
        first_cells: set[str] = set()
        for row in dropwhile(lambda row: row[0] < first, self._layout.source.rows()):
            line, cells = row
            # Nearly every row is of full width and begins with a digit, or with a name seen before.
            if (
                len(cells) == width
                and cells[number if cells[0] in first_cells else 0][:1].isdigit()
            ):
                yield row
            elif not "".join(cells).strip():
                self._blank = line
            elif self._is_text(line, cells):
                self._text.append(line)
            elif self._has_surplus(cells) and not self._ends_in_remark(cells):
                self._long.append(line)
            else:
                if len(cells) <= self._last_wanted:
                    self.short.append(line)
                if cells[0].strip() and len(first_cells) < _MOST_FIRST_CELLS:
                    first_cells.add(cells[0])
                yield line, cells + [""] * (width - len(cells))

    def _is_text(self, line: int, cells: list[str]) -> bool:
        lead = next(cell for cell in cells if cell.strip())
        if lead.startswith("# ") or _SUMMARY.fullmatch(lead):
            return True
        if any(map(is_datum, cells)):
            return False
        names = [fold(cell) for cell in cells]
        moved = [n for n, name in enumerate(names) if name and name in self._names]
        if len(moved) > 1 and any(self._names[n : n + 1] != [names[n]] for n in moved):
            raise LogError(
                f"line {line} is a second header with other columns: split the file there"
            )
        # With its unit changed, a repeated header would change the meaning of all below it.
        if (
            len(moved) > 1
            and names[: self._last_wanted + 1] != self._names[: self._last_wanted + 1]
        ):
            raise LogError(f"line {line} is a second header with other names: split the file there")
        if len(moved) > 1:
            self._blank = -2  # A row of units may follow a repeated header.
        elif line - self._blank <= 2 and len(set(names) - {""}) >= min(3, self._width):
            self.other_header = self.other_header or line
        return len(moved) > 1 or not any(c.isdigit() for cell in cells for c in cell)

    def _has_surplus(self, cells: list[str]) -> bool:
        return any(self._blanks_count or cell.strip() for cell in cells[self._width :])

    def _ends_in_remark(self, cells: list[str]) -> bool:
        """Whether the surplus cells are words after the wanted columns, which shift nothing."""
        remark = cells[self._width - (self._last_wanted < self._width - 1)]
        return bool(remark.strip()) and not is_datum(remark)

    def report(self, kept: int, notes: list[str]) -> None:
        if len(self._long) > max(1, kept / 100) or (self._long and not kept):
            raise LogError(
                f"{counted(len(self._long), 'row')} with more than the table's {self._width} cells "
                f"({on_lines(self._long)}), so values may be in the wrong columns. If numbers have "
                "decimal commas, save the file with semicolons or tabs; else name every column"
            )
        if self._long:
            notes.append(
                f"skipped {counted(len(self._long), 'row')} with too many cells "
                f"({on_lines(self._long)})"
            )
        if self._text:
            notes.append(
                f"skipped {counted(len(self._text), 'row')} of comments, headers or totals "
                f"({on_lines(self._text)})"
            )
