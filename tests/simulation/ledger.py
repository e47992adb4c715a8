"""What was metered, by day, to hold against the daily table."""

import csv
import math
from collections import defaultdict
from dataclasses import dataclass, field

from tests.simulation.clock import DAY
from tests.simulation.timetable import day_of, midnight_after

_FACTS = ("fed", "planned", "loading rate")
"""The columns of the CSV that nothing may change once a day is over."""


@dataclass
class Dose:
    """In litres, and in true Unix time."""

    began: float
    ordered: float
    metered: float = 0.0
    ended: float | None = None
    days: set = field(default_factory=set)
    """The days that it may be booked on: one, unless its time is in doubt."""
    least: float = 0.0
    most: float = 0.0
    """What the table may show of it. Both are what was metered, if the service can know that."""
    first_stored: float = 0.0
    """The order that the PLC took. It stands if the store loses that the dose was cut short."""
    is_booked: bool = False
    was_unwatched: bool = False
    """A kill, an outage or a PLC's restart came before it was booked."""
    is_lost: bool = False
    """The store may hold nothing of it."""


class Ledger:
    def __init__(self):
        self.doses = []
        self._flows = []
        """Of a continuous pump: the time, the days, and the least and the most litres."""
        self._closed = {}
        self.unsettled = set()
        """The days that a wrong clock has shown, or that an entry has changed."""

    def add_flow(self, start, end, rate, error, is_watched):
        while start < end and rate:
            until = min(end, midnight_after(start))
            litres = rate * (until - start) / DAY
            days = {day_of(start), day_of(start + error), day_of(until + error - 1e-3)}
            self._flows.append([until, days, litres * (is_watched and not error), litres])
            start = until

    def add_doubt(self, moment, days, litres):
        """Let these days be off by so much, either way."""
        self._flows += [[moment, {day}, -litres, litres] for day in days]

    def forget_since(self, moment):
        """The store may have lost what happened since."""
        for dose in self.doses:
            dose.is_lost |= dose.ended is None or dose.ended >= moment
        for flow in self._flows:
            if flow[0] >= moment:
                flow[2] = min(flow[2], 0.0)
        self._closed = {
            day: row for day, row in self._closed.items() if day < day_of(moment - 4 * DAY)
        }

    def differences(self, table, volume, slack, entered):
        """Yield each day on which the JSON table differs from what was metered and entered."""
        least, most = defaultdict(float), defaultdict(float)
        entries = [
            (d.days, 0.0, max(d.most, d.first_stored)) if d.is_lost else (d.days, d.least, d.most)
            for d in self.doses
        ]
        entries += [({day}, litres, litres) for day, litres in entered]
        for days, low, high in [*entries, *(flow[1:] for flow in self._flows)]:
            for day in days:
                least[day.isoformat()] += low if len(days) == 1 else 0.0
                most[day.isoformat()] += high
        shown = {row["date"]: (row["fed"] or 0.0) * volume for row in table}
        for day in sorted({*shown, *least}):
            fed, low, high = shown.get(day, 0.0), max(least[day], 0.0), most[day]
            if not low * 0.999 - slack - 0.002 <= fed <= high * 1.001 + slack + 0.002:
                yield f"{day} shows {fed:.3f} L, and {low:.3f} to {high:.3f} L were metered"

    def changes(self, text, closed_before):
        """Yield each change to a day that was over when the CSV was last read."""
        rows = {row.get("date"): row for row in csv.DictReader(text.splitlines())}
        for day, facts in self._closed.items():
            for heading, was in facts.items() if day not in self.unsettled else ():
                # A day with no dose is known to be unfed only while earlier doses are known.
                now = rows.get(day.isoformat(), {}).get(heading) or "0"
                if not math.isclose(float(was), float(now), rel_tol=2e-4, abs_tol=1e-6):
                    yield f"{heading} of {day} was {was}, and is now {now}"
        for text_of_day, row in rows.items():
            if text_of_day and (day := closed_before.fromisoformat(text_of_day)) < closed_before:
                facts = {key: cell for key, cell in row.items() if cell and key.startswith(_FACTS)}
                self._closed.setdefault(day, facts)
