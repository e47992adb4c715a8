"""What was planned and what was fed, as facts that no later batch or edit changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller_service.config import Reactor
from controller_service.control import snapshot
from controller_service.control.feeding.amounts import Scale
from controller_service.control.view import Dose, View
from controller_service.store.days import midnights

_LONGEST_GAP = 2 / 24
"""Days. What a pump has done during a longer outage is not guessed."""
_BACKLOG = 10_000


@dataclass
class Feeding:
    """One dose; or what a pump that runs all the time has fed within one day, of one batch."""

    number: int
    time: float
    plant_time: float
    """When the dose was scheduled, or the stretch began."""
    volume: float | None
    """The reactor's litres. Without them, `planned` and `fed` are in reactor volumes."""
    contents: dict[str, float]
    """The grams in a litre of the batch, by "g", "gVS" and "gCOD"."""
    planned: float | None = None
    fed: float = 0.0
    """Both in litres."""
    dose: int | None = None
    """The controller's count of dose times."""
    in_old_history: float | None = None
    """Of a dose from before format 7: the litres that the history has, and `fed` leaves out."""
    rates: list[float | None] | None = None
    """For a pump that runs: the feed and the plan at the last scan, in litres a day."""
    line: str = ""
    """The name of one of several feeds, or of an additive."""
    is_additive: bool = False
    fed_before: float = 0.0
    """For a pump that runs: the litres of the same day's earlier entries."""

    def in_volumes(self, litres: float, volume: float | None) -> float:
        """Return one of its amounts in volumes of a reactor of this size."""
        return litres / (volume or self.volume) if self.volume else litres

    def grams(self, of: str, litres: float) -> float | None:
        return litres * self.contents[of] if self.volume and of in self.contents else None


class FeedBook:
    """Follows one pump. Its last entry is still open, and is saved with the controller."""

    def __init__(
        self, reactor: Reactor, last: dict[str, Any] | None, view: View, books: "FeedBooks"
    ) -> None:
        self.view, self._books, self.unsaved = view, books, books.unsaved
        self._line, self._is_additive = reactor.line, reactor.control.additive is not None
        self._zone, self._has_doses = reactor.zone, reactor.pump.way != "rate"
        self._is_by_hand = reactor.pump.way == "hand"
        """Then only the plan is booked here, and what was fed in the logbook."""
        self.last = snapshot.load(Feeding, last) if last else None
        dose = view.dose
        self._seen = (dose.opened, dose.planned, dose.given) if dose else (0, 0.0, 0.0)
        self._total = dose.fed_total if dose else 0.0
        self._in_old_history: float | None = None
        """If the present dose is from before format 7: what the history has of it."""
        if dose and dose.opened and not last:
            self._in_old_history = (
                dose.given * (dose.status != "running") * (view.scale.volume or 1)
            )
        self._day: tuple[float, float, int] | None = None

    def follow_dose(self, now: float) -> float:
        """Take the controller's doses, and return what they have added since the last call."""
        view = self.view
        if (dose := view.dose) is None:
            return 0.0
        added, self._total = dose.fed_total - self._total, dose.fed_total
        if self._has_doses and self._seen != (dose.opened, dose.planned, dose.given):
            self._book_dose(dose, view, now)
        return added

    def _book_dose(self, dose: Dose, view: View, now: float) -> None:
        (opened, _, given), entry = self._seen, self.last
        self._seen = dose.opened, dose.planned, dose.given
        if dose.opened != opened:
            if entry and entry.dose == opened and dose.last_given != given:
                self._book(entry, dose.last_given, view.scale)
            entry, self._in_old_history = None, None
            for before, planned in dose.unseen:
                time = (dose.due_at or now) - 86400 * before
                unseen = self._open(time, dose.due_at_plant_time - before, view.scale)
                unseen.planned, self.unsaved[unseen.number] = planned * (unseen.volume or 1), unseen
        if entry is None or entry.dose != dose.opened:
            entry = self._open(dose.due_at or now, dose.due_at_plant_time, view.scale)
            entry.dose, entry.in_old_history = dose.opened, self._in_old_history
        if not entry.fed:
            entry.volume, entry.contents = view.scale.volume, dict(view.scale.contents)
            if entry.in_old_history is None:
                entry.planned = dose.planned * (entry.volume or 1.0)
        self._book(entry, dose.given, view.scale)

    def _book(self, entry: Feeding, given: float, scale: Scale) -> None:
        if not self._is_by_hand:
            litres = given * ((entry.volume and scale.volume) or 1.0)
            entry.fed = litres - (entry.in_old_history or 0.0)
        self.unsaved[entry.number] = entry

    def follow_flow(self, now: float, was_lost: bool) -> None:
        """Take a scan of a pump that runs all the time, or by the PLC's own timer."""
        if self._has_doses:
            return
        view, entry = self.view, self.last
        scale, days = view.scale, view.passed
        litres, feed = scale.volume or 1.0, view.feed
        before, plan = entry.rates if entry and entry.rates else (None, None)
        flow = (feed or 0.0) * litres
        if was_lost:  # only what has flowed both before and after is taken to have flowed meanwhile
            flow, days = min(flow, before or 0.0), days * (days <= _LONGEST_GAP)
        today = self._since_midnight(view, now)
        if entry is None or entry.dose or today is not None or not _is_of(entry, scale):
            rest = 0.0 if today is None else min(today, days)
            if entry and not entry.dose:
                self._add(entry, flow, plan, days - rest)
            ago = rest if view.keeps_calendar else 0.0
            earlier = entry.fed_before + entry.fed if entry and today is None else 0.0
            entry, days = self._open(now - 86400 * ago, view.now - rest, scale), rest
            entry.fed_before = earlier
        self._add(entry, flow, plan, days)
        asked, planned = view.output if view.writes else feed, view.planned_feed
        entry.rates = [asked and asked * litres, planned and planned * litres]

    def _add(self, entry: Feeding, flow: float, plan: float | None, days: float) -> None:
        entry.fed += flow * days
        if plan is not None:
            entry.planned = (entry.planned or 0.0) + plan * days
        self.unsaved[entry.number] = entry

    def _since_midnight(self, view: View, now: float) -> float | None:
        """Return the days since a new day began, the site's or the plant's; None if none has."""
        day, plant_day = self._day, math.floor(view.plant_clock + 1e-9)
        if day and day[0] <= now < day[1] and day[2] == plant_day:
            return None
        first, last = midnights(self._zone, now)
        self._day = first, last, plant_day
        began = day[0] if day else self.last.time if self.last else now
        if not first <= began < last:
            return (now - first) / 86400
        return max(view.plant_clock - plant_day, 0.0) if day else None

    def _open(self, time: float, plant_time: float, scale: Scale) -> Feeding:
        number = self._books.next_number()
        self.last = Feeding(number, time, plant_time, scale.volume, dict(scale.contents))
        self.last.line, self.last.is_additive = self._line, self._is_additive
        return self.last


