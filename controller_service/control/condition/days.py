"""The record, laid out by day as the judgement reads it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import NamedTuple

from controller_service.control.condition.track import Value
from controller_service.control.condition.verdict import MAIN_SIGNS
from controller_service.control.record.facts import Fact, Record, Span
from controller_service.control.record.history import day_of, first_day
from controller_service.control.record.past import Past, touches
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals import doubt
from controller_service.control.signals.doubt import Result
from controller_service.control.signals.table import SIGNALS

ACIDS = ("vfa", "fos_tac")
SIGNS = (*ACIDS, "methane", "ph", "alkalinity", "ammonium", "temperature", "ch4")
_LEAST_RECORDED = 0.5
"""Of a day, for its load to be known."""


class Source(NamedTuple):
    """The signal that gives a sign, and the line from its canonical unit to the table's."""

    signal: str
    scale: float = 1.0
    offset: float = 0.0

    def canonical(self, value: float) -> float:
        return (value - self.offset) / self.scale


def sources_of(setup: ControllerSetup) -> dict[str, Source]:
    """Return them by sign. A reactor with no gas, pH or acids has none."""
    units, meter, found = setup.context.signals, setup.gas_meter, {}
    for name in SIGNS:
        signal = name
        if name == "ch4" and not isinstance(meter.percent, float):
            signal = meter.percent.signal
        elif name == "temperature" and name in meter.signals:
            continue  # it is the gas meter's
        known, unit = SIGNALS[name].site_units, units.get(signal, "").lower().replace(" ", "")
        if signal in units and (not known or unit in known):
            found[name] = Source(signal, *known.get(unit, ()))
    return found if found.keys() & {*MAIN_SIGNS} else {}


def unusable(setup: ControllerSetup, sources: Mapping[str, Source]) -> list[str]:
    """Return the signals that would be signs, but for their unit."""
    named = (name for name in SIGNS if name in setup.context.signals)
    return [name for name in named if name not in {*sources, *setup.gas_meter.signals}]


def _without_good_slips(
    facts: list[Fact], record: Record, worse: int, setup: ControllerSetup
) -> Iterator[Fact]:
    """A result that is far better than those before counts only once the next one agrees."""
    stated = (False if fact.is_confirmed else None for fact in facts)
    results = [
        Result(f.value, -record.day(f), stated=x) for f, x in zip(facts, stated, strict=True)
    ]
    if facts:
        doubt.judge(results, facts[0].subject, setup.signals[facts[0].subject])
    trusted = 0.0
    for fact, result, following in zip_longest(facts, results, results[1:]):
        is_slip = result.doubtful and worse * (result.value - trusted) < 0
        if is_slip and following and not following.doubtful:
            is_slip = abs(following.value - trusted) < abs(following.value - result.value)
        trusted = trusted if result.doubtful else result.value
        if not is_slip:
            yield fact


class Day(NamedTuple):
    """One day, or the part of it that has passed."""

    start: float
    end: float
    load: float | None
    gas: list[Span]
    values: list[tuple[str, Value]]
    """The acids come last, as they are judged against the others."""
    standing: list[tuple[str, float]]
    """The tags that have not changed, and until when."""
    alkali_at: float | None
    batch_at: float | None


class Days:
    """It is out of date once the record has changed."""

    def __init__(self, past: Past, sources: Mapping[str, Source]) -> None:
        self._past, self._history, record = past, past.history, past.record
        self._sources = {name: source for name, source in sources.items() if name != "methane"}
        self._faults = {name: record.faults(s.signal) for name, s in self._sources.items()}
        self.all_faults = [record.faults(source.signal) for source in sources.values()]
        self.seeded = record.seeded
        self._results: dict[int, list[tuple[str, Value]]] = defaultdict(list)
        for name, source in self._sources.items():
            # Of two results with the same time, the worse counts as the later.
            worse = SIGNALS[name].worse
            facts = record.results(source.signal)
            facts.sort(key=lambda fact: (record.day(fact), worse * fact.value))
            for fact in _without_good_slips(facts, record, worse, past.setup):
                time = record.day(fact)
                if value := self._value(name, time, fact.value, fact.is_confirmed):
                    self._results[day_of(time)].append((name, value))
        self._alkali = {day_of(at): at for at in map(record.day, record.of("addition", "alkali"))}
        self._batches = {day_of(at): at for at in map(record.day, record.of("batch"))}
        self._last = max([*self._results, *self._alkali, *self._batches], default=-math.inf)

    def before(self, day: int) -> list[int]:
        """Return the days of this digester that have anything to tell."""
        days = self._past.days | {*self._results, *self._alkali, *self._batches}
        return sorted(each for each in days if max(self.seeded, first_day(day)) - 1 < each < day)

    def first_change(self, other: "Days", days: Iterable[int]) -> float:
        """Return the first of these days that is not as it was in `other`."""
        if (self.seeded, self.all_faults) != (other.seeded, other.all_faults):
            return -math.inf
        return next((x for x in days if self.entered_on(x) != other.entered_on(x)), math.inf)

    def entered_on(self, day: int) -> object:
        own = self._results.get(day), self._alkali.get(day), self._batches.get(day)
        return own, self._past.entered_on(day)

    def closed(self, day: int) -> Day:
        return self._day(day, day + 1.0, [day], is_open=False)

    def open(self, now: float) -> Day:
        """What was entered since the last scan, or by a clock that was ahead, is of today too."""
        day = day_of(now)
        known = {*self._results, *self._alkali, *self._batches} if self._last > day else ()
        return self._day(day, now, [day, *sorted(x for x in known if x > day)], is_open=True)

    def _day(self, day: int, end: float, days: list[int], is_open: bool) -> Day:
        start, rows = max(float(day), self.seeded), self._history.of(day)
        values, standing = [each for x in days for each in self._results.get(x, ())], []
        for name, source in self._sources.items() if day >= self.seeded or is_open else ():
            if not (row := rows.get(source.signal)) or row[2] < self.seeded:
                continue
            mean, count, time = row
            first = time if is_open else day
            if self._faults[name] and touches(self._faults[name], first, time):
                continue
            is_sure = self._history.is_on_line(source.signal, day)
            if is_open and count:
                mean = self._history.latest[source.signal][0]
            if not count:
                standing.append((name, time))
            elif value := self._value(name, time, mean, is_sure):
                values.append((name, value))
        if len(values) > 1:
            values.sort(key=lambda each: (each[0] in ACIDS, each[1].time))
        gas = [span for x in (day, day + 1)[: 1 + is_open] for span in self._past.gas(x)]
        has_load = end > start + 1e-6 and self._past.is_load_told(start, end)
        return Day(
            start,
            end,
            self._past.load(start, end, _LEAST_RECORDED) if has_load else None,
            [span for span in gas if span.start >= self.seeded],
            values,
            standing,
            max((self._alkali[x] for x in days if x in self._alkali), default=None),
            max((self._batches[x] for x in days if x in self._batches), default=None),
        )

    def _value(self, name: str, time: float, value: float, is_sure: bool) -> Value | None:
        (_, scale, offset), (low, high) = self._sources[name], SIGNALS[name].plausible
        value = value * scale + offset
        return Value(time, value, is_sure) if low <= value <= high else None
