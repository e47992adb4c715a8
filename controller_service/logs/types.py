"""What the reader is asked for and what it returns. Cheap to import."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller_service.errors import InputError

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
ColumnKey = str | int
"""A header's text, or a column's number counted from 1."""
Counter = Literal["total", "increment"]


class LogError(InputError):
    """The log cannot be read safely. The message names the cause and what settles it."""


@dataclass(frozen=True)
class Column:
    """A wanted quantity: canonical value = cell * factor + offset.

    For a counter, `factor` converts the counted amount per day. `agrees` judges a unit that the
    file itself states: True if it is the expected one, False if it is another, None if the text
    is no unit at all.
    """

    name: str
    key: ColumnKey | None = None
    factor: float = 1.0
    offset: float = 0.0
    counter: Counter | None = None
    unit: str = ""
    agrees: Callable[[str], bool | None] = lambda _text: None
    unit_is_settled: bool = False
    holds_forward: bool = False
    """The value stands from its row to the next, as a pump's setting does."""


@dataclass(frozen=True)
class Options:
    """Answers to what a file can leave open. None lets the file decide."""

    time: tuple[ColumnKey, ...] = ()
    time_unit: str | None = None
    time_format: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    tag_column: ColumnKey | None = None
    value_column: ColumnKey | None = None
    good_quality: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    below_limit: Literal["blank", "zero", "half", "limit"] = "blank"
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse"


@dataclass(frozen=True)
class Log:
    """Rows in strictly rising time. A wanted column that the file lacks is not in `values`."""

    time: Floats
    """Days from the first row."""
    values: dict[str, Floats]
    """Canonical units, NaN where blank."""
    start: datetime | None = None
    """The first row's timestamp, if it has one: in UTC if the zone is known, else naive."""
    notes: tuple[str, ...] = ()
    own_history: bool = False
    """The file is the service's export, so it was read in canonical units whatever was asked."""


def usual_step(time: Floats, columns: Iterable[Floats]) -> float:
    """The most frequent quantity's spacing. That of the rows says little if tags take turns."""
    steps = (np.diff(time[~np.isnan(column)]) for column in columns)
    return min((float(np.median(step)) for step in steps if len(step)), default=0.0)


def option(name: str, value: str) -> str:
    """How to give an option, for a message."""
    return f"--{name.replace('_', '-')} {value} (or `{name}` in the config's log table)"


def shown(cell: str) -> str:
    """A cell for a message: short, and with no control character left to reach a terminal."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(lines: Sequence[int] | Integers) -> str:
    """'line 4', or 'lines 4, 9, 12, ...'."""
    first = ", ".join(str(line) for line in lines[:3])
    return f"line {first}" if len(lines) == 1 else f"lines {first}{', ...' * (len(lines) > 3)}"
