"""Divides a record into phases: a programme's steps, and the spans between changes of plan."""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from controller_service.control.feeding.feedstock import WEEK
from controller_service.studies.report.record import Event, Record

_STEP = re.compile(r"Step (\d+) of \d+(?: \((.*)\))?: (.*?)(\. The programme is done.*)?$", re.S)
_ANEW = "Programme loaded", "Programme edited", "Programme: start"
_MOVE = re.compile(r" from (.+?) to (.+?)(?=, of |$)")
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
    weekly, slips = dict(_of_timetables(record)), set(_taken_back(record.events))
    last = step = None
    for event in (each for each in record.events if each not in slips):
        name = weekly.get(event) or _name(record, event)
        if event.kind == "programme":
            step = name or step
            name = step if event.message == "Programme: resume" else name
        if name and name != last:
            starts[_first_day(record, event.day)], last = name, name
    return starts


def _taken_back(events: list[Event]) -> Iterator[Event]:
    """Yield the changes of plan that were undone on the same day, and what undid them."""
    for slip, mend in pairwise(each for each in events if each.kind == "plan"):
        if slip.day == mend.day and _MOVE.sub(r" from \2 to \1", slip.message) == mend.message:
            yield from (slip, mend)


def _runs(events: list[Event]) -> Iterator[list[tuple[int, Event]]]:
    """Yield the steps that were taken, with their numbers, for each run of one programme."""
    run, aims = list[tuple[int, Event]](), dict[str, str]()
    for event in (each for each in events if each.kind == "programme"):
        step = _STEP.match(event.message)
        is_other = step and aims.get(step[1], step[3]) != step[3]
        if is_other or event.message.startswith(_ANEW):
            yield run
            run, aims = [], {}
        if step:
            run.append((int(step[1]), event))
            aims[step[1]] = step[3]
    yield run


def _of_timetables(record: Record) -> Iterator[tuple[Event, str]]:
    """Only a weekly timetable goes back to an earlier step by itself."""
    runs = [run for run in _runs(record.events) if any(b[0] < a[0] for a, b in pairwise(run))]
    for place, run in enumerate(runs):
        name = "Weekly timetable" + f" of {record.when(run[0][1].day)}" * bool(place)
        yield from ((event, name) for _, event in run)


def _name(record: Record, event: Event) -> str | None:
    if event.kind == "programme" and (step := _STEP.match(event.message)):
        return step[2] or f"Step {step[1]}: {step[3]}"
    if event.kind == "plan":
        return _MOVE.sub(r" \2", event.message)
    if event.may_move_the_plan and _plan_moves(record, event.day):
        return f"Plan of {record.when(event.day)}"
    return None


def _plan(record: Record, day: int) -> float | None:
    """Return the mean feed that was planned, on a day with no dose too."""
    row = record.day(day)
    plan: float | None = row.get("planned") if row.get("plan") is None else row["plan"]
    return plan


def _plan_moves(record: Record, day: int) -> bool:
    """The service may have been off for some days around it."""
    before, after = (
        next(
            (x for n in range(1, WEEK + 1) if (x := _plan(record, day + way * n)) is not None), None
        )
        for way in (-1, 1)
    )
    if before is None or after is None:
        return False
    return not math.isclose(before, after, rel_tol=_SAME_PLAN)


def _next_feeding(record: Record, day: int) -> int:
    """Return the first day from this one on that no earlier dose has to last for."""
    while record.day(day).get("planned") == 0 and record.day(day).get("plan"):
        day += 1
    return day


def _first_day(record: Record, day: int) -> int:
    """The day of a change belongs to the phase whose plan it had most of.

    A dose lasts until the next, so a weekend goes with its Friday.
    """
    row, following = record.day(day), _next_feeding(record, day + 1)
    before, own, after = (_plan(record, day + offset) for offset in (-1, 0, 1))
    if before is None or own is None or after is None:
        return day
    if row["is_whole"] and row["planned"] is not None:
        own = row["planned"] / (following - day)
    is_too_late = _next_feeding(record, day) > day or abs(own - before) < abs(own - after)
    return following if is_too_late else day
