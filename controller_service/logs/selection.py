"""Decides which column is which quantity, and checks the units that the file states."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches

from controller_service.config.log import FileSettings
from controller_service.logs import headers
from controller_service.logs.cells import (
    after_name,
    fold,
    is_moment,
    name_and_unit,
    tidy,
    unit_candidates,
)
from controller_service.logs.headers import first_match, is_time_unit, matches
from controller_service.logs.layout import Layout
from controller_service.logs.messages import option, shown
from controller_service.logs.stated_units import known_unit
from controller_service.logs.types import Column, ColumnKey, LogError, NothingToReadError

Found = dict[str, tuple[int, Column]]
"""By quantity: the index of its column, and how that is read."""
_UNIT_COLUMN = re.compile(r"(?i)(^|[\s_])(units?|uom|einheit)$")
_SURELY_A_UNIT = re.compile(r"/|%\s*(of |der |d\. ?)?(TS|DM|DS|TR|TM)\b")


def select_values(layout: Layout, columns: Sequence[Column], notes: list[str]) -> Found:
    """The quantities that the table has, each as its heading says that it is to be read."""
    found = {}
    for column in columns:
        key = column.key or column.name
        how = f"its `column` key or --column {column.name}={_placeholder(layout)}"
        index = _locate(layout, key, column.agrees, column.name, how)
        if index is None:
            continue
        found[column.name] = index, _as_stated(layout, index, column, notes)
        if not layout.of_tags and (other := _other_meaning(layout, key)) is not None:
            notes.append(
                f"{column.name}: read column {index + 1}, headed {shown(layout.header[index])}, "
                f"and not column {other + 1}: in `column`, a number in quotes is a heading"
            )
    if not found:
        report_absent(layout, columns, notes, none_found=True)
    return found


def report_absent(
    layout: Layout, absent: Sequence[Column], notes: list[str], none_found: bool = False
) -> None:
    """Refuse a log that lacks a column which a key names. One sought by name may be absent."""
    what, pick = "tag" if layout.of_tags else "column", _placeholder(layout)
    for column in absent:
        is_optional = column.may_be_absent and not none_found
        if column.key is not None and column.key != column.name and not is_optional:
            raise NothingToReadError(
                f"no {what} {column.key!r} for {column.name}{_hint(layout, column.key)}. "
                f"{_contents(layout)}. Correct its `column` key, or give "
                f"--column {column.name}={pick}"
            )
    names = [column.name for column in absent]
    if none_found:
        other = "" if layout.of_tags else ". If each row names its tag, give --tag-column"
        raise NothingToReadError(
            f"no {what} for any of {', '.join(names)}. {_contents(layout)}. Give each signal's "
            f"`column` key, or --column {names[0]}={pick}{other}"
        )
    notes.extend(
        f"no {what} for {column.name}{_hint(layout, column.key or column.name)}: left out. "
        "If it is there, set its `column` key"
        for column in absent
    )


def _placeholder(layout: Layout) -> str:
    return "TAG" if layout.of_tags else "HEADER_OR_NUMBER"


def _other_meaning(layout: Layout, key: ColumnKey) -> int | None:
    """For a number that is both a heading and another column's position: the one not taken."""
    headings = [tidy(cell) for cell in layout.header]
    if str(key) not in headings or not str(key).isdecimal() or not 0 < int(key) <= len(headings):
        return None
    by_heading, by_position = headings.index(str(key)), int(key) - 1
    if by_heading == by_position:
        return None
    return by_heading if isinstance(key, int) else by_position


