"""One of several feeds, or an additive, with its own pump or its place in the round."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from controller_service.control import snapshot
from controller_service.control.alarms.listing import Alarms
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.comeback import Comeback
from controller_service.control.feeding.doses import COUNTER, STEP, SWITCH, DoseOrder
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.outlet import Outlet
from controller_service.control.numerics import clip
from controller_service.control.record.facts import Record
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import FEED, PUMP, WRITTEN, Reading, of_line

_READINGS = PUMP, FEED, WRITTEN, COUNTER, SWITCH, STEP


class Order(NamedTuple):
    """What a scan has decided for one pump."""

    output: float
    dose: DoseOrder | None = None


class Line(Outlet):
    """Its flows are dilution rates of its own liquid."""

    def __init__(
        self,
        setup: ControllerSetup,
        feed: Feed,
        time: Timebase,
        record: Record,
        alarms: Alarms,
        name: str,
    ) -> None:
        super().__init__(setup, feed, time, record, alarms, name)
        self._time, self._record, self._alarms = time, record, alarms
        self.output: float | None = None
        self.planned = 0.0
        """What it would get if nothing were cut."""
        self.is_unreached = False
        """The round goes on without the link that its pump needs."""
        self.comeback = Comeback(setup.ramp * setup.cut_first)
        self._names = {of_line(name, key): key for key in _READINGS}
        self._readings: Mapping[str, Reading] = {}
        self._moved_to: float | None = None
        self._is_creeping = False

    def read(self, readings: Mapping[str, Reading], dt: float, is_ours: bool) -> None:
        """Begin a scan. `is_ours`: the pump has had our output ever since the last one."""
        own = {key: readings[name] for name, key in self._names.items() if name in readings}
        was_unreached, self._readings = self.is_unreached, own
        self.is_unreached = PUMP in own and own[PUMP].quality == "unreached"
        if self.is_unreached or was_unreached:
            is_ours = False
            self.lose_plant(restarted=False, dosed_until=None)
        written = self.output if is_ours else None
        self._moved_to = self.follow(own, dt, self.output, written, self._is_creeping)
        if not is_ours:
            self._moved_to = self.pump.setting
            self.follow_gap(self._time.passed, dt)

    @property
    def is_failing(self) -> bool:
        """It is not delivering what is asked of it."""
        doser = self.doser
        has_missed = doser is not None and bool(doser.shortfall or doser.status == "missed")
        return self.pump.disagrees or self.is_unreached or has_missed

    @property
    def kept(self) -> float | None:
        """Where its pump stands."""
        return self.output if self._moved_to is None else self._moved_to

    def within_limits(self, flow: float, may_rest: bool, dt: float | None) -> float:
        """Return what the pump can give, and with a `dt` as fast as it may change.

        Below its `min`, one that `may_rest` is switched off, and any other stays there.
        """
        limits, last = self.feed.limits, self.kept or 0.0
        low, high = (limits.low, limits.high) if dt is None else limits.reach(last, dt)
        if may_rest and flow < max(limits.low * (1 - 1e-9), 1e-15) and low <= limits.low:
            return 0.0
        return clip(flow, low, high)

    def order(self, output: float, writes: bool, dt: float, waits: bool, is_stopped: bool) -> Order:
        """End a scan at which this mean flow is asked for."""
        move, last = self.feed.limits.rate * dt, self.kept or 0.0
        self.output, self._is_creeping = output, abs(output - last) >= move * (1 - 1e-9)
        if not self.doser:
            return Order(output)
        asked = output if writes and not self.is_unreached else None
        dose = self.doser.decide(asked, self.planned, self._readings, dt, waits, is_stopped)
        return Order(output, dose)

    def problems(self) -> dict[str, str]:
        found = super().problems()
        if "pump" in found:
            found["pump"] = f"{self.name}: {found['pump']}"
        limits, measure = self.feed.limits, self.feed.measure
        if self.planned > limits.high * (1 + 1e-9):
            found["saturation"] = (
                f"{self.name}: {measure.write(self.planned)} is asked for, and its pump gives at "
                f"most {measure.write(limits.high)}"
            )
        return {f"{kind}.{self.name}": message for kind, message in found.items()}

    def save(self) -> dict[str, Any]:
        own = {"output": self.output, "planned": self.planned, "is_creeping": self._is_creeping}
        own |= {"is_unreached": self.is_unreached}
        return {**super().save(), **own, "comeback": snapshot.dump(self.comeback)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self.output, self.planned = saved["output"], saved["planned"]
        self._is_creeping, self.is_unreached = saved["is_creeping"], saved["is_unreached"]
        snapshot.load_into(self.comeback, saved.get("comeback", {}))
        self._moved_to = None
