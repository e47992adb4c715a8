"""Decides which column is which quantity, and checks the units that the file states."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches

from controller_service.config.log import LogSettings
from controller_service.logs import headers
from controller_service.logs.cells import after_name, fold, is_moment, name_and_unit, tidy
from controller_service.logs.headers import first_match, is_time_unit, matches
from controller_service.logs.layout import Layout
from controller_service.logs.messages import option, shown
from controller_service.logs.types import Column, ColumnKey, LogError


def select_values(layout: Layout, columns: Sequence[Column], notes: list[str]) -> dict[str, int]:
    """Each quantity's column. One that is sought by its own name alone may be absent."""
    found, absent = {}, []
    what, pick = ("tag", "TAG") if layout.of_tags else ("column", "HEADER_OR_NUMBER")
    for column in columns:
        how = f"its `column` key or --column {column.name}={pick}"
        index = _locate(layout, column.key or column.name, column.agrees, column.name, how)
        if index is not None:
            found[column.name] = index
            _check_stated_units(layout, index, column, notes)
        elif column.key is not None and column.key != column.name:
            raise LogError(
                f"no {what} {column.key!r} for {column.name}{_hint(layout, column.key)}. "
                f"{_contents(layout)}. Correct its `column` key, or give "
                f"--column {column.name}={pick}"
            )
        else:
            absent.append(column.name)
    if not found:
        other = "" if layout.of_tags else ". If each row names its tag, give --tag-column"
        raise LogError(
            f"no {what} for any of {', '.join(absent)}. {_contents(layout)}. Give each signal's "
            f"`column` key, or --column {absent[0]}={pick}{other}"
        )
    notes.extend(
        f"no {what} for {name}{_hint(layout, name)}: left out. If it is there, set its `column` key"
        for name in absent
    )
    return found


def select_time(layout: Layout, options: LogSettings, taken: set[int]) -> list[int]:
    """The time column, or the date column and the time column."""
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
    named = [
        n
        for n in first_match(header, headers.DATE_NAMES)
        if n in dates or fold(header[n]) != "data"
    ]
    dates = [n for n in named if layout.cells(n)] or dates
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
    raise LogError(
        f"cannot tell which column is the time. {_contents(layout)}. "
        f"Name it with {option('time', 'HEADER_OR_NUMBER')}"
    )


def select_stated(layout: Layout, key: ColumnKey, name: str) -> int:
    """The column that the option `name` gives."""
    what = name.removesuffix("_column")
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
        labels += [name, *_stated_units(layout, index)]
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


def _stated_units(layout: Layout, index: int) -> list[str]:
    below = [name_and_unit(_cell(row, index)) for row in layout.unit_rows]
    units = [name_and_unit(_cell(layout.header, index))[1]]
    units += [name or bracketed for name, bracketed in below]
    return [unit for unit in units if fold(unit)]


def _check_stated_units(layout: Layout, index: int, column: Column, notes: list[str]) -> None:
    name, where = _cell(layout.header, index), "the file" if layout.of_tags else "the header"
    for unit in _stated_units(layout, index):
        if check_unit(column, unit, where) is None and not column.unit_is_settled:
            if "/" in unit and fold(unit) != "na":  # Unknown, but surely meant as a unit.
                raise _contradiction(column, unit, where)
            notes.append(
                f"{column.name}: {shown(unit)} in {where} is no unit that is known here; "
                f"read as {column.unit!r}"
            )
    if not name_and_unit(name)[1]:
        key = column.key if isinstance(column.key, str) else column.name
        # The `column` key may spell out the whole header, unit and all.
        suffix = after_name(name, key) or after_name(name, column.name)
        if "/" in suffix or (suffix and fold(name) != fold(key)):
            check_unit(column, suffix, where)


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
