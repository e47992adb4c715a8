"""The last few days of the Kalman filter's estimates, to hold a late lab result against."""

from collections.abc import Mapping

import numpy as np

from controller_service.control.numerics import HOUR

_STEP, _LENGTH = 1.99 * HOUR, 48


class Trail:
    """A view of a table with one column for each signal's logarithm, and one for "time"."""

    def __init__(self, table: dict[str, list[float]]) -> None:
        self._table = table

    def due(self, now: float) -> bool:
        return not self._table or now - self._table["time"][-1] >= _STEP

    def extend(self, now: float, levels: Mapping[str, float]) -> None:
        for name, value in {"time": now, **levels}.items():
            self._table[name] = [*self._table.get(name, [])[1 - _LENGTH :], value]

    def level(self, name: str, age: float, now: float, current: float) -> float:
        """Return a signal as it was estimated `age` days ago, or as far back as is known."""
        times, levels = self._table.get("time", []), self._table.get(name, [])
        return float(np.interp(now - age, [*times, now], [*levels, current]))

    def shift(self, name: str, change: float) -> None:
        """Apply a correction to the past too, or the next late result would ask for it again."""
        if name in self._table:
            self._table[name] = [level + change for level in self._table[name]]
