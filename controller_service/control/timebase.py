"""Plant time as the controller counts it: when a step is due, and what is a gap."""

import math
from dataclasses import dataclass

_JUMP = 5.0
"""A scan this many times longer than both the period and the scans before it is a clock jump."""
_LONGEST = 3660.0
"""Days. More is a garbled clock tag, and would leave ages and `now` too large to count on from."""
_ROUNDING = 0.01
"""The share of a period by which a rounded clock may fall short of it."""


@dataclass(slots=True)
class Timebase:
    """Turns the time between scans into time that is safe to integrate. All in days."""

    now: float = 0.0
    since_step: float = 0.0
    usual: float = 0.0
    """How long a scan has lately been."""
    started: bool = False
    lost: bool = False
    broken: bool = True
    """A gap lies between the last step and now."""

    def advance(self, dt: float, period: float) -> tuple[float, float, bool]:
        """Return the time that passed, the part of it to integrate, and whether it was a jump."""
        lost, self.lost = self.lost, False
        if not 0.0 <= dt < math.inf:
            self.broken = True
            return 0.0, 0.0, not lost
        if dt > _LONGEST:
            dt = _LONGEST
        self.now += dt
        longest = period if lost else _JUMP * (period if period > self.usual else self.usual)
        gap = dt > longest
        if dt and not lost:
            # A slow cadence, as of a daily log, is believed once it has kept up for a few scans.
            self.usual = longest if gap else dt
        if gap:
            self.broken = True
        counted = period if gap else dt
        self.since_step += counted
        return dt, counted, gap and not lost

    def due(self, period: float, dt: float) -> bool:
        """Tell whether the law should step now, rather than after another scan of `dt`."""
        short = period - self.since_step
        return (short <= _ROUNDING * period and short <= 0.5 * dt) or not self.started

    def take_step(self) -> tuple[float, bool]:
        """Start the next period. Return the length of the last, and whether it had a gap."""
        step = (self.since_step if self.started else 0.0), self.broken
        self.since_step, self.broken, self.started = 0.0, False, True
        return step
