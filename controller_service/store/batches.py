"""Which batch of feedstock was in force when, by the logbook and the config."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import pairwise

from controller_service.control.feeding.feedstock import Part, contents_of
from controller_service.store.entries import Entry

_LATE = 300.0
"""Seconds. A batch that is entered later than this changes the past."""


class Batches:
    """A batch stands from its time to the next one's, or to an edit of the config."""

    def __init__(self, configured: Sequence[Part], versions: Iterable[Entry]) -> None:
        """`versions` are all those of all batches."""
        self._configured = configured
        self._first: dict[tuple[str, str], float] = {}
        """By part and key: what the config had before its first edit."""
        self._changes: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
        self.plant_times: dict[float, float] = {}
        """By the time of each change."""
        latest: dict[int, Entry] = {}
        revised = []
        for entry in sorted(versions, key=lambda entry: (entry.id, entry.version)):
            was, latest[entry.id] = latest.get(entry.id, entry), entry
            if entry.changed_at or entry.entered_at - entry.at > _LATE:
                revised.append((min(entry.at, was.at), entry.changed_at or entry.entered_at))
        self._revised = _merged(revised)
        newest = -math.inf
        for entry in latest.values():
            for key, value in (entry.before or {}).items():
                self._first.setdefault((entry.subject, key), value)
            if not entry.is_withdrawn:
                time = entry.at if entry.is_dated else max(entry.at, newest)
                self.plant_times[time] = entry.plant_time
                # One that was moved to a later time does not take those entered meanwhile along.
                newest = max(newest, min(time, entry.entered_at) if entry.is_dated else time)
                for key, value in (entry.contents or {}).items():
                    self._changes[entry.subject, key].append((time, value))
        for changes in self._changes.values():
            changes.sort(key=lambda change: change[0])

    def of(self, parts: Sequence[Part]) -> "Batches":
        """Return the same for one of several feeds."""
        own = copy(self)
        own._configured = parts  # noqa: SLF001
        return own

    def parts_at(self, moment: float = math.inf) -> list[Part]:
        """Return the feedstock at a time, by default now."""
        return [
            part._replace(**{key: self._content(part, key, moment) for key in ("vs", "cod")})  # type: ignore[arg-type]
            for part in self._configured
        ]

    def _content(self, part: Part, key: str, moment: float) -> float | None:
        configured: float | None = getattr(part, key)
        changes = self._changes.get((part.name, key), [])
        if configured is None or not changes:
            return configured
        place = bisect_right(changes, (moment, math.inf))
        return changes[place - 1][1] if place else self._first.get((part.name, key), configured)

    def contents_at(self, moment: float) -> dict[str, float]:
        return contents_of(self.parts_at(moment))

    def revise(self, contents: Mapping[str, float], start: float, end: float) -> dict[str, float]:
        """Return what a feed held, if an entry has changed that since it was booked."""
        revised = dict(contents)
        if "g" not in contents or not any(a <= end and start < b for a, b in self._revised):
            return revised
        inside = (
            sorted(time for time in self.plant_times if start < time < end) if end > start else []
        )
        pieces = [(self.contents_at(a), b - a or 1.0) for a, b in pairwise([start, *inside, end])]
        for key in pieces[0][0].keys() - {"g"}:
            shares = sum(each[key] / each["g"] * weight for each, weight in pieces)
            revised[key] = contents["g"] * shares / sum(weight for _, weight in pieces)
        return revised


def _merged(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged
