"""The controller's built-in alarms."""

from dataclasses import dataclass

from controller_service.control.alarms import Alarms
from controller_service.control.drive import Drive
from controller_service.control.guard import Guard
from controller_service.control.pump import PumpMonitor
from controller_service.control.readings import Signals
from controller_service.control.settings import ControllerSetup
from controller_service.control.strategy import Strategy
from controller_service.control.supervisor import Checks, Supervisor

_SAMPLE_DUE = 0.75
"""The fraction of a lab result's life after which the next is asked for."""


@dataclass(slots=True)
class Annunciator:
    """Looks at the controller's parts after each scan. It raises alarms, and moves nothing."""

    _setup: ControllerSetup
    _alarms: Alarms
    _signals: Signals
    _supervisor: Supervisor
    _guard: Guard
    _drive: Drive
    _pump: PumpMonitor
    saturated_for: float = 0.0
    cut_lasts: float = 0.0
    """Days for which the guard's alarm stays, so that noise on its level does not rattle it."""

    def update(self, strategy: Strategy, checks: Checks, dt: float) -> None:
        """Raise and clear what this scan calls for."""
        alarms, supervisor = self._alarms, self._supervisor
        self._report_signals()
        alarms.set(
            "failsafe", supervisor.reason if supervisor.state == "failsafe" else None, "trip"
        )
        alarms.set("law", strategy.fault, "trip")
        self._report_guard(checks.guard_factor, dt)
        self._report_pump(bool(strategy.needs), dt)

    def report_clock(self, jumped: bool) -> None:
        """Raise or clear the alarm on plant time."""
        message = "Plant time jumped between two scans; the jump was not integrated"
        self._alarms.set("clock", message if jumped else None)

    def _report_signals(self) -> None:
        signals = self._signals
        for name, signal in signals.states.items():
            fault = None if signal.quality == "good" else signals.fault(name)
            self._alarms.set(f"signal.{name}", fault)
        for name, expires in signals.manual.items():
            signal = signals.states[name]
            due = signal.quality == "good" and signal.age > _SAMPLE_DUE * expires
            message = f"The last sample of {name} will soon expire: enter a new one"
            self._alarms.set(f"sample.{name}", message if due else None)

    def _report_guard(self, factor: float, dt: float) -> None:
        alarms, state = self._alarms, self._supervisor.state
        alarms.set("restart", self._guard.restart_message if state == "auto" else None)
        if factor < 1 and state in ("auto", "hold"):
            self.cut_lasts = 2 * self._setup.context.period
            alarms.set("guard", f"The feed is cut back: {self._guard.cause}")
        elif self.cut_lasts > dt:
            self.cut_lasts -= dt
        else:
            self.cut_lasts = 0.0
            alarms.set("guard", None)

    def _report_pump(self, has_feedback: bool, dt: float) -> None:
        limit, message = self._drive.limit, None
        saturated = limit in ("min", "max") and self._supervisor.state == "auto" and has_feedback
        self.saturated_for = self.saturated_for + dt if saturated else 0.0
        if self.saturated_for > self._setup.saturation_delay:
            message = f"The pump has long been at its {limit}imum: is the set-point within reach?"
        self._alarms.set("saturation", message)

        message = None
        if self._pump.disagrees:
            message = "The pump does not deliver what is asked: is it blocked, or overridden?"
        elif self._pump.wrong_for > self._setup.readback_delay:
            message = "The pump's readback is bad"
        self._alarms.set("pump", message)
