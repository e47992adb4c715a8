"""Alarms on a signal's level."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from controller_service.control.alarms.listing import Priority, Severity
from controller_service.control.component import Context
from controller_service.control.parameters import Delay, Parameters, SignalValue


class LevelAlarmSettings(Parameters):
    """An alarm on a signal's level. A trip puts a reactor that is in auto in failsafe."""

    signal: str
    """The watched signal. By default the alarm's own name."""
    direction: Literal["high", "low"] = "high"
    """Which side of the levels is abnormal."""
    warning: SignalValue | None = None
    """The level that raises a warning."""
    trip: SignalValue | None = None
    """The level that trips."""
    delay: Delay = 0.0
    """How long a level must stay crossed first."""
    hysteresis: SignalValue = 0.0
    """How far back the signal must come to clear it."""
    priority: Priority = "medium"
    """That of its warning. A trip is always high."""
    advice: str | None = Field(default=None, max_length=500)
    """What to do about it, in your own words."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        if self.warning is None and self.trip is None:
            raise ValueError("give a warning level, a trip level or both")
        if self.hysteresis < 0:
            raise ValueError("hysteresis cannot be negative")
        if self.warning is not None and self.trip is not None:
            high = self.direction == "high"
            if self.warning > self.trip if high else self.warning < self.trip:
                raise ValueError(
                    f'with direction = "{self.direction}", trip must not be '
                    f"{'below' if high else 'above'} warning"
                )
        return self


@dataclass(slots=True)
class LevelAlarmState:
    """For how many days each level has been crossed; None while it is not."""

    warning: float | None = None
    trip: float | None = None


class LevelAlarm:
    """Watches one signal. While that signal is bad, the alarm stays as it was."""

    def __init__(self, settings: LevelAlarmSettings, context: Context) -> None:
        self.settings = settings
        self.state = LevelAlarmState()
        self._context = context

    def update(self, values: Mapping[str, float], dt: float) -> tuple[str | None, Severity]:
        """Return the message, or None if all is well, and its severity."""
        p, state = self.settings, self.state
        if (value := values.get(p.signal)) is not None:
            state.warning = self._crossed(state.warning, p.warning, value, dt)
            state.trip = self._crossed(state.trip, p.trip, value, dt)
        if self._stands(state.trip):
            return self._message("trip", p.trip), "trip"
        if self._stands(state.warning):
            return self._message("warning", p.warning), "warning"
        return None, "warning"

    def _stands(self, crossed: float | None) -> bool:
        return crossed is not None and crossed >= self.settings.delay * (1 - 1e-9)

    def _crossed(
        self, crossed: float | None, level: float | None, value: float, dt: float
    ) -> float | None:
        if level is None:
            return None
        excess = value - level if self.settings.direction == "high" else level - value
        if excess < (-self.settings.hysteresis if self._stands(crossed) else 0.0):
            return None
        return 0.0 if crossed is None else crossed + dt

    def _message(self, severity: Severity, level: float | None) -> str:
        side = "above" if self.settings.direction == "high" else "below"
        limit = self._context.describe(self.settings.signal, level or 0.0)
        return (
            f"{self._context.label(self.settings.signal)} went {side} its {severity} level, {limit}"
        )
