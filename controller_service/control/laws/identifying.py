"""What Rincon, Angulo and Olivar's two laws share: training, and data fit for least squares."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeVar

from controller_service.control.component import Law, Sample
from controller_service.control.numerics import clip
from controller_service.control.parameters import Delay, Duration, Level, Output, Parameters

_CALIBRATION = 0.15
"""A readback this close to the demand shows the pump's calibration, not an override."""
_SHORTEST = 1e-9
"""Days. A difference quotient over less is rounding error."""


class IdentifyingSettings(Parameters):
    """A set-point, and an optional open-loop phase in which the law only learns."""

    signal: str
    """The controlled signal, such as vfa. More feed must raise it."""
    setpoint: Level
    """Where to hold it."""
    training: Delay = 0.0
    """How long to feed a sine wave, in open loop, before the loop closes."""
    training_mean: Output | None = None
    """The wave's mean. By default the feed found at the pump, or else a third of its maximum."""
    training_amplitude: Output | None = None
    """The wave's amplitude. By default a fifth of its mean."""
    training_period: Duration = 13.0
    """The wave's period."""


@dataclass(slots=True)
class IdentifyingState:
    last_level: float | None = None
    last_demand: float = 0.0
    first_feed: float | None = None
    trained: float = 0.0
    """Days of training so far."""


P = TypeVar("P", bound=IdentifyingSettings)
S = TypeVar("S", bound=IdentifyingState)


def smoothing(time_constant: float, dt: float) -> float:
    """Return the weight of a new value in a first-order filter."""
    return -math.expm1(-dt / time_constant)


class IdentifyingLaw(Law[P, S]):
    """Fits a model of dy/dt at every step, in every mode, and then inverts it."""

    @abstractmethod
    def _begin(self, level: float, feed: float) -> None:
        """Take the plant to be at rest here."""

    @abstractmethod
    def _learn(self, slope: float, level: float, feed: float, dt: float) -> None:
        """Take the means of dy/dt, y and D over the last `dt` days."""

    @abstractmethod
    def _demand(self, level: float, period: float) -> float:
        """Return the feed in closed loop."""

    def step(self, sample: Sample) -> float:
        p, state = self.settings, self.state
        level, feed = sample.values[p.signal], sample.feed
        if state.last_level is None:
            state.first_feed = feed
            self._begin(level, feed)
        elif sample.dt > _SHORTEST and not sample.resumed:
            # These laws integrate through their model. Fitted to the measured flow of a pump that
            # is 10 % off, it would leave a steady error for good.
            asked = state.last_demand
            if sample.in_control and abs(feed - asked) <= _CALIBRATION * asked:
                feed = asked
            slope = (level - state.last_level) / sample.dt
            self._learn(slope, (level + state.last_level) / 2, feed, sample.dt)
        state.last_level = level

        if sample.in_control and state.trained < p.training:
            state.trained += sample.dt
        if state.trained < p.training:
            demand = self._training_feed()
        else:
            demand = self._demand(level, max(self.context.period, sample.dt))
        state.last_demand = clip(demand, sample.low, sample.high)
        return demand

    def _training_feed(self) -> float:
        p, state = self.settings, self.state
        mean = p.training_mean or state.first_feed or self.context.high / 3
        amplitude = mean / 5 if p.training_amplitude is None else p.training_amplitude
        return mean + amplitude * math.sin(math.tau * state.trained / p.training_period)

    def terms(self) -> dict[str, float]:
        return {"training_left": max(0.0, self.settings.training - self.state.trained)}
