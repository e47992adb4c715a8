"""Divides a record into phases: a programme's steps, and the spans between changes of plan."""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from controller_service.studies.report.record import Event, Record

_STEP = re.compile(r"Step (\d+) of \d+(?: \((.*)\))?: (.*?)(\. The programme is done.*)?$", re.S)
_A_WEEK = 6.0, 8.0
"""Days. A step that comes again after so long belongs to a weekly timetable."""
_SAME_PLAN = 0.01


class Phase(NamedTuple):
    """Its days within the report."""

    name: str
    first: int
    last: int


def phases_of(record: Record, named: Mapping[date, str]) -> list[Phase]:
    """Phases that are `named` by their first days take the place of those in the record."""
    starts = {record.number_of(day): name for day, name in named.items()} or _starts(record)
    earlier = [starts[day] for day in sorted(starts) if day <= record.first]
    inside = {day: name for day, name in starts.items() if record.first < day <= record.last}
    names = {record.first: earlier[-1] if earlier else "From the start"} | inside
    bounds = pairwise([*sorted(names), record.last + 1])
    return [Phase(names[first], first, following - 1) for first, following in bounds]


def _starts(record: Record) -> dict[int, str]:
    """Of several changes on one day, the last names the phase."""
    starts: dict[int, str] = {}
    weekly, last = set(_of_a_timetable(record.events)), None
    for event in record.events:
        name = "Weekly timetable" if event in weekly else _name(record, event)
        if name and name != last:
            starts[_first_day(record, event.day)], last = name, name
    return starts


def _of_a_timetable(events: list[Event]) -> Iterator[Event]:
    latest: dict[str, Event] = {}
    for event in events:
        if event.kind == "programme" and _STEP.match(event.message):
            before, latest[event.message] = latest.get(event.message), event
            if before and _A_WEEK[0] <= event.day - before.day <= _A_WEEK[1]:
                yield from (before, event)


def _name(record: Record, event: Event) -> str | None:
    if event.kind == "programme" and (step := _STEP.match(event.message)):
        return step[2] or f"Step {step[1]}: {step[3]}"
    if event.kind == "plan":
        return re.sub(" from .+? to ", " ", event.message)
    if event.kind in ("law", "config") and _plan_moves(record, event.day):
        return f"Plan of {record.when(event.day)}"
    return None


def _plan(record: Record, day: int) -> float | None:
    row = record.days.get(day, {})
    plan: float | None = row.get("planned") if row.get("is_whole") else row.get("plan")
    return plan


def _plan_moves(record: Record, day: int) -> bool:
    before, after = _plan(record, day - 1), _plan(record, day + 1)
    if before is None or after is None:
        return False
    return not math.isclose(before, after, rel_tol=_SAME_PLAN)


def _first_day(record: Record, day: int) -> int:
    """The day of a change belongs to the phase whose plan it had most of."""
    before, own, after = (_plan(record, day + offset) for offset in (-1, 0, 1))
    if before is None or own is None or after is None:
        return day
    return day + (abs(own - before) < abs(own - after))
