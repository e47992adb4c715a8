"""A counter's readings as a flow."""

import numpy as np

from controller_service.logs.messages import counted, on_lines
from controller_service.logs.types import Column, Floats, Integers, LogError


def to_flow(
    column: Column, time: Floats, counts: Floats, lines: Integers, notes: list[str]
) -> Floats:
    """The counted amount per day over each interval, on the row that ends it.

    For a column that holds forward it is on the row that begins it.
    """
    rows = np.flatnonzero(~np.isnan(counts))
    if column.counter == "increment" and 2 * len(rows) > len(counts):
        # A blank among many values is a lost amount; few values are events among other rows.
        rows = np.delete(np.arange(len(counts)), _blanks_between_amounts(time, counts, rows))
    elif column.counter == "increment" and column.holds_forward:
        notes.append(
            f"{column.name}: each amount is spread over the time since the one before. If it went "
            f"in at its row, give --counter {column.name}=dose"
        )
    amounts = np.diff(counts[rows]) if column.counter == "total" else counts[rows[1:]]
    rates = amounts / np.diff(time[rows])
    if column.counter == "total":
        _blank_resets(column.name, counts[rows], rates, lines[rows], notes)
    flow = np.full(len(counts), np.nan)
    flow[rows[:-1] if column.holds_forward else rows[1:]] = rates
    return flow


def _blanks_between_amounts(time: Floats, counts: Floats, known: Integers) -> Integers:
    """The blank rows at which no amount was due, such as a lab result's."""
    steps = np.diff(time[known])
    if not len(steps):
        return known[:0]
    blank: Integers = known[0] + np.flatnonzero(np.isnan(counts[known[0] : known[-1]]))
    return blank[steps[np.searchsorted(known, blank) - 1] < 1.5 * np.median(steps)]


def _blank_resets(
    name: str, totals: Floats, rates: Floats, lines: Integers, notes: list[str]
) -> None:
    """What passed during a reset or a roll-over is unknown, so that interval has no flow."""
    drops = np.flatnonzero(rates < 0)
    if not len(drops):
        return
    if len(drops) > max(2, len(rates) / 3):
        raise LogError(
            f"{name} falls in {len(drops):,} of {counted(len(rates), 'step')}, so it is no running "
            f"total. If each row holds the amount since the last, give --counter {name}=increment"
        )
    rising = np.flatnonzero(rates > 0)
    usual = np.median(rates[rising]) if len(rising) else 0.0
    # A meter that reads zero for a while and comes back has not seen its whole total again.
    following = np.searchsorted(rising, drops)
    for drop, step in zip(drops, rising[following[following < len(rising)]], strict=False):
        if totals[step + 1] >= totals[drop] and rates[step] > 3 * usual:
            rates[drop : step + 1] = np.nan
    rates[drops] = np.nan
    notes.append(
        f"{name}: the counter falls back {counted(len(drops), 'time')} "
        f"({on_lines(lines[drops + 1])}): the flow is blank there"
    )


def looks_like_total(values: Floats) -> bool:
    """Whether a column given as a flow only ever climbs, as a running total does."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    return len(steps) >= 20 and bool((steps >= 0).all() and (steps > 0).mean() > 0.8)
