"""Calendar dates as people write them, and which of day and month comes first."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from controller_service.logs.messages import on_lines, shown
from controller_service.logs.types import Floats, Integers, LogError

DAY = 86_400.0
EPOCH = date(1970, 1, 1)
_DAY_FIRST = "--day-first or --month-first (or `day_first` in the config's log table)"
# English, German, French, Spanish, Portuguese, Italian and Dutch, by their first letters.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov"),
    "dec|dez|dic",
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]*\.?"
_YEARLESS = re.compile(
    rf"(?:\d\d?\.\d\d?\.|0\d\.\d\d|\d\d?/\d\d?|\d\d?[-. ]*{_MONTH}|{_MONTH}[- ]\d\d?)"
    r"(?: \d\d?:\d\d(?::\d\d)?)?"
)
_DAY_AND_MONTH = re.compile(r"(0?[1-9]|[12]\d|3[01])\.(0?[1-9]|1[0-2])")
_ALL_SHORT = re.compile(r"\d\d[-/]\d\d[-/]\d\d(?!\d)")


def check_years(cells: Sequence[str], may_be_numbers: bool = True) -> None:
    """Refuse a column of dates with no year. "24.12" is one only where no number is meant."""
    texts = [cell.strip()[:60] for cell in cells if cell]
    found = [text for text in texts if _YEARLESS.fullmatch(text.lower())]
    if (found or not may_be_numbers) and all(map(_DAY_AND_MONTH.fullmatch, texts)):
        found = texts
    if 2 * len(found) > len(texts):
        raise LogError(f"the date {shown(found[0])} has no year: show the years in the sheet")


def _day_number(year: int, month: int, day: int) -> float:
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - EPOCH).days if 1900 <= year < 2200 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _readings(text: str) -> tuple[float, float, float]:
    """Days since 1970 with the day first, the month first and the year first; NaN if impossible."""
    text = unicodedata.normalize("NFD", text[:60].lower()).encode("ascii", "ignore").decode() + " "
    fields = re.findall(r"\d+", text)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    numbers = [int(field) for field in fields]
    certain = np.nan
    if len(fields) == 2:
        words = reversed(re.findall("[a-z]{3,}", text))  # A weekday comes before the month.
        named = (n for word in words for n, m in enumerate(_MONTHS, 1) if re.match(m, word))
        day, year = numbers[::-1] if len(fields[0]) == 4 else numbers
        certain = _day_number(year, next(named, 0), day)
    elif len(fields) == 3 and len(fields[0]) == 4:
        certain = _day_number(*numbers)
    elif len(fields) == 3 and len(fields[2]) in (2, 4):
        a, b, c = numbers
        year_first = _day_number(a, b, c) if len(fields[0]) == len(fields[2]) else np.nan
        return _day_number(c, b, a), _day_number(c, a, b), year_first
    return certain, certain, certain


def with_century(cells: Sequence[str], today: date) -> list[str]:
    """Write 27-01-15 as 2027-01-15, if only that makes all of them recent."""
    heads = [_ALL_SHORT.match(cell) for cell in cells if cell]
    if not heads or not all(heads):
        return list(cells)
    days = np.array([_readings(head[0]) for head in heads if head]) - (today - EPOCH).days
    dmy, mdy, ymd = np.nan_to_num(np.abs(days), nan=np.inf).max(axis=0)
    return [cell and f"20{cell}" if ymd < min(dmy, mdy) else cell for cell in cells]


def read_dates(
    cells: pl.Series, clock: Floats, lines: Integers, day_first: bool | None, notes: list[str]
) -> Floats:
    """Seconds from 1970 to each date's midnight, NaN where there is no date.

    `clock`, the seconds since midnight, helps to tell the order of day and month.
    """
    texts = cells.unique(maintain_order=True)
    spelt = texts.str.replace_all("[年月년월]", "-")
    table = np.array([_readings(text) for text in spelt], dtype=float).reshape(-1, 3) * DAY
    row = cells.replace_strict(texts, np.arange(len(texts)), return_dtype=pl.Int64).to_numpy()
    dmy, mdy, ymd = table[row].T
    if np.array_equal(dmy, mdy, equal_nan=True) and np.array_equal(dmy, ymd, equal_nan=True):
        return np.asarray(dmy)
    only_dmy, only_mdy = np.isnan(mdy) & ~np.isnan(dmy), np.isnan(dmy) & ~np.isnan(mdy)
    if day_first is not None:
        wrong = only_mdy if day_first else only_dmy
        if wrong.any():
            raise LogError(
                f"the date {shown(cells[int(np.argmax(wrong))])} ({on_lines(lines[wrong])}) cannot "
                f"have the {'day' if day_first else 'month'} first: correct it, or {_DAY_FIRST}"
            )
    elif _year_comes_first(dmy, mdy, ymd):
        notes.append(f"read dates such as {shown(texts[0])} with the year first")
        return np.asarray(ymd)
    elif only_dmy.any() and only_mdy.any():
        one, other = int(np.argmax(only_dmy)), int(np.argmax(only_mdy))
        raise LogError(
            f"the date {shown(cells[one])} on line {lines[one]} has the day first, but "
            f"{shown(cells[other])} on line {lines[other]} has the month first: correct the file"
        )
    elif only_dmy.any() or only_mdy.any():
        day_first = bool(only_dmy.any())
    else:
        day_first = _infer_order(cells, dmy + clock, mdy + clock, lines, notes)
    chosen = np.asarray(dmy if day_first else mdy)
    _check_half_converted(cells, chosen, lines)
    return chosen


def order_in_labels(labels: Sequence[str]) -> bool | None:
    """Whether the day comes first, by a pattern such as 'dd/mm/yyyy' in the header."""
    text = " ".join(labels).lower()
    if re.search(r"(?<![yja]\W)\b(dd|tt|jj)\Wmm\W", text):
        return True
    return False if re.search(r"(?<!y\W)\bmm\Wdd\W", text) else None


def _span(seconds: Floats) -> float:
    known = seconds[~np.isnan(seconds)]
    return float(np.ptp(known)) if len(known) else np.inf


def _year_comes_first(dmy: Floats, mdy: Floats, ymd: Floats) -> bool:
    """24-03-01, 24-03-02, ... are days in a row, not the same day of years in a row."""
    if np.isnan(ymd).sum() > min(np.isnan(dmy).sum(), np.isnan(mdy).sum()):
        return False
    return 3 * _span(ymd) < min(_span(dmy), _span(mdy))


def _infer_order(
    cells: pl.Series, dmy: Floats, mdy: Floats, lines: Integers, notes: list[str]
) -> bool:
    doubtful = ~np.isnan(dmy) & (dmy != mdy)
    if not doubtful.any():
        return True
    first = int(np.argmax(doubtful))
    # No country writes the month first with dots. Within one day, elapsed time is the same.
    if "." in cells[first] or np.ptp((dmy - mdy)[~np.isnan(dmy)]) == 0:
        notes.append(f"read {shown(cells[first])} with the day first; if not, give --month-first")
        return True
    for day_first, seconds in ((True, dmy), (False, mdy)):
        steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
        if steps.max() <= DAY / 2:
            notes.append(
                f"read {shown(cells[first])} with the {'day' if day_first else 'month'} first: "
                "only then do the rows run on across midnight"
            )
            return day_first
    raise LogError(
        f"the date {shown(cells[first])} on line {lines[first]} is ambiguous, and no date in the "
        f"file shows whether the day or the month comes first: give {_DAY_FIRST}"
    )


def _check_half_converted(cells: pl.Series, seconds: Floats, lines: Integers) -> None:
    """A foreign spreadsheet swaps day and month where it can, and leaves the rest as text."""
    iso = cells.str.contains(r"^\d{4}-\d\d-\d\d$")
    if not iso.any() or iso.all() or cells.filter(iso).str.contains(r"(1[3-9]|[23]\d)$").any():
        return
    steps = np.diff(seconds[~np.isnan(seconds)])
    if (steps > 0).any() and (steps < 0).any():
        first = iso.arg_true()[0]
        raise LogError(
            f"dates are written in two ways and out of order ({shown(cells[first])} on line "
            f"{lines[first]}): a spreadsheet has probably swapped day and month in some. "
            "Read the original export instead"
        )
