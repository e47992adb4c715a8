"""Reads the times and the numbers of a log's tables, and joins them into one set of rows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
import polars as pl

from controller_service.logs.gathering import LINES_PER_PIECE
from controller_service.logs.messages import counted, option
from controller_service.logs.numbers import Numbers
from controller_service.logs.pieces import Piece
from controller_service.logs.reactors import NAME_OF_A_REACTOR
from controller_service.logs.selection import check_unit
from controller_service.logs.times import TimeReader, Times
from controller_service.logs.types import Column, Floats, Integers, LogError, Mask

_ORIGINS = {"utc": "dates in a known zone", "wall": "dates with no zone", "elapsed": "elapsed time"}


@dataclass(frozen=True)
class Rows:
    """The rows that have a time, in the files' order and the files' units."""

    times: Times
    whole_days: Mask
    lines: Integers
    values: dict[str, Floats]

    @property
    def piece(self) -> Integers:
        """The table that each row is from."""
        return np.maximum(self.lines // LINES_PER_PIECE - 1, 0)


def join_pieces(
    pieces: Sequence[Piece], name_of: Callable[[Piece], str], may_merge: bool, notes: list[str]
) -> Rows:
    """Tables that are alike are read as one, so that a date in one settles those in the others."""
    alike = defaultdict(list)
    for piece in pieces:
        settings = piece.options.model_dump_json()
        alike[tuple(piece.columns), len(piece.time), piece.time_labels, settings].append(piece)
    groups = list(alike.values())
    read = [_read_group(group, notes) for group in groups]
    if len(pieces) == 1:
        return read[0]
    names = [_name_group(group, name_of) for group in groups]
    for group, name in zip(groups, names, strict=True):
        notes.append(f"read {', '.join(group[0].columns)} from {name}")
        _check_titles(group)
    for (one, name), (other, other_name) in combinations(zip(read, names, strict=True), 2):
        _check_origins(one, name, other, other_name)
        if one.values.keys() != other.values.keys():
            _keep_the_fuller([(one, name), (other, other_name)], notes)
    rows = _stacked(read)
    if not may_merge:
        _check_overlaps(rows, [name_of(piece) for piece in pieces])
    return rows


def _read_group(group: list[Piece], notes: list[str]) -> Rows:
    first, lines = group[0], np.concatenate([piece.lines for piece in group])
    time = [pl.concat(parts) for parts in zip(*(piece.time for piece in group), strict=True)]
    cells = {name: pl.concat([piece.cells[name] for piece in group]) for name in first.cells}
    layout = first.section.layout
    sample = pl.Series([cell.strip() for _, row in layout.sample for cell in row], dtype=pl.String)
    evidence = [*time, *cells.values(), sample]
    numbers = Numbers(first.options, layout.source.separator, evidence, notes)
    times = TimeReader(first.options, first.time_labels, lines, numbers, notes).read(time)
    timed = ~np.isnan(times.seconds)
    values = {}
    for name, column in first.columns.items():
        own_lines = np.concatenate([piece.own_lines[name] for piece in group])[timed]
        values[name] = _read_column(
            column, cells[name].filter(pl.Series(timed)), own_lines, numbers
        )
    whole_days = np.zeros(len(lines), bool) if times.whole_days is None else times.whole_days
    return Rows(Times(times.seconds[timed], times.origin), whole_days[timed], lines[timed], values)


def _read_column(column: Column, cells: pl.Series, lines: Integers, numbers: Numbers) -> Floats:
    def is_unit(text: str, line: int) -> bool:
        return check_unit(column, text, f"a cell on line {line}") is True

    return numbers.read(column.name, cells, lines, is_unit)


def _name_group(group: list[Piece], name_of: Callable[[Piece], str]) -> str:
    if len(group) < 3:
        return " and ".join(map(name_of, group))
    kind = "file" if len({piece.path for piece in group}) == len(group) else "table"
    return f"{counted(len(group), kind)}, {name_of(group[0])} to {name_of(group[-1])}"


def _check_titles(group: list[Piece]) -> None:
    named = (NAME_OF_A_REACTOR.search(piece.section.title) for piece in group)
    reactors = list(dict.fromkeys(match[0] for match in named if match))
    if len(reactors) > 1:
        raise LogError(
            f"its tables are of {', '.join(reactors)}, which must not be mixed: choose one with "
            + option("table", "TITLE_OR_NUMBER")
        )


def _check_origins(one: Rows, name: str, other: Rows, other_name: str) -> None:
    origins = one.times.origin, other.times.origin
    if origins[0] != origins[1]:
        way = "give both dates" if "elapsed" in origins else "give " + option("timezone", "ZONE")
        raise LogError(
            f"{name} has {_ORIGINS[origins[0]]} and {other_name} has {_ORIGINS[origins[1]]}, so "
            f"their rows cannot be put in order: {way}"
        )


def _overlap(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> bool:
    """Whether two series of times and values cover the same time, and are not the same there."""
    start, end = max(one[0].min(), other[0].min()), min(one[0].max(), other[0].max())
    if start >= end:
        return False
    within = [
        set(zip(time[rows].tolist(), values[rows].tolist(), strict=True))
        for time, values in (one, other)
        for rows in [(time >= start) & (time <= end)]
    ]
    return within[0] != within[1]


def _series(rows: Rows, name: str) -> tuple[Floats, Floats]:
    known = ~np.isnan(rows.values[name])
    return rows.times.seconds[known], rows.values[name][known]


def _keep_the_fuller(pair: list[tuple[Rows, str]], notes: list[str]) -> None:
    """A probe's pH and the lab's are two measurements, and are not to be shuffled together."""
    for name in sorted(pair[0][0].values.keys() & pair[1][0].values.keys()):
        series = [_series(rows, name) for rows, _ in pair]
        counts = [len(time) for time, _ in series]
        if min(counts) and _overlap(*series):
            (_, kept), (lesser, dropped) = pair if counts[0] >= counts[1] else pair[::-1]
            lesser.values[name][:] = np.nan
            notes.append(f"{name}: read from {kept}, and not from {dropped} for the same time")


def _stacked(groups: list[Rows]) -> Rows:
    names = dict.fromkeys(name for rows in groups for name in rows.values)
    seconds = np.concatenate([rows.times.seconds for rows in groups])
    return Rows(
        times=replace(groups[0].times, seconds=seconds),
        whole_days=np.concatenate([rows.whole_days for rows in groups]),
        lines=np.concatenate([rows.lines for rows in groups]),
        values={
            name: np.concatenate(
                [rows.values.get(name, np.full(len(rows.lines), np.nan)) for rows in groups]
            )
            for name in names
        },
    )


def _check_overlaps(rows: Rows, names: list[str]) -> None:
    """Two tables with other values for the same time are most likely of two reactors."""
    for name, values in rows.values.items():
        known = np.flatnonzero(~np.isnan(values))
        runs = np.split(known, np.flatnonzero(np.diff(rows.piece[known])) + 1) if len(known) else []
        runs.sort(key=lambda run: rows.times.seconds[run].min())
        for earlier, later in pairwise(runs):
            if _overlap(*((rows.times.seconds[run], values[run]) for run in (earlier, later))):
                one, other = (names[rows.piece[run[0]]] for run in (earlier, later))
                raise LogError(
                    f"{one} and {other} hold different {name} for the same time. If they are of "
                    "two reactors, give the files of one, or choose with "
                    f"{option('table', 'TITLE_OR_NUMBER')}; if not, join them with "
                    "--duplicates first, last or mean"
                )
