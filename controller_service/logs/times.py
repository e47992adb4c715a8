"""The time of each row, from timestamps, a date beside a time of day, or elapsed time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np
import polars as pl

from controller_service.config.log import FileSettings
from controller_service.logs.cells import fold, is_moment
from controller_service.logs.dates import DAY, check_years, order_in_labels, read_dates
from controller_service.logs.daylight import to_utc, without_zone
from controller_service.logs.headers import DATE_NAMES, SECONDS
from controller_service.logs.messages import counted, on_lines, option, shown
from controller_service.logs.numbers import Numbers
from controller_service.logs.stamps import by_format, split_stamps
from controller_service.logs.types import Floats, Integers, LogError, Mask

_SERIAL_1970 = 25_569
"""1 January 1970 as a spreadsheet's serial day."""
_UNIT = option("time_unit", "s, min, h or d")


@dataclass(frozen=True)
class Times:
    """Seconds for each row, NaN where it has no time."""

    seconds: Floats
    origin: Literal["utc", "wall", "elapsed"]
    """Whether they count from 1970 in UTC, from 1970 in an unknown zone, or from anywhere."""
    whole_days: Mask | None = None
    """The rows that carry only a date, or a whole day's number."""

    def start(self) -> datetime | None:
        if self.origin == "elapsed":
            return None
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=float(np.nanmin(self.seconds)))
        return moment if self.origin == "utc" else moment.replace(tzinfo=None)


