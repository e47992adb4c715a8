"""When the feed was not the plan's and why, and which alarms stood."""

from collections.abc import Iterator
from typing import NamedTuple

from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.numerics import HOUR
from controller_service.studies.report.record import Day, Event, Record

NEAR = 0.05
"""A day's feed that is within this share of the plan's is as planned."""
_DEPARTING = ("manual", "stop", "failsafe", "alarm feed")
_EXPLAINING = (
    *_DEPARTING, "shadow", "connecting", "alarm guard", "alarm pump", "alarm saturation",
    "alarm restart", "alarm doubt",
)  # fmt: skip
_MOST_REASONS = 4


class Spell(NamedTuple):
    """The time for which a state or an alarm lasted."""

    began: Event
    ended: Event | None

    @property
    def what(self) -> str:
        kind, subject = self.began.kind, self.began.subject
        return f"alarm {subject.partition('.')[0]}" if kind == "alarm" else subject

    @property
    def is_brief(self) -> bool:
        """As for a slip that was corrected. It explains least."""
        return self.ended is not None and self.ended.plant_time - self.began.plant_time < HOUR

    def touches(self, first: int, last: int) -> bool:
        return self.began.day <= last and (self.ended is None or self.ended.day >= first)


class Departure(NamedTuple):
    first: int
    last: int
    reason: str


def spells_of(record: Record) -> list[Spell]:
    """Return those that reach into the report's days, in the order of their beginnings."""
    spells, standing = list[Spell](), dict[str, Event]()
    for event in record.events:
        key = "state" if event.kind == "state" else f"alarm {event.subject}"
        if event.kind in ("state", "alarm", "alarm_cleared"):
            if key in standing:
                spells.append(Spell(standing.pop(key), event))
            if event.kind != "alarm_cleared":
                standing[key] = event
    spells += [Spell(event, None) for event in standing.values()]
    inside = (spell for spell in spells if spell.touches(record.first, record.last))
    return sorted(inside, key=lambda spell: spell.began.plant_time)


def departures_of(record: Record, spells: list[Spell]) -> Iterator[Departure]:
    """Yield each run of days with a feed unlike the plan's, a cut, a stop or a manual feed."""
    marked = {number for number, day in record.days.items() if _is_off(day)}
    for spell in (each for each in spells if each.what in _DEPARTING):
        last = min(spell.ended.day, record.last) if spell.ended else record.last
        marked.update(range(max(spell.began.day, record.first), last + 1))
    lost = [each for each in _lost_doses(record) if record.first <= each.day <= record.last]
    marked.update(each.day for each in lost)
    spells = [spell for spell in spells if spell.what in _EXPLAINING or _is_below_plan(spell)]
    for first in sorted(day for day in marked if day - 1 not in marked):
        last = first
        while last + 1 in marked:
            last += 1
        reasons = list(dict.fromkeys(_reasons(record, spells, lost, first, last)))
        if (more := len(reasons) - _MOST_REASONS) > 1:
            reasons[_MOST_REASONS:] = [f"And {more} more, which are among the events"]
        yield Departure(first, last, ". ".join(reasons) or "No reason is on record")


def _is_off(day: Day) -> bool:
    amounts = [(day["planned"], day["fed"])]
    amounts += [
        (each["planned_litres"], each["fed_litres"]) for each in day.get("feeds", {}).values()
    ]
    return bool(day["is_whole"]) and any(
        planned is not None and abs((fed or 0.0) - planned) > NEAR * planned + 1e-12
        for planned, fed in amounts
    )


def _is_below_plan(spell: Spell) -> bool:
    """A law may take over below its plan, as in a start-up, and that raises no alarm."""
    return spell.what == "auto" and "% of the plan" in spell.began.message


def _lost_doses(record: Record) -> Iterator[Event]:
    """One that nobody confirmed is missed only when the next is near, and may be entered later."""
    for event in record.events:
        if event.kind != "dose" or event.subject not in ("missed", "ended", "passed_over"):
            continue
        if "nobody confirmed" not in event.message:
            yield event
            continue
        week = (record.day(event.day - back) for back in range(1, WEEK + 1))
        days = next((day for day in week if day.get("planned")), {}), record.day(event.day)
        if short := [day for day in days if _is_short(day)]:
            yield event._replace(day=short[0]["day"])


def _is_short(day: Day) -> bool:
    return bool(day.get("is_whole")) and (day["fed"] or 0.0) < 0.999 * (day["planned"] or 0.0)


def _reasons(
    record: Record, spells: list[Spell], lost: list[Event], first: int, last: int
) -> Iterator[str]:
    spells = [spell for spell in spells if spell.touches(first, last)]
    if first > record.first:  # The words with which a law took over are of that time only.
        spells = [each for each in spells if each.what != "auto" or each.began.day >= first - 1]
    yield from (spell.began.message.rstrip(".") for spell in spells if not spell.is_brief)
    since = min([first, *(spell.began.day for spell in spells if spell.what in _DEPARTING)])
    for event in record.events:
        if event.kind == "mode" and event.note and since <= event.day <= last:
            yield f"{event.message}: {event.note}"
    for event in (each for each in lost if first <= each.day <= last):
        yield event.message.removesuffix(". It is not made up for")
    for day in record.between(first, last):
        yield from (note for note in day["notes"] if note.startswith("Fed "))
    yield from (spell.began.message.rstrip(".") for spell in spells if spell.is_brief)
