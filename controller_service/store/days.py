"""The days of the calendar at the site."""

from datetime import UTC, date, datetime, timedelta

from controller_service.config.zone import Zone
from controller_service.control.numerics import clip

EARLY = 60.0
"""Seconds. A day of history begins so long before midnight, for a scan that is a little early."""
FIRST_DATE, LAST_DATE = 400 * 86400.0, 7e9
"""A computer that has no clock starts in 1970. All until 1971 counts as one day."""


def date_of(zone: Zone, moment: float) -> date:
    return date(1970, 1, 1) + timedelta((moment + zone(moment)) // 86400)


def midnights(zone: Zone, moment: float) -> tuple[float, float]:
    """Return the last midnight, and the next."""
    day = date_of(zone, clip(moment, FIRST_DATE, LAST_DATE))
    return zone.unix(day) if moment > FIRST_DATE else 0.0, zone.unix(day + timedelta(1))


def day_of(zone: Zone, moment: float) -> date:
    """Return the day of a row of history."""
    return date_of(zone, moment + EARLY)


def start_of_day(zone: Zone, moment: float) -> float:
    return max(midnights(zone, moment + EARLY)[0] - EARLY, 0.0)


def end_of_day(zone: Zone, moment: float) -> float:
    return midnights(zone, moment + EARLY)[1] - EARLY


def local_text(zone: Zone, moment: float) -> str:
    """Return a Unix time as the site's clocks show it."""
    return f"{datetime.fromtimestamp(moment + zone(moment), UTC):%Y-%m-%d %H:%M}"
