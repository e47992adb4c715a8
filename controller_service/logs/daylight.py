"""Wall-clock time to elapsed time, across changes to and from daylight-saving time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from controller_service.logs.dates import DAY
from controller_service.logs.messages import counted, on_lines, option
from controller_service.logs.types import Floats, Integers, LogError

# One zone for each widely used rule. Others with the same rule change at the same wall time.
_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"),
)


@dataclass(frozen=True)
class _Change:
    """Wall times from `begin` to `end` never happen if `shift` > 0, and else happen twice."""

    begin: float
    end: float
    shift: float


def to_utc(wall: Floats, zone: str, lines: Integers, notes: list[str]) -> Floats:
    """Seconds since 1970 for wall times in `zone`. The order of rows splits a repeated hour."""
    try:
        rules = ZoneInfo("UTC" if zone.upper() == "UTC" else zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise LogError(
            f"{zone!r} is not a known time zone: try {option('timezone', 'Europe/Berlin')}"
        ) from None
    if _runs_backwards(wall):
        return to_utc(wall[::-1], zone, lines[::-1], notes)[::-1]
    utc = wall - _offset(rules, wall.min() - 2 * DAY)
    for change in _changes(rules, wall):
        inside = np.flatnonzero((wall >= change.begin) & (wall < change.end))
        utc[wall >= change.end] -= change.shift
        if change.shift > 0 and len(inside):
            raise LogError(
                f"the time on line {lines[inside[0]]} never happened in {zone}: clocks went "
                "forward then. If the logger ignores daylight-saving time, give --timezone UTC"
            )
        turns = _turns(wall, inside)
        if len(turns) == 1:
            utc[inside[turns[0] + 1 :]] -= change.shift
        elif len(turns) > 1:
            utc[inside] = np.nan
            notes.append(
                f"skipped {counted(len(inside), 'row')} in the hour that repeats when clocks go "
                f"back ({on_lines(lines[inside])}): their order does not show which pass is which"
            )
    return utc


def without_zone(wall: Floats, lines: Integers, notes: list[str]) -> Floats:
    """Wall times in an unknown zone, as seconds on a steady clock that agrees at the first row.

    An hour that repeats just when some country's clocks go back proves the change. An hour that is
    missing just when they go forward may be an outage, so that is refused.
    """
    if _runs_backwards(wall):
        return without_zone(wall[::-1], lines[::-1], notes)[::-1]
    ordered = np.sort(wall)
    suspect, crossed = None, False
    for zone in _RULES:
        changes = list(_changes(ZoneInfo(zone), wall))
        rows = [np.flatnonzero((wall >= c.begin) & (wall < c.end)) for c in changes]
        if any(c.shift > 0 and len(inside) for c, inside in zip(changes, rows, strict=True)):
            continue
        for change, inside in zip(changes, rows, strict=True):
            if _repeats(wall, inside, change):
                notes.append(
                    f"clocks go back an hour near line {lines[inside[0]]}: corrected for "
                    f"daylight-saving time by the rules of {zone} (--timezone sets others)"
                )
                utc = to_utc(wall, zone, lines, notes)
                return np.asarray(utc + (wall.min() - np.nanmin(utc)))
            crossed |= ordered[0] < change.begin < ordered[-1]
            if suspect is None and (after := _jump(wall, ordered, inside, change)) is not None:
                suspect = lines[np.argmax(wall == after)]
    if suspect is not None:
        raise LogError(
            f"the time jumps by an hour near line {suspect}, on a night when clocks change for "
            f"daylight-saving time. Give the logger's time zone, as in "
            f"{option('timezone', 'Europe/Berlin')}, or --timezone UTC to take times as written"
        )
    if crossed and np.ptp(wall % DAY) > 0:
        notes.append(
            "took the times as written; if the logger follows daylight-saving time, give --timezone"
        )
    return wall


def _runs_backwards(wall: Floats) -> bool:
    steps = np.diff(wall)
    return bool((steps < 0).sum() > (steps > 0).sum())


def _turns(wall: Floats, inside: Integers) -> Integers:
    """Where the clock goes back within a repeated hour. A doubled row counts only if alone."""
    steps = np.diff(wall[inside])
    back = np.flatnonzero(steps < 0)
    if len(back) and np.ptp(inside) >= len(inside):  # Scattered over an unsorted file.
        return np.arange(2)
    return back if len(back) else np.flatnonzero(steps == 0)


def _repeats(wall: Floats, inside: Integers, change: _Change) -> bool:
    """Whether the clock turns back once, and undoing the change leaves an ordinary step there."""
    turns = _turns(wall, inside)
    if change.shift > 0 or len(turns) != 1 or len(wall) < 3:
        return False
    row = inside[turns[0]]
    steps = np.diff(wall[max(0, row - 5) : row + 7])
    corrected = wall[row + 1] - wall[row] - change.shift
    return bool((steps < 0).sum() <= 1 and corrected <= 1.5 * steps.max())


def _jump(wall: Floats, ordered: Floats, inside: Integers, change: _Change) -> float | None:
    """The time just after a change, if the rhythm of the rows is off there by just its shift."""
    if len(_turns(wall, inside)) > 1 and len(np.unique(wall[inside])) < len(inside):
        return float(wall[inside[0]])
    after = int(np.searchsorted(ordered, change.end))
    if not 0 < after < len(ordered):
        return None
    steps = np.concatenate([np.diff(ordered[:after][-6:]), np.diff(ordered[after:][:6])])
    if not len(steps):
        return None
    usual = np.median(steps)
    slack = min(usual / 4, 300)
    regular = (np.abs(steps - usual) <= slack).mean() >= 0.6
    off = ordered[after] - ordered[after - 1] - usual
    return float(ordered[after]) if regular and abs(off - change.shift) <= slack else None


def _offset(zone: ZoneInfo, seconds: float) -> float:
    offset = datetime.fromtimestamp(max(seconds, 0), UTC).astimezone(zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def _changes(zone: ZoneInfo, wall: Floats) -> Iterator[_Change]:
    week = 7 * int(DAY)
    for low, high in pairwise(range(int(wall.min() - 2 * DAY), int(wall.max()) + 2 * week, week)):
        before, after = _offset(zone, low), _offset(zone, high)
        if before != after:
            early, late = low, high
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if _offset(zone, middle) == before else (early, middle)
            yield _Change(late + min(before, after), late + max(before, after), after - before)
