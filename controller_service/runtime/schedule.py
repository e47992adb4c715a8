"""A fixed schedule: no drift, no overlap, and no catching up on slots that were missed."""

import math
import time

from prometheus_client import CollectorRegistry, Histogram

_WINDOW_SECONDS, _WINDOW_SLOTS = 5.0, 8
_TOLERATED = 0.25
"""The fraction of a window's slots that may be missed before the loop counts as behind."""
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)


class ScanTimings:
    """How well the schedule is kept, by server."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self.lateness, self.duration = (
            Histogram(name, text, ["server"], registry=registry, buckets=_BUCKETS)
            for name, text in (
                ("digester_scan_lateness_seconds", "How long after its slot a scan began."),
                ("digester_scan_duration_seconds", "How long a scan took, read to heartbeat."),
            )
        )


class Sleep:
    """Counts the time for which this computer has slept, which the monotonic clock leaves out."""

    def __init__(self) -> None:
        self._at_start = self._known = self._since_boot()

    def seconds(self) -> float:
        if (slept := self._since_boot()) > self._known + 1:  # less is the time between two reads
            self._known = slept
        return self._known - self._at_start

    @staticmethod
    def _since_boot() -> float:
        if not hasattr(time, "CLOCK_BOOTTIME"):
            return 0.0
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)


class Schedule:
    """Slots lie at whole intervals from the first. Times are in monotonic seconds."""

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self.overruns = 0
        """Slots that were skipped because the scan before ran into them."""
        self.behind = False
        self._origin: float | None = None
        self._slot = self._window_slots = self._window_missed = 0

    def restart(self) -> None:
        """Let the next scan be the first, as after a wait for the link."""
        self._origin = None

    def begin(self, now: float) -> float:
        """Return the time at which the scan that begins now was due."""
        if self._origin is None or not self.interval:
            self._origin, self._slot = now, 0
        return self._origin + self._slot * self.interval

    def finish(self, now: float) -> float:
        """Return how long to wait for the next slot."""
        if self._origin is None or not self.interval:
            return 0.0
        following = max(self._slot + 1, math.ceil((now - self._origin) / self.interval))
        missed, self._slot = following - self._slot - 1, following
        self.overruns += missed
        self._window_missed += missed
        self._window_slots += missed + 1
        if self._window_slots >= max(_WINDOW_SLOTS, _WINDOW_SECONDS / self.interval):
            self.behind = self._window_missed > _TOLERATED * self._window_slots
            self._window_slots = self._window_missed = 0
        return self._origin + following * self.interval - now