@dataclass(frozen=True)
class TimeReader:
    """Reads the time columns of one file. `labels` is what the header says about them."""

    options: FileSettings
    labels: Sequence[str]
    lines: Integers
    numbers: Numbers
    notes: list[str]

    def read(self, columns: Sequence[pl.Series]) -> Times:
        """Times from one column, from a date column and a time column, or by `time_format`."""
        if "%y" not in (self.options.time_format or "").lower():
            is_date = any(fold(label) in DATE_NAMES for label in self.labels)
            check_years(columns[0].head(400).to_list(), not is_date or bool(self.options.time_unit))
        if self.options.time_format:
            joined = pl.select(pl.concat_str(columns, separator=" ")).to_series()
            wall, offset = by_format(joined, self.options.time_format)
            self._check_readable(wall, joined)
            return self._place(wall, offset)
        if len(columns) == 2:
            return self._date_and_time(*columns)
        (cells,) = columns
        if _is_numeric(cells) and not _is_compact_date(cells):
            return self._counted(cells)
        stamps = split_stamps(cells)
        days = stamps.date.str.extract(r"^(\d+) ?d(?:ays?)?$").cast(pl.Float64).to_numpy()
        undated = ~np.isnan(stamps.clock) & ((stamps.date == "").to_numpy() | ~np.isnan(days))
        if undated.mean() > 0.5:
            return self._durations(stamps.clock + np.nan_to_num(days) * DAY, cells)
        # A spreadsheet leaves out the time of a stamp at midnight.
        clock = np.where(stamps.date.str.contains(":").to_numpy(), np.nan, stamps.clock)
        clock[np.isnan(stamps.clock) & ~stamps.date.str.contains(":").to_numpy()] = 0
        wall = self._midnights(stamps.date, clock) + np.where(clock <= DAY, clock, np.nan)
        self._check_readable(wall, cells)
        return self._place(wall, stamps.offset)

    def _midnights(self, dates: pl.Series, clock: Floats) -> Floats:
        if _is_numeric(dates) and not _is_compact_date(dates):
            serial = self.numbers.parse("the date", dates, self.lines)[0]
            return np.asarray((np.floor(serial) - _SERIAL_1970) * DAY)
        day_first = self.options.day_first
        if day_first is None:
            day_first = order_in_labels(self.labels)
        return read_dates(dates, clock, self.lines, day_first, self.notes)

    def _date_and_time(self, dates: pl.Series, cells: pl.Series) -> Times:
        if dates.head(50).str.contains(r"^\d\d?:\d\d").any():
            dates, cells = cells, dates
        # People write the date on a day's first row only.
        whole = split_stamps(dates.replace("", None).fill_null(strategy="forward").fill_null(""))
        if _is_numeric(cells) and len(np.unique(whole.clock)) > 2:
            return self.read([dates])  # Full timestamps need no counter beside them.
        dates = whole.date
        if _is_numeric(cells):
            return self._date_and_number(dates, cells)
        stamps = split_stamps(cells)
        wall = self._midnights(dates, stamps.clock) + stamps.clock
        if (stamps.clock > DAY).any():
            return self.read([cells])
        self._check_readable(wall, dates + " " + cells)
        if np.nanmax(wall) < 0 and _is_numeric(dates):  # Too small for serial dates: days of a run.
            return Times(wall, "elapsed")
        return self._place(wall, stamps.offset)

    def _date_and_number(self, dates: pl.Series, cells: pl.Series) -> Times:
        """The number is elapsed time or the time of day; the dates show which, and its unit."""
        values = self.numbers.parse("the time", cells, self.lines)[0]
        midnight = self._midnights(dates, np.zeros(len(values)))
        both = ~np.isnan(values + midnight)
        self._check_readable(values + midnight, dates + " " + cells)
        stated = self._stated_unit([])
        units = [stated] if stated else [DAY, 3600.0, 60.0, 1.0, 0.001]
        if np.ptp(midnight[both]) > 0:
            order = np.lexsort((values[both], midnight[both]))
            if (np.diff(values[both][order]) >= 0).all() and np.ptp(values[both]) > 0:
                fits = [u for u in units if np.ptp((values * u - midnight)[both]) < DAY + 3600]
                # Within one day and not from zero, it is rather the time of day.
                fits = [u for u in fits if values[both].max() * u > DAY or values[both].min() == 0]
                if len(fits) == 1 or DAY in fits:
                    return _elapsed(values, fits[0])
            largest = values[both].max()
            unit = stated or (
                DAY if largest < 1 else 3600.0 if (values[both] % 1 == 0).all() else 0
            )
            if unit and largest * unit <= DAY:
                wall = np.round(midnight + values * unit, 3)
                return self._place(wall, np.full(len(wall), np.nan))
            raise LogError(
                f"the time {shown(cells[0])} and the date {shown(dates[0])} on line "
                f"{self.lines[0]} do not fit together: give {_UNIT}, or choose one of the columns "
                "with --time HEADER"
            )
        return self._counted(cells)

    def _stated_unit(self, suffixes: Sequence[str]) -> float | None:
        if self.options.time_unit:
            return SECONDS[self.options.time_unit]
        texts = [fold(text) for text in (*self.labels, *suffixes)]
        units = {SECONDS[text] for text in texts if text in SECONDS}
        if len(units) > 1:
            raise LogError(f"the file gives the time in more than one unit: give {_UNIT}")
        return units.pop() if units else None

    def _counted(self, cells: pl.Series) -> Times:
        values, bound, suffix = self.numbers.parse("the time", cells, self.lines)
        suffixes = [text for text in suffix.unique() if fold(text) in SECONDS]
        values[((bound != "") | ~suffix.is_in(["", *suffixes])).to_numpy()] = np.nan
        self._check_readable(values, cells)
        low, high = np.nanmin(values), np.nanmax(values)
        unit = self._stated_unit(suffixes)
        for per_second in (1, 1e3, 1e6, 1e9):
            if unit in (None, 1 / per_second) and 6e8 < low / per_second <= high / per_second < 5e9:
                return Times(values / per_second, "utc")
        if unit is None and 32_874 < low <= high < 73_051:  # The years 1990 to 2099.
            self.notes.append("read the time as a spreadsheet's serial dates")
            wall = np.round((values - _SERIAL_1970) * DAY, 3)
            return self._place(wall, np.full(len(wall), np.nan))
        if unit is None:
            steps = np.diff(np.unique(values[~np.isnan(values)]))
            years = (high - low) / 365
            if years > 30 or (years > 3 and np.median(steps) >= 10):
                raise LogError(
                    f"the time runs from {low:g} to {high:g} with no unit, in steps that are "
                    f"unlikely to be days: give {_UNIT}"
                )
            self.notes.append("the time has no unit: read as days (--time-unit sets another)")
        if unit in (None, DAY):
            self._check_not_of_month(values)
        return _elapsed(values, unit or DAY)

    def _check_not_of_month(self, days: Floats) -> None:
        steps = np.diff(days)
        wraps = np.flatnonzero((days[:-1] >= 25) & (days[1:] <= 7))
        is_of_month = np.nanmin(days) >= 1 and np.nanmax(days) <= 31
        if len(wraps) and is_of_month and (steps < 0).sum() == len(wraps):
            raise LogError(
                f"the day starts again on line {self.lines[wraps[0] + 1]}, so it is the day of the "
                "month: name the year and the month too, with "
                + option("time", "YEAR --time MONTH --time DAY")
            )

    def _durations(self, seconds: Floats, cells: pl.Series) -> Times:
        self._check_readable(seconds, cells)
        known = np.flatnonzero(~np.isnan(seconds))
        wraps = np.flatnonzero(np.diff(seconds[known]) < -DAY / 2)
        if len(wraps) and seconds[known].max() <= DAY:
            raise LogError(
                f"the time of day starts again on line {self.lines[known[wraps[0] + 1]]}, and "
                f"there is no date: name its column too, with {option('time', 'DATE --time TIME')}"
            )
        return Times(seconds, "elapsed")

    def _check_readable(self, seconds: Floats, cells: pl.Series) -> None:
        lost = np.isnan(seconds)
        if not lost.any():
            return
        example = f"such as {shown(cells[int(np.argmax(lost))])} ({on_lines(self.lines[lost])})"
        if lost.all() or lost.sum() > max(3, len(lost) / 10):
            raise LogError(
                f"cannot read the time in {lost.sum():,} of {counted(len(lost), 'row')}, "
                f"{example}. Name the right column with --time HEADER, or give its pattern, as in "
                + option("time_format", "'%d.%m.%Y %H.%M'")
            )
        self.notes.append(
            f"skipped {counted(int(lost.sum()), 'row')} with no readable time, {example}"
        )

    def _without_strays(self, wall: Floats) -> Floats:
        """A clock that has lost its battery writes 1970 or 2000, which would become day 0."""
        low, middle, high = np.nanquantile(wall, [0.25, 0.5, 0.75])
        stray = np.abs(wall - middle) > max(5 * 365 * DAY, 5 * (high - low))
        if not 0 < stray.mean() < 0.25:
            return wall
        self.notes.append(
            f"skipped {counted(int(stray.sum()), 'row')} dated many years from all others "
            f"({on_lines(self.lines[stray])})"
        )
        return np.where(stray, np.nan, wall)

    def _place(self, wall: Floats, offset: Floats) -> Times:
        """Wall times on one steady clock, by their own offsets, the stated zone or the rows."""
        wall = self._without_strays(wall)
        seconds = wall - offset
        bare, midnights = ~np.isnan(wall) & np.isnan(offset), wall % DAY == 0
        if not bare.any():
            return Times(seconds, "utc", midnights)
        says_utc = any(fold(label) in ("utc", "gmt") for label in self.labels)
        zone = "UTC" if says_utc else self.options.timezone
        if zone:
            seconds[bare] = to_utc(wall[bare], zone, self.lines[bare], self.notes)
            return Times(seconds, "utc", midnights)
        if not np.isnan(seconds).all():
            raise LogError(
                f"some times state their offset from UTC and others do not "
                f"({on_lines(self.lines[bare])}): give {option('timezone', 'Europe/Berlin')}"
            )
        seconds[bare] = without_zone(wall[bare], self.lines[bare], self.notes)
        return Times(seconds, "wall", midnights)


def _elapsed(values: Floats, unit: float) -> Times:
    return Times(values * unit, "elapsed", values % 1 == 0 if unit == DAY else None)


def _some(cells: pl.Series) -> pl.Series:
    return cells.filter(cells != "").head(200)


def _is_numeric(cells: pl.Series) -> bool:
    sample = _some(cells)
    numeric = sample.str.contains(r"^[-+]?[\d., ]+(?:[eE][-+]?\d+)?\s*[A-Za-z]*$")
    return 2 * sum(not is_moment(cell) for cell in sample.filter(numeric)) > len(sample)


def _is_compact_date(cells: pl.Series) -> bool:
    sample = _some(cells)
    pattern = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?$"
    return bool(sample.str.contains(pattern).sum() > 0.9 * len(sample))
