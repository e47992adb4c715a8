"""Text cells to numbers, with either decimal mark."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from controller_service.config.log import FileSettings
from controller_service.logs.messages import counted, on_lines, option, shown
from controller_service.logs.types import Floats, Integers, LogError

BLANKS = (
    *("", "-", "--", "---", "\u2014", ".", "?", "na", "n/a", "n.a.", "n.a", "nan", "null", "none"),
    *("nd", "n.m.", "n.b.", "n.d.", "n.d", "#n/a", "#nv", "<na>", "missing", "no data", "bad"),
)
_SENTINELS = (-999.0, -999.9, -9999.0, -99999.0)
_FRACTION_OF_LIMIT = {"blank": np.nan, "zero": 0.0, "half": 0.5, "limit": 1.0}
_CELL = r"^([<>≤≥]=?)?\s*([-+]?[.,]?\d(?:[\d.,]|[ '’]\d{3})*(?:[eE][-+]?\d+)?)\s*(.*)$"  # noqa: RUF001
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""1.234 and 1,234: the only form that is a number under both conventions, and not the same one."""
_GROUPS = r"^[-+]?[1-9]\d{0,2}(?:(?:,\d{3}){2,}|(?:\.\d{3}){2,})$"


def _written_with(mark: str) -> str:
    group = "," if mark == "." else "."
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?:[ '\u2019]\d{{3}})+"
    return rf"^[-+]?(?:{whole})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?$"


def _by_own_marks(digits: pl.Series) -> pl.Series:
    """Numbers that may have thousands marked. A single mark is taken for the decimal one."""
    text = pl.lit(digits)
    number = (
        pl.when(text.str.contains(_written_with(".")) & ~text.str.contains(_EITHER))
        .then(text.str.replace_all("[, '\u2019]", ""))
        .when(text.str.contains(_EITHER))
        .then(text.str.replace(",", ".", literal=True))
        .when(text.str.contains(_written_with(",")))
        .then(text.str.replace_all("[. '\u2019]", "").str.replace(",", ".", literal=True))
    )
    return pl.select(number.cast(pl.Float64, strict=False)).to_series()


def _marks_in(cells: pl.Series, *, workbook: bool) -> set[str]:
    """The decimal marks that some cell proves."""
    if workbook:  # Stored numbers say nothing of how text was typed beside them.
        cells = cells.filter(~cells.str.contains("e", literal=True))
    cells = cells.filter(~cells.str.contains(_EITHER))
    marked = {mark: cells.filter(cells.str.contains(mark, literal=True)) for mark in ".,"}
    proven = {m for m, some in marked.items() if some.str.contains(_written_with(m)).any()}
    # A mark that stands twice in a number is not the decimal one.
    twice = {m for m, some in marked.items() if some.str.contains(_GROUPS).any()}
    return proven | {"," if mark == "." else "." for mark in twice}


@dataclass(frozen=True)
class Numbers:
    """Reads the columns of one file."""

    options: FileSettings
    separator: str | None
    columns: Iterable[pl.Series]
    """Every column at hand, as evidence for one that does not show its own decimal mark."""
    notes: list[str]

    def read(
        self, name: str, cells: pl.Series, lines: Integers, is_unit: Callable[[str, int], bool]
    ) -> Floats:
        """A column of measurements. What is no number becomes NaN, and is noted."""
        values, bound, suffix = self.parse(name, cells, lines)
        for text in suffix.filter(suffix != "").unique(maintain_order=True).head(20):
            if is_unit(text, lines[int(np.argmax((suffix == text).to_numpy()))]):
                suffix = suffix.replace(text, "")
        values[(suffix != "").to_numpy()] = np.nan
        missing = [text.strip().lower() for text in self.options.missing]
        codes = pl.Series(missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
        marked = cells.str.to_lowercase().is_in([*BLANKS, *missing]).to_numpy()
        marked = marked | np.isin(values, [*_SENTINELS, *codes])
        values[marked] = np.nan
        unreadable = np.isnan(values) & ~marked
        unreadable &= ~cells.str.contains("^[<>]\\s*[A-Za-z]+$").to_numpy()  # <LOD
        if unreadable.sum() > max(2, np.isfinite(values).sum()):
            first = int(np.argmax(unreadable))
            raise LogError(
                f"most cells of {name} are not numbers, such as {shown(cells[first])} on line "
                f"{lines[first]}. Check its `column` key; if that text means 'no value', "
                f"give {option('missing', 'TEXT')}"
            )
        empty = (cells == "").to_numpy()
        below = bound.str.contains("[<≤]").to_numpy() & ~np.isnan(values)
        above = bound.str.contains("[>≥]").to_numpy() & ~np.isnan(values)
        rule = self.options.below_limit
        treatment = "left blank (see --below-limit)" if rule == "blank" else f"read as {rule!r}"
        for rows, what, done in (
            (np.isnan(values) & ~marked, "with no number", "left blank"),
            (marked & ~empty, "marked as missing", "left blank"),
            (below, "below a detection limit", treatment),
            (above, "above the measuring range", "left blank"),
        ):
            if rows.any():
                self.notes.append(
                    f"{name}: {counted(int(rows.sum()), 'cell')} {what}, such as "
                    f"{shown(cells[int(np.argmax(rows))])} ({on_lines(lines[rows])}): {done}"
                )
        if empty.any():
            self.notes.append(f"{name}: blank in {empty.sum():,} of {counted(len(empty), 'row')}")
        values[below] *= _FRACTION_OF_LIMIT[rule]
        values[above] = np.nan
        return values

    def parse(
        self, name: str, cells: pl.Series, lines: Integers
    ) -> tuple[Floats, pl.Series, pl.Series]:
        """Each cell's number or NaN, the '<' or '>' before it, and the text after it."""
        # Nearly every cell is digits with one mark. Only the others need patterns, which are slow.
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        digits, bound = cells.clone(), pl.repeat("", len(cells), eager=True)
        suffix = bound.clone()
        if len(rows := (values.is_null() & (cells != "")).arg_true()):
            parts = cells.gather(rows).str.extract_groups(_CELL).struct.unnest().fill_null("")
            for whole, part in zip((bound, digits, suffix), parts, strict=True):
                whole.scatter(rows, part)
            values.scatter(rows, _by_own_marks(digits.gather(rows)))
        either = digits.str.contains(_EITHER)
        if either.any():
            group = "," if self._decimal_mark(name, digits, either, lines) == "." else "."
            if len(rows := (either & digits.str.contains(group, literal=True)).arg_true()):
                values.scatter(rows, digits.gather(rows).str.replace("[.,]", "").cast(pl.Float64))
        numbers = values.to_numpy()
        return np.where(np.isfinite(numbers), numbers, np.nan), bound, suffix

    @cached_property
    def _marks_of_file(self) -> set[str]:
        workbook = self.separator is None
        return {mark for cells in self.columns for mark in _marks_in(cells, workbook=workbook)}

    def _decimal_mark(
        self, name: str, digits: pl.Series, either: pl.Series, lines: Integers
    ) -> str:
        if self.options.decimal:
            return self.options.decimal
        doubtful = digits.filter(either)
        marks = _marks_in(digits, workbook=self.separator is None) or self._marks_of_file
        if not marks and self.separator in (",", " ") and not doubtful.str.contains(",").any():
            return "."
        if len(marks) != 1:
            cell = doubtful[0]
            raise LogError(
                f"{name} has {shown(cell)} on line {lines[either.arg_true()[0]]}, which is "
                f"{cell.replace(',', '.')} or {cell.replace(',', '').replace('.', '')} depending "
                f"on the decimal mark, and the file does not show which: give "
                f"{option('decimal', 'point or comma')}"
            )
        (mark,) = marks
        grouped = doubtful.filter(~doubtful.str.contains(mark, literal=True))
        if len(grouped):
            self.notes.append(
                f"{name}: read {shown(grouped[0])} and its like as thousands, since the file's "
                f"decimal mark is {mark!r}"
            )
        return mark
