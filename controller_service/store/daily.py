"""A reactor's history as a logbook has it: one row a day."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby, pairwise
from statistics import fmean
from typing import Any

from controller_service.config import Reactor
from controller_service.control.feeding.amounts import Scale
from controller_service.store import summary
from controller_service.store.archive import Archive
from controller_service.store.blocks import Blocks
from controller_service.store.daily_feed import feeding_of, joined_doses
from controller_service.store.days import EARLY, day_of, start_of_day
from controller_service.store.feeds import Feeding
from controller_service.store.summary import LONGEST_HOLD, Row, Summary

_ROUNDING = 0.01
"""Seconds."""


@dataclass
class Day:
    history: Summary = field(default_factory=Summary)
    feedings: list[Feeding] = field(default_factory=list)
    lab: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    alarms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Logbook:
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

    def doses(self, start: float, end: float) -> list[list[float]]:
        """Return each dose's time, plant time and amount in volumes of the present reactor."""
        volume, first = self.reactor.units.volume, self.first_scale.volume
        parts = [part for _, part in self._by_date(start, end)]
        if self.reactor.pump.way == "rate":  # the PLC's own timer: only the history has them
            return joined_doses([dose for part in parts for dose in part.doses])
        old = joined_doses([dose for part in parts for dose in part.unbooked_doses])
        resized = first / volume if first and volume else 1.0
        doses = [[moment, plant_time, amount * resized] for moment, plant_time, amount in old]
        for each in self._feedings(start, end):
            if each.in_old_history and doses:  # an amendment to the last of those
                doses[-1][2] += each.in_volumes(each.fed, volume)
            elif each.dose and each.fed > 0:
                doses.append([each.time, each.plant_time, each.in_volumes(each.fed, volume)])
        return doses

    def _feedings(self, start: float, end: float) -> list[Feeding]:
        stored = self.archive.feedings(self.reactor.name, start, end)
        latest = {each.number: each for each in (*stored, *self.unsaved_feedings)}
        return [latest[number] for number in sorted(latest) if start <= latest[number].time <= end]

    def days(self, start: float, end: float) -> list[dict[str, Any]]:
        """Return a row for each day that has any history, in canonical units."""
        name, zone = self.reactor.name, self.reactor.zone
        start = start if self.by_plant_time else start_of_day(zone, start)
        days: dict[int, Day] = defaultdict(Day)
        for number, part in (self._by_plant_day if self.by_plant_time else self._by_date)(
            start, end
        ):
            days[number].history.add(part)
        late = 0.0 if self.by_plant_time else EARLY  # these go by midnight itself
        for each in self._feedings(start + late - _ROUNDING, end + late):
            moment, plant_time = (
                each.time + _ROUNDING - EARLY,
                each.plant_time + (_ROUNDING - EARLY) / 86400,
            )
            if (number := self._number(moment, plant_time)) in days or each.planned or each.fed:
                days[number].feedings.append(each)
        for result in self.archive.samples(name).values():
            number = self._number(result.sampled_at, result.plant_time)
            # A sample may be older than the history, if it was taken before the very first start.
            if not result.withdrawn and (
                number in days or self._covers(start, end, result.sampled_at)
            ):
                days[number].lab[result.signal].append(result.value)
        for moment, plant_time, kind, text in self.archive.logbook(name, start, end):
            day = days[self._number(moment, plant_time)]
            (day.alarms if kind == "alarm" else day.notes).append(text)
        return [self._row(number, days[number]) for number in sorted(days)]

    def _covers(self, start: float, end: float, moment: float) -> bool:
        return not self.by_plant_time and start <= moment <= end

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

    def _row(self, number: int, day: Day) -> dict[str, Any]:
        history, first = day.history, day_of(self.reactor.zone, self.began).toordinal()
        signals = {}
        for name, signal in self.reactor.signals.items():
            if signal.manual and (results := day.lab.get(name)):
                signals[name] = {"mean": fmean(results), "min": min(results), "max": max(results)}
            elif not signal.manual and (mean := history.mean(name)) is not None:
                low, high = history.lows[name][0], history.highs[name][0]
                signals[name] = {"mean": mean, "min": low, "max": high}
        return {
            "reactor": self.reactor.name,
            "date": None if self.by_plant_time else date.fromordinal(number).isoformat(),
            "day": number if self.by_plant_time else number - first,
            "hours": 24 * history.days,
            **feeding_of(
                history,
                day.feedings,
                self.first_scale,
                self.reactor.units.volume,
                self.reactor.pump.way != "rate",
            ),
            "signals": signals,
            "alarms": list(dict.fromkeys(day.alarms)),
            "notes": day.notes,
        }
