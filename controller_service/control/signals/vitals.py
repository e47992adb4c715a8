"""Whether gas and pH look as they did while the lab's results were still fresh."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller_service.control.numerics import HOUR, follow

_USUAL, _GAS_NOW, _PH_NOW, _FEED_NOW, _FEED_LATELY = 5.0, 6 * HOUR, 1 * HOUR, 6 * HOUR, 3.0
"""The time constants of the means, in days."""
_LEAST_GAS, _MOST_GAS = 0.75, 1.5
"""Of the gas that the feed explains."""
_NO_GAS = 0.1
"""Of the usual gas. Less is not normal even without feed."""
_PH_DROP = 0.25


def _follow(mean: float | None, value: float | None, dt: float, days: float) -> float | None:
    return mean if value is None else follow(mean, value, dt, days)


@dataclass(slots=True)
class Vitals:
    """Stands in for an expired lab result."""

    _least_ph: float
    gas: float | None = None
    ph: float | None = None
    feed: float | None = None
    feed_lately: float | None = None
    usual_gas: float | None = None
    usual_ph: float | None = None
    usual_feed: float | None = None

    def update(self, values: Mapping[str, float], feed: float, dt: float, learn: bool) -> None:
        """Take a period. What is usual is learned only with `learn`: a slow decline must show."""
        gas, ph = values.get("methane"), values.get("ph")
        self.gas = _follow(self.gas, gas, dt, _GAS_NOW)
        self.ph = _follow(self.ph, ph, dt, _PH_NOW)
        if dt:  # at the very first step, the pump may not have been started yet
            self.feed = _follow(self.feed, feed, dt, _FEED_NOW)
            self.feed_lately = _follow(self.feed_lately, feed, dt, _FEED_LATELY)
        if learn:
            self.usual_gas = _follow(self.usual_gas, gas, dt, _USUAL)
            self.usual_ph = _follow(self.usual_ph, ph, dt, _USUAL)
            self.usual_feed = _follow(self.usual_feed, feed if dt else None, dt, _USUAL)

    def judge(self, values: Mapping[str, float]) -> tuple[float | None, str]:
        """Return the fraction of the usual feed that they justify, and why. None: neither tells."""
        gas = self._gas_is_normal() if "methane" in values else None
        ph = None
        if "ph" in values and self.ph is not None and self.usual_ph is not None:
            ph = self.ph >= max(self._least_ph, self.usual_ph - _PH_DROP)
        if ph is False:
            return 0.0, "pH is low"
        if gas is False:
            return (0.5, "pH looks normal, but gas does not") if ph else (0.0, "gas is not normal")
        if gas and ph:
            return 1.0, "gas and pH look normal"
        return (1.0, f"{'gas' if gas else 'pH'} looks normal") if gas or ph else (None, "")

    def _gas_is_normal(self) -> bool | None:
        """Gas may follow a change of feed at once, slowly, or not at all."""
        if self.gas is None or not self.usual_gas:
            return None
        feeds = [1.0]
        if self.usual_feed:
            feeds += [(feed or 0.0) / self.usual_feed for feed in (self.feed, self.feed_lately)]
        least = max(_LEAST_GAS * min(feeds), _NO_GAS)
        return least <= self.gas / self.usual_gas <= _MOST_GAS * max(feeds)
