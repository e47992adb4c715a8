"""Reads what a report needs of one reactor from the store."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

from controller_service.config import Reactor
from controller_service.store.daily import DailyTable

LONGEST = 3660
"""Days. A report of so many is one of the whole record."""
_MARGIN = 8 * 86400.0
"""Seconds. So much more is read at each end, for what began or was noticed outside the report."""
Day = dict[str, Any]
"""A row of the daily table."""


class Event(NamedTuple):
    day: int
    """As the daily table counts them."""
    plant_time: float
    kind: str
    subject: str
    message: str
    note: str | None

    @property
    def may_move_the_plan(self) -> bool:
        """It does not say whether it has. A start that keeps what was stored has not."""
        return self.kind in ("law", "config") and not self.message.startswith("The store wins")


@dataclass(frozen=True)
class Record:
    reactor: Reactor
    first: int
    last: int
    days: dict[int, Day]
    """By number: those from `first` to `last` of which anything is known."""
    events: list[Event]
    """From the very first start until a little after the last day."""
    day_zero: date | None
    """A demo has only plant days."""
    around: dict[int, Day] = field(default_factory=dict)
    """Days outside the report."""

    def day(self, number: int) -> Day:
        """Return an empty one if it is not known."""
        return self.days.get(number) or self.around.get(number, {})

    def between(self, first: int, last: int) -> list[Day]:
        return [self.days[number] for number in range(first, last + 1) if number in self.days]

    def when(self, number: int) -> str:
        return str(self.day_zero + timedelta(number)) if self.day_zero else f"day {number}"

    def number_of(self, day: date) -> int:
        return (day - (self.day_zero or day)).days


def read_record(table: DailyTable, start: float, end: float) -> Record | None:
    """Take all of each day that these Unix times touch. Return None if nothing is known of them."""
    margin = 0.0 if table.by_plant_time else _MARGIN
    events, unclear = list[Event](), list[float]()
    course = table.archive.course(table.reactor.name, end + margin)
    for moment, plant_time, kind, subject, message, note in course:
        day = table.day_number(moment, plant_time)
        events.append(event := Event(day, plant_time, kind, subject or "", message, note))
        if margin and moment < start - margin and kind in ("plan", "programme"):
            unclear.clear()
        elif margin and event.may_move_the_plan:  # It may be what began the first phase.
            unclear.append(moment)
    rows = table.days(min([start, *unclear]) - margin, end + margin, with_pauses=True)
    around = {row["day"]: row for row in rows}
    first, last = table.day_number(start, 0.0), table.day_number(min(end, table.now[0]), 0.0)
    days = {n: around.pop(n) for n in list(around) if table.by_plant_time or first <= n <= last}
    if not days:
        return None
    dated = days[min(days)]["date"]
    day_zero = date.fromisoformat(dated) - timedelta(min(days)) if dated else None
    if not dated or end - start >= (LONGEST - 2) * 86400:  # Else a day that is missing counts.
        first, last = min(days), max(days)
    return Record(table.reactor, first, last, days, events, day_zero, around)
