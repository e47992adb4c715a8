"""Holds a sheet's cells against the logbook: what is new, what has changed, and what is there."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from controller_service.control.signals.table import is_never_zero
from controller_service.importing.changes import Changes
from controller_service.importing.sheet import Cell, Sheet
from controller_service.logs.messages import on_lines
from controller_service.logs.types import LogError
from controller_service.store.batches import Batches
from controller_service.store.days import date_of
from controller_service.store.entries import Entry
from controller_service.store.interpreter import Interpreter

_NEAR = {"result": 3600.0, "dose": 6 * 3600.0, "addition": 6 * 3600.0, "batch": 3600.0}
"""Seconds. An entry that somebody has typed so close to a row's time is taken to be that row."""
UNDONE, _GONE = "Its import was withdrawn", "It is no longer in"
"""Why an import has withdrawn an entry. Only such a one comes back with its cell."""


def _topic(entry: Entry) -> str:
    return entry.additive or entry.subject


@dataclass(frozen=True)
class Stamp:
    """Who imports what, and when."""

    name: str
    who: str
    now: float
    number: int
    plant_time: float
    """That of `now`."""

    def on(self, entry: Entry) -> Entry:
        plant_time = round(self.plant_time + (entry.time - self.now) / 86400, 6)
        return entry._replace(plant_time=plant_time, import_id=self.number, is_dated=True)


