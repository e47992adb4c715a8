"""The load and the methane of any past day, from the pump, the tags and the logbook."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from controller_service.control.feeding.amounts import Scale
from controller_service.control.record.facts import Fact, Record, Span
from controller_service.control.record.history import History, day_of
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.doubt import believed
from controller_service.control.signals.gas import Total, in_force, intervals_of
from controller_service.control.signals.readings import PUMP

WHOLE = 0.9
"""A stretch of time counts as recorded from this fraction on."""
_LATE = 1.5
"""Of the usual time between two doses."""


def load_in(scale: Scale) -> float:
    """Return the grams of VS, or else of COD, in a litre of feed; one if neither is known."""
    return scale.contents.get("gVS") or scale.contents.get("gCOD") or 1.0


def totals_of(record: Record, signal: str) -> list[Total]:
    return [
        Total(record.day(fact), fact.value, fact.is_confirmed, fact.is_reset)
        for fact in record.of("result", signal)
    ]


def mean_of(spans: Iterable[Span], start: float, end: float) -> float | None:
    """Return the mean from `start` to `end`, if the spans cover that."""
    days = total = 0.0
    for span in spans:
        share = span.shared_with(start, end)
        days, total = days + share, total + share * span.value
    return total / days if days > 0 and days >= WHOLE * (end - start) else None


def touches(faults: Sequence[Span], start: float, end: float) -> bool:
    return any(fault.start <= end and fault.end > start for fault in faults)


class Past:
    """Gas is in mmol/L/d, and a load in grams of VS, or else of COD, a litre and day.

    Days count from the very first start. It is out of date once the record has changed.
    """

    def __init__(self, setup: ControllerSetup, record: Record, history: History) -> None:
        self.setup, self.record, self.history = setup, record, history
        self._is_by_hand, self._reach = setup.is_fed_by_hand, 1.0
        self._doses: dict[int, list[Span]] = defaultdict(list)
        self._dose_times: list[float] = []
        for name in record.subjects("dose"):
            if name not in setup.additives:
                self._add_doses(record.of("dose", name), setup.feeds.get(name, setup))
        self._dose_times.sort()
        self.first_dose = min(self._dose_times, default=math.inf)
        changes = [-math.inf, *map(record.day, record.of("batch")), math.inf]
        contents = [load_in(setup.scale), *(fact.value for fact in record.of("batch"))]
        if setup.feeds:  # the history has their load itself
            contents = [1.0] * len(contents)
        self._batches = [Span(*at, x) for at, x in zip(pairwise(changes), contents, strict=True)]
        self._gas_faults = record.faults("methane")
        self._entered_gas: dict[int, list[Span]] = defaultdict(list)
        for span in self._find_entered_gas():
            self._entered_gas[day_of(span.end)].append(span)

    def _add_doses(self, doses: Sequence[Fact], feed: ControllerSetup) -> None:
        window = feed.dosing.timetable.window if feed.dosing else 1.0
        self._reach = max(self._reach, window)
        for fact in doses:
            start, load = self.record.day(fact), fact.load or fact.value * load_in(feed.scale)
            self._dose_times.append(start)
            for day in range(math.floor(start), day_of(start + window) + 1):
                self._doses[day].append(Span(start, start + window, load / window))

    def entered_on(self, day: int) -> object:
        """Return all that the logbook adds to a day's load and gas, to tell if it has changed."""
        batches = [each for each in self._batches if each.shared_with(day, day + 1)]
        first = self.first_dose if self.first_dose >= day else None
        return (
            self._doses.get(day),
            self._entered_gas.get(day),
            [(max(start, day), min(end, day + 1), value) for start, end, value in batches],
            first and min(first, day + 1),
            self.is_load_told(day, day + 1),
        )

    @property
    def days(self) -> set[int]:
        """Those of which anything is known here."""
        return {*self._doses, *self._entered_gas, *(day for day, _ in self.history.days)}

    def load(self, start: float, end: float, least: float = WHOLE) -> float | None:
        """Return the mean load, if at least the fraction `least` of that time is on record."""
        entered = pumped = seen = 0.0
        for day in range(math.floor(start + 1e-7), day_of(end) + 1):
            first, last = max(start, day), min(end, day + 1)
            for dose in self._doses.get(day, ()):
                entered += dose.shared_with(first, last) * dose.value
            if not self._is_by_hand and (row := self.history.of(day).get(PUMP)):
                days = (last - first) * min(row[1] / (max(row[2], last) - day), 1.0)
                seen += days
                pumped += days * row[0] * (mean_of(self._batches, first, last) or 0.0)
        if seen and seen >= least * (end - start):
            return pumped / seen + entered / (end - start)
        days = end - max(start, self.first_dose)
        return entered / days if days > 1e-6 and (entered or self._is_by_hand) else None

    def is_load_told(self, start: float, end: float) -> bool:
        """With no dose for long, nothing may have been fed, or nothing entered.

        Beside a pump that is not on record, single doses are extra feed, and not all of it.
        """
        if not self._is_by_hand and PUMP in self.history.of(day_of(end)):
            return True
        times, reach = self._dose_times, _LATE * self._reach
        first, last = bisect_right(times, start), bisect_right(times, end)
        if not (first or (last and self._is_by_hand)):
            return False
        near = [*times[max(first - 2 + self._is_by_hand, 0) : last], end]
        is_series = len(near) > 2 or self._is_by_hand
        return is_series and all(later - each <= reach for each, later in pairwise(near))

    def gas(self, day: int) -> list[Span]:
        """Return the gas that was read on a day. A tag's counts before the logbook's."""
        spans = self._entered_gas.get(day, [])
        if row := self.history.of(day).get("methane"):
            spans = [Span(max(row[2] - row[1], day), row[2], row[0])]
        if not self._gas_faults:
            return spans
        return [
            span for span in spans if not touches(self._gas_faults, span.start, span.end - 1e-6)
        ]

    def _find_entered_gas(self) -> list[Span]:
        record, rules = self.record, self.setup.signals.get("methane")
        if rules is None or not (results := record.of("result", "methane")):
            return []
        if rules.counter:
            intervals = intervals_of(totals_of(record, "methane"), rules.rollover)
            spans = [Span(start, end, flow) for start, end, flow in intervals if flow is not None]
        else:  # a flow stands for the day up to it
            days = pairwise([-math.inf, *map(record.day, results)])
            spans = [
                Span(max(before, day - 1), day, fact.value)
                for (before, day), fact in zip(days, results, strict=True)
            ]
        meter, conditions = self.setup.gas_meter, {}
        for name in meter.signals:
            values = [Total(record.day(f), f.value, f.is_confirmed) for f in record.results(name)]
            conditions[name] = believed(values, name, self.setup.signals[name])

        def methane_share(day: float) -> float | None:
            measured = self.history.of(day_of(day))
            return meter.factor(
                lambda name: in_force(conditions[name], day) or measured.get(name, [None])[0]
            )

        return [
            span._replace(value=span.value * share)
            for span in spans
            if span.end > span.start and (share := methane_share(span.end))
        ]
