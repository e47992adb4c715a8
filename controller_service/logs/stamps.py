"""Splits timestamps into a date, a time of day and an offset from UTC."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from controller_service.logs.messages import option
from controller_service.logs.types import Floats, LogError

_STAMP = (
    r"^(?:(?<date>.*?\d(?: ?d(?:ays?)?|\D)??)(?:[T_,\s-]+))??"
    r"(?<h>\d+):(?<m>[0-5]?\d)(?::(?<s>[0-5]\d(?:[.,]\d+)?))?\s*(?<rest>[A-Za-z+-].*)?$"
)
_REST = re.compile(r"(?:([ap])\.?\s?m\.?)?\s*([a-z]*)\s*(?:([-+])(\d\d?):?(\d\d)?)?")
# Only abbreviations with one meaning in wide use.
_HOURS_EAST = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "jst": 9},
}


@dataclass(frozen=True)
class Stamps:
    """The parts of each cell. One with no time of day is all `date`."""

    date: pl.Series
    clock: Floats
    """Seconds since midnight, NaN if there is no time of day."""
    offset: Floats
    """Seconds east of UTC, NaN if not stated."""


def split_stamps(cells: pl.Series) -> Stamps:
    """The parts of '31/01/2024 2:30 PM', '2024-01-31T14:30:00+01:00', '14:30' and their like."""
    if cells.head(100).str.contains(r"^\d{8}T?\d{4}").any():
        cells = cells.str.replace(r"^(\d{8})T?(\d\d)(\d\d)(\d\d)", "$1 $2:$3:$4")
        cells = cells.str.replace(r"^(\d{8})T?(\d\d)(\d\d)", "$1 $2:$3")
    parts = cells.str.extract_groups(_STAMP).struct.unnest()
    hours, minutes, seconds = (
        parts[name].str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
        for name in "hms"
    )
    rest = parts["rest"].fill_null("")
    endings = rest.unique()
    meaning = np.array([_ending(text) for text in endings], dtype=float).reshape(-1, 2)
    row = rest.replace_strict(endings, np.arange(len(endings)), return_dtype=pl.Int64).to_numpy()
    half_day, offset = meaning[row].T
    hours = np.where(half_day < 0, hours, np.where(hours <= 12, hours % 12 + half_day, np.nan))
    clock = hours * 3600 + minutes * 60 + np.nan_to_num(seconds)
    date = parts["date"].fill_null("").zip_with(pl.Series(~np.isnan(clock)), cells)
    return Stamps(date, clock, offset)


def _ending(text: str) -> tuple[float, float]:
    """The hours that AM or PM adds (-1 if neither, NaN if unreadable), and the UTC offset."""
    match = _REST.fullmatch(text.lower())
    if not match or match[2] not in ("", "h", "uhr", *_HOURS_EAST):
        return np.nan, np.nan
    half, name, sign, hours, minutes = match.groups()
    offset = _HOURS_EAST.get(name, np.nan) * 3600
    if sign:
        offset = float(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    return {"a": 0, "p": 12, None: -1}[half], offset


def by_format(cells: pl.Series, pattern: str) -> tuple[Floats, Floats]:
    """Wall time in seconds since 1970 and the UTC offset, by a `strptime` pattern."""
    wall, offset = np.full((2, len(cells)), np.nan)
    epoch = datetime(1970, 1, 1)  # noqa: DTZ001  Wall time has no zone yet.
    for row, cell in enumerate(cells):
        try:
            moment = datetime.strptime(cell, pattern)  # noqa: DTZ007
        except re.error:
            raise LogError(
                f"{pattern!r} repeats a field: correct {option('time_format', 'PATTERN')}"
            ) from None
        except ValueError:
            continue
        wall[row] = (moment.replace(tzinfo=None) - epoch).total_seconds()
        if (east := moment.utcoffset()) is not None:
            offset[row] = east.total_seconds()
    return wall, offset