class Comparison:
    """For one reactor."""

    def __init__(
        self,
        interpreter: Interpreter,
        entries: Iterable[Entry],
        pumped: Collection[tuple[str, date]],
        stamp: Stamp,
    ) -> None:
        """`pumped` are the pumps, by name, and the days whose feed the service has booked."""
        self._interpreter, self._pumped, self._stamp = interpreter, pumped, stamp
        self.changes = Changes(interpreter.reactor)
        self._imported: dict[tuple[str, str, str], Entry] = {}
        self._typed: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._fed: dict[date, set[bool]] = defaultdict(set)
        """By day: whether its doses name a feed."""
        self._on_day: dict[tuple[str, str, date], list[str]] = defaultdict(list)
        for entry in sorted(entries, key=lambda entry: (not entry.is_withdrawn, entry.id)):
            if entry.kind == "dose" and not entry.is_withdrawn:
                self._fed[self._day(entry)[2]].add(bool(entry.line))
            if entry.cell and not (entry.reason or "").startswith((UNDONE, _GONE)):
                self._imported[entry.kind, _topic(entry), entry.cell[1]] = entry
                self._on_day[self._day(entry)].append(entry.cell[1])
            elif not (entry.is_withdrawn or entry.is_emulated):
                self._typed[entry.kind, _topic(entry)].append(entry.time)
        for times in self._typed.values():
            times.sort()
        self._seen: set[tuple[str, str, str]] = set()
        self._huge: list[int] = []

    def take(self, sheet: Sheet, batches: Sequence[Entry]) -> None:
        """`batches` are the versions of those that the logbook has."""
        self.changes.notes, self.changes.problems = sheet.notes, sheet.unread
        new = [
            entry._replace(id=entry.id or 10**15 + place)
            for place, cell in enumerate(sheet.batches())
            if (entry := self._take(cell))
        ]
        parts = sheet.reactor.control.feedstock
        self._interpreter.batches = Batches(parts, [*batches, *new])
        taken, refused = defaultdict[str, int](int), defaultdict[str, list[str]](list)
        for cell in sheet.cells():
            self._take(cell, refused[self._what(cell.entry)])
            taken[self._what(cell.entry)] += 1
        for what, causes in refused.items():
            if len(causes) > max(2, taken[what] / 2):
                raise LogError(
                    f"most values of {what} cannot be right (is the unit?), such as {causes[0]}"
                )
        if self._huge:
            self.changes.notes.append(
                f"check the feed ({on_lines(self._huge)}): it is over three times the pump's max"
            )
        self._withdraw_what_has_gone(sheet)

    def _what(self, entry: Entry) -> str:
        label = self._interpreter.reactor.control.context.label(entry.subject)
        return entry.line or {"dose": "the feed", "batch": "the batch"}.get(entry.kind, label)

    def _day(self, entry: Entry) -> tuple[str, str, date]:
        return entry.kind, _topic(entry), date_of(self._interpreter.reactor.zone, entry.at)

    def _known_as(self, entry: Entry, key: str) -> str:
        """A row may have been imported with only a date, and have a time now, or the reverse."""
        keys = self._on_day.get(self._day(entry), [])
        others = (each for each in keys if len(each) != len(key))
        free = (each for each in others if (entry.kind, _topic(entry), each) not in self._seen)
        return key if key in keys else next(free, key)

    def _take(self, cell: Cell, refused: list[str] | None = None) -> Entry | None:
        """Return the version that it makes, if any."""
        entry, key, line = cell
        key = self._known_as(entry, key)
        stamp, changes, place = self._stamp, self.changes, (entry.kind, _topic(entry), key)
        value = entry.vs if entry.kind == "batch" else f"{entry.typed} {entry.vs or ''}".strip()
        was = self._imported.get(place)
        if was and was.cell and was.cell[2] == value:
            self._seen.add(place)
            changes.unchanged += 1
            return None
        if not was and (why := self._why_not(entry, is_by_day=len(key) == 10)):
            changes.leave_out(self._what(entry), why, line)
            return None
        try:
            entry = self._worked_out(
                entry._replace(cell=(stamp.name, key, value or ""), is_dated=True)
            )
        except ValueError as error:
            cause = str(error).partition(": check it")[0]
            changes.leave_out(self._what(entry), f"{value!r}: {cause}", line)
            if refused is not None:
                refused.append(f"{value!r} on line {line}: {cause}")
            return None
        self._seen.add(place)
        if entry.kind == "dose" and self._interpreter.of_line(entry.line).is_huge(cell.entry.value):
            self._huge.append(line)
        if was is None:
            changes.add(entry := stamp.on(entry)._replace(entered_at=stamp.now, who=stamp.who))
            return entry
        kept = {
            name: getattr(was, name)
            for name in ("at", "note", "id", "version", "entered_at", "who")
        }
        changes.change(entry := stamp.on(entry._replace(**kept).next_version(stamp.now, stamp.who)))
        return entry

    def _worked_out(self, entry: Entry) -> Entry:
        interpreter = self._interpreter
        if entry.kind == "result":
            return interpreter.with_result(entry, entry.value)
        if entry.kind in ("dose", "addition"):  # the past may have had other limits
            own = interpreter.of_line(entry.line)
            return own.with_dose(entry._replace(is_confirmed=True), entry.value)
        return interpreter.typed(entry)

    def _why_not(self, entry: Entry, is_by_day: bool) -> str | None:
        zone, now = self._interpreter.reactor.zone, self._stamp.now
        if entry.at > now + 300:
            return "in the future"
        if entry.kind == "result" and is_never_zero(entry.subject) and not entry.value:
            return "an exact zero, which is rather no result"
        is_fed = entry.kind in ("dose", "addition") and self._pumped
        if is_fed and (entry.line, date_of(zone, entry.at)) in self._pumped:
            return "the service has booked that day's feed itself"
        if entry.kind == "dose" and self._fed[date_of(zone, entry.at)] == {not entry.line}:
            how = "as a whole" if entry.line else "under the names of several"
            return f"the logbook has that day's feed {how}: withdraw that first to replace it"
        times = self._typed.get((entry.kind, _topic(entry)), [])
        place = bisect_left(times, entry.at)
        for time in times[max(place - 1, 0) : place + 1]:
            is_same_day = date_of(zone, time) == date_of(zone, entry.at)
            if is_same_day if is_by_day else abs(time - entry.at) <= _NEAR[entry.kind]:
                return "somebody has entered one for that time, which stands"
        return None

    def _withdraw_what_has_gone(self, sheet: Sheet) -> None:
        """A cell that this very sheet had, and has no more, is a correction too."""
        (first, last), subjects, stamp = sheet.span, sheet.subjects, self._stamp
        outside = set()
        for place, entry in self._imported.items():
            is_its_own = entry.cell and entry.cell[0] == stamp.name and place[:2] in subjects
            if not is_its_own or place in self._seen or entry.is_withdrawn:
                continue
            if first <= entry.at <= last:
                gone = {"is_withdrawn": True, "reason": f"{_GONE} {stamp.name}"}
                self.changes.change(stamp.on(entry.next_version(stamp.now, stamp.who, **gone)))
            else:  # it may be another month's sheet
                outside.add(self._day(entry)[2].isoformat())
        if outside and self.changes.unchanged:
            dates = " to ".join(sorted({min(outside), max(outside)}))
            self.changes.notes.append(
                f"what this file had for {dates} is outside its dates now, and stays: if that was "
                "a mistyped date, withdraw those entries in the logbook"
            )
