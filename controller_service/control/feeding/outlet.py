"""One pump, or one person who feeds by hand: what it is doing, and its doses."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.control import snapshot
from controller_service.control.alarms.listing import Alarms
from controller_service.control.core.stopwatch import Stopwatch
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.dose_times import DoseTimes
from controller_service.control.feeding.doses import Doser
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.hand_doses import HandDoses
from controller_service.control.feeding.pump import PumpMonitor
from controller_service.control.feeding.ramp import Ramp
from controller_service.control.numerics import clip
from controller_service.control.record.facts import Record
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import FEED, Reading


class Outlet:
    """A reactor's own pump has no name."""

    def __init__(
        self,
        setup: ControllerSetup,
        feed: Feed,
        time: Timebase,
        record: Record,
        alarms: Alarms,
        name: str = "",
    ) -> None:
        self.name, self.setup, self.feed = name, setup, feed
        self.pump, self._watch = PumpMonitor(setup), Stopwatch()
        lab_life = max((rules.expires or 0.0 for rules in setup.signals.values()), default=0.0)
        self.ramp = Ramp(setup.ramp, lab_life, setup.context.dose_window)
        self.is_by_hand = setup.dosing is not None and setup.dosing.by == "hand"
        self.dose_times = self.doser = self.hand_doses = None
        if dosing := setup.dosing:
            period, timetable = setup.context.period, dosing.timetable
            self.dose_times = DoseTimes(timetable, time, period, self._watch, self.is_by_hand)
            self.hand_doses = HandDoses(record, name, timetable, self.dose_times, time)
            self.doser = Doser(dosing, alarms, time, self.dose_times, self.hand_doses)

    def follow(
        self,
        readings: Mapping[str, Reading],
        dt: float,
        asked: float | None,
        written: float | None,
        creeping: bool,
    ) -> float | None:
        """Read its tags. Return where another hand has put it, if one has."""
        dosing = self.setup.dosing
        if self.doser:
            self.doser.advance(readings)
            readings = {name: value for name, value in readings.items() if name != FEED}
        if self.doser and dosing and dosing.by != "plant":
            self.pump.follow_doses(self.doser.rate, asked, dt)
            return None
        self.pump.update(readings, dt, written)
        return self.pump.find_other_hand(readings, dt, written, creeping)

    def follow_gap(self, passed: float, dt: float) -> None:
        """Tell the ramp what was fed in an outage, for all we know."""
        if self.pump.setting is None or passed <= dt:
            return
        missed = self.doser and passed > (self.doser.interval or math.inf)
        unfed = passed - dt if missed else 0.0
        if self.dose_times and self.is_by_hand:  # the last dose has covered its interval
            unfed = clip(-self.dose_times.left, 0.0, unfed)
        self.ramp.update(self.pump.setting, passed - dt - unfed, counts=True)
        self.ramp.update(0.0, unfed, counts=True)
        self.reconsider_ramp()

    def reconsider_ramp(self) -> None:
        """Doses that seemed to be missed may have been fed, and only entered late."""
        if self.hand_doses and self.is_by_hand and self.ramp.missed:
            self.ramp.reconsider(self.hand_doses.past_feeds())

    def lose_plant(self, restarted: bool, dosed_until: float | None) -> None:
        if self.doser and self.doser.interrupted in ("no", "link"):
            self.doser.interrupted = "restart" if restarted else "link"
        if self.dose_times:
            self.dose_times.waits_since = None
            self.dose_times.unsaved_until = dosed_until or self.dose_times.unsaved_until

    def problems(self) -> dict[str, str]:
        """Return the messages of the alarms `pump` and `dose`, as far as they stand."""
        pump, found = self.pump, {}
        if pump.has_other_writer:
            found["pump"] = (
                "Something else writes the pump's tag: is it in local, or is a second service on?"
            )
        elif pump.disagrees:
            found["pump"] = "The pump does not deliver what is asked: is it blocked, or overridden?"
        elif pump.wrong_for > self.setup.readback_delay:
            found["pump"] = "The pump's readback is bad"
        if self.doser and self.doser.problem:
            found["dose"] = self.doser.problem
        if self.doser and self.doser.shortfall:
            found["pump"] = self.doser.shortfall
        return found

    def save(self) -> dict[str, Any]:
        return {
            "pump": snapshot.dump(self.pump),
            "ramp": snapshot.dump(self.ramp),
            "dose_watch": snapshot.dump(self._watch),
            "doser": snapshot.dump(self.doser) if self.doser else {},
            "dose_times": snapshot.dump(self.dose_times) if self.dose_times else {},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        snapshot.load_into(self.pump, saved["pump"])
        snapshot.load_into(self.ramp, saved["ramp"])
        snapshot.load_into(self._watch, saved["dose_watch"])
        if self.doser:
            snapshot.load_into(self.doser, saved["doser"])
            snapshot.load_into(self.dose_times, saved["dose_times"])
            if "left" not in saved["dose_times"]:
                self.doser.take_up_old_state()
