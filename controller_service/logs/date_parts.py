"""A timestamp that is spread over columns, such as Year, Month and Day, as one or two columns."""

from collections.abc import Sequence

import polars as pl

from controller_service.logs.cells import is_moment
from controller_service.logs.headers import part_of_time
from controller_service.logs.messages import option, shown
from controller_service.logs.types import LogError

_CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1}


def is_spread(headings: Sequence[str]) -> bool:
    """Whether the columns are more than a date and a time of day."""
    parts = set(map(part_of_time, headings))
    return len(headings) > 2 or (len(headings) == 2 and bool(parts & {"year", "month"}))


def join_parts(headings: Sequence[str], columns: Sequence[pl.Series]) -> list[pl.Series]:
    """The dates, and the times of day if there are any."""
    columns = [cells.str.replace(r"^(\d+)[.,]0*$", "$1") for cells in columns]
    parts = _by_heading(headings, columns) or _by_order(columns)
    if "date" in parts:
        dates = parts["date"]
    elif "year" not in parts:
        raise LogError(
            f"the date in {', '.join(map(shown, headings))} has no year: add a column for it, or "
            "give its pattern, as in " + option("time_format", "'%m %d'")
        )
    else:
        dates = _dates(parts)
    if "clock" in parts:
        return [dates, parts["clock"]]
    return [dates, _clock(parts)] if "hour" in parts else [dates]


def _by_heading(headings: Sequence[str], columns: Sequence[pl.Series]) -> dict[str, pl.Series]:
    """Each part's cells. Empty if the headings do not tell them all."""
    parts: dict[str, pl.Series] = {}
    for heading, cells in zip(headings, columns, strict=True):
        first = next(iter(cells.filter(cells != "")), "")
        part = part_of_time(heading)
        if is_moment(first):
            part = "clock" if first.partition(":")[0].isdecimal() else "date"
        elif part == "month" and {"month", "hour"} <= parts.keys():  # YYYY MM DD hh mm
            part = "minute"
        elif part is None and {"year", "day"} <= parts.keys():
            part = "clock"
        if part is None or part in parts:
            return {}
        parts[part] = cells
    return parts


def _by_order(columns: Sequence[pl.Series]) -> dict[str, pl.Series]:
    """Where the year is not first, the order of day and month is left to the reader of dates."""
    first = next(iter(columns[0].filter(columns[0] != "")), "")
    if is_moment(first):
        parts, rest = {"date": columns[0]}, columns[1:]
    elif len(columns) < 3:
        return {}
    else:
        one, two, three = map(_filled_down, columns[:3])
        parts, rest = {"date": one + "/" + two + "/" + three}, columns[3:]
    if len(rest) == 1 and rest[0].str.contains(":").any():
        return parts | {"clock": rest[0]}
    return parts | dict(zip(_CLOCK_PARTS, rest, strict=False))


def _filled_down(cells: pl.Series) -> pl.Series:
    """People write a year or a month on its first row only."""
    return cells.replace("", None).fill_null(strategy="forward").fill_null("")


def _dates(parts: dict[str, pl.Series]) -> pl.Series:
    year = _filled_down(parts["year"])
    year = year.str.replace(r"^([0-6]\d)$", "20${1}").str.replace(r"^([7-9]\d)$", "19${1}")
    days = parts.get("day", parts.get("day of year"))
    if days is not None and parts.keys() & {"clock", "hour"}:
        days = _filled_down(days)
    if days is not None and "month" not in parts:
        dates = (year + " " + days).str.to_date("%Y %j", strict=False)
        return dates.cast(pl.String).fill_null("")
    if "month" not in parts:
        raise LogError(f"the date has a year but no month: correct {option('time', 'HEADER')}")
    return year + "-" + _filled_down(parts["month"]) + "-" + ("1" if days is None else days)


def _clock(parts: dict[str, pl.Series]) -> pl.Series:
    seconds = pl.sum_horizontal(
        (
            pl.lit(parts[part]).str.replace(",", ".").cast(pl.Float64, strict=False) * size
            for part, size in _CLOCK_PARTS.items()
            if part in parts
        ),
        ignore_nulls=False,
    )
    whole = seconds.round().cast(pl.Int64, strict=False)
    fields = (whole // 3600, whole // 60 % 60, whole % 60)
    text = pl.concat_str([field.cast(pl.String).str.zfill(2) for field in fields], separator=":")
    return pl.select(text.fill_null("")).to_series()
