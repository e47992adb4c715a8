"""Means over one round of doses, so that a law does not take each dose's gas for an upset."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

_BINS = 24
_ALWAYS = ("methane", "ph")


@dataclass(slots=True)
class Means:
    _window: float
    bins: dict[str, list[list[float]]] = field(default_factory=dict)
    """By signal: the days that each bin covers, and the signal's integral over them."""
    was_live: list[str] = field(default_factory=list)

    def update(
        self, values: Mapping[str, float], live: Container[str], needed: Container[str], dt: float
    ) -> dict[str, float]:
        """Return the values with those means in. `live` signals have changed since the last step.

        A value that changes only now and then is a sample, and stands as it is. Gas and pH are left
        out until a whole round has been seen, unless they are `needed`.
        """
        means, was_live = dict(values), self.was_live
        self.was_live = [name for name in values if name in live]
        for name, value in values.items():
            if name not in _ALWAYS and not (name in live and name in was_live):
                self.bins.pop(name, None)
                continue
            bins = self.bins.setdefault(name, [[0.0, 0.0]])
            if bins[-1][0] >= self._window / _BINS * (1 - 1e-6):
                bins.append([0.0, 0.0])
            bins[-1][0] += dt
            bins[-1][1] += value * dt
            days = sum(length for length, _ in bins)
            while len(bins) > 1 and days - bins[0][0] >= self._window * (1 - 1e-6):
                days -= bins.pop(0)[0]
            surplus = max(days - self._window, 0.0)
            if days >= self._window * (1 - 1e-6) or (days and name in needed):
                outside = bins[0][1] * surplus / bins[0][0] if surplus else 0.0
                means[name] = (sum(total for _, total in bins) - outside) / (days - surplus)
            elif name in _ALWAYS and name not in needed:
                del means[name]
        return means

    def lowest(self, name: str) -> float | None:
        """Return a signal's lowest value in the last round."""
        return min((total / days for days, total in self.bins.get(name, ()) if days), default=None)
