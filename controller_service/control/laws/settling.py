"""Tells from a noisy methane flow when a reactor has come to rest."""

import math
from dataclasses import dataclass, field

_VOLUMES = 1.5
"""Reactor volumes fed in one window. A digester's time constants scale with its retention time."""
_LONGEST_WINDOW = 20.0
_MOST_WINDOWS = 10
"""A plant that never rests is taken as it is after this many."""
_DRIFT = 0.003
"""Of the mean, from one window to the next: slower than this is at rest."""
_NOISE_FEEDBACK = 1.5
"""The meter's noise moves the feed, and comes back as real methane: a mean is this much noisier."""


@dataclass(slots=True)
class Settling:
    """Averages methane over windows, and compares their means in the light of the noise."""

    elapsed: float = 0.0
    gas: float = 0.0
    fed: float = 0.0
    jitter: float = 0.0
    """The sum of squared differences between successive readings."""
    readings: int = 0
    last_reading: float | None = None
    last_window: float = _LONGEST_WINDOW
    means: list[float] = field(default_factory=list)
    """Of the latest windows."""
    error: float = 0.0
    """The standard error of the latest mean."""

    def begin(self) -> None:
        """Forget what was measured: the reactor is on its way somewhere else."""
        self._open_window()
        self.means, self.last_reading = [], None

    def _open_window(self) -> None:
        self.elapsed = self.gas = self.fed = self.jitter = 0.0
        self.readings = 0

    def add(self, methane: float, feed: float, dt: float, window: float | None) -> bool:
        """Take one step, and tell whether it ended a window."""
        day = math.floor(self.elapsed + 1e-6)
        self.elapsed += dt
        self.gas += methane * dt
        self.fed += feed * dt
        # A slow meter repeats itself, and a repeat does not make the mean any surer.
        if self.last_reading is not None and methane != self.last_reading:
            self.jitter += (methane - self.last_reading) ** 2
            self.readings += 1
        self.last_reading = methane

        if window is not None:
            over = self.elapsed >= window * (1 - 1e-6)
        else:
            # Whole days, so that a daily rhythm averages out. A reactor that starves must not
            # stretch the window for ever.
            overdue = self.elapsed + 1e-6 >= min(2 * self.last_window, _LONGEST_WINDOW)
            over = math.floor(self.elapsed + 1e-6) > day and (self.fed >= _VOLUMES or overdue)
        if over:
            self.means = [*self.means[1 - _MOST_WINDOWS :], self.gas / self.elapsed]
            self.error = _NOISE_FEEDBACK * math.sqrt(self.jitter / 2) / max(self.readings, 1)
            if self.fed >= _VOLUMES:
                self.last_window = self.elapsed
            self._open_window()
        return over

    def differs(self, other: float, fraction: float, errors: float, windows: int = 1) -> bool:
        """Tell whether the latest windows are off `other` by a fraction and so many errors."""
        means = self.means[-windows:]
        noise = errors * self.error / math.sqrt(len(means))
        return abs(sum(means) / len(means) - other) > fraction * other + noise

    @property
    def level(self) -> float:
        """The mean of the last two windows."""
        return sum(self.means[-2:]) / len(self.means[-2:])

    @property
    def steady(self) -> bool:
        """Whether `level` is the steady state's.

        After a step, methane first moves one way and then the other. Two equal windows may lie on
        either side of that turn, so the two before them must be near as well.
        """
        means = self.means
        if len(means) < 4:
            return False
        return len(means) >= _MOST_WINDOWS or not (
            self.differs(means[-2], _DRIFT, 1.5)
            or self.differs(means[-3], 1.5 * _DRIFT, 1.5, windows=2)
            or self.differs(means[-4], 5 * _DRIFT, 1.5, windows=2)
        )

    def sinks_below(self, level: float) -> bool:
        """Tell whether methane is under `level`, and still falling."""
        return len(self.means) >= 2 and self.means[-1] < min(level, self.means[-2])
