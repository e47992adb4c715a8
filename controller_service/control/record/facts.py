"""The logbook's latest entries, as far as they bear on the feed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from controller_service.control.core.timebase import Timebase

Kind = Literal["result", "dose", "batch", "addition", "signal_fault", "reseeded"]

KEPT = 150
"""Facts of each kind and subject."""


class Fact(NamedTuple):
    """One entry, in canonical units."""

    kind: Kind
    subject: str
    """The signal of a result or a fault, what was added, or the name of a dose's feed."""
    time: float
    """When it happened, in plant days since the very first start."""
    value: float = 0.0
    """A result; a dose's reactor volumes; or a batch's grams of VS, else of COD, in a litre."""
    at: float | None = None
    """When it happened, in Unix time. None at a plant that runs faster than the calendar."""
    id: int | None = None
    is_confirmed: bool = False
    """Somebody has vouched for this result, however odd it looks."""
    load: float = 0.0
    """A dose's VS, or else COD, in grams for each litre of reactor."""
    dose: int | None = None
    """The number of the scheduled dose that it confirms."""
    lasts: float | None = None
    """A fault's days; None while it has no end. Of an addition, None unless a pump gave it."""
    is_reset: bool = False
    """A meter's total begins anew with this reading."""


class Span(NamedTuple):
    """A stretch of time in a record's days, and a mean over it."""

    start: float
    end: float
    value: float = 0.0

    def shared_with(self, start: float, end: float) -> float:
        return max(min(self.end, end) - max(self.start, start), 0.0)


class Record:
    """It holds no conclusions, so the same facts give the same answers in any order of entry."""

    def __init__(self, time: Timebase) -> None:
        self._time = time
        self._facts: dict[tuple[str, str], list[Fact]] = {}
        self.has_faults = False
        self.changes = 0

    def counted_from(self, origin: float | None) -> "Record":
        """Return the same facts, with their days counted from the very first start.

        `origin` is the Unix time of that, as `Timebase.origin` gives it.
        """
        record = Record(Timebase(0.0, calendar=origin, date=origin))
        record._facts, record.has_faults = self._facts, self.has_faults
        return record

    @property
    def facts(self) -> list[Fact]:
        return [fact for facts in self._facts.values() for fact in facts]

    def replace(self, facts: Iterable[Fact]) -> None:
        groups: dict[tuple[str, str], list[Fact]] = defaultdict(list)
        for fact in sorted(facts, key=lambda fact: (fact.kind, fact.subject, self.day(fact))):
            groups[fact.kind, fact.subject].append(fact)
        self._facts = {key: group[-KEPT:] for key, group in groups.items()}
        self.changes += 1
        self.has_faults = any(kind == "signal_fault" for kind, _ in groups)

    def add(self, fact: Fact) -> None:
        """Take one fact. It replaces one with the same id, or for the same dose."""
        key = fact.kind, fact.subject
        others = [
            each
            for each in self._facts.get(key, ())
            if (fact.id is None or each.id != fact.id)
            and (fact.dose is None or each.dose != fact.dose)
        ]
        is_latest = not others or self.day(others[-1]) <= self.day(fact)
        facts = [*others, fact] if is_latest else sorted([*others, fact], key=self.day)
        self._facts[key] = facts[-KEPT:]
        self.changes += 1

    def withdraw(self, number: int) -> None:
        self.replace(fact for fact in self.facts if fact.id != number)

    def day(self, fact: Fact) -> float:
        """Return when it happened, in days from now."""
        return self.day_of(fact.time, fact.at)

    def day_of(self, plant_time: float, at: float | None) -> float:
        """By the calendar where there is one, so that a wrong clock misleads only for a while."""
        time = self._time
        if at is not None and time.calendar is not None and time.keeps_calendar:
            return (at - time.calendar) / 86400
        return plant_time - time.now

    def of(self, kind: Kind, subject: str = "") -> Sequence[Fact]:
        """Return those facts, oldest first."""
        return self._facts.get((kind, subject), ())

    def subjects(self, kind: Kind) -> list[str]:
        return sorted(subject for each, subject in self._facts if each == kind)

    @property
    def seeded(self) -> float:
        """The day of the last reseeding. What was before it is of another digester."""
        return max(map(self.day, self.of("reseeded")), default=-math.inf)

    def faults(self, signal: str) -> list[Span]:
        """Return the times in which a signal is not to be believed."""
        return [
            Span(self.day(fact), math.inf if fact.lasts is None else self.day(fact) + fact.lasts)
            for fact in self.of("signal_fault", signal)
        ]

    def results(self, signal: str) -> list[Fact]:
        """Return those that are to be believed, and are of this digester."""
        seeded, faults = self.seeded, self.faults(signal)
        results = self.of("result", signal)
        if not faults and seeded == -math.inf:
            return list(results)
        return [
            fact
            for fact, day in zip(results, map(self.day, results), strict=True)
            if day >= seeded and not any(start <= day <= end for start, end, _ in faults)
        ]

    def save(self) -> list[list[Any]]:
        return list(map(_without_defaults, self.facts))

    def restore(self, saved: Iterable[Sequence[Any]]) -> None:
        self._facts, self.changes = {}, self.changes + 1
        for fact in (Fact(*each) for each in saved):
            self._facts.setdefault((fact.kind, fact.subject), []).append(fact)
        self.has_faults = any(kind == "signal_fault" for kind, _ in self._facts)


def _without_defaults(fact: Fact) -> list[Any]:
    values = list(fact)
    while values[-1] is None or values[-1] is False or (len(values) == 8 and not fact.load):
        values.pop()
    return values
