"""What the reader is asked for and what it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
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
Counter = Literal["total", "increment", "dose", "daily"]
"""A running total, the amount since the row before, one given at the row, or the day's."""


class LogError(InputError):
    """The log cannot be read safely. The message names the cause and what settles it."""


class NothingToReadError(LogError):
    """A file or a table holds none of what is wanted. Beside others, it is only left out."""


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
    is_inferred: bool = False
    """Nobody gave `counter`: it follows from a unit that is an amount."""
    unit: str = ""
    agrees: Callable[[str], bool | None] = lambda _text: None
    unit_is_settled: bool = False
    holds_forward: bool = False
    """The value stands from its row to the next, as a pump's setting does."""
    is_flow: bool = False
    """A row with only a date holds that day's mean of it."""
    converts: Callable[[str], bool] = lambda _text: False
    """Whether a text is a unit in which this quantity can be given."""
    as_amount: Callable[[str], "Column | None"] = lambda _text: None
    """For a flow: the column as it is read if the file states this unit, such as kg for kg/d."""
    content_of: str | None = None
    """For a concentration in the feed: the name of that feed's column."""
    may_be_absent: bool = False
    """A log may lack it, though a key names it."""


@dataclass(frozen=True)
class Log:
    """Rows in strictly rising time. A wanted column that the file lacks is not in `values`."""

    time: Floats
    """Days from the first row."""
    values: dict[str, Floats]
    """Canonical units, NaN where blank. A named feed or additive is `feed.NAME`."""
    start: datetime | None = None
    """The first row's timestamp, if it has one: in UTC if the zone is known, else naive."""
    notes: tuple[str, ...] = ()
    own_history: bool = False
    """The file is the service's export, so it was read in canonical units whatever was asked."""
    daily: frozenset[str] = frozenset()
    """The gas flows of which each value is the mean of the day that begins at its row."""
    doses: frozenset[str] = frozenset()
    """The feeds that the log gives as amounts. `read_records` turns these into flows."""
    by_day: frozenset[str] = frozenset()
    """Every quantity whose rows carry no time of day."""
    as_written: Mapping[str, tuple[Column, Floats]] = field(default_factory=dict)
    lines: Sequence[int] | Integers = ()
    """Each quantity's numbers as they stand in the file, and each row's line."""
    first_day: float = 0.0
    """What a log of elapsed time calls its first row."""
    unread: Sequence[str] = ()
    """The headings of the other columns."""
    timezone: str | None = None
    """The logger's, if `read_records` was told."""


def hold_forward(values: Floats) -> Floats:
    """Fill each blank with the value before it, and those at the start with the first."""
    known = ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def usual_step(time: Floats, columns: Iterable[Floats]) -> float:
    """The most frequent quantity's spacing. That of the rows says little if tags take turns."""
    steps = (np.diff(time[~np.isnan(column)]) for column in columns)
    return min((float(np.median(step)) for step in steps if len(step)), default=0.0)
