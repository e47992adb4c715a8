"""What a stretch of history comes to: its means, its extremes, its states and its doses.

Summaries are stored beside the rows, so that a year can be drawn without reading every minute.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import mul, sub
from typing import Any

from pydantic_core import from_json

Row = tuple[float, Mapping[str, Any]]
"""A row of history, with its Unix time."""

DOSE_NUMBER = "dose.number"
_NO_LINES = ("plant_time", "dose", DOSE_NUMBER, "fed_today", "planned_today", "retention_time")
_LONGEST_HOLD = 7200.0
"""Seconds. Rows are at most an hour apart, so a longer gap is an outage."""


@dataclass
class Summary:
    """Times are Unix times. Sums are over days, of the calendar or of the plant."""

    days: float = 0.0
    """How long was recorded."""
    sums: dict[str, list[float]] = field(default_factory=dict)
    """By column: its integral, and the days for which it had a value."""
    lows: dict[str, list[float]] = field(default_factory=dict)
    highs: dict[str, list[float]] = field(default_factory=dict)
    """By column: the value, and the time of its row."""
    states: dict[str, float] = field(default_factory=dict)
    """The time of each state's first row."""
    doses: list[list[float]] = field(default_factory=list)
    """The time, plant time, amount and number of each dose, or of each amendment to one."""
    planned: float | None = None
    """The last row's `planned_today`."""

    def mean(self, column: str) -> float | None:
        total, days = self.sums.get(column, (0.0, 0.0))
        return total / days if days else None

    def add(self, later: "Summary") -> None:
        self.days += later.days
        for column, (total, days) in later.sums.items():
            before = self.sums.get(column, (0.0, 0.0))
            self.sums[column] = [before[0] + total, before[1] + days]
        for column, low in later.lows.items():
            self.lows[column] = min(self.lows.get(column, low), low)
            self.highs[column] = max(
                self.highs.get(column, later.highs[column]), later.highs[column]
            )
        self.states = later.states | self.states
        self.doses += later.doses
        self.planned = self.planned if later.planned is None else later.planned


def total(summaries: Iterable[Summary]) -> Summary:
    whole = Summary()
    for summary in summaries:
        whole.add(summary)
    return whole


def decoded(rows: Sequence[tuple[float, str]]) -> list[Row]:
    values = from_json(f"[{','.join([text for _, text in rows])}]")
    return [(moment, row) for (moment, _), row in zip(rows, values, strict=True)]


def calendar_days(rows: Sequence[Row], following: float | None) -> list[float]:
    """Return how long each row stands: until the next, whose time is `following` for the last."""
    times = [moment for moment, _ in rows]
    gaps = map(sub, [*times[1:], *([following] if following else times[-1:])], times)
    return [gap / 86400 if gap <= _LONGEST_HOLD else 0.0 for gap in gaps]


def summarise(rows: Sequence[Row], days: Sequence[float]) -> Summary:
    """Sum up rows, each of which stands for so many days."""
    times, data = [moment for moment, _ in rows], [row for _, row in rows]
    summary = Summary(days=sum(days), planned=data[-1].get("planned_today"))
    for column in set().union(*data).difference(_NO_LINES):
        values: list[Any] = [row.get(column) for row in data]
        at, weights = times, days
        if None in values:
            kept = [index for index, value in enumerate(values) if value is not None]
            values, at, weights = ([each[i] for i in kept] for each in (values, times, days))
        if not values or isinstance(values[0], str) or column.endswith(".deviation"):
            continue
        if math.isfinite(integral := sum(map(mul, values, weights))):
            low, high = min(values), max(values)
            summary.sums[column] = [integral, sum(weights)]
            summary.lows[column] = [low, at[values.index(low)]]
            summary.highs[column] = [high, at[values.index(high)]]
    summary.states = {row["state"]: moment for moment, row in reversed(rows) if row.get("state")}
    summary.doses = [
        [moment, row.get("plant_time", 0.0), row["dose"], row.get(DOSE_NUMBER) or 0]
        for moment, row in rows
        if row.get("dose")
    ]
    return summary


def in_parts(rows: Sequence[Row], days: Sequence[float], size: int) -> list[Summary]:
    """Sum up each `size` rows by themselves."""
    return [summarise(rows[i : i + size], days[i : i + size]) for i in range(0, len(rows), size)]
