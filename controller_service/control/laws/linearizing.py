"""Neria-González and others' linearizing control of a sulphate reducer."""

from dataclasses import dataclass
from typing import Any

from controller_service.control.component import Law, Sample, named_signals
from controller_service.control.laws import mass_balance
from controller_service.control.numerics import HOUR
from controller_service.control.parameters import Duration, Level, LevelOrSignal, Parameters


class LinearizingSettings(Parameters):
    """Neria-González's law. It holds sulphate at a set-point. Needs it on-line, and its inlet."""

    signal: str
    """The controlled substrate, such as sulphate."""
    setpoint: Level
    """Where to hold it."""
    influent: LevelOrSignal
    """Its concentration in the feed: a number, or the signal that measures it."""
    time_constant: Duration = 4 * HOUR
    """How fast the error decays. The paper's 1 h suits a noise-free sensor."""


@dataclass(slots=True)
class LinearizingState:
    replacement: float = 0.0
    correction: float = 0.0


class Linearizing(Law[LinearizingSettings, LinearizingState]):
    """Equation (24) of "Linearizing control based on adaptive observer ...", signs corrected.

        D = (uptake - (S - setpoint) / tau) / (S_in - S)

    S and the uptake (g/L/d) are the `uptake` observer's. In discrete time 1 / tau becomes
    (1 - exp(-period / tau)) / period, so that no period overshoots.
    """

    kind = "linearizing"
    Settings = LinearizingSettings
    State = LinearizingState

    @property
    def needs(self) -> tuple[str, ...]:
        return named_signals(self.settings.signal, self.settings.influent)

    def observers(self) -> dict[str, dict[str, Any]]:
        return {"uptake": {"signal": self.settings.signal, "influent": self.settings.influent}}

    def step(self, sample: Sample) -> float:
        p, state, observed = self.settings, self.state, sample.estimates["uptake"]
        substrate, influent = observed["substrate"].value, sample.level(p.influent)
        pace = mass_balance.held_rate(1 / p.time_constant, max(self.context.period, sample.dt))
        drive = mass_balance.drive(influent, substrate, p.setpoint)
        state.replacement = observed["uptake"].value / drive
        state.correction = pace * (p.setpoint - substrate) / drive
        return state.replacement + state.correction

    def terms(self) -> dict[str, float]:
        return {"replacement": self.state.replacement, "correction": self.state.correction}
