"""Turns a spreadsheet's cells into entries for one reactor.

A logger's column, with values under an hour apart, is taken by the day.
"""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller_service.config import Reactor
from controller_service.config.log import LogSettings
from controller_service.control.signals.readings import FEED, of_line
from controller_service.control.signals.table import VS_IN
from controller_service.logs.gathering import LINES_PER_PIECE
from controller_service.logs.reactors import is_reactor_heading
from controller_service.logs.reader import read_log
from controller_service.logs.records import check_percent, finish_records, wanted_columns
from controller_service.logs.streams import Keys, Stream, volatile_solids
from controller_service.logs.types import Column, Floats, Log, LogError, hold_forward, usual_step
from controller_service.store.days import date_of
from controller_service.store.entries import Entry

_FINE = 1 / 24
"""Days. A column with values this close together is a logger's, and is taken by the day."""
_UNREAD = re.compile(
    r"^no (column|tag) for|left blank|: the flow is blank|"
    r"^skipped .*(no readable time|too many|many years)"
)
"""The reader's notes that tell of something left out."""


class Cell(NamedTuple):
    entry: Entry
    """Its `value` is canonical, or for a dose in reactor volumes."""
    key: str
    """Its row's date, or its time: what it is known by when the sheet comes again."""
    line: int