def select_time(layout: Layout, options: FileSettings, taken: set[int]) -> list[int]:
    """The time column, or the columns over which the time is spread."""
    if options.time:
        return [select_stated(layout, key, "time") for key in options.time]
    header = ["" if n in taken else name for n, name in enumerate(layout.header)]
    free = [n for n in range(max(len(row) for _, row in layout.sample)) if n not in taken]
    moments = [n for n in free if 2 * sum(map(is_moment, layout.cells(n))) > len(layout.cells(n))]
    times = [n for n in first_match(header, headers.TIME_NAMES) if layout.cells(n)]
    if len(times) > 1:
        raise _twice(layout, times, "the time", option("time", "NUMBER"))
    clocks = [n for n in moments if _is_clock(layout.cells(n))]
    dates = [n for n in moments if n not in clocks]
    if times and times[0] in dates:
        return times
    parts = _time_parts(layout, header)
    hours = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    hours = hours if "hour" in parts else []
    days = [parts[part] for part in ("day", "day of year") if part in parts][:1]
    if not dates and days and parts.keys() & {"year", "month"}:
        spread = [parts[part] for part in ("year", "month") if part in parts]
        return [*spread, *days, *(times or clocks[:1] or hours)]
    named = [
        n
        for n in first_match(header, headers.DATE_NAMES)
        if n in dates or fold(header[n]) != "data"
    ]
    dates = [n for n in named if layout.cells(n)] or dates
    if len(dates) == 1 and len(hours) > 1 and not (times or clocks):
        return dates + hours
    times = times or clocks or (first_match(header, ("hour", "hours")) if dates else [])
    if not dates and times and times[0] in clocks:
        dates = first_match(header, ("day", "tag"))  # The day of the run, beside a time of day.
    if len(dates) <= 1 and len(times) <= 1 and dates + times:
        return dates + times
    if not moments:
        unclaimed = [n for n in free if layout.cells(n)]
        elapsed = first_match(header, headers.ELAPSED_NAMES) if header else unclaimed
        if len(elapsed) == 1:
            return elapsed
        if parts.keys() == {"year", "month"}:
            return [parts["year"], parts["month"]]
    raise LogError(
        f"cannot tell which column is the time. {_contents(layout)}. "
        f"Name it with {option('time', 'HEADER_OR_NUMBER')}"
    )


def _time_parts(layout: Layout, header: Sequence[str]) -> dict[str, int]:
    """The filled columns that are headed Year, Month and so on."""
    parts: dict[str, int] = {}
    for index, heading in enumerate(header):
        part = headers.part_of_time(heading)
        if part == "month" and "month" in parts and "hour" in parts:  # YYYY MM DD hh mm
            part = "minute"
        if part and layout.cells(index):
            parts.setdefault(part, index)
    return parts


def select_stated(layout: Layout, key: ColumnKey, name: str) -> int:
    """The column that the option `name` gives."""
    what = name.removesuffix("_column")
    other = _other_meaning(layout, key) if isinstance(key, str) else None
    if other is not None and not layout.header[other].strip().isdecimal():
        return other  # Among numbered headings, the time has a name.
    index = _locate(layout, key, is_time_unit, what, option(name, "NUMBER"))
    if index is None:
        raise LogError(
            f"no {what} column {key!r}{_hint(layout, key)}. {_contents(layout)}. "
            f"Correct {option(name, 'HEADER_OR_NUMBER')}"
        )
    return index


def time_labels(layout: Layout, indices: Sequence[int]) -> list[str]:
    """What the header and the unit rows say about the time: a unit, a date pattern, 'UTC'."""
    labels = []
    for index in indices:
        name = _cell(layout.header, index)
        labels += [name, *stated_units(layout, index)]
        labels += [after_name(name, known) for known in (*headers.TIME_NAMES, "t")]
        labels += tidy(name).replace("_", " ").split()[-1:] if fold(name) != "timeofday" else []
    return [label for label in labels if label]


def check_unit(column: Column, stated: str, where: str) -> bool | None:
    """Refuse a unit that contradicts the config: either could be the one that is out of date."""
    verdict = column.agrees(stated)
    if verdict is False and not column.unit_is_settled:
        raise _contradiction(column, stated, where)
    return verdict


def _contradiction(column: Column, stated: str, where: str) -> LogError:
    return LogError(
        f"{where} gives {column.name} in {shown(stated)}, but the config says {column.unit!r}. "
        f"Say which holds for this file with --unit '{column.name}=UNIT' "
        "(or `units` in the config's log table)"
    )


