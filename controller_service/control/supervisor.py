"""The state machine: the operator chooses the mode, and this derives the state."""

from dataclasses import dataclass
from typing import Literal

from controller_service.control.commands import Mode

State = Literal["shadow", "manual", "auto", "stop", "connecting", "hold", "failsafe"]

_REASONS = {
    "shadow": "Watching only: nothing is written to the pump",
    "manual": "The operator sets the feed",
    "auto": "The law sets the feed",
    "stop": "The operator has stopped the feed",
}


@dataclass(slots=True)
class Supervisor:
    """Faults change the state only in auto: in any other mode the operator's word stands."""

    mode: Mode
    state: State = "connecting"
    reason: str = "Waiting for the first readings"
    blind_for: float | None = None
    """Days for which a needed signal has been bad."""
    latched: str | None = None

    def choose(self, mode: Mode) -> None:
        """Take the operator's mode. Choosing any, even the same, releases a latch."""
        self.mode, self.latched = mode, None

    def update(
        self, dt: float, blind: str | None, trip: str | None, hold: float, latch: bool
    ) -> State:
        """Advance by `dt` days, given why the law cannot see and why it must not act."""
        if blind is None:
            self.blind_for = None
        else:
            self.blind_for = 0.0 if self.blind_for is None else self.blind_for + dt

        if self.mode != "auto":
            self.state, self.reason = self.mode, _REASONS[self.mode]
        elif trip or (self.blind_for is not None and self.blind_for >= hold * (1 - 1e-9)):
            self.state, self.reason = "failsafe", f"The pump is at its safe value: {trip or blind}"
            if latch:
                self.latched = trip or blind
        elif self.latched:
            self.state = "failsafe"
            self.reason = f"Latched at the safe value; choose auto to resume. Cause: {self.latched}"
        elif blind:
            self.state, self.reason = "hold", f"The last feed stands: {blind}"
        else:
            self.state, self.reason = "auto", _REASONS["auto"]
        return self.state
