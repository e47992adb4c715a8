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
            self.error = math.sqrt(self.jitter / 2) / max(self.readings, 1)
            if self.fed >= _VOLUMES:
                self.last_window = self.elapsed
            self._open_window()
        return over

    def differs(self, other: float, fraction: float, errors: float) -> bool:
        """Tell whether the latest mean is off `other` by this fraction and more than noise."""
        return abs(self.means[-1] - other) > fraction * other + errors * math.sqrt(2) * self.error

    @property
    def steady(self) -> bool:
        """Whether the latest mean is the steady state's.

        After a step, methane first moves one way and then the other. Two equal windows may lie on
        either side of that turn, so the one before them must be near as well.
        """
        means = self.means
        if len(means) < 3:
            return False
        return len(means) >= _MOST_WINDOWS or not (
            self.differs(means[-2], _DRIFT, 1.0) or self.differs(means[-3], 4 * _DRIFT, 1.0)
        )

    def sinks_below(self, level: float) -> bool:
        """Tell whether methane is under `level`, and still falling."""
        return len(self.means) >= 2 and self.means[-1] < min(level, self.means[-2])
