"""From files to a `Log`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller_service.config.log import LogSettings
from controller_service.control.signals.readings import FEED
from controller_service.logs.counters import looks_like_total, to_flow
from controller_service.logs.dates import DAY
from controller_service.logs.doses import add_up_doses
from controller_service.logs.gathering import Gathering, list_files
from controller_service.logs.joining import Rows, join_pieces
from controller_service.logs.messages import counted
from controller_service.logs.ordering import put_in_order
from controller_service.logs.pieces import Piece
from controller_service.logs.reactors import RowChoice
from controller_service.logs.selection import report_absent
from controller_service.logs.types import (
    Column,
    Floats,
    Log,
    LogError,
    NothingToReadError,
    usual_step,
)


def read_log(
    path: Path | Sequence[Path],
    columns: Sequence[Column],
    options: LogSettings | None = None,
    reactor: str = "",
) -> Log:
    """Read files, folders or patterns of CSV, TSV or workbooks. A `LogError` begins with a path.

    Where a column names reactors, `reactor` chooses its rows.
    """
    paths, options = [path] if isinstance(path, Path) else path, options or LogSettings()
    notes: list[str] = []
    files = list_files(paths, options, notes)
    choice = RowChoice(options.where, reactor, may_merge=options.duplicates != "refuse")
    gathering = Gathering(columns, choice, several_files=len(files) > 1)
    for file, settings in files:
        gathering.add_file(file, settings)
    pieces = gathering.finish(notes)
    try:
        log = _read(gathering, pieces, options, notes)
    except LogError as error:
        error.args = (f"{paths[0]}: {gathering.with_names(str(error))}",)
        raise
    return replace(log, notes=tuple(map(gathering.with_names, notes)))


def _read(gathering: Gathering, pieces: list[Piece], options: LogSettings, notes: list[str]) -> Log:
    columns = _columns_found(gathering, pieces, notes)
    rule = "last" if gathering.own_history else options.duplicates
    rows = join_pieces(pieces, gathering.name_of, rule != "refuse", notes)
    if all(np.isnan(column).all() for column in rows.values.values()):
        raise NothingToReadError(f"there is no number in the columns for {', '.join(rows.values)}")
    by_day = {name for name in rows.values if _is_by_day(rows, name)}
    doses = [column.name for column in columns if column.counter == "dose"]
    for name in doses:
        contents = [rows.values[column.name] for column in columns if column.content_of == name]
        if added := add_up_doses(rows.times.seconds, rows.piece, rows.values[name], contents):
            notes.append(f"{name}: added {counted(added, 'dose')} to another at the same time")

    seconds, raw, lines = put_in_order(
        rows.times.seconds, rows.values, rows.lines, rule, notes, expect_order=len(pieces) == 1
    )
    time = (seconds - seconds[0]) / DAY
    values, daily = {}, set()
    for column in columns:
        cells = raw[column.name]
        each_day = column.name in by_day
        if rows.times.origin == "elapsed" or column.counter:
            each_day &= round(usual_step(time, [cells])) <= 1
        _check_flow(column, cells, each_day, notes)
        is_days_total = column.is_inferred and column.name in by_day.intersection(doses)
        if is_days_total and _is_kept_daily(column.name, time, cells, notes):
            doses.remove(column.name)
        if column.counter in ("total", "increment"):
            cells = to_flow(column, time, cells, lines, notes)
        if column.is_flow and each_day and column.counter != "total":
            daily.add(column.name)
        values[column.name] = cells * column.factor + column.offset
    for name in values if gathering.own_history else ():
        if name.partition(".")[0] == FEED:  # Its feed is what flowed before the row.
            values[name] = np.append(values[name][1:], np.nan)
    return Log(
        time,
        values,
        rows.times.start(),
        own_history=gathering.own_history,
        daily=frozenset(daily),
        doses=frozenset(doses),
        by_day=frozenset(by_day),
        as_written={column.name: (column, raw[column.name]) for column in columns},
        lines=lines,
        first_day=float(seconds[0]) / DAY,
        unread=[text.strip() for piece in pieces for text in piece.unread if text.strip()],
    )


def _columns_found(gathering: Gathering, pieces: list[Piece], notes: list[str]) -> list[Column]:
    """The wanted columns that some table has, as the tables say that they are to be read."""
    found, absent = [], []
    for wanted in gathering.columns:
        stated = [piece.columns[wanted.name] for piece in pieces if wanted.name in piece.columns]
        if len({(column.counter, column.factor) for column in stated}) > 1:
            raise LogError(
                f"its files or tables give {wanted.name} in different units "
                f"({', '.join(sorted({repr(column.unit) for column in stated}))}): make them alike"
            )
        found += stated[:1]
        if not stated:
            absent.append(wanted)
    report_absent(pieces[0].section.layout, absent, notes)
    return found


def _is_by_day(rows: Rows, name: str) -> bool:
    known = ~np.isnan(rows.values[name])
    return bool(known.any() and rows.whole_days[known].all())


def _is_kept_daily(name: str, time: Floats, amounts: Floats, notes: list[str]) -> bool:
    """Where zeros are written, or few days lack an amount, a blank day was not an unfed one."""
    days = time[~np.isnan(amounts)]
    lacking = round(np.ptp(days)) + 1 - len(days)
    if not 0 < usual_step(time, [amounts]) < 1.9:
        return False
    if not (amounts == 0).any() and 9 * lacking > len(days):
        return False
    if lacking:
        notes.append(
            f"{name}: {counted(lacking, 'day')} with no amount, taken as not recorded. If nothing "
            f"was fed then, give --counter {name}=dose"
        )
    return True


def _check_flow(column: Column, cells: Floats, each_day: bool, notes: list[str]) -> None:
    name = column.name
    if column.counter == "daily" and (not each_day or looks_like_total(cells)):
        raise LogError(
            f"the file gives {name} in {column.unit!r}, which is an amount and no flow. Say what "
            f"it is with --counter {name}=total (a running total), --counter {name}=increment "
            f"(since the row before) or --unit '{name}=UNIT'"
        )
    if column.counter == "dose" and column.is_inferred and looks_like_total(cells):
        raise LogError(
            f"{name} is an amount that never falls. Say what it is with --counter {name}=total "
            f"(a running total) or --counter {name}=dose"
        )
    if not column.counter and name == "methane" and looks_like_total(cells):
        notes.append(
            f"{name} never falls. It was read as a flow; if it is a running total, "
            f"give --counter {name}=total"
        )
