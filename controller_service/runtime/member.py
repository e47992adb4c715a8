"""One reactor in a scan loop: from what was read to what its pump is to get."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose

from controller_service.control.feeding.doses import DoseOrder
from controller_service.control.signals.readings import WRITTEN, Reading
from controller_service.link import Value, Write
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.round import Round
from controller_service.runtime.tags import PlantFaultError, ReactorTags
from plant_tags import Address

RETRY_EVERY = 3.0
"""Seconds between fresh look-ups of the tags, and trial writes, while a tag is in trouble."""
_SECOND_WRITER = "Another service writes this reactor's heartbeat, and so its pump: end one of them"


@dataclass
class Member:
    live: LiveReactor
    tags: ReactorTags
    round: Round | None
    """For a reactor that is fed by hand."""
    refused: str | None = None
    """Why the device would not take the last write of the pump."""
    retried_at: float = 0.0
    out_of_reach: bool = False
    """The last scan did not get as far as the controller."""
    written: float | None = None
    """The feed that the pump's tag has last taken from us, after rounding."""
    stopped: bool = False
    """It has taken a stop on this link."""
    must_end_dose: bool = False
    """A stop has just been given. It ends a running dose, even if another mode follows at once."""
    dose: DoseOrder | None = None
    """What this scan has decided, for a pump that we dose."""
    may_be_on: bool = False
    """We have switched the pump on, and not yet off."""

    @property
    def mode(self) -> str:
        return self.live.controller.view.mode

    @property
    def is_ours(self) -> bool:
        return not self.out_of_reach and self.live.controller.view.writes

    @property
    def awaits_stop(self) -> bool:
        is_due = self.must_end_dose or (self.mode == "stop" and not self.stopped)
        return is_due and self.tags.pump.way != "hand"

    def lose_plant(self, alarm: str | None, reason: str) -> None:
        if self.round and self.round.is_possible:
            self.live.tell_of_link(alarm, reason)
            self.round.cut_off()
        else:
            self.live.lose_plant(alarm, reason)

    def decide(self, values: Mapping[Address, Value], now: float) -> Write | None:
        """Step the controller, if the plant is within reach, and return the write for the pump."""
        live, tags = self.live, self.tags
        mode, self.out_of_reach, self.dose = self.mode, True, None
        tags.pump.keep_within(live.controller.view.limits)
        if mode != "stop":
            self.stopped = False
        if mode == "shadow":
            self.refused = self.written = None
            if tags.heartbeat:
                tags.heartbeat.rest()
        if mode == "shadow" or self.refused:
            tags.reset_stall_timer()
        try:
            readings, clock = tags.decode(values, now)
            shared = tags.heartbeat and tags.heartbeat.has_second_writer(now)
            live.alarm("second_writer", _SECOND_WRITER if shared else None, "trip")
            if self.refused is None:
                output = live.controller.view.output or 0.0
                if self.written is not None and not isclose(self.written, output, rel_tol=1e-3):
                    readings[WRITTEN] = Reading(self.written)
                decision = live.scan(readings, clock, now)
                if decision is None:
                    tags.reset_stall_timer()
                    return tags.pump.stop() if self.awaits_stop else None
                self.out_of_reach, self.dose = False, decision.dose
                if self.round:
                    self.round.is_cut_off = False
                self.may_be_on |= bool(decision.dose and decision.dose.on)
                self.must_end_dose &= not (decision.dose and decision.dose.begins)
                if decision.write:
                    return tags.pump.order(decision)
            else:
                live.lose_plant("link", self.refused)
                if mode != "stop" and now - self.retried_at > RETRY_EVERY:
                    self.retried_at = now
                    return tags.pump.trial()
        except PlantFaultError as fault:
            self.lose_plant(fault.alarm, str(fault))
        except Exception as error:
            self.out_of_reach = True
            live.fail(error)
        # Stop goes out whenever there is a way, however doubtful the rest looks. And a pump that
        # we have switched on is never left to run.
        return tags.pump.stop() if mode == "stop" or self.may_be_on else None
