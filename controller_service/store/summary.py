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
VOLUME = "reactor.volume"
"""Every row since format 7 has it. What such a row tells of the feed is booked in `feeds` too."""
BATCH = {"g": "batch.density", "gVS": "batch.vs", "gCOD": "batch.cod"}
"""The columns with the grams in a litre of the feed."""
USUAL, EXPECTED_GAS = ("usual_low", "usual_high"), "expected.methane"
"""A signal's usual range has the columns usual_low.NAME and usual_high.NAME."""
_NO_LINES = (
    *("plant_time", "dose", DOSE_NUMBER, "fed_today", "planned_today", "retention_time"),
    *BATCH.values(),
    EXPECTED_GAS,
)
LONGEST_HOLD = 7200.0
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
    """The time of the first row of each state, and of each verdict."""
    doses: list[list[float]] = field(default_factory=list)
    """The time, plant time, amount and number of each dose or amendment; then 1 if it is booked."""
    planned: float | None = None
    """The `planned_today` of the last row that is not booked."""
    booked: dict[str, float] = field(default_factory=dict)
    """The part of the integrals of `feed` and `plan` that is booked."""

    @property
    def unbooked_doses(self) -> list[list[float]]:
        return [dose for dose in self.doses if not any(dose[4:])]

    def unbooked(self, column: str) -> float | None:
        """Return a column's integral over the rows that are not booked, if it has one."""
        total, booked = self.sums.get(column, [0.0])[0], self.booked.get(column, 0.0)
        is_booked = column in self.booked and math.isclose(total, booked, rel_tol=1e-9)
        return None if is_booked or column not in self.sums else total - booked

    def mean(self, column: str) -> float | None:
        total, days = self.sums.get(column, (0.0, 0.0))
        return total / days if days else None

    def take_column(self, column: str, other: "Summary") -> None:
        """Have of one column only what another summary has."""
        for own, its in (
            (self.sums, other.sums),
            (self.lows, other.lows),
            (self.highs, other.highs),
        ):
            own.pop(column, None)
            own |= {column: its[column]} if column in its else {}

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
        for column, total in later.booked.items():
            self.booked[column] = self.booked.get(column, 0.0) + total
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
    return [gap / 86400 if gap <= LONGEST_HOLD else 0.0 for gap in gaps]


def summarise(rows: Sequence[Row], days: Sequence[float]) -> Summary:
    """Sum up rows, each of which stands for so many days."""
    times, data = [moment for moment, _ in rows], [row for _, row in rows]
    summary = Summary(
        days=sum(days),
        planned=next(
            (row.get("planned_today") for row in reversed(data) if VOLUME not in row), None
        ),
    )
    if new := [(row, weight) for row, weight in zip(data, days, strict=True) if VOLUME in row]:
        for column in ("feed", "plan"):
            summary.booked[column] = sum((row.get(column) or 0.0) * weight for row, weight in new)
    for column in set().union(*data).difference(_NO_LINES):
        values: list[Any] = [row.get(column) for row in data]
        at, weights = times, days
        if column in ("condition", "reason"):  # a signal may have that name, too
            values = [None if isinstance(value, str) else value for value in values]
        if None in values:
            kept = [index for index, value in enumerate(values) if value is not None]
            values, at, weights = ([each[i] for i in kept] for each in (values, times, days))
        is_band = column.endswith(".deviation") or column.partition(".")[0] in USUAL
        if not values or is_band or isinstance(values[0], str):
            continue
        if math.isfinite(integral := sum(map(mul, values, weights))):
            low, high = min(values), max(values)
            summary.sums[column] = [integral, sum(weights)]
            summary.lows[column] = [low, at[values.index(low)]]
            summary.highs[column] = [high, at[values.index(high)]]
    summary.states = {
        word: moment
        for moment, row in reversed(rows)
        for word in (row.get("state"), row.get("condition"))
        if isinstance(word, str)
    }
    summary.doses = [
        [
            moment,
            row.get("plant_time", 0.0),
            row["dose"],
            row.get(DOSE_NUMBER) or 0,
            int(VOLUME in row),
        ]
        for moment, row in rows
        if row.get("dose")
    ]
    return summary


def in_parts(rows: Sequence[Row], days: Sequence[float], size: int) -> list[Summary]:
    """Sum up each `size` rows by themselves."""
    return [summarise(rows[i : i + size], days[i : i + size]) for i in range(0, len(rows), size)]
