"""Sorts rows by time, merges those that share a time, and reports gaps."""

import numpy as np

from controller_service.logs.dates import DAY
from controller_service.logs.messages import counted, on_lines, option
from controller_service.logs.types import Floats, Integers, LogError, Mask, usual_step


def put_in_order(
    seconds: Floats,
    values: dict[str, Floats],
    lines: Integers,
    rule: str,
    notes: list[str],
    expect_order: bool,
) -> tuple[Floats, dict[str, Floats], Integers]:
    """One row for each time, in rising order. `rule` settles different values at one time."""
    back = np.flatnonzero(np.diff(seconds) < 0)
    if len(back):
        if expect_order:
            notes.append(f"sorted the rows: time goes backwards on {on_lines(lines[back + 1])}")
        order = np.argsort(seconds, kind="stable")
        seconds, lines = seconds[order], lines[order]
        values = {name: column[order] for name, column in values.items()}
    new = np.diff(seconds, prepend=-np.inf) > 0
    if not new.all():
        how = "" if rule == "refuse" else f", by the rule {rule!r}"
        notes.append(
            f"merged {counted(int((~new).sum()), 'duplicate row')} into the row with the same "
            f"time ({on_lines(lines[~new])}){how}"
        )
        values = {name: _merge(name, column, new, lines, rule) for name, column in values.items()}
        seconds, lines = seconds[new], lines[new]
    _note_gaps(seconds, usual_step(seconds, values.values()), lines, notes)
    return seconds, values, lines


def _merge(name: str, column: Floats, new: Mask, lines: Integers, rule: str) -> Floats:
    rows = np.flatnonzero(~np.isnan(column))
    group, known = (np.cumsum(new) - 1)[rows], column[rows]
    clash = np.flatnonzero((np.diff(group) == 0) & (np.diff(known) != 0))
    if rule == "refuse" and len(clash):
        one, other = rows[clash[0]], rows[clash[0] + 1]
        raise LogError(
            f"lines {lines[one]} and {lines[other]} have the same time but different {name} "
            f"({column[one]:g} and {column[other]:g}). Choose with "
            f"{option('duplicates', 'first, last or mean')}; if clocks went back for "
            "daylight-saving time, give --timezone instead"
        )
    merged = np.full(int(new.sum()), np.nan)
    groups, first, count = np.unique(group, return_index=True, return_counts=True)
    if rule == "mean" and len(known):
        merged[groups] = np.add.reduceat(known, first) / count
    else:
        merged[groups] = known[first + count - 1 if rule == "last" else first]
    return merged


def _note_gaps(seconds: Floats, usual: float, lines: Integers, notes: list[str]) -> None:
    steps = np.diff(seconds)
    if len(steps) < 3 or not usual:
        return
    gaps = int((steps > 5 * usual).sum())
    if gaps:
        notes.append(
            f"{counted(gaps, 'gap')} of more than five usual steps, not filled; the longest is "
            f"{steps.max() / DAY:.3g} d, before line {lines[steps.argmax() + 1]}"
        )
