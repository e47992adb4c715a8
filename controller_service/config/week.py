"""Times of day on chosen days of the week, for doses and for programmes."""

import re
from collections.abc import Collection
from datetime import time
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_NUMBERS: dict[str, int] = {day: number for number, day in enumerate(WEEKDAYS)}
_RANGE = re.compile(r" ?(?:[-\u2013]|\bto\b) ?")


def _one_or_many(value: object) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, str | time) for each in values):
        raise ValueError('must be a list such as ["08:00"] or ["mon", "thu"]')
    return [each.zfill(5) if ":" in each else each for each in map(str, values)]


def _days(value: object) -> object:
    """Spell out lists such as "mon, wed" and ranges such as "mon-fri" or "fri-mon"."""
    days: list[str] = []
    for text in _one_or_many(value):
        for each in re.split(r"[\s,;]+", _RANGE.sub("-", text.lower()).strip(" ,;")):
            ends = [end[:3] if end.isalpha() else end for end in each.split("-")]
            if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
                raise ValueError(
                    f'{text[:40]!r} is no weekday or range, such as "mon" or "mon-fri"'
                )
            first, last = (_NUMBERS[end] for end in (ends[0], ends[-1]))
            days += [WEEKDAYS[(first + day) % 7] for day in range((last - first) % 7 + 1)]
    return days


Weekdays = Annotated[tuple[Weekday, ...], BeforeValidator(_days)]
TimesOfDay = Annotated[tuple[time, ...], Field(max_length=96), BeforeValidator(_one_or_many)]


def times_in_week(at: Collection[time], days: Collection[Weekday]) -> tuple[float, ...]:
    """Return them in days from Monday's midnight, in order, or raise `ValueError`."""
    if not (at and days):
        raise ValueError("days needs at least one day, and times of day in at")
    if any(moment.tzinfo for moment in at):
        raise ValueError("at is in the reactor's timezone, and takes no offset")
    hours = [moment.hour + moment.minute / 60 + moment.second / 3600 for moment in at]
    return tuple(sorted({WEEKDAYS.index(day) + hour / 24 for day in days for hour in hours}))


def day_and_time(days: float) -> tuple[Weekday, str]:
    """Write one of those times as its day and its time of day, to the minute."""
    hours, minutes = divmod(round(days * 1440), 60)
    return WEEKDAYS[hours // 24 % 7], f"{hours % 24:02}:{minutes:02}"
