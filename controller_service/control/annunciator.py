"""The controller's built-in alarms."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller_service.control.controller import Controller

_SAMPLE_DUE = 0.75
"""The share of a lab result's life after which the next is asked for."""


@dataclass(slots=True)
class Annunciator:
    """Looks at a controller after each scan. It raises alarms, and moves nothing."""

    saturated_for: float = 0.0
    cut_lasts: float = 0.0
    """Days for which the guard's alarm stays, so that noise on its level does not rattle it."""

    def update(
        self, controller: "Controller", share: float, jumped: bool, stepped: bool, dt: float
    ) -> None:
        """Raise and clear what this scan calls for."""
        alarms, signals, guard = controller.alarms, controller.signals, controller.guard
        state, limit, setup = controller.supervisor.state, controller.drive.limit, controller.setup
        if signals.changed:
            signals.changed = False
            for name, signal in signals.states.items():
                alarms.set(
                    f"signal.{name}", None if signal.quality == "good" else signals.fault(name)
                )
        for name, lasts in signals.manual.items():
            signal = signals.states[name]
            due = signal.quality == "good" and signal.age > _SAMPLE_DUE * lasts
            message = (
                f"The last sample of {name} will soon expire: enter a new one" if due else None
            )
            alarms.set(f"sample.{name}", message)

        saturated = limit in ("min", "max") and state == "auto" and bool(controller.strategy.needs)
        self.saturated_for = self.saturated_for + dt if saturated else 0.0
        stuck = self.saturated_for > setup.saturation_delay
        wrong = controller.pump.wrong_for > setup.readback_delay
        fault, failsafe = controller.strategy.fault, state == "failsafe"
        troubled = stuck or wrong or fault or failsafe or jumped or guard.state.stalled_for
        if not (troubled or share < 1.0 or alarms.listed):
            return

        alarms.set("failsafe", controller.supervisor.reason if failsafe else None, "trip")
        alarms.set("law", fault, "trip")
        alarms.set("restart", guard.restart_message if state == "auto" else None)
        self.cut_lasts = max(self.cut_lasts - dt, 0.0)
        if share < 1 and state in ("auto", "hold"):
            self.cut_lasts = 2 * setup.context.period
            alarms.set("guard", f"The feed is cut back: {guard.cause}")
        elif not self.cut_lasts:
            alarms.set("guard", None)
        message = f"The pump has long been at its {limit}imum: is the set-point within reach?"
        alarms.set("saturation", message if stuck else None)
        message = (
            "The pump does not deliver what is asked: is it blocked, or overridden?"
            if controller.pump.disagrees
            else "The pump's readback is bad"
        )
        alarms.set("pump", message if wrong else None)
        if jumped or stepped:
            message = "Plant time jumped between two scans; the jump was not integrated"
            alarms.set("clock", message if jumped else None)
