"""Turns a running total, as of a gas counter or a tipping cell, into a flow."""

import math
from dataclasses import dataclass

from controller_service.control.numerics import HOUR, MINUTE

_SHORTEST, _LONGEST = 10 * MINUTE, 12 * HOUR
"""Bounds on the time over which counts are smoothed."""
_FIRST_WAIT = 6 * HOUR
"""If it has not counted twice by then, the flow is taken from what it has."""
_SURPRISE = 5.0
"""A rise of so many times the usual one is doubted at first, as is any drop."""


@dataclass(slots=True)
class Counter:
    """The counts pass through two lags, each of about the time between two counts.

    So the flow is smooth however coarse the counts are, its mean is right, and it falls towards
    zero when counts stay away. Times are in days.
    """

    _rollover: float
    _most: float
    """The greatest flow that can be. A total that leaps further has been set."""
    total: float | None = None
    before_drop: float | None = None
    unseen: float = 0.0
    """Since the total was last read."""
    idle: float = 0.0
    """Since it last rose."""
    spacing: float | None = None
    """The usual time between two counts."""
    has_counted: bool = False
    first: float = 0.0
    second: float = 0.0
    """The flow after each lag."""
    flow: float | None = None
    count: float = 0.0
    """The size of a recent rise."""
    shown: float | None = None
    """The last reading. It differs from `total` while it is doubted."""
    doubted_for: float = 0.0
    still: float = 0.0
    """For how long the reading has not changed, though the reactor was fed."""

    def skip(self, dt: float) -> None:
        """Let time pass in which the total cannot be read."""
        self.unseen += dt

    def update(self, total: float, dt: float, feeding: bool = True) -> float | None:
        """Return the flow, or None until there have been counts to tell it from."""
        self.still = self.still + dt * feeding if total == self.shown else 0.0
        if self.total is None:
            self.total = self.shown = total
            self.unseen = 0.0
            return None
        if not dt + self.unseen:
            return self.flow
        self.doubted_for += dt
        is_doubted, self.shown = self._is_doubted(self.total, total), total
        if is_doubted:
            return self.flow
        dt, was_unseen = self.doubted_for + self.unseen, self.unseen > 0
        self.doubted_for = self.unseen = 0.0
        amount, self.total = self._passed(self.total, total, dt), total
        self.idle += dt
        if self.flow is None or self.spacing is None:
            self._start(amount)
        elif was_unseen and dt > 3 * self._smoothing():
            self._rest_at(amount / dt)
        else:
            self._smooth(amount, dt)
        if amount:
            if self.spacing is not None and not was_unseen:
                # One that rises at every scan is as fine as we can see, and needs no smoothing.
                self.spacing += 0.3 * (self.idle * (self.idle > dt) - self.spacing)
            self.idle, self.has_counted = 0.0, True
        return self.flow

    def _rise(self, last: float, total: float) -> float:
        """Return it across a rollover too. It is negative for any other drop."""
        has_wrapped = total < self._rollover / 2 < last
        return total - last + self._rollover * has_wrapped

    def _usual_rise(self, dt: float) -> float:
        """Return the most that is no surprise, `dt` after the total was last believed."""
        if self.flow is None and not self.count:
            return math.inf
        return _SURPRISE * max((self.flow or 0.0) * (self.idle + dt), self.count)

    def _is_doubted(self, last: float, total: float) -> bool:
        """A leap is believed once the counter goes on from it, and anything once it has lasted."""
        rise = self._rise(last, total)
        if 0 <= rise <= self._usual_rise(self.doubted_for + self.unseen):
            return False
        if self.shown is None or self.shown == last:
            return True
        return not (last < self.shown < total or self.doubted_for >= _SHORTEST)

    def _passed(self, last: float, total: float, dt: float) -> float:
        """Return what has passed. Across a reset that is unknown, and the flow is taken to stay."""
        unknown, amount = (self.flow or 0.0) * dt, self._rise(last, total)
        is_usual = amount <= self._usual_rise(dt)
        if amount < 0 or (total < last and not is_usual):
            self.before_drop = last
            return unknown
        if amount and self.before_drop is not None:
            # A PLC may show zero while it starts, and then its old total again.
            has_returned, self.before_drop = total >= self.before_drop, None
            if has_returned and not is_usual:
                return unknown
        if amount > self._most * max(self.idle + dt, _SHORTEST):
            return unknown
        if amount:
            self.count = min(amount, 2 * self.count or amount)
        return amount

    def _start(self, amount: float) -> None:
        if (amount and self.has_counted) or self.idle >= _FIRST_WAIT:
            self.spacing = self.idle
            self._rest_at(amount / self.idle)

    def _smoothing(self) -> float:
        return min(max(self.spacing or 0.0, _SHORTEST), _LONGEST)

    def _rest_at(self, flow: float) -> None:
        self.flow = self.first = self.second = flow

    def _smooth(self, amount: float, dt: float) -> None:
        """Exact for an amount that comes evenly over `dt`. The flow is its mean over that time."""
        lags, rate, before = dt / self._smoothing(), amount / dt, self.first + self.second
        left = math.exp(-lags)
        self.second = rate + (self.second - rate + (self.first - rate) * lags) * left
        self.first = rate + (self.first - rate) * left
        self.flow = max(rate - (self.first + self.second - before) / lags, 0.0)
