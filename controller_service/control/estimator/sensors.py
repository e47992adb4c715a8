"""What the Kalman filter learns of each sensor: what is news, how often it comes, its noise."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller_service.control.numerics import HOUR, clip

_LEAST_NOISE, _MOST_NOISE = 0.01, 0.5
_MISS = 0.4
"""An innovation that is larger than any sensor's noise."""
_POOR_FIT, _FAIR_FIT = 0.35, 0.05
"""The fractions of misses at which a signal comes to count as unexplained, and ceases to."""
_WHILE = 0.99 * HOUR
"""Not quite an hour, so that a sum of periods is never at the mercy of its last digit."""
_OVERDUE = 3.0
"""Times the usual interval."""


class Measurement(NamedTuple):
    """A reading that the filter has not had yet."""

    value: float
    age: float
    repeated: bool = False
    """It is no new sample, but has stood so long that the plant must be at rest."""


@dataclass
class Sensor:
    """One signal. Times are in days."""

    noise: float
    """The relative deviation of a measurement."""
    interval: float
    """The usual time between measurements."""
    total: float = 0.0
    total_age: float = 0.0
    count: int = 0
    """These three sum the readings that wait for the filter's next step."""
    unchanged: float = 0.0
    unused: float = 0.0
    taken: int = 0
    doubted: bool = False
    """The last measurement was far from what the filter expected."""
    misses: float = 0.0
    """The fraction of the latest measurements that were far off, whatever the filter's doubt."""
    unexplained: bool = False

    @property
    def still(self) -> bool:
        """Whether it has not changed for a while."""
        return self.unchanged > _WHILE and not self.count

    @property
    def frequent(self) -> bool:
        """Whether the next measurement is worth waiting for."""
        return self.interval < 0.8 * _WHILE

    def collect(self, value: float | None, fresh: bool, age: float, dt: float) -> None:
        """Take one period's reading, or None while the signal is not good."""
        self.unchanged += dt
        self.unused += dt
        self.total_age += dt * self.count
        if value is not None and (fresh or not (self.taken or self.count)):
            if age > _WHILE:
                # A lab result stands alone: it may be the correction of a typing error.
                self.total, self.total_age, self.count = 0.0, 0.0, 0
            self.total += value
            self.total_age += age
            self.count += 1

    def take(self, value: float | None, still: bool) -> Measurement | None:
        """Return the mean of the new readings, if there are any.

        A held value is no news. But a noise-free plant at rest changes no signal, and a meter
        below its cut-off stays at zero. So an overdue value counts again, now and then, if it is
        zero or if every signal is `still`. One that freezes while others move is stuck.
        """
        if self.count:
            news = Measurement(self.total / self.count, self.total_age / self.count)
            if self.taken:
                self.interval += (self.unchanged - self.interval) / min(self.taken, 5)
            self.total, self.total_age, self.count = 0.0, 0.0, 0
            self.unchanged, self.unused, self.taken = 0.0, 0.0, self.taken + 1
            return news
        wait = max(0.99 * self.interval, _WHILE)
        overdue = self.unchanged > _OVERDUE * wait and self.unused >= wait
        overdue |= self.doubted and self.frequent  # the gas has stopped: that was no spike
        if value is None or not overdue or (value and not still):
            return None
        self.unused = 0.0
        return Measurement(value, 0.0, repeated=True)

    def learn(self, innovation: float, variance: float) -> None:
        """Take an innovation, as a logarithm, and the variance that the filter gave it."""
        memory = 100 if self.frequent else 30
        gain = self.noise**2 / variance / min(self.taken + 5, memory)
        # The cap keeps an upset from passing for noise.
        factor = 1 + gain * (min(innovation**2 / variance, 7.0) - 1)
        self.noise = clip(self.noise * math.sqrt(factor), _LEAST_NOISE, _MOST_NOISE)
        self.misses += ((abs(innovation) > _MISS) - self.misses) / 15
        self.unexplained = self.misses > (_FAIR_FIT if self.unexplained else _POOR_FIT)