class FeedBooks:
    """Those of all of a reactor's pumps. Their entries are numbered in one row."""

    def __init__(
        self, reactor: Reactor, last: Mapping[str, dict[str, Any] | None], view: View
    ) -> None:
        """`view` shows the controller as it was saved with each pump's `last` entry."""
        self.unsaved: dict[int, Feeding] = {}
        """By number. The store may not have them as they are now."""
        self._earlier = dict(last)
        self._number = max((entry["number"] for entry in last.values() if entry), default=0)
        self._books = {
            name: FeedBook(pump, last.get(name), view.of(name), self)
            for name, pump in reactor.pumps.items()
        }

    def next_number(self) -> int:
        if len(self.unsaved) >= _BACKLOG:
            del self.unsaved[min(self.unsaved)]
        self._number += 1
        return self._number

    def follow_doses(self, now: float) -> dict[str, float]:
        """Return what each pump's doses have added since the last call."""
        return {name: book.follow_dose(now) for name, book in self._books.items()}

    def follow_flows(self, now: float, was_lost: bool) -> None:
        for book in self._books.values():
            book.follow_flow(now, was_lost)

    def fed_today(self, name: str) -> float:
        """Return the reactor volumes that one pump has fed since midnight."""
        book = self._books[name]
        if (dose := book.view.dose) or (last := book.last) is None:
            return dose.fed_today if dose else 0.0
        return last.in_volumes(last.fed_before + last.fed, book.view.scale.volume)

    def last_entries(self) -> dict[str, dict[str, Any] | None]:
        books = self._books.items()
        return self._earlier | {name: snapshot.dump(book.last) for name, book in books if book.last}

    def copies(self) -> list[Feeding]:
        return [replace(entry) for entry in self.unsaved.values()]

    def note_written(self, entries: list[Feeding]) -> None:
        for entry in entries:
            if self.unsaved.get(entry.number) == entry:
                del self.unsaved[entry.number]


def _is_of(entry: Feeding, scale: Scale) -> bool:
    return entry.volume == scale.volume and entry.contents == scale.contents
