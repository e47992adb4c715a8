"""Dochain and Bastin's self-tuning regulator of a digester."""

import math
from dataclasses import dataclass

from controller_service.control.component import Law, Sample, named_signals
from controller_service.control.laws import mass_balance
from controller_service.control.numerics import integrate_within
from controller_service.control.parameters import (
    Level,
    LevelOrSignal,
    NonNegative,
    Parameters,
    Positive,
    Rate,
)


class SelfTuningSettings(Parameters):
    """Dochain's law. It holds a substrate at a set-point. Needs it, its inlet and methane."""

    signal: str
    """The controlled substrate."""
    setpoint: Level
    """Where to hold it."""
    influent: LevelOrSignal
    """Its concentration in the feed: a number, or the signal that measures it."""
    gain: Rate = 4.0
    """How fast the error decays: the paper's C1."""
    adaptation: Positive | None = None
    """How fast the ratio is learned: the paper's C2. By default as fast as does not oscillate."""
    ratio: NonNegative | None = None
    """The first guess of substrate used per methane made: the paper's K. By default what the
    feed found at the pump implies."""


@dataclass(slots=True)
class SelfTuningState:
    ratio: float | None = None
    usual_methane: float = 0.0
    replacement: float = 0.0
    correction: float = 0.0


class SelfTuning(Law[SelfTuningSettings, SelfTuningState]):
    """Equations (29) of "Stable adaptive algorithms for estimation and control of ...".

        D = (C1 (setpoint - S) + K Q) / (S_in - S),    dK/dt = C2 Q (setpoint - S),    K >= 0

    D is in 1/d, Q in mmol/L/d and K in the signal's unit per mmol/L. In discrete time C1 becomes
    (1 - exp(-C1 period)) / period. K stops where the pump could not follow it.
    """

    kind = "self_tuning"
    Settings = SelfTuningSettings
    State = SelfTuningState

    @property
    def needs(self) -> tuple[str, ...]:
        return named_signals("methane", self.settings.signal, self.settings.influent)

    def _balance(self, sample: Sample) -> tuple[float, float, float]:
        """Return the error, C1 times it, and S_in - S."""
        p, substrate = self.settings, sample.values[self.settings.signal]
        error = p.setpoint - substrate
        gain = mass_balance.held_rate(p.gain, max(self.context.period, sample.dt))
        drive = mass_balance.drive(sample.level(p.influent), substrate, p.setpoint)
        return error, gain * error, drive

    def step(self, sample: Sample) -> float:
        p, state, methane = self.settings, self.state, sample.values["methane"]
        error, correction, drive = self._balance(sample)
        gassing = methane > 1e-9
        if state.ratio is None:
            implied = sample.feed * drive / methane if gassing else 0.0
            state.ratio = implied if p.ratio is None else p.ratio
        # C2 is scaled to the recent peak: scaled to a dip, it would race just when Q tells least.
        forgotten = math.exp(-p.gain * sample.dt / 10)
        state.usual_methane = max(methane, state.usual_methane * forgotten)
        if sample.in_control and gassing:
            period = max(self.context.period, sample.dt)
            rate = mass_balance.learning_rate(p.gain, period, state.usual_methane, p.adaptation)
            state.ratio = integrate_within(
                state.ratio,
                rate * methane * error * sample.dt,
                max(0.0, (sample.low * drive - correction) / methane),
                (sample.high * drive - correction) / methane,
            )
        state.replacement, state.correction = state.ratio * methane / drive, correction / drive
        return state.replacement + state.correction

    def align(self, sample: Sample, output: float) -> None:
        _, correction, drive = self._balance(sample)
        if sample.values["methane"] > 1e-9:
            self.state.ratio = max(0.0, (output * drive - correction) / sample.values["methane"])

    def terms(self) -> dict[str, float]:
        state = self.state
        return {
            "ratio": state.ratio or 0.0,
            "replacement": state.replacement,
            "correction": state.correction,
        }
