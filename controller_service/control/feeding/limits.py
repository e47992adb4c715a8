"""What the pump can do."""

import math
from dataclasses import dataclass

from controller_service.control.numerics import clip


@dataclass(frozen=True)
class Limits:
    """The pump's range, its safe value, its feed in a trip, and its greatest change per day."""

    low: float
    high: float
    safe: float
    rate: float = math.inf
    trip: float = 0.0

    def within(self, feed: float) -> float:
        return clip(feed, self.low, self.high)

    def is_running(self, feed: float) -> bool:
        """Tell whether a feed is more than the PLC's watchdog would have left."""
        return feed > max(self.safe, self.low) * (1 + 1e-6)

    def fallback(self, most: float) -> float:
        """Return the safe value, lowered towards `most` as far as the pump goes."""
        return min(self.safe, max(most, self.low))

    def tripped(self, most: float) -> float:
        """Return the feed in a trip, lowered in the same way. A pump that is off stays off."""
        return min(self.trip, max(most, self.low)) if most else 0.0

    def reach(self, output: float, dt: float) -> tuple[float, float]:
        """Return the range that can be reached from `output` within `dt` days."""
        if self.rate == math.inf:
            return self.low, self.high
        move = self.rate * dt
        return self.within(output - move), self.within(output + move)
