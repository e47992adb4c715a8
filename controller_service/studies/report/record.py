"""Reads what a report needs of one reactor from the store."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple

from controller_service.config import Reactor
from controller_service.store.daily import DailyTable

LONGEST = 3660
"""Days. A report of so many is one of the whole record."""
Day = dict[str, Any]
"""A row of the daily table."""
_KINDS = (
    "alarm", "alarm_cleared", "state", "mode", "dose", "programme", "plan", "law", "config",
    "start",
)  # fmt: skip


class Event(NamedTuple):
    day: int
    """As the daily table counts them."""
    plant_time: float
    kind: str
    subject: str
    message: str
    note: str | None


@dataclass(frozen=True)
class Record:
    reactor: Reactor
    first: int
    last: int
    days: dict[int, Day]
    """By number: those from `first` to `last` of which anything is known."""
    events: list[Event]
    """From the very first start until the last day."""
    day_zero: date | None
    """A demo has only plant days."""

    def between(self, first: int, last: int) -> list[Day]:
        return [self.days[number] for number in range(first, last + 1) if number in self.days]

    def when(self, number: int) -> str:
        return str(self.day_zero + timedelta(number)) if self.day_zero else f"day {number}"

    def number_of(self, day: date) -> int:
        return (day - (self.day_zero or day)).days


def read_record(table: DailyTable, start: float, end: float) -> Record | None:
    """Return None if nothing is known of these Unix times."""
    days = {row["day"]: row for row in table.days(start, end)}
    if not days:
        return None
    first, last = min(days), max(days)
    dated = days[first]["date"]
    day_zero = date.fromisoformat(dated) - timedelta(first) if dated else None
    if dated and end - start < (LONGEST - 2) * 86400:  # A day that was asked for may be missing.
        first, last = table.day_number(start, 0.0), table.day_number(min(end, table.now[0]), 0.0)
    events = [
        Event(table.day_number(moment, plant_time), plant_time, kind, subject or "", message, note)
        for moment, plant_time, kind, subject, message, note in table.archive.course(
            table.reactor.name, end, _KINDS
        )
    ]
    return Record(table.reactor, first, last, days, events, day_zero)
