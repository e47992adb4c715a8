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
from controller_service.control.feeding.feedstock import MOLAR_VOLUME
from controller_service.store import summary
from controller_service.store.archive import Archive
from controller_service.store.blocks import EARLY, Blocks, day_of, start_of_day
from controller_service.store.summary import Row, Summary

_WHOLE = 0.9
"""A day counts as wholly recorded from this fraction on."""


@dataclass
class Day:
    history: Summary = field(default_factory=Summary)
    lab: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    alarms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def joined_doses(entries: Sequence[Sequence[float]]) -> list[list[float]]:
    """Return each dose's time, plant time and amount, with its amendments taken in."""
    doses: list[list[float]] = []
    last = 0.0
    for moment, plant_time, amount, number in entries:
        if doses and (amount < 0 or 0 < number == last):
            doses[-1][2] += amount
        else:
            doses.append([moment, plant_time, amount])
        last = number
    return [dose for dose in doses if dose[2] > 1e-15]


@dataclass(frozen=True)
class Logbook:
    """Its days are those of the calendar at the site, or else those of an emulated plant."""

    archive: Archive
    reactor: Reactor
    unsaved: Sequence[Row]
    """The latest rows, which the store may not have yet."""
    by_plant_time: bool
    began: float
    """The Unix time of the very first start."""

    def doses(self, start: float, end: float) -> list[list[float]]:
        return joined_doses([dose for _, part in self._by_date(start, end) for dose in part.doses])

    def days(self, start: float, end: float) -> list[dict[str, Any]]:
        """Return a row for each day that has any history, in canonical units."""
        name, zone = self.reactor.name, self.reactor.zone
        start = start if self.by_plant_time else start_of_day(zone, start)
        days: dict[int, Day] = defaultdict(Day)
        for number, part in (self._by_plant_day if self.by_plant_time else self._by_date)(
            start, end
        ):
            days[number].history.add(part)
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
            return math.floor(plant_time + EARLY / 86400)
        return day_of(self.reactor.zone, moment).toordinal()

    def _newest(self, start: float, end: float) -> tuple[list[Row], float]:
        """Return the unsaved rows in the range, and up to when the store is to be read."""
        rows = sorted((row for row in self.unsaved if start <= row[0] <= end), key=lambda r: r[0])
        return rows, rows[0][0] if rows else end

    def _by_date(self, start: float, end: float) -> Iterator[tuple[int, Summary]]:
        (newest, end), zone = self._newest(start, end), self.reactor.zone
        for moment, part in Blocks(self.archive, self.reactor.name, zone).summaries(start, end):
            yield day_of(zone, moment).toordinal(), part
        for row, days in zip(newest, summary.calendar_days(newest, None), strict=True):
            yield day_of(zone, row[0]).toordinal(), summary.summarise([row], [days])

    def _by_plant_day(self, start: float, end: float) -> Iterator[tuple[int, Summary]]:
        newest, end = self._newest(start, end)
        stored = [
            row for row in self.archive.history(self.reactor.name, start, end) if row[0] < end
        ]
        rows = [*summary.decoded(stored), *newest]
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
            **self._feeding(history),
            "signals": signals,
            "alarms": list(dict.fromkeys(day.alarms)),
            "notes": day.notes,
        }

    def _feeding(self, history: Summary) -> dict[str, float | None]:
        feed, plan, is_whole = history.mean("feed"), history.mean("plan"), history.days >= _WHOLE
        fed, planned = (history.sums.get(column, [None])[0] for column in ("feed", "plan"))
        doses = None
        if self.reactor.pump.way != "rate":
            fed, planned = max(sum(dose[2] for dose in history.doses), 0.0), history.planned
            feed, doses = fed if is_whole else feed, len(joined_doses(history.doses))
        # A row's loading rate over its output is the VS, or the COD, of the batch of that time.
        output, loads = history.mean("output"), {}
        for key in ("loading_rate", "cod_loading_rate"):
            rate = history.mean(key)
            is_known = rate is not None and feed is not None and (output or not feed)
            loads[key] = (rate or 0.0) * (feed or 0.0) / (output or 1.0) if is_known else None
        load, methane = loads["loading_rate"] or loads["cod_loading_rate"], history.mean("methane")
        has_yield = is_whole and load and methane is not None
        return {
            "planned": planned,
            "fed": fed,
            "doses": doses,
            "plan": plan,
            "feed": feed,
            **loads,
            "retention_time": 1 / feed if feed and feed > 1e-9 else None,
            "methane_yield": MOLAR_VOLUME * (methane or 0.0) / (load or 1.0) if has_yield else None,
            "weekly_yield": history.mean("methane_yield"),
        }
