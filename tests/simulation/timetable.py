"""Times of day at the site, through both changes of daylight saving."""

from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Berlin")
WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Interval(NamedTuple):
    start: float
    end: float
    length: float
    """In seconds of the wall clock, which a dose's amount goes by."""


def day_of(moment):
    return datetime.fromtimestamp(moment, ZONE).date()


def midnight_after(moment):
    return datetime.combine(day_of(moment) + timedelta(1), time(), ZONE).timestamp()


def is_repeated(moment):
    """Whether it lies in the second pass of the hour that comes twice in autumn."""
    return bool(datetime.fromtimestamp(moment, ZONE).fold)


def written(moment):
    return datetime.fromtimestamp(moment, ZONE).strftime("%a %Y-%m-%d %H:%M:%S")


def interval_at(moment, times, days):
    """Return the interval from the last of these times of day to the next."""
    return next(i for i in _intervals(day_of(moment), times, days) if i.start <= moment < i.end)


@lru_cache(1000)
def _intervals(today, times, days):
    dates = (today + timedelta(n) for n in range(-8, 9))
    walls = [
        datetime.combine(date, time.fromisoformat(at))
        for date in dates
        if WEEK[date.weekday()] in days
        for at in times
    ]
    firsts = {}
    for wall in walls:
        firsts.setdefault(_moment(wall), wall)
    return [
        Interval(start, end, (firsts[end] - firsts[start]).total_seconds())
        for start, end in pairwise(firsts)
    ]


def _moment(wall):
    """A time that summer time skips comes at the change, and a repeated one the first time."""
    moment = wall.replace(tzinfo=ZONE).timestamp()
    if datetime.fromtimestamp(moment, ZONE).hour != wall.hour:
        return wall.replace(hour=3, minute=0, tzinfo=ZONE).timestamp()
    return moment
