"""Simulated time, and an event loop that jumps from one timer to the next."""

import asyncio
import math
from types import SimpleNamespace

MINUTE, HOUR, DAY = 60, 3600, 86400


class Clock:
    """The true Unix time, and the seconds by which the computer's clock is wrong."""

    def __init__(self, start):
        self.start, self.elapsed, self.error = start, 0.0, 0.0

    @property
    def now(self):
        return self.start + self.elapsed

    def computer(self):
        return self.now + self.error

    def monotonic(self):
        return self.elapsed


class Loop(asyncio.BaseEventLoop):
    """Housekeeping timers of a few seconds would be most of the cost, so they rest when idle."""

    def __init__(self, clock):
        super().__init__()
        self._clock, self._clock_resolution = clock, 1e-6
        self._selector = SimpleNamespace(select=self._pass_time)
        self._resting, self._busy_until = [], 0.0
        self._deadline, self._turns_left = math.inf, math.inf

    def time(self):
        return self._clock.elapsed

    def call_at(self, when, callback, *args, context=None):
        delay = when - self.time()
        # The first attempt to reconnect comes within 0.05 s, and must not rest.
        if self.time() <= self._busy_until or not 0.051 <= delay <= 5.001:
            return super().call_at(when, callback, *args, context=context)
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        self._resting.append((delay, timer, callback, args, context))
        return timer

    def stir(self, seconds):
        """Wake the resting timers, and let none rest for so long."""
        self._busy_until = max(self._busy_until, self.time() + seconds)
        resting, self._resting = self._resting, []
        for delay, timer, callback, args, context in resting:
            if not timer.cancelled():
                super().call_at(self.time() + delay, _ring, timer, callback, args, context=context)

    def run_for(self, seconds, turns=math.inf):
        """Run for so long, or for so many turns: after any turn, every task is at an `await`."""
        self._deadline, self._turns_left = self.time() + seconds, turns
        self.run_forever()

    def _pass_time(self, timeout):
        self._turns_left -= 1
        if self._turns_left <= 0:
            self.stop()
        if timeout is None or self.time() + timeout > self._deadline:
            self._clock.elapsed = self._deadline
            self.stop()
        else:
            self._clock.elapsed += timeout

    def _process_events(self, events):
        """There are no sockets."""

    def _write_to_self(self):
        """There are no other threads."""


def _ring(timer, callback, args):
    if not timer.cancelled():
        callback(*args)