def _is_clock(cells: list[str]) -> bool:
    return 2 * sum(cell.strip().partition(":")[0].isdigit() for cell in cells) > len(cells)


def _locate(
    layout: Layout, key: ColumnKey, agrees: Callable[[str], bool | None], name: str, how: str
) -> int | None:
    found = matches(layout.header, str(key) if layout.of_tags else key, agrees)
    if len(found) > 1:
        raise _twice(layout, found, name, how)
    if found:
        return found[0]
    if layout.of_tags:
        return None
    width = max(len(layout.header), *(len(row) for _, row in layout.sample))
    return int(key) - 1 if str(key).isdecimal() and 1 <= int(key) <= width else None


def _twice(layout: Layout, found: list[int], name: str, how: str) -> LogError:
    if layout.of_tags:
        listed = "tags " + " and ".join(shown(layout.header[n]) for n in found)
    else:
        listed = "columns " + " and ".join(f"{n + 1} ({shown(layout.header[n])})" for n in found)
    return LogError(f"{listed} could each be {name}: choose one with {how}")


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def stated_units(layout: Layout, index: int) -> list[str]:
    """The units in brackets after a heading, in rows below it, and in a column beside it."""
    below = [name_and_unit(_cell(row, index)) for row in layout.unit_rows]
    units = [name_and_unit(_cell(layout.header, index))[1]]
    units += [name or bracketed for name, bracketed in below]
    if not layout.of_tags and _UNIT_COLUMN.search(tidy(_cell(layout.header, index + 1))):
        # "Unit" may also head a column of digesters.
        units += filter(known_unit, dict.fromkeys(map(tidy, layout.cells(index + 1))))
    return [unit for unit in units if fold(unit)]


def _as_stated(layout: Layout, index: int, column: Column, notes: list[str]) -> Column:
    """Check the units that the file states. For a flow, it may state an amount."""
    name, where = _cell(layout.header, index), "the file" if layout.of_tags else "the header"
    bracketed = stated_units(layout, index)
    for unit in [*bracketed, *_units_in_name(name, column)]:
        column = column.as_amount(unit) or column
        if check_unit(column, unit, where) is None and not column.unit_is_settled:
            if unit in bracketed and _SURELY_A_UNIT.search(unit) and fold(unit) != "na":
                raise _contradiction(column, unit, where)
            notes.append(
                f"{column.name}: {shown(unit)} in {where} is no unit that is known here; "
                f"read as {column.unit!r}"
            )
    return column


def _units_in_name(name: str, column: Column) -> list[str]:
    """The unit in a heading that does not end in brackets, such as 'VFA mg/L' or 'Gas_cfm'."""
    if name_and_unit(name)[1]:
        return []
    key = column.key if isinstance(column.key, str) else column.name
    # The `column` key may spell out the whole header, unit and all.
    suffix = after_name(name, key) or after_name(name, column.name)
    if suffix and ("/" in suffix or fold(name) != fold(key)) and column.agrees(suffix) is not None:
        return [suffix]
    endings = unit_candidates(name)
    known = [text for text in endings if column.converts(text)]
    return known[:1] or [word for word in name.split()[1:] if "/" in word.strip("/")][:1]


def _hint(layout: Layout, key: ColumnKey) -> str:
    names = {fold(name): name for name in layout.header}
    wanted = fold(str(key))
    close = get_close_matches(wanted, names, 1, 0.7) or [n for n in names if wanted in n]
    return f" (is it {shown(names[close[0]])}?)" if close and isinstance(key, str) else ""


def _contents(layout: Layout) -> str:
    if not layout.header:
        line, cells = layout.sample[0]
        return f"The file has no header; line {line} holds {', '.join(map(shown, cells[:12]))}"
    names = [name for name in layout.header if name.strip()]
    text = "The tags are " if layout.of_tags else "The header has "
    text += f"{', '.join(map(shown, names[:30]))}{', ...' * (len(names) > 30)}"
    if not "".join(names).isascii() and layout.source.sheet is None:
        text += f" (if letters are garbled, give {option('encoding', 'cp1250')})"
    return text
