"""A reactor's history and its logbook, as one row a day."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby, pairwise
from statistics import fmean
from typing import Any

from controller_service.config import Reactor
from controller_service.control.feeding.amounts import Scale
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.record.facts import Span
from controller_service.control.record.past import WHOLE
from controller_service.control.signals.gas import Total
from controller_service.store import summary
from controller_service.store.archive import Archive
from controller_service.store.blocks import Blocks
from controller_service.store.daily_feed import (
    DayFeed,
    feeding_of,
    from_old_rows,
    joined_doses,
    weekly_yield,
)
from controller_service.store.daily_gas import DayOf, EnteredGas
from controller_service.store.days import EARLY, date_of, day_of, midnights, start_of_day
from controller_service.store.entries import Entry
from controller_service.store.feeds import Feeding
from controller_service.store.interpreter import Interpreter
from controller_service.store.summary import LONGEST_HOLD, Row, Summary

_ROUNDING = 0.01
"""Seconds."""
_AROUND = 4 * WEEK * 86400
"""Seconds. Entries so far outside a range may bear on its gas."""


@dataclass
class Day:
    history: Summary = field(default_factory=Summary)
    feedings: list[Feeding] = field(default_factory=list)
    has_entered_doses: bool = False
    lab: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    gas: float | None = None
    """The methane that the logbook has for it."""
    alarms: list[str] = field(default_factory=list)
    notes: list[tuple[float, str]] = field(default_factory=list)


@dataclass(frozen=True)
class DailyTable:
    """Its days are those of the calendar at the site, or else those of an emulated plant."""

    archive: Archive
    reactor: Reactor
    unsaved: Sequence[Row]
    """The latest rows, which the store may not have yet."""
    unsaved_feedings: Sequence[Feeding]
    by_plant_time: bool
    began: float
    """The Unix time of the very first start."""
    clock_at_start: float
    """The plant's clock then, in days."""
    first_scale: Scale
    """What history from before format 7 goes by."""
    now: tuple[float, float]
    """In Unix time, and in plant time."""

    @classmethod
    def of_store(cls, archive: Archive, reactor: Reactor) -> "DailyTable":
        """Return the table of what is stored, whether the service runs or not."""
        saved, now = archive.saved(reactor.name), time.time()
        days = saved.controller.get("time", {}).get("now", 0.0) if saved else 0.0
        began = ((saved and saved.scanned) or now) - 86400 * days
        scale = archive.first_scale(reactor)
        return cls(archive, reactor, (), (), False, began, 0.0, scale, (now, days))

    def day_number(self, moment: float, plant_time: float) -> int:
        """Return the `day` of the row that an event belongs to."""
        return self._number(moment, plant_time) - self._day_zero

    @property
    def _day_zero(self) -> int:
        return 0 if self.by_plant_time else day_of(self.reactor.zone, self.began).toordinal()

    def doses(self, start: float, end: float, line: str = "") -> list[list[float]]:
        """Return each dose's time, plant time and amount in volumes of the present reactor."""
        volume, first = self.reactor.units.volume, self.first_scale.volume
        parts = [] if line else [part for _, part in self._by_date(start, end)]
        is_rate = not (line or self.reactor.feeds) and self.reactor.pump.way == "rate"
        if is_rate:  # the PLC's own timer: only the history has them
            doses = joined_doses([dose for part in parts for dose in part.doses])
        else:
            old = joined_doses([dose for part in parts for dose in part.unbooked_doses])
            resized = first / volume if first and volume else 1.0
            doses = [[moment, plant_time, amount * resized] for moment, plant_time, amount in old]
        interpreter, entries = self._entries(start, end)
        booked = [] if is_rate else self._feedings(start, end)
        every = (*booked, *self._entered_doses(interpreter, entries, start, end))
        for each in (each for each in every if each.line == line):
            amount = each.in_volumes(each.fed, volume)
            if each.in_old_history and doses:  # an amendment to the last of those
                doses[-1][2] += amount
            elif amount < 0 and doses:
                min(doses, key=lambda dose: abs(dose[0] - each.time))[2] += amount
            elif each.dose and amount > 0:
                doses.append([each.time, each.plant_time, amount])
        return sorted(dose for dose in doses if dose[2] > 1e-12)

    def _feedings(self, start: float, end: float) -> list[Feeding]:
        stored = self.archive.feedings(self.reactor.name, start, end)
        latest = {each.number: each for each in (*stored, *self.unsaved_feedings)}
        return [latest[number] for number in sorted(latest) if start <= latest[number].time <= end]

    def _entries(self, start: float, end: float) -> tuple[Interpreter, list[Entry]]:
        """Return those around the range, every fault, and the withdrawn ones that were booked."""
        with self.archive.logbook(self.reactor.name) as logbook:
            near = logbook.between(start - _AROUND, end + _AROUND, withdrawn=True)
            faults = logbook.between(end=start - _AROUND, kinds=["signal_fault"])
            interpreter = Interpreter.of(self.reactor, logbook, self.first_scale)
        return interpreter, [e for e in (*faults, *near) if e.booked or not e.is_withdrawn]

    def _entered_doses(
        self, interpreter: Interpreter, entries: Sequence[Entry], start: float, end: float
    ) -> Iterator[Feeding]:
        """A dose that older tables have too counts there. If it is changed, that is taken back."""
        for entry in entries:
            is_dose = entry.kind == "dose" or (entry.additive and not entry.is_pumped)
            if not is_dose or (entry.booked and not entry.is_changed_since_booked):
                continue
            found = [] if entry.is_withdrawn else [interpreter.feeding(entry)]
            if entry.booked:
                moment, volumes, volume = entry.booked
                plant_time = entry.plant_time + (moment - entry.time) / 86400
                was = entry._replace(value=-volumes * (volume or 1.0), volume=volume, at=moment)
                was = was._replace(contents=entry.contents if volume else None, due_at=None)
                found.insert(0, replace(interpreter.feeding(was), plant_time=plant_time))
            yield from (each for each in found if start <= each.time <= end)

    def days(self, start: float, end: float, with_pauses: bool = False) -> list[dict[str, Any]]:
        """Return a row for each day of which anything is known, in canonical units.

        `with_pauses` adds the days between two entered doses, such as a weekend with no entry.
        """
        zone, first = self.reactor.zone, -math.inf
        if not self.by_plant_time:  # a day's weekly yield rests on the days before it
            first, start = day_of(zone, start).toordinal(), start - 2 * WEEK * 86400
            start = start_of_day(zone, start)
        days: dict[int, Day] = defaultdict(Day)
        for number, part in (self._by_plant_day if self.by_plant_time else self._by_date)(
            start, end
        ):
            days[number].history.add(part)
        interpreter, entries = self._entries(start, end)
        self._add_feed(days, interpreter, entries, start, end)
        if with_pauses and any(each.pump.way != "rate" for each in self.reactor.pumps.values()):
            for fed, again in pairwise(sorted(n for n in days if days[n].has_entered_doses)):
                pause = range(fed + 1, again) if again - fed <= WEEK else ()
                days.update({number: Day() for number in pause if number not in days})
        self._add_entries(days, interpreter, [e for e in entries if not e.is_withdrawn], start, end)
        for moment, plant_time, kind, text in self.archive.remarks(self.reactor.name, start, end):
            day = days[self._number(moment, plant_time)]
            day.alarms.append(text) if kind == "alarm" else day.notes.append((moment, text))
        rows, fed_by_hand, whole = [], -math.inf, list[tuple[int, float, float]]()
        seeded = {self._day_at(self._axis(e)).number for e in entries if e.kind == "reseeded"}
        for number in sorted(days):
            fed_by_hand = number if days[number].has_entered_doses else fed_by_hand
            row = self._row(number, days[number], number - fed_by_hand)
            whole = [] if number in seeded else whole
            if not self.by_plant_time:
                row["weekly_yield"] = weekly_yield(whole, number)
            load = row["cod_loading_rate"] if row["loading_rate"] is None else row["loading_rate"]
            if row["methane"] is not None and load is not None and number not in seeded:
                whole.append((number, load, row["methane"]))
            rows += [row] * (number >= first)
        return rows

    def _add_feed(
        self,
        days: dict[int, Day],
        interpreter: Interpreter,
        entries: Sequence[Entry],
        start: float,
        end: float,
    ) -> None:
        late = 0.0 if self.by_plant_time else EARLY  # these go by midnight itself
        span, revise = (start + late - _ROUNDING, end + late), interpreter.revise
        for day in days.values():
            if old := from_old_rows(day.history, self.first_scale, self.reactor.pump.way != "rate"):
                began = min(day.history.states.values(), default=0.0)
                day.feedings.append(
                    replace(old, contents=revise("", old.contents, began, began + 86400))
                )
        booked, ends = self._feedings(*span), dict[int, float]()
        for earlier, later in pairwise(sorted(booked, key=lambda each: each.line)):
            ends[earlier.number] = later.time if later.line == earlier.line else self.now[0]
        for each in booked:
            until = min(ends.get(each.number, self.now[0]), each.time + 86400)
            contents = revise(
                each.line, each.contents, each.time, each.time if each.dose else until
            )
            if (number := self._booked_on(each)) in days or each.planned or each.fed:
                days[number].feedings.append(replace(each, contents=contents))
        for each in self._entered_doses(interpreter, entries, *span):
            day = days[self._booked_on(each)]
            day.feedings.append(each)
            day.has_entered_doses |= not each.is_additive

    def _booked_on(self, feeding: Feeding) -> int:
        early = _ROUNDING - EARLY
        return self._number(feeding.time + early, feeding.plant_time + early / 86400)

    def _add_entries(
        self,
        days: dict[int, Day],
        interpreter: Interpreter,
        entries: Sequence[Entry],
        start: float,
        end: float,
    ) -> None:
        faults: dict[str, list[Span]] = defaultdict(list)
        for entry in entries:
            if entry.kind == "signal_fault":
                lasts = ((entry.until or math.inf) - entry.at) / 86400
                faults[entry.subject].append(Span(self._axis(entry), self._axis(entry) + lasts))
                self._leave_out(days, entry)
        results: dict[str, list[Total]] = defaultdict(list)
        for entry in entries:
            at, name = self._axis(entry), entry.subject
            number = self._day_at(at).number
            is_shown = number in days if self.by_plant_time else start <= entry.time <= end
            if entry.kind == "result" and (value := interpreter.value(entry)) is not None:
                is_total = self.reactor.signals[name].counter
                if is_total or not any(first <= at <= last for first, last, _ in faults[name]):
                    results[name].append(Total(at, value, entry.is_confirmed, entry.is_reset))
                    if is_shown and not is_total and name != "methane":
                        days[number].lab[name].append(value)
            if is_shown and (text := _remark(interpreter, entry)):
                days[number].notes.append((entry.time, text))

        def tag_mean(name: str, number: int) -> float | None:
            is_tag = number in days and not self.reactor.signals[name].manual
            return days[number].history.mean(name) if is_tag else None

        for each in results.values():
            each.sort(key=lambda result: result.day)
        gas = EnteredGas(self.reactor.control, results, faults["methane"], self._day_at, tag_mean)
        first, last = (self._number(moment, 0.0) for moment in (start, end))
        for number, flow in gas.by_day().items():
            if number in days if self.by_plant_time else first <= number <= last:
                days[number].gas = flow

    def _leave_out(self, days: dict[int, Day], fault: Entry) -> None:
        """Sum up a tag anew without the time of its fault, from the rows that are still there."""
        name, until = fault.subject, min(fault.until or math.inf, self.now[0])
        first, last = (
            self._day_at(self._axis(fault)),
            self._axis(fault) + (until - fault.at) / 86400,
        )
        for number, day in days.items():
            if (
                name not in day.history.sums
                or not first.number <= number <= self._day_at(last).number
            ):
                continue
            believed = []
            if not self.by_plant_time and number in (first.number, self._day_at(last).number):
                begins, ends = midnights(
                    self.reactor.zone, max(fault.at, until * (number > first.number))
                )
                stretches = (begins - EARLY, fault.at), (until, ends - EARLY)
                believed = [part for a, b in stretches if a < b for _, part in self._by_date(a, b)]
            day.history.take_column(name, summary.total(believed))

    def _axis(self, entry: Entry) -> float:
        return entry.plant_time if self.by_plant_time else entry.time / 86400

    def _day_at(self, axis: float) -> DayOf:
        if self.by_plant_time:
            number = math.floor(self.clock_at_start + axis + 1e-6)
            return DayOf(number, number - self.clock_at_start, number + 1 - self.clock_at_start)
        first, last = midnights(self.reactor.zone, axis * 86400 + _ROUNDING)
        return DayOf(date_of(self.reactor.zone, first).toordinal(), first / 86400, last / 86400)

    def _number(self, moment: float, plant_time: float) -> int:
        if self.by_plant_time:
            return math.floor(self.clock_at_start + plant_time + EARLY / 86400)
        return day_of(self.reactor.zone, moment).toordinal()

    def _pieces(self, start: float, end: float) -> Iterator[tuple[float, float, list[Row]]]:
        """Yield each stretch to read from the store, with the unsaved rows that follow it.

        Once the clock has been put back, the store has rows that are later than those.
        """
        rows = sorted((row for row in self.unsaved if start <= row[0] <= end), key=lambda r: r[0])
        gaps = [i + 1 for i, (a, b) in enumerate(pairwise(rows)) if b[0] - a[0] > LONGEST_HOLD]
        for first, last in pairwise([0, *gaps, len(rows)] if rows else []):
            yield start, rows[first][0], rows[first:last]
            start = rows[last - 1][0] + _ROUNDING
        yield start, end, []

    def _by_date(self, start: float, end: float) -> Iterator[tuple[int, Summary]]:
        zone = self.reactor.zone
        blocks = Blocks(self.archive, self.reactor.name, zone)
        for first, last, newest in self._pieces(start, end):
            for moment, part in blocks.summaries(first, last):
                yield day_of(zone, moment).toordinal(), part
            for row, days in zip(newest, summary.calendar_days(newest, None), strict=True):
                yield day_of(zone, row[0]).toordinal(), summary.summarise([row], [days])

    def _by_plant_day(self, start: float, end: float) -> Iterator[tuple[int, Summary]]:
        rows: list[Row] = []
        for first, last, newest in self._pieces(start, end):
            stored = self.archive.history(self.reactor.name, first, last)
            rows += [*summary.decoded([row for row in stored if row[0] < last]), *newest]
        times = [row["plant_time"] for _, row in rows]
        spans = [later - earlier for earlier, later in pairwise([*times, *times[-1:]])]
        for number, group in groupby(range(len(rows)), lambda i: self._number(0.0, times[i])):
            places = list(group)
            chosen = slice(places[0], places[-1] + 1)
            yield number, summary.summarise(rows[chosen], spans[chosen])

    def _to_volume_of(self, day: Day) -> float:
        """Gas that was entered in litres goes by the present volume, and a load by its day's."""
        units, unit = self.reactor.units, self.reactor.control.context.plant_units["methane"][0]
        then = next((each.volume for each in day.feedings[::-1] if each.volume), units.volume)
        if then == units.volume:
            return 1.0
        return replace(units, volume=then).factor(unit, "methane") / units.factor(unit, "methane")

    def _row(self, number: int, day: Day, since_entered_dose: float) -> dict[str, Any]:
        history = day.history
        signals = {}
        for name, signal in self.reactor.signals.items():
            results = [day.gas] if name == "methane" and day.gas is not None else day.lab.get(name)
            if not signal.manual and (mean := history.mean(name)) is not None:
                low, high = history.lows[name][0], history.highs[name][0]
                signals[name] = {"mean": mean, "min": low, "max": high}
            elif results:
                signals[name] = {"mean": fmean(results), "min": min(results), "max": max(results)}
        # Where people enter the doses, the day's feed is known whether the service ran or not.
        is_by_hand = self.reactor.control.is_fed_by_hand
        is_entered = since_entered_dose < (math.inf if is_by_hand else 4 * (not history.days))
        is_over = number < self._number(*self.now)
        methane = day.gas and day.gas * self._to_volume_of(day)
        if "methane" in signals and not self.reactor.signals["methane"].manual:
            is_whole = history.days >= WHOLE and history.sums.get("methane", [0, 0])[1] >= 0.5
            methane = history.mean("methane") if is_whole else methane
        feed = DayFeed(history, day.feedings, history.days >= WHOLE or (is_entered and is_over))
        return {
            "reactor": self.reactor.name,
            "date": None if self.by_plant_time else date.fromordinal(number).isoformat(),
            "day": number - self._day_zero,
            "hours": 24 * history.days,
            "is_whole": feed.is_whole,
            **feeding_of(feed, methane, self.first_scale, self.reactor),
            "methane": methane if feed.is_whole else None,
            "signals": signals,
            "alarms": list(dict.fromkeys(day.alarms)),
            "notes": [text for _, text in sorted(day.notes, key=lambda note: note[0])],
        }


def _remark(interpreter: Interpreter, entry: Entry) -> str | None:
    """What has a column of its own is told only with a note, but for alkali."""
    if entry.kind == "note":
        return entry.note
    if entry.note:
        return f"{interpreter.describe(entry)}: {entry.note}"
    is_routine = entry.additive and entry.subject != "alkali"
    has_column = entry.kind in ("result", "dose", "batch") or is_routine
    return None if has_column else interpreter.describe(entry)
