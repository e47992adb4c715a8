"""One signal's own level and scatter, and how its last three values stand against them.

The level and the scatter follow by robust exponential smoothing, after Gelper, Fried and Croux:
each error is clipped before it is used. The values are judged by the two-of-three rule of control
charts.
"""

import math
from statistics import median, median_high, median_low
from typing import NamedTuple

from controller_service.control.numerics import clip
from controller_service.control.signals.table import Signal

ODD, FAR = 2.0, 3.0
"""Scatters from the level: a control chart's warning limit, and its action limit."""
START = 5
"""Of so many first values, the level is the median."""
_MEMORY_OF_SCATTER = 30
"""Values."""
_CLIPPED_VARIANCE = 0.92
"""That of a standard normal variable, clipped at `ODD`."""


class Value(NamedTuple):
    time: float
    value: float
    is_sure: bool = False
    """It is the mean of many readings, or somebody has vouched for it."""
    score: float = 0.0
    """By how many scatters it was worse than the level of its time."""


class Track(NamedTuple):
    """`level` is on the signal's scale: its logarithm, where its scatter is a fraction."""

    signal: Signal
    scatter: float
    level: float = 0.0
    learned: int = 0
    """The number of values. One that is sure counts twice."""
    learned_at: float = -math.inf
    load: float = 0.0
    """The load at which the level was learned; zero if that is not known."""
    first: tuple[float, ...] = ()
    last: tuple[Value, ...] = ()

    @classmethod
    def of(cls, signal: Signal) -> "Track":
        return cls(signal, signal.scatter)

    @property
    def is_known(self) -> bool:
        return self.learned >= 2

    def scaled(self, value: float) -> float:
        little = self.signal.little
        return math.log(max(value, 0.0) + little) if little else value

    def unscaled(self, level: float) -> float:
        little = self.signal.little
        return max(math.exp(level) - little, 0.0) if little else level

    @property
    def at_first(self) -> float:
        """The level with which the record begins. A creeping change shows only against that."""
        return self.unscaled(median(self.first)) if self.first else self.latest.value

    @property
    def lately(self) -> float:
        """The median of the last values."""
        return median_high(each.value for each in self.last)

    def at(self, scatters: float = 0.0) -> float:
        """Return the value that is worse than the level by so many scatters."""
        return self.unscaled(self.level + self.signal.worse * scatters * self.scatter)

    def score_of(self, value: float, usual: float | None = None) -> float:
        if usual is None and not self.is_known:
            return 0.0
        level = self.level if usual is None else self.scaled(usual)
        return self.signal.worse * (self.scaled(value) - level) / self.scatter

    def seeing(self, value: Value) -> "Track":
        return Track(*self[:-1], (*self.last[-2:], value))

    @property
    def latest(self) -> Value:
        return self.last[-1]

    @property
    def agreeing(self) -> tuple[Value, ...]:
        """The last values that must agree for a thing to be so: one if it is sure, or else two."""
        return self.last[-1:] if self.latest.is_sure else self.last[-2:]

    @property
    def is_steady(self) -> bool:
        """Whether the last three values are within a scatter either way."""
        values = [self.scaled(each.value) for each in self.last]
        return len(values) == 3 and max(values) - min(values) < ODD * self.signal.scatter

    def repeats(self, direction: int = 1, limit: float = ODD) -> bool:
        """Tell whether the latest value is odd, and that is not the word of one value alone."""
        odd = [direction * each.score > limit for each in self.last]
        return odd[-1] and (self.latest.is_sure or sum(odd) >= 2)

    def learning(self, value: Value, memory: float, load: float, share: float = 1.0) -> "Track":
        """Move towards a value, by `share` of what a memory of so many days would."""
        scaled, count = self.scaled(value.value), self.learned + 1 + value.is_sure
        gain = max(-math.expm1((self.learned_at - value.time) / memory), 1 / count)
        load = self.load + min(gain, 1.0) * share * (load - self.load) if self.load else load
        if len(self.first) < START:
            first = (*self.first, scaled)
            level = median_high(first) if self.signal.worse > 0 else median_low(first)
            return self._replace(
                level=level, learned=count, learned_at=value.time, load=load, first=first
            )
        error = clip(scaled - self.level, -ODD * self.scatter, ODD * self.scatter)
        weight = share / min(len(self.first) + count, _MEMORY_OF_SCATTER)
        variance = self.scatter**2 + weight * (error**2 / _CLIPPED_VARIANCE - self.scatter**2)
        # A flat record proves no calm, and a wild one no health.
        scatter = clip(math.sqrt(variance), self.signal.scatter / 2, 3 * self.signal.scatter)
        level = self.level + gain * share * error
        return self._replace(
            scatter=scatter, level=level, learned=count, learned_at=value.time, load=load
        )
