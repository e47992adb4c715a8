"""One pump that has tags, and what the service has written to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isclose, nan

from controller_service.control import Decision, Reading
from controller_service.control.feeding.doses import DoseOrder
from controller_service.control.signals.readings import PUMP, WRITTEN, of_line
from controller_service.control.view import View
from controller_service.link import Link, Write
from controller_service.link.connection import Connection
from controller_service.runtime.pump_tags import PumpTags

UNREACHED = Reading(nan, "unreached")


@dataclass(eq=False)
class Pump:
    """A reactor's own has no name."""

    name: str
    tags: PumpTags
    view: View
    on_zero: Callable[[str], None]
    """Is called with its name when it has taken a zero in stop."""
    refused: str | None = None
    """Why its device would not take the last write."""
    written: float | None = None
    """The feed that its tag has last taken from us, after rounding."""
    stopped: bool = False
    """It has taken a stop on this link."""
    must_end_dose: bool = False
    """A stop has just been given. It ends a running dose, even if another mode follows at once."""
    dose: DoseOrder | None = None
    """What this scan has decided, for a pump that we dose."""
    may_be_on: bool = False
    """We have switched it on, or started an additive, and not yet ended that."""

    def __post_init__(self) -> None:
        self.may_be_on |= self.view.is_left_on  # the service may have died since

    @property
    def is_additive(self) -> bool:
        return self.tags.reactor.control.additive is not None

    @property
    def awaits_stop(self) -> bool:
        return self.must_end_dose or (self.view.mode == "stop" and not self.stopped)

    @property
    def gives_no_more_than_asked(self) -> bool:
        if self.refused is None:
            return True
        if self.tags.way != "rate":
            return not (self.may_be_on or self.awaits_stop)
        held = self.written if self.tags.held is None else self.tags.held
        return held is not None and held <= 1.01 * (self.view.output or 0.0)

    def begin_scan(self) -> None:
        mode, self.dose = self.view.mode, None
        self.tags.keep_within(self.view.limits)
        self.stopped &= mode == "stop"
        if mode == "shadow":
            self.refused = self.written = None

    def readings(self) -> dict[str, Reading]:
        """Return what the controller must know of our writes."""
        if self.refused:
            return {of_line(self.name, PUMP): UNREACHED}
        if self.written is None or isclose(self.written, self.view.output or 0.0, rel_tol=1e-3):
            return {}
        return {of_line(self.name, WRITTEN): Reading(self.written)}

    def follow(self, decision: Decision) -> Write | None:
        """Return the write that carries a decision out."""
        output, dose = decision.lines.get(self.name, (decision.output, decision.dose))
        self.dose = dose
        self.must_end_dose &= not (dose and dose.begins)
        self.may_be_on |= dose.on if dose else self.is_additive and decision.write and output > 0
        return self.tags.order(output, dose) if decision.write else self.without_orders()

    def without_orders(self) -> Write | None:
        """Stop goes out however doubtful the rest looks. What we have started never runs on."""
        return self.tags.stop() if self.view.mode == "stop" or self.may_be_on else None

    def park(self) -> tuple[bool, Write | None]:
        """Return whether it is to be parked now that nobody controls it, and the write for that."""
        keep = self.tags.reactor.pump.on_exit == "keep" and self.view.mode != "stop"
        feed = 0.0 if self.may_be_on else None if keep else self.view.exit_feed
        return (False, None) if feed is None else (True, self.tags.park(feed))

    def note_stop(self) -> None:
        self.stopped, self.must_end_dose = False, self.tags.way != "rate"

    def note_answer(self, write: Write, mode: str, refusal: str | None) -> None:
        """`mode` is the one in which the write was sent."""
        self.refused = refusal and f"The server refuses writes to the pump's tag: {refusal}"
        if refusal:
            return
        is_zero = write == self.tags.stop()
        self.must_end_dose &= not is_zero
        self.stopped, self.may_be_on = mode == "stop", self.may_be_on and not is_zero
        if is_zero and self.stopped:
            self.on_zero(self.name)
        if self.tags.way == "rate":
            self.written = self.tags.reactor.tags[PUMP].to_canonical(write.raw)


Writes = Sequence[tuple[Pump, Write | None]]


async def write_pumps(connection: Connection, link: Link, writes: Writes) -> list[Pump]:
    """Write in one request. Return the pumps whose write was taken."""
    sent = [(pump, write, pump.view.mode) for pump, write in writes if write]
    refusals = await link.write([write for _, write, _ in sent])
    connection.errors += sum(map(bool, refusals))
    for (pump, write, mode), refusal in zip(sent, refusals, strict=True):
        pump.note_answer(write, mode, refusal)
    return [pump for pump, _, _ in sent if not pump.refused]
