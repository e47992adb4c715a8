"""Dimitrova and Krastanov's adaptive feedback."""

import math
from dataclasses import dataclass
from typing import Self

from pydantic import model_validator

from controller_service.control.component import Law, Sample
from controller_service.control.numerics import clip, integrate_within
from controller_service.control.parameters import Level, Parameters, Positive

# Left unbounded, z winds up and beta sticks to its limit for weeks. At this bound beta is
# within 0.25 % of its span from the limit.
_Z_BOUND = 6.0


class BetaRange(Parameters):
    """The interval in which the gain on methane may move."""

    beta_min: Positive
    """The least gain, in L/mmol."""
    beta_max: Positive
    """The greatest gain, in L/mmol."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.beta_min >= self.beta_max:
            raise ValueError("beta_min must be below beta_max")
        return self

    @property
    def middle(self) -> float:
        return math.sqrt(self.beta_min * self.beta_max)

    def check_start(self, beta: float | None) -> None:
        """Raise `ValueError` for a first gain outside the limits."""
        if beta is not None and not self.beta_min <= beta <= self.beta_max:
            raise ValueError("beta must lie between beta_min and beta_max")

    def inside(self, beta: float) -> float:
        """Return `beta`, kept just clear of both limits."""
        margin = (self.beta_max - self.beta_min) / (1 + math.exp(_Z_BOUND))
        return clip(beta, self.beta_min + margin, self.beta_max - margin)

    def adapt(self, beta: float, adaptation: float, error: float, sample: Sample) -> float:
        """Step equation (9) over one sample, without winding up. `error` is s - setpoint."""
        beta, methane = self.inside(beta), sample.values["methane"]
        if not sample.in_control or methane <= 0:
            return beta
        span = self.beta_max - self.beta_min
        z = math.log((beta - self.beta_min) / (self.beta_max - beta))
        # One long period must not throw beta across its whole range.
        z -= clip(adaptation * span * methane * error * sample.dt, -1.0, 1.0)
        wanted = self.inside(self.beta_min + span / (1 + math.exp(-z)))
        return integrate_within(beta, wanted - beta, sample.low / methane, sample.high / methane)


class AdaptiveGainSettings(BetaRange):
    """Dimitrova's adaptive law. It holds BOD at a set-point. Needs BOD and on-line methane."""

    signal: str
    """The controlled signal, such as bod."""
    setpoint: Level
    """Where to hold it."""
    adaptation: Positive = 0.5
    """How fast the gain moves: the paper's C."""
    beta: Positive | None = None
    """The gain at the very first step. By default the geometric mean of its limits."""

    @model_validator(mode="after")
    def _start_inside(self) -> Self:
        self.check_start(self.beta)
        return self


@dataclass(slots=True)
class AdaptiveGainState:
    beta: float | None = None


class AdaptiveGain(Law[AdaptiveGainSettings, AdaptiveGainState]):
    """Equations (9) and (10) of "On the asymptotic stabilization ... with unknown kinetics".

        D = beta Q,    d(beta)/dt = -C (beta - beta_min) (beta_max - beta) Q (s - setpoint)

    With z = ln((beta - beta_min) / (beta_max - beta)) the second equation is linear,
    dz/dt = -C (beta_max - beta_min) Q (s - setpoint), and is stepped exactly for held Q and s.
    """

    kind = "adaptive_gain"
    Settings = AdaptiveGainSettings
    State = AdaptiveGainState
    follows_methane = True

    @property
    def needs(self) -> tuple[str, ...]:
        return ("methane", self.settings.signal)

    @property
    def _beta(self) -> float:
        return self.state.beta or self.settings.beta or self.settings.middle

    def step(self, sample: Sample) -> float:
        p = self.settings
        error = sample.values[p.signal] - p.setpoint
        beta = self.state.beta = p.adapt(self._beta, p.adaptation, error, sample)
        return beta * sample.values["methane"]

    def align(self, sample: Sample, output: float) -> None:
        if sample.values["methane"] > 0:
            self.state.beta = self.settings.inside(output / sample.values["methane"])

    def terms(self) -> dict[str, float]:
        return {"beta": self._beta}
