"""Finds the table in a file: its separator or sheet, its header, its units and its first row."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from controller_service.config.log import FileSettings
from controller_service.logs.cells import is_datum
from controller_service.logs.headers import count_known, matches
from controller_service.logs.messages import option
from controller_service.logs.sources import Row, Source
from controller_service.logs.types import Column, LogError, NothingToReadError

HEAD_ROWS = 300
"""The header must lie within this many filled rows of the top."""


@dataclass(frozen=True)
class Layout:
    """Where the table is in one reading of the file."""

    source: Source
    header: list[str]
    """Empty if the file has none."""
    unit_rows: list[list[str]]
    sample: list[Row]
    """The first rows of data."""
    skipped: list[int]
    """Lines above the data that are not the header."""
    known: int
    """How many of the wanted columns the header names."""
    of_tags: bool = False
    """`header` lists the tags of a log with a row for each, so a position in it means nothing."""

    @property
    def data_fraction(self) -> float:
        """The fraction of cells that look like data, which a wrong separator spoils."""
        cells = [cell for _, row in self.sample if len(row) > 1 for cell in row if cell.strip()]
        return sum(map(is_datum, cells)) / len(cells) if cells else 0.0

    def cells(self, index: int) -> list[str]:
        """The filled cells of a column, within the sample."""
        return [row[index] for _, row in self.sample if index < len(row) and row[index].strip()]

    def names(self, columns: Sequence[Column]) -> set[str]:
        """Those of the wanted quantities that the header names."""
        return {c.name for c in columns if matches(self.header, c.key or c.name, c.agrees)}


def find_layouts(
    sources: Sequence[Source], columns: Sequence[Column], options: FileSettings
) -> list[Layout]:
    """The reading that names the most wanted columns and, of those, looks most like data.

    After it come the other sheets of a workbook that are to be read too.
    """
    layouts, failures = [], []
    for source in sources:
        try:
            layouts.append(layout_of(source, columns, options))
        except LogError as error:
            failures.append(error)
    # Spaces also stand within names and timestamps, so they separate only if all else fits badly.
    if len(sources) > 1:
        layouts = [x for x in layouts if x.source.separator != " " or x.data_fraction > 0.9]
    if not layouts or (failures and not any(x.sample for x in layouts)):
        raise failures[0]
    best = max(
        layouts, key=lambda x: (x.known, bool(x.sample), x.source.separator != " ", x.data_fraction)
    )
    if not best.sample:
        raise NothingToReadError(
            "it has a header but no rows of data"
            if best.known
            else "found no table with a time and a value in each row. If there is one, give "
            f"{option('separator', 'CHARACTER')} or --header-row LINE"
        )
    if best.source.sheet is None:
        return [best]
    others = [x for x in layouts if x.sample and x is not best]
    return [best, *(others if options.sheet is not None else _adding_to(best, others, columns))]


def _adding_to(best: Layout, others: list[Layout], columns: Sequence[Column]) -> list[Layout]:
    """The sheets that name a quantity which the best one lacks, as the lab's sheet does."""
    adding = [x for x in others if x.names(columns) - best.names(columns)]
    for chosen in (best, *adding):
        alike = [
            x.source.sheet
            for x in (best, *others)
            if (x.known, x.names(columns)) == (chosen.known, chosen.names(columns))
        ]
        if len(alike) > 1:
            raise LogError(
                f"the sheets {alike} could each be the log: choose with {option('sheet', 'NAME')}, "
                "or join them with --sheet '*'"
            )
    return adding


def layout_of(source: Source, columns: Sequence[Column], options: FileSettings) -> Layout:
    """The header and the first rows of one reading."""
    filled = (row for row in source.rows() if any(cell.strip() for cell in row[1]))
    stated = options.header_row
    head = list(islice((row for row in filled if row[0] >= (stated or 0)), HEAD_ROWS))
    top = 0 if stated and head else None
    if stated is None:
        top = _find_header(head, columns, options)
    below = 0 if top is None else top + 1
    first = next((n for n in range(below, len(head)) if is_data(head[n][1])), len(head))
    if top is None:
        return Layout(source, [], [], head[first:], [line for line, _ in head[:first]], 0)
    header = head[top][1]
    if top and head[top - 1][0] == head[top][0] - 1 and _width(head[top - 1][1]) > 1:
        # A name in cells merged downwards is stored in the upper one.
        pairs = zip_longest(header, head[top - 1][1][: len(header)], fillvalue="")
        header = [own if own.strip() else upper for own, upper in pairs]
    return Layout(
        source=source,
        header=header,
        unit_rows=[cells for _, cells in head[below:first]],
        sample=head[first:],
        skipped=[line for n, (line, _) in enumerate(head[:first]) if n != top],
        known=count_known(header, columns, options),
    )


def _width(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def is_data(cells: list[str]) -> bool:
    if len(cells) < 2 or cells[0].startswith("# "):
        return False
    filled = [cell for cell in cells if cell.strip()]
    first_words = [cell.split()[0] for cell in filled]  # A unit may follow a number.
    return is_datum(filled[0]) or sum(map(is_datum, first_words)) > 1


def _has_numbered_headings(cells: list[str], below: list[Row]) -> bool:
    """Whether a row that looks like data is a header such as 'time,1,2,3'."""
    lead, *others = [cell.strip() for cell in cells if cell.strip()]
    numbers = [cell for cell in others if is_datum(cell)]
    if is_datum(lead.split()[0]) or len(set(numbers)) < len(numbers):
        return False
    whole = all(number.isdecimal() for number in numbers)
    return whole and bool(below) and all(row and is_datum(row[0]) for _, row in below)


def _find_header(head: list[Row], columns: Sequence[Column], options: FileSettings) -> int | None:
    first = next((n for n, (_, cells) in enumerate(head) if is_data(cells)), None)
    text_rows = [
        n for n, (_, cells) in enumerate(head) if 2 * sum(map(is_datum, cells)) < _width(cells)
    ]
    if first is not None and _has_numbered_headings(head[first][1], head[first + 1 : first + 4]):
        text_rows, first = sorted({*text_rows, first}), first + 1
    text_rows = [n for n in text_rows if _width(head[n][1]) > 1]
    known = {n: count_known(head[n][1], columns, options) for n in text_rows}
    best = max(text_rows, key=lambda n: (known[n], _width(head[n][1])), default=None)
    if best is not None and known[best]:
        return best
    if first is None:
        return None
    above = [n for n in text_rows if n < first and 2 * _width(head[n][1]) > _width(head[first][1])]
    return max(above, key=lambda n: _width(head[n][1]), default=None)
