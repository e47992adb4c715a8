"""Finds where a log shows a souring, by the same judgement as the service's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller_service.config import Reactor
from controller_service.logs.types import Floats, Log
from controller_service.studies.backtest.timeline import SOUND, SOUR, Timeline
from controller_service.studies.replay import replay_log

_MOST_ROWS = 2000
_SLIP = 1.001
"""Days. A verdict that lasts no longer may rest on one wrong value."""


class Souring(NamedTuple):
    """From its first sign until the digester was sound again, in days from the first row."""

    start: float
    end: float
    began: str
    """Its start, as the log names it."""


def sourings_in(reactor: Reactor, log: Log) -> list[Souring]:
    signals = [name for name in reactor.signals if name in log.values]
    thinned = _thinned(log) if len(log.time) > _MOST_ROWS else log
    if not signals or len(thinned.time) < 2:
        return []
    line = Timeline.of(replay_log(reactor, thinned, True, lambda _: None, needs_all=False))
    found: list[Souring] = []
    is_sour = (line.verdict == SOUR).astype(float)
    for rows in line.stretches(line.verdict > SOUND):
        if line.total(is_sour, rows) > _SLIP:
            start, end = (line.edges[[rows.start, rows.stop]] - log.first_day).tolist()
            found.append(Souring(start, end, line.when(line.edges[rows.start])))
    return found


def _thinned(log: Log) -> Log:
    """Return means over equal spans."""
    starts = np.linspace(0, log.time[-1], _MOST_ROWS, endpoint=False)
    firsts = np.unique(np.searchsorted(log.time, starts))

    def means(values: Floats) -> Floats:
        known = np.add.reduceat(~np.isnan(values), firsts, dtype=float)
        return np.add.reduceat(np.nan_to_num(values), firsts) / np.where(known, known, np.nan)

    return replace(log, time=log.time[firsts], values={n: means(x) for n, x in log.values.items()})