@dataclass(frozen=True)
class Sheet:
    reactor: Reactor
    log: Log
    """With each column apart, and no row added."""
    whole: Log
    """With the streams added up to a feed."""
    streams: Sequence[Stream]
    start: date | None
    now: float

    @classmethod
    def read(
        cls,
        reactor: Reactor,
        paths: Sequence[Path],
        settings: LogSettings,
        keys: Keys,
        start: date | None,
        now: float,
    ) -> "Sheet":
        if settings.timezone is None:
            settings = settings.model_copy(update={"timezone": reactor.settings.timezone})
        notes: list[str] = []
        streams, columns = wanted_columns(reactor, settings, keys, notes)
        # A lab's own sheet may hold only some of the columns, but never half of the feed.
        alone = {*reactor.signals, FEED, *(of_line(n, FEED) for n in reactor.lines)} - keys.keys()
        columns = [replace(column, may_be_absent=column.name in alone) for column in columns]
        log = read_log(paths, columns, settings, reactor.name)
        if log.own_history:
            raise LogError(f"{paths[0]} is the service's own history, and is in the store already")
        if log.start is None and start is None:
            raise LogError(f"{paths[0]} has no dates: give that of day 0, as in --start 2026-03-01")
        for column in columns:
            if column.name in log.values and column.name in reactor.control.gas_meter.signals:
                check_percent(column, log.values[column.name], paths[0])
        feeds = {name: values for name, values in log.values.items() if name not in reactor.signals}
        whole = finish_records(streams, replace(log, values=feeds), notes)
        return cls(reactor, log, whole, streams, start, now)

    @property
    def notes(self) -> list[str]:
        return [note for note in self.whole.notes if not _UNREAD.search(note)]

    @property
    def unread(self) -> list[str]:
        return list(filter(_UNREAD.search, self.whole.notes))

    @property
    def other_columns(self) -> list[str]:
        """The headings of those that are not read, other than one that names the reactor."""
        return [text for text in dict.fromkeys(self.log.unread) if not is_reactor_heading(text)]

    @property
    def subjects(self) -> set[tuple[str, str]]:
        """The kinds and subjects of the entries that it has columns for."""
        found = {("result", name) for name in self.log.values if name in self.reactor.signals}
        found |= {("addition" if x.control.additive else "dose", x.line) for x in self._pumps}
        return found | {("batch", part) for part in self._batch_part()}

    @property
    def span(self) -> tuple[float, float]:
        """Its first row's time and its last one's, each of a whole day if it has only a date."""
        first, last = (self._moment(day, by_day=False)[0] for day in self.log.time[[0, -1]])
        return first, last + (86400 - 1) * bool(self.log.by_day)

    @property
    def fingerprint(self) -> bytes:
        """The same for two reactors that read the very same cells."""
        cells = [np.asarray(self.log.lines), *(each for _, each in self.log.as_written.values())]
        places = [(column.key, column.name) for column, _ in self.log.as_written.values()]
        return hashlib.sha256(
            b"".join(each.tobytes() for each in cells) + repr(places).encode()
        ).digest()

    def cells(self) -> Iterator[Cell]:
        for name in sorted(self.log.values.keys() & self.reactor.signals.keys()):
            yield from self._results(name)
        for pump in self._pumps:
            for cell in self._doses(pump):
                if not (additive := pump.control.additive):
                    yield cell
                elif cell.entry.value:
                    added = cell.entry._replace(kind="addition", subject=additive.what, vs=None)
                    yield cell._replace(entry=added._replace(additive=pump.line))

    @property
    def _pumps(self) -> list[Reactor]:
        """Those that it has a column for. The sum counts only where the feeds have none."""
        reactor, values = self.reactor, self.whole.values
        lines = [line for name, line in reactor.lines.items() if of_line(name, FEED) in values]
        has_feeds = any(line.line in reactor.feeds for line in lines)
        return [reactor] * (FEED in values and not has_feeds) + lines

    def _own_solids(self, pump: Reactor) -> Floats | None:
        """Return a feed's VS in each row, if the sheet has a column of that."""
        streams = (s for s in self.streams if pump.line and s.line == pump.line)
        stream = next((s for s in streams if isinstance(s.vs, Column)), None)
        return volatile_solids(stream, self.log, []) if stream else None

    def batches(self) -> Iterator[Cell]:
        """A column of the feed's VS gives a batch wherever it changes."""
        last, grams = None, self.reactor.units.feed_contents.get("g", 1000.0)
        for part in self._batch_part():
            for cell in self._results(VS_IN):
                if cell.entry.value and last != (last := cell.entry.value):
                    vs = f"{1000 * cell.entry.value / grams:.10g} g/kg"
                    # A batch comes before the dose of its row.
                    yield cell._replace(entry=Entry("batch", cell.entry.at - 60, part, vs=vs))

    def _batch_part(self) -> list[str]:
        parts = self.reactor.control.feedstock
        return (
            [parts[0].name] if VS_IN in self.log.values and len(parts) == 1 and parts[0].vs else []
        )

    def _results(self, name: str) -> Iterator[Cell]:
        log, is_total = self.log, bool(self.reactor.signals[name].counter)
        column, written = log.as_written[name]
        if is_total and column.counter != "total":
            raise LogError(
                f"the signal {name} is a meter's total, and this log has the amount or the flow of "
                f"each row: take counter from the signal, or import a sheet without that column"
            )
        values = written * column.factor if is_total else log.values[name]
        is_as_written = is_total or column.counter is None
        unit = column.unit if column.counter or column.offset == 0 else ""
        rows = np.flatnonzero(~np.isnan(values))
        by_day, is_mean = name in log.by_day, False
        if 0 < usual_step(log.time, [values]) < _FINE:
            rows, values = self._by_the_day(rows, values, is_total)
            is_as_written, is_mean = is_total, not is_total
        measure = self.reactor.control.context.measure(name)
        for row in rows.tolist():
            at, key = self._moment(log.time[row], by_day)
            if is_mean:
                day = self._date(log.time[row], by_day=False)
                at, key = self._round_on(day), day.isoformat()
            typed = f"{written[row]:.12g} {unit}"
            if not is_as_written or self.reactor.tags[name].scale != 1 or unit == "fraction":
                shown = measure.over_days() if is_total else measure
                typed = f"{values[row] / shown.factor:.8g} {shown.unit}"
            entry = Entry("result", at, name, typed.strip(), value=float(values[row]))
            yield Cell(entry, key, self._line(row))

    def _by_the_day(
        self, rows: np.ndarray, values: Floats, is_total: bool
    ) -> tuple[np.ndarray, Floats]:
        """Return each day's first row, with the day's mean; of a total, with that row's value."""
        offset = self._moment(0.0, by_day=False)[0]
        local = self.log.time[rows] + (offset + self.reactor.zone(offset)) / 86400
        _, first, count = np.unique(np.floor(local + 1e-9), return_index=True, return_counts=True)
        means = values.copy()
        if not is_total:
            means[rows[first]] = np.add.reduceat(values[rows], first) / count
        return rows[first], means

    def _doses(self, pump: Reactor) -> Iterator[Cell]:
        log, name, solids = self.log, of_line(pump.line, FEED), self._own_solids(pump)
        if name not in log.doses:
            yield from self._daily_feeds(pump, solids)
            return
        column, written = log.as_written[name]
        for row in np.flatnonzero(~np.isnan(written)).tolist():
            at, key = self._moment(log.time[row], name in log.by_day, pump)
            unit = re.sub(r"\s*/\s*(d|h|min)$", "", column.unit)
            content = None if solids is None else f"{solids[row]:.6g} g/L"
            entry = Entry("dose", at, pump.line, f"{written[row]:.12g} {unit}", content)
            yield Cell(entry._replace(value=float(log.values[name][row])), key, self._line(row))

    def _daily_feeds(self, pump: Reactor, own_solids: Floats | None) -> Iterator[Cell]:
        """A flow, or a sum of streams, is entered as one amount for each day that has a row."""
        whole, dosing, units = self.whole, pump.control.dosing, pump.units
        days, feed = whole.time, whole.values[of_line(pump.line, FEED)]
        rows = np.maximum(np.searchsorted(self.log.time, days, "right") - 1, 0)
        own = [self.log.values.get(s.flow.name) for s in self.streams if s.line == pump.line]
        if pump.line and (columns := [each[rows] for each in own if each is not None]):
            feed = np.where(np.isnan(columns).all(axis=0), np.nan, feed)  # a blank is no entry
        known = np.flatnonzero(~np.isnan(feed))
        if not len(known):
            return
        by_day = any(name.partition(".")[0] == FEED for name in whole.by_day)
        times = np.append(days, days[-1] + by_day)
        flows = np.where(np.arange(len(feed)) < known[0], 0.0, hold_forward(feed)) * np.diff(times)
        vs = np.zeros(len(feed)) if pump.line else whole.values.get(VS_IN, np.zeros(len(feed)))
        if own_solids is not None:
            vs = own_solids[rows]
        fed, solids = (
            np.append(0.0, np.cumsum(each)) for each in (flows, flows * np.nan_to_num(vs))
        )
        unit = (
            dosing.unit if dosing and units.volume else "L" if units.volume else "reactor volumes"
        )
        size = units.factor(f"{unit}/d", "output") if units.volume else 1.0
        origin, zone = self._moment(0.0, by_day=False)[0], self.reactor.zone
        firsts = {self._date(days[row], by_day): row for row in known[::-1].tolist()}
        for day, row in sorted(firsts.items()):
            bounds = [(zone.unix(day + timedelta(n)) - origin) / 86400 for n in (0, 1)]
            if by_day:  # a day of 23 hours has its whole amount too
                amount, grams = feed[row], feed[row] * vs[row]
            else:
                amount, grams = (np.ptp(np.interp(bounds, times, each)) for each in (fed, solids))
            entry = Entry(
                "dose", self._round_on(day, pump), pump.line, f"{amount / size:.8g} {unit}"
            )
            content = f"{grams / amount:.6g} g/L" if grams > 0 else None
            line = self._line(int(np.searchsorted(self.log.time, days[row] - 1e-9)))
            yield Cell(entry._replace(value=float(amount), vs=content), day.isoformat(), line)

    def _line(self, row: int) -> int:
        return int(self.log.lines[min(row, len(self.log.lines) - 1)]) % LINES_PER_PIECE

    def _date(self, day: float, by_day: bool) -> date:
        """A row with only a date is at the midnight of whichever zone the log was read in."""
        return date_of(self.reactor.zone, self._moment(day, by_day=False)[0] + 43200 * by_day)

    def _moment(self, day: float, by_day: bool, pump: Reactor | None = None) -> tuple[float, str]:
        """Return a row's Unix time, and its key. One with only a date is taken at the round."""
        if by_day:
            on = self._date(day, by_day)
            return self._round_on(on, pump), on.isoformat()
        start, seconds = self.log.start, round(float(day) * 86400, 3)
        if start is None:
            assert self.start is not None
            start, seconds = (
                datetime.combine(self.start, time()),
                seconds + self.log.first_day * 86400,
            )
        try:
            at = self.reactor.zone.unix(start + timedelta(seconds=seconds))
        except (ValueError, OverflowError):
            raise LogError("a date must lie between the years 1971 and 2200") from None
        return at, datetime.fromtimestamp(round(at), UTC).isoformat()

    def _round_on(self, day: date, pump: Reactor | None = None) -> float:
        """Return the time of a day's first dose, or else noon.

        Today's row has all that was fed so far, and so goes with the last dose time that has come.
        """
        zone, pumps = self.reactor.zone, [pump] if pump else self.reactor.feed_pumps.values()
        dosings = filter(None, (each.control.dosing for each in pumps))
        times = [at for dosing in dosings for at in dosing.timetable.times] or [0.5]
        minutes = sorted({math.floor(at % 1 * 1440 + 0.5) for at in times})
        rounds = [zone.unix(datetime.combine(day, time(*divmod(each, 60)))) for each in minutes]
        if day != self._today:
            return rounds[0]
        return max((each for each in rounds if each <= self.now), default=self.now)

    @cached_property
    def _today(self) -> date:
        return date_of(self.reactor.zone, self.now)
