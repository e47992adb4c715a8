"""The path from the law's demand to the pump: transfer, guard and limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from controller_service.control.component import AnyLaw
from controller_service.control.core.supervisor import Checks, State
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.guard import Guard
from controller_service.control.feeding.ramp import Ramp
from controller_service.control.numerics import clip

Limit = Literal["min", "max", "rate", "guard", "restart", "ramp", "doubt"]
_ROUNDING = 1e-12


@dataclass(slots=True)
class Drive:
    """Computes the output in every state, and keeps each change of owner free of bumps."""

    _feed: Feed
    _guard: Guard
    _ramp: Ramp
    _period: float
    output: float | None = None
    manual: float | None = None
    """The operator's feed."""
    demand: float | None = None
    """What the law asked for at its last step."""
    wanted: float = 0.0
    """The demand with the transfer's offset, within the pump's range, before the guard."""
    offset: float = 0.0
    transfer_left: float = 0.0
    """Days until the offset is gone."""
    limit: Limit | None = None
    moved_to: float | None = None
    """Where another hand has put the pump since the last scan. The rate limit starts there."""
    before_doubt: float | None = None
    """The feed when a doubtful lab result came into use."""

    def start_from(self, feed: float) -> None:
        """Forget our own feed, and go on from one that somebody else has set."""
        self.output = self.wanted = feed

    def rejoin(self, feed: float, long_outage: bool) -> bool:
        """Go on from where the pump stands after an outage. Return whether it has moved."""
        if self.output is not None and abs(feed - self.output) <= 1e-6 * self._feed.limits.high:
            return False
        # After a moment at its fallback the pump goes back to our feed, within the rate limit.
        # After longer, or from anywhere else, our feed is out of date.
        if long_outage or self._feed.limits.is_running(feed):
            self.wanted = feed
        self.output = feed
        return True

    def begin_transfer(self, demand: float, days: float, plan: float) -> None:
        """Bridge the step to the demand by an offset that fades. None leads above the plan."""
        limits = self._feed.limits
        self.offset = (
            min(self.wanted, max(plan, limits.low)) - limits.within(demand) if days else 0.0
        )
        self.transfer_left = days

    def fade(self, dt: float) -> None:
        """Let `dt` days of the transfer pass."""
        left = self.transfer_left - dt
        if left > _ROUNDING:
            self.offset, self.transfer_left = self.offset * left / self.transfer_left, left
        else:
            self.offset = self.transfer_left = 0.0

    def useful_demands(self, checks: Checks, dt: float) -> tuple[float, float]:
        """Return the least and the greatest demand that the pump would follow by the next step."""
        low, high = self._feed.limits.reach(self.output or 0.0, max(dt, self._period))
        if checks.guard_factor < 1.0:
            low, high = self._feed.limits.low, self.wanted
        for ceiling in (self._ramp.ceiling, self.before_doubt):
            if ceiling is not None:
                low, high = min(low, ceiling), min(high, ceiling)
        floor = self._guard.state.floor
        return (low if low > floor else floor) - self.offset, high - self.offset

    def note_doubt(self, doubt: bool, by_hand: bool) -> None:
        """Keep the feed that a doubtful result may not raise. An operator's own replaces it."""
        if not doubt:
            self.before_doubt = None
        elif by_hand or self.before_doubt is None:
            self.before_doubt = self.output or 0.0

    def fail_safe(self, tripped: bool, checks: Checks) -> float:
        """Return the output in failsafe, which passes the rate limit."""
        limits, last = (
            self._feed.limits,
            self._feed.limits.safe if self.output is None else self.output,
        )
        if tripped:
            feed = limits.tripped(min(last, limits.trip * checks.guard_factor, checks.plan))
        else:
            most = min(limits.safe * checks.guard_factor, checks.plan) * checks.borne
            feed = limits.fallback(min(most, self.before_doubt or 0.0) if checks.doubt else most)
        self.output, self.wanted, self.limit = feed, feed, None
        return feed

    def stop(self) -> float:
        self.output, self.wanted, self.limit = 0.0, 0.0, None
        return 0.0

    def decide(
        self, state: State, checks: Checks, law: AnyLaw, values: Mapping[str, float], dt: float
    ) -> float:
        """Return the output in any other state."""
        limits, factor = self._feed.limits, checks.guard_factor
        last = limits.safe if self.output is None else self.output
        self.limit = None
        if state == "manual":
            if self.manual is None:
                self.manual = limits.within(last)
            target = self.manual
        elif state == "hold" and checks.feed_without_lab:
            self.wanted = checks.feed_without_lab
            target = self._under_ceilings(self.wanted * factor)
        elif state == "hold" or self.demand is None:
            if last == limits.safe == 0:
                self.output = 0.0  # without signals, a pump that is off is not raised to `min`
                return 0.0
            target = min(last, self.wanted * factor) if factor < 1 or self.moved_to else last
        else:
            target = self.wanted = self._transferred(self.demand, state, checks.plan)
            if factor < 1.0:
                target, self.limit = target * factor, "guard"
            if law.follows_methane and state == "auto":
                floor = self._guard.floor(law, self.demand, values, dt)
                if floor > target and factor == 1:
                    target, self.limit = floor, "restart"
            if state == "auto" and (checks.doubt or self._ramp.ceiling is not None):
                target = self._under_ceilings(target)

        if target > checks.plan:
            target, self.wanted = checks.plan, min(self.wanted, checks.plan)
        low, high = limits.reach(last if self.moved_to is None else self.moved_to, dt)
        output = self.output = clip(target, low, high)
        if output != target and limits.low < output < limits.high:
            self.limit = "rate"
        if state in ("manual", "shadow"):
            self.wanted = output
        return output

    def _under_ceilings(self, target: float) -> float:
        if self._ramp.ceiling is not None and target > self._ramp.ceiling:
            target, self.limit = self._ramp.ceiling, "ramp"
        if self.before_doubt is not None and target > self.before_doubt:
            target, self.limit = self.before_doubt, "doubt"
        self.wanted = min(self.wanted, target) if self.limit in ("ramp", "doubt") else self.wanted
        return target

    def _transferred(self, demand: float, state: State, plan: float) -> float:
        """Return the demand within the pump's range, plus what is left of the transfer."""
        limits = self._feed.limits
        # A law that does not wind up rests on the limit itself, give or take a rounding.
        if demand >= limits.high - _ROUNDING:
            demand, self.limit = min(demand, limits.high), "max"
        elif demand <= limits.low + _ROUNDING:
            demand, self.limit = max(demand, limits.low), "min"
        if self.transfer_left and state == "auto":
            # If the plan falls while it fades in, the old offset must not take the feed below it.
            is_whole_plan = plan < math.inf and demand >= min(plan, limits.high) - _ROUNDING
            least = min(self.wanted, demand) if is_whole_plan else 0.0
            return limits.within(max(demand + self.offset, least))
        return demand
