"""The rule on FOS/TAC that a site would use without a law."""

from typing import NamedTuple

import numpy as np

from controller_service.config import Reactor
from controller_service.control.condition.days import sources_of
from controller_service.logs.types import Floats, Log

_ACID, _LIME = 60.05, 50.04
"""The ratio is one of masses: mg of acetic acid in a mmol, and mg of CaCO3 in a meq."""
_BACK = 0.2
"""The share of the plan that comes back with each good result."""


class SiteRule(NamedTuple):
    halve: float = 0.4
    stop: float = 0.6

    def __str__(self) -> str:
        return (
            f"halve the feed at each result above {self.halve:g}, stop it above {self.stop:g}, "
            f"and give back {100 * _BACK:g} % of the plan at each lower one"
        )

    def shares(self, reactor: Reactor, log: Log, time: Floats) -> Floats | None:
        """Return the share of the plan that it feeds at each time, acting once a day at most.

        Return None if the log has neither FOS/TAC, nor VFA with alkalinity.
        """
        ratios = _ratios(reactor, log)
        known = np.flatnonzero(np.isfinite(ratios))
        if not len(known):
            return None
        known = known[np.unique(np.floor(log.time[known] + 1e-6), return_index=True)[1]]
        shares = [1.0]
        for ratio in ratios[known]:
            last = shares[-1]
            lowered = 0.0 if ratio > self.stop else last / 2
            shares.append(lowered if ratio > self.halve else min(last + _BACK, 1.0))
        results = np.searchsorted(log.first_day + log.time[known], time + 1e-9, "right")
        return np.array(shares)[results]


def _ratios(reactor: Reactor, log: Log) -> Floats:
    blank = np.full(len(log.time), np.nan)
    stated, vfa, alkalinity = (log.values.get(n, blank) for n in ("fos_tac", "vfa", "alkalinity"))
    source = sources_of(reactor.control).get("alkalinity")
    alkalinity = alkalinity * source.scale if source else blank
    ratios = np.divide(_ACID * vfa, _LIME * alkalinity, out=blank.copy(), where=alkalinity > 0)
    return np.where(np.isnan(stated), ratios, stated)
