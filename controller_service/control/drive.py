"""The path from the law's demand to the pump: transfer, guard and limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from controller_service.control.component import AnyLaw
from controller_service.control.guard import Guard
from controller_service.control.limits import Limits
from controller_service.control.numerics import clip
from controller_service.control.supervisor import State

Limit = Literal["min", "max", "rate", "guard", "restart"]
_ON_LIMIT = 1e-12


@dataclass(slots=True)
class Drive:
    """Decides the output in every state, and keeps each change of hands free of bumps."""

    output: float | None = None
    written: bool = False
    """Whether `output` went to the pump."""
    manual: float | None = None
    demand: float | None = None
    wanted: float = 0.0
    """The demand with the transfer's offset, within the pump's range, before the guard."""
    offset: float = 0.0
    fading: float = 0.0
    """Days until the offset is gone."""
    handover: Literal["rejoin", "fade", "align"] | None = None
    """The law is to take over from `wanted`; with "align", its state moves there too.

    With "rejoin" it was away so briefly that it counts as having been in control. Otherwise a
    link that drops often would keep integrators and searches from ever getting on.
    """
    limit: Limit | None = None

    def find(self, found: float, limits: Limits, missed: bool, abandoned: bool) -> None:
        """Start from where the pump really is, after it has been in other hands.

        The law has `missed` a step; or the pump was `abandoned` for longer than a hold.
        """
        running = found > max(limits.safe, limits.low) * (1 + 1e-6)
        if self.output is None:
            self.output = self.wanted = found
            if not running:
                self.handover = None
        elif not self.written:
            self.output, self.wanted, self.handover = found, found, "align"
        else:
            moved = abs(found - self.output) > 1e-6 * limits.high
            # After a moment at its fallback the pump goes back to our feed, within the rate
            # limit. After longer, or from anywhere else, our memory is out of date.
            if moved and (running or abandoned):
                self.wanted = found
            if moved:
                self.output = found
            if moved or missed:
                self.handover = self.handover or "rejoin"
            if abandoned and self.handover == "rejoin":
                self.handover = "fade"

    def take_over(self, demand: float, limits: Limits, transfer: float) -> None:
        """Bridge the step from the present feed to the demand, by an offset that fades."""
        self.offset = self.wanted - clip(demand, limits.low, limits.high)
        self.fading, self.handover = transfer, None

    def fade(self, dt: float) -> None:
        """Let `dt` days of the transfer pass."""
        left = self.fading - dt
        if left > 1e-12:
            self.offset, self.fading = self.offset * left / self.fading, left
        else:
            self.offset = self.fading = 0.0

    def decide(
        self,
        state: State,
        limits: Limits,
        guard: Guard,
        share: float,
        tripped: bool,
        law: AnyLaw,
        values: Mapping[str, float],
        dt: float,
    ) -> float:
        """Return this scan's output. `share` is what the guard lets through."""
        last = limits.safe if self.output is None else self.output
        self.limit, self.written = None, state != "shadow"
        demand = self.demand
        if state == "stop" or state == "failsafe":
            # Nothing is learned meanwhile, so the law will resume from its own state.
            # The safe value is for a reactor that we cannot see, not for one seen to be souring.
            most = min(last, limits.safe * share) if tripped else limits.safe * share
            self.output = self.wanted = 0.0 if state == "stop" else limits.fallback(most)
            self.handover = "fade"
            return self.output

        if state == "manual":
            if self.manual is None:
                self.manual = clip(last, limits.low, limits.high)
            target = self.manual
        elif state == "hold" or demand is None:
            if last == limits.safe == 0:
                self.output = 0.0  # a pump that is safely off is not raised to `min` blind
                return 0.0
            target = min(last, self.wanted * share) if share < 1 else last
        else:
            target = demand
            # A law that does not wind up rests on the limit itself, give or take a rounding.
            if demand >= limits.high - _ON_LIMIT:
                target, self.limit = min(demand, limits.high), "max"
            elif demand <= limits.low + _ON_LIMIT:
                target, self.limit = max(demand, limits.low), "min"
            if self.fading and state == "auto":
                target = clip(target + self.offset, limits.low, limits.high)
            self.wanted = target
            if share < 1.0:
                target, self.limit = target * share, "guard"
            if law.follows_methane and state == "auto":
                floor = guard.floor(law, demand, values, dt)
                if floor > target and share == 1:
                    target, self.limit = floor, "restart"

        low, high = limits.reach(last, dt)
        output = self.output = low if target < low else high if target > high else target
        if output != target and limits.low < output < limits.high:
            self.limit = "rate"
        if state == "manual" or state == "shadow":
            self.wanted, self.handover = output, "align"
        return output
