"""Doses, which a log gives as amounts at moments, as a feed that holds from row to row.

A day with no dose is unfed. In daily rows that have zeros, or are nine tenths filled, that day
keeps the last value, unless you give `--counter feed=dose`.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from controller_service.logs.messages import counted
from controller_service.logs.types import Floats, Integers, Log

PULSE = 10 / 1440
"""Days in which a dose is taken to go in, unless the next one comes sooner."""
_SAME_TIME = 1e-9


def add_up_doses(
    seconds: Floats, table: Integers, amounts: Floats, contents: Iterable[Floats]
) -> int:
    """Make one dose of those that a table has at one time, and return how many were added.

    Changes `amounts` and their `contents`, which become means weighted by amount.
    """
    rows = np.flatnonzero(~np.isnan(amounts))
    keys = np.column_stack([table[rows], seconds[rows]])
    _, first, dose = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    dose = dose.ravel()
    shared = np.bincount(dose) > 1
    leads, members = rows[first[shared]], rows[shared[dose]]
    for content in contents:
        weights = np.where(np.isnan(content[rows]), 0.0, amounts[rows])
        total = np.bincount(dose, weights)[shared]
        load = np.bincount(dose, weights * np.nan_to_num(content[rows]))[shared]
        content[members] = np.nan
        content[leads] = load / np.where(total > 0, total, np.nan)
    sums = np.bincount(dose, amounts[rows])[shared]
    amounts[members] = np.nan
    amounts[leads] = sums
    return len(members) - len(leads)


def as_pulses(log: Log) -> Log:
    """Each dose as a flow whose integral it is, with zero between. Rows are added at their ends."""
    if not log.doses:
        return log
    pulses, notes = {}, []
    for name in sorted(log.doses):
        given = ~np.isnan(log.values[name])
        starts, amounts = log.time[given], log.values[name][given]
        by_day = name in log.by_day
        ends = starts + (1.0 if by_day else PULSE)
        # Where clocks go back, a day has 25 hours.
        following = np.append(starts[1:], np.inf)
        ends = np.where(following < ends + (0.05 if by_day else 0.0), following, ends)
        pulses[name] = starts, _snapped(ends, log.time), amounts
        if not by_day:
            notes.append(f"{name}: {counted(int((amounts > 0).sum()), 'dose')}, each as a pulse")
        elif unfed := round((starts[1:] - ends[:-1]).sum()):
            notes.append(
                f"{name}: no feed on the {counted(unfed, 'day')} with no amount. If they were only "
                f"not recorded, give its unit as a flow, as in --unit {name}=kg/d"
            )
    time = log.time
    for name, (_, ends, amounts) in pulses.items():
        # The last day's total needs no row to end it, as a daily flow has none.
        last = log.time[-1] if name in log.by_day else np.inf
        time = np.union1d(time, ends[(amounts != 0) & (ends <= last)])
    values = {name: np.full(len(time), np.nan) for name in log.values}
    for name, column in log.values.items():
        values[name][np.searchsorted(time, log.time)] = column
    for name, (starts, ends, amounts) in pulses.items():
        if len(starts):
            dose = np.searchsorted(starts, time, side="right") - 1
            running = (dose >= 0) & (time < ends[dose])
            values[name] = np.where(running, (amounts / (ends - starts))[dose], 0.0)
    return replace(log, time=time, values=values, notes=(*log.notes, *notes))


def _snapped(ends: Floats, time: Floats) -> Floats:
    """Move an end onto the row that it misses only by rounding."""
    nearest = time[np.searchsorted(time, ends - _SAME_TIME).clip(max=len(time) - 1)]
    return np.where(np.abs(nearest - ends) <= _SAME_TIME, nearest, ends)
