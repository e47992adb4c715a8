"""Matches wanted columns to a header's names."""

from collections.abc import Callable, Sequence

from controller_service.config.log import FileSettings
from controller_service.logs.cells import after_name, fold, name_and_unit
from controller_service.logs.types import Column, ColumnKey

SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden"), 3600.0),
    **dict.fromkeys(("d", "day", "days", "tag", "tage", "jours", "dias"), 86_400.0),
    **dict.fromkeys(("wk", "week", "weeks"), 604_800.0),
}
"""The seconds in each unit of elapsed time."""
TIME_NAMES = (
    "timestring",  # WinCC's, whose Time_ms beside it is no elapsed time.
    *("time", "timestamp", "date time", "date and time", "time of day", "elapsed", "elapsed time"),
    *("zeit", "uhrzeit", "zeitstempel", "heure", "hora", "tijd"),
)
DATE_NAMES = ("date", "datum", "fecha", "data")
ELAPSED_NAMES = ("day", "days", "hour", "hours", "minutes", "seconds", "t")
"""Used only when there is no better column."""
PART_NAMES = {
    "year": ("year", "yyyy", "yy", "yr", "jahr", "année", "annee", "año", "ano", "anno", "jaar"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mês", "mese", "maand"),
    "day": ("day", "dayofmonth", "dd", "dy", "tag", "jour", "día", "dia", "giorno", "dag"),
    "day of year": ("doy", "dayofyear", "yday", "julianday", "jday"),
    "hour": ("hour", "hours", "hh", "hr", "stunde"),
    "minute": ("minute", "minutes", "min", "mi"),
    "second": ("second", "seconds", "sec", "ss", "sekunde"),
}
"""The headings of a timestamp that is spread over several columns."""
TAG_NAMES = (
    *("varname", "tagname", "tagpath", "tag", "nodeid", "variable", "parameter", "analyte"),
    *("signal", "field", "metric", "sensor", "item", "name"),
)
VALUE_NAMES = ("varvalue", "value", "realvalue", "floatvalue", "result", "reading", "wert")
"""The headings of a log with a row for each tag and time."""


def is_time_unit(text: str) -> bool | None:
    """True for a unit of time or 'UTC', in the manner of `Column.agrees`."""
    return fold(text) in SECONDS or fold(text) == "utc" or None


def matches(
    header: Sequence[str], key: ColumnKey, agrees: Callable[[str], bool | None]
) -> list[int]:
    """The columns that fit `key` best: as typed, in any case, or with a unit after the name."""
    if isinstance(key, int):
        return []
    folded = fold(key)
    tests: tuple[Callable[[str], bool], ...] = (
        lambda cell: cell.strip() == key.strip(),
        lambda cell: fold(cell) == folded,
        lambda cell: fold(name_and_unit(cell)[0]) == folded,
        lambda cell: bool(unit := after_name(cell, key)) and agrees(unit) is not None,
    )
    near = [n for n, cell in enumerate(header) if cell.strip() and fold(cell).startswith(folded)]
    for test in tests:
        if found := [n for n in near if test(header[n])]:
            return found
    return []


def first_match(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns that fit the first of the time column's `names` that any fits."""
    return next((found for name in names if (found := matches(header, name, is_time_unit))), [])


def headed(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The first column that is headed by the earliest of `names`, and nothing more."""
    folded = [fold(cell) for cell in header]
    return next((folded.index(name) for name in names if name in folded), None)


def count_known(header: Sequence[str], columns: Sequence[Column], options: FileSettings) -> int:
    """How many wanted columns, time among them, a row would name if it were the header."""
    count = sum(bool(matches(header, c.key or c.name, c.agrees)) for c in columns)
    tags = TAG_NAMES if options.tag_column is None else [fold(str(options.tag_column))]
    values = VALUE_NAMES if options.value_column is None else [fold(str(options.value_column))]
    if not count and None not in (headed(header, tags), headed(header, values)):
        count = 2  # More than a row of data, which names one tag.
    if options.time:
        return count + sum(bool(matches(header, key, is_time_unit)) for key in options.time)
    return count + names_a_time(header)


def names_a_time(header: Sequence[str]) -> bool:
    years = headed(header, PART_NAMES["year"])
    return bool(first_match(header, TIME_NAMES + DATE_NAMES)) or years is not None


def part_of_time(heading: str) -> str | None:
    """Which part of a timestamp a heading names, such as "month"."""
    name = fold(name_and_unit(heading)[0])
    return next((part for part, names in PART_NAMES.items() if name in names), None)
