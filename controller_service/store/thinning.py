"""Picks the rows that draw a long history best: evenly spread ones, and those of its peaks."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import merge
from itertools import chain, pairwise, zip_longest
from typing import Any

from controller_service.config import Reactor
from controller_service.store import summary
from controller_service.store.archive import Archive
from controller_service.store.blocks import PART, Blocks
from controller_service.store.summary import Row, Summary

Stored = tuple[float, str]
"""A row as the store has it: its Unix time, and its JSON."""
_FINE_UP_TO = 62 * 86400
"""Seconds. In a longer range, each day's highest and lowest are enough."""


def thinned(
    archive: Archive, reactor: Reactor, span: tuple[float, float], newest: list[Stored], points: int
) -> list[Stored]:
    """Return evenly spread rows, and for the rest of the points the peaks that those would miss."""
    name, room = reactor.name, points - len(newest)
    if not archive.has_more_rows(name, *span, max(room, 0)) and room >= 0:
        return list(merged(archive.history(name, *span), newest))
    half = max(points // 2, 2)
    rows = list(merged(archive.evenly(name, *span, half), newest))
    chosen = dict(rows[index] for index in _evenly([moment for moment, _ in rows], half))
    blocks, fine = Blocks(archive, name, reactor.zone), rows[-1][0] - rows[0][0] <= _FINE_UP_TO
    part = PART if archive.has_more_rows(name, *span, 10 * points) else 10
    summaries = [each for _, each in blocks.summaries(*span, part if fine else None)]
    if unsaved := summary.decoded(newest):
        summaries += summary.in_parts(unsaved, [0.0] * len(unsaved), part)
    missed = dict.fromkeys(_peaks(summary.decoded(list(chosen.items())), summaries))
    wanted = [moment for moment in missed if moment not in chosen][: points - len(chosen)]
    found = dict([*archive.rows_at(name, wanted), *newest])
    chosen |= {moment: found[moment] for moment in wanted if moment in found}
    return sorted(chosen.items())


def merged(stored: Iterable[Stored], newest: list[Stored]) -> Iterable[Stored]:
    times = {moment for moment, _ in newest}
    return merge((row for row in stored if row[0] not in times), newest)


def _evenly(times: Sequence[float], points: int) -> list[int]:
    """Return the places of at most so many of these times, with the first and the last."""
    if len(times) <= points:
        return list(range(len(times)))
    first, last = times[0], times[-1]
    marks = (min(first + (last - first) * n / (points - 1), last) for n in range(points))
    return sorted({bisect_left(times, mark) for mark in marks})


def _excess(sign: int, value: float, before: Any, after: Any) -> float | None:
    """Return how far a peak stands out from the values beside it; None if it does not."""
    if before is None or isinstance(before, str):
        before = after
    if after is None or isinstance(after, str):
        after = before
    if before is None or isinstance(before, str):
        return 0.0
    excess: float = sign * (value - (after if sign * after > sign * before else before))
    return excess if excess > 1e-9 * abs(value) else None


def _peaks(even: Sequence[Row], summaries: Iterable[Summary]) -> Iterator[float]:
    """Yield the times of the rows that `even` lacks, those that it lacks most first.

    The columns take turns, so that the daily peaks of gas cannot crowd out one dip of pH.
    """
    times = [moment for moment, _ in even]
    found: dict[str, list[tuple[float, float]]] = defaultdict(list)

    tops: dict[tuple[str, int], tuple[float, float]] = {}
    # At each place of `times`: the rows on either side of a moment that would stand there.
    around = [(before, after) for (_, before), (_, after) in pairwise([even[0], *even, even[-1]])]
    for part in summaries:
        for state, moment in part.states.items():
            beside = around[bisect_left(times, moment)]
            if all(state not in (row.get("state"), row.get("condition")) for row in beside):
                found["state"].append((-2.0 if state in ("failsafe", "sour") else -1.0, moment))
        for sign, extremes in ((-1, part.lows), (1, part.highs)):
            for column, (value, moment) in extremes.items():
                before, after = around[bisect_left(times, moment)]
                excess = _excess(sign, value, before.get(column), after.get(column))
                if excess is not None:
                    found[column].append((-excess, moment))
                    top = tops.get((column, sign))
                    if top is None or sign * value > top[0]:
                        tops[column, sign] = sign * value, moment
    # Of each column's highest and lowest, that which stands out more comes first.
    foremost = {moment for _, moment in tops.values()}
    queues = [
        [moment for _, moment in sorted(each, key=lambda peak: (peak[1] not in foremost, peak))]
        for _, each in sorted(found.items(), key=lambda item: ("." in item[0], item[0]))
    ]
    return (moment for moment in chain(*zip_longest(*queues)) if moment is not None)
