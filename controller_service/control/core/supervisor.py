"""The state machine that says who has the pump. It moves nothing itself.

The operator chooses the `mode`. Each scan's checks turn it into the `state` that users see. That
state, and a few things that happen between scans, are the events that move the `owner`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

from controller_service.control.commands import Mode

State = Literal["shadow", "manual", "auto", "stop", "connecting", "hold", "failsafe"]

Owner = Literal[
    "nobody",  # the very first start
    "unknown",  # a restart before any feed was saved: a running pump may be our own doing
    "plant",  # shadow
    "operator",  # manual
    "fallback",  # stop, failsafe, or the PLC's watchdog during a long outage
    "handover",  # we hold a feed that the plant or an earlier law has set
    "law",
    "law_away",  # the law, after a restart or a short outage
]
OwnerEvent = Literal[
    "shadow", "manual", "stop", "failsafe", "hold", "auto",  # a scan has ended in this state
    "law_changed",  # the law was retuned or replaced
    "interrupted",  # the service restarted; or in an outage the pump moved or a step was missed
    "abandoned",  # an outage lasted longer than the hold
    "found_idle",  # the first look at the pump found it at rest
]  # fmt: skip

ANY: Final = "*"
TRANSITIONS: Mapping[OwnerEvent, Mapping[Owner | Literal["*"], Owner]] = {
    # event: {owner before: owner after}. An owner that is not listed stays.
    "shadow": {ANY: "plant"},
    "manual": {ANY: "operator"},
    "stop": {ANY: "fallback"},
    "failsafe": {ANY: "fallback"},
    "auto": {ANY: "law"},
    "hold": {"nobody": "law", "unknown": "law_away", "plant": "handover"},
    "law_changed": {"law": "handover", "law_away": "handover"},
    "interrupted": {"nobody": "unknown", "law": "law_away"},
    "abandoned": {"law_away": "fallback"},
    "found_idle": {"unknown": "nobody"},
}


class Rules(NamedTuple):
    """What follows from who has the pump."""

    writes: bool
    """We write the pump."""
    transfer: bool
    """The law takes over from the present feed, and does not jump to its own."""
    align: bool
    """Its integrator moves to that feed. Otherwise it goes on from what it had learned."""
    integrate: bool
    """The time since its last step counts as time in control."""


RULES: Mapping[Owner, Rules] = {
    "nobody": Rules(writes=False, transfer=False, align=False, integrate=True),
    "unknown": Rules(writes=False, transfer=True, align=False, integrate=True),
    "plant": Rules(writes=False, transfer=True, align=True, integrate=False),
    "operator": Rules(writes=True, transfer=True, align=True, integrate=False),
    "fallback": Rules(writes=True, transfer=True, align=False, integrate=False),
    "handover": Rules(writes=True, transfer=True, align=True, integrate=False),
    "law": Rules(writes=True, transfer=False, align=False, integrate=True),
    # It integrates, or a link that drops often would freeze integrators and searches for good.
    "law_away": Rules(writes=True, transfer=True, align=False, integrate=True),
}

_REASONS = {
    "shadow": "Watching only: nothing is written to the pump",
    "manual": "The operator sets the feed",
    "auto": "The law sets the feed",
    "stop": "The operator has stopped the feed",
}


@dataclass(slots=True)
class Checks:
    """What one scan's checks have found."""

    signal_fault: str | None = None
    """What is wrong with a signal that the law needs."""
    trip: str | None = None
    """The message of a level alarm that has tripped."""
    guard_factor: float = 1.0
    """The fraction of the feed that the guard lets through."""
    borne: float = 1.0
    """The share of `safe` that a digester bears which was strained when it was last seen."""
    feed_without_lab: float | None = None
    """If that fault is only an expired lab result: the feed that gas and pH justify, if any."""
    doubt: bool = False
    """A lab result that is in use waits for its confirmation."""
    plan: float = math.inf
    """In auto: the feed of a law that never gives more than its plan."""
    ramp: str | None = None
    """Says so, if a ramp keeps a feed well below its plan."""
    awaits_law: bool = False
    """The law is to take over, but its answer is not there yet."""


@dataclass(slots=True)
class Supervisor:
    """Faults change the state only in auto: in any other mode the operator's choice stands."""

    _hold: float
    _latch: bool
    mode: Mode
    state: State = "connecting"
    reason: str = "Waiting for the first readings"
    owner: Owner = "nobody"
    signal_fault_for: float | None = None
    """Days for which a signal that the law needs has been bad."""
    latched: str | None = None
    """The cause of a failsafe that lasts until the operator chooses a mode."""
    tripped: bool = False
    """The failsafe is for a reactor that is seen to be unwell, and not for one that is unseen."""

    @property
    def rules(self) -> Rules:
        return RULES[self.owner]

    @property
    def we_set_the_pump(self) -> bool:
        """Whether the pump has had our output ever since the last scan."""
        return RULES[self.owner].writes and self.state != "connecting"

    def handle(self, event: OwnerEvent) -> None:
        """Follow the table. Nothing else changes the owner."""
        row = TRANSITIONS[event]
        self.owner = row.get(ANY) or row.get(self.owner, self.owner)

    def choose(self, mode: Mode) -> None:
        """Take the operator's mode. Choosing any, even the same, releases a latch."""
        self.mode, self.latched = mode, None

    def lose_link(self, reason: str) -> None:
        self.state, self.reason = "connecting", reason

    def law_may_act(self, checks: Checks) -> bool:
        """Tell whether this scan ends in auto, unless the law itself fails."""
        return self.mode == "auto" and not (checks.signal_fault or checks.trip or self.latched)

    def update(self, checks: Checks, law_fault: str | None, dt: float) -> State:
        """End a scan, `dt` days after the last one."""
        fault, trip = checks.signal_fault, checks.trip or law_fault
        if fault is None or checks.feed_without_lab:
            self.signal_fault_for, hold_is_over = None, False
        else:
            lasted = 0.0 if self.signal_fault_for is None else self.signal_fault_for + dt
            self.signal_fault_for, hold_is_over = lasted, lasted >= self._hold * (1 - 1e-9)

        unwell = bool(checks.trip) or (hold_is_over and checks.feed_without_lab == 0)
        self.tripped = unwell or (self.tripped and self.latched is not None)

        state: OwnerEvent
        if self.mode != "auto":
            state, reason = self.mode, _REASONS[self.mode]
        elif trip or hold_is_over or self.latched:
            state, feed = "failsafe", "trip" if self.tripped else "safe"
            reason = f"The pump is at its {feed} value: {trip or fault}"
            if not (trip or hold_is_over):
                reason = f"Latched at the {feed} value until auto is chosen: {self.latched}"
            elif self._latch:
                self.latched = trip or fault
        elif checks.feed_without_lab:
            state, reason = "hold", f"Feeding goes on at no more than the usual rate: {fault}"
        elif fault:
            state, reason = "hold", f"The last feed stands: {fault}"
        elif checks.awaits_law:
            state, reason = "hold", "The last feed stands until the law has answered"
        else:
            state, reason = "auto", _REASONS["auto"]
        self.state, self.reason = state, reason
        self.handle(state)
        return self.state
