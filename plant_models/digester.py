"""What a plant must also offer for the estimator, and for a margin to souring."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from plant_models.base import Plant

_Array = NDArray[np.float64]

_MOST_GROWTH = 5.0
"""As a logarithm, in one step: it keeps absurd parameters from overflowing."""


class Digester(Plant):
    """A plant that can sour. Its equations, and `critical_feed`, must take arrays."""

    takes_arrays = True
    units: ClassVar[Mapping[str, str]]
    """Of each state."""
    floors: ClassVar[Mapping[str, float]]
    """For each state that reaches zero in an unfed reactor, a level that counts as very little."""
    least: ClassVar[Iterable[float]] = repeat(0.0)
    """The lowest value of each state."""

    @property
    @abstractmethod
    def inhibiting_vfa(self) -> float:
        """The VFA, in mmol/L, past which more of it slows the methanogens."""

    @abstractmethod
    def critical_feed(self) -> float:
        """Return the dilution rate that the methanogens can just keep up with, from this state."""

    @abstractmethod
    def loss_rates(self, state: Sequence[float], feed: float) -> Sequence[float]:
        """Return the fraction of each state that is used up or washed out per day, less growth.

        They only steer `exponential_step`: rough values make it less stable, but not wrong.
        """

    def changes_and_losses(
        self, state: Sequence[float], feed: float
    ) -> tuple[Sequence[float], Sequence[float]]:
        """Return `derivatives` and `loss_rates`. A plant may have a quicker way to both."""
        return self.derivatives(state, feed), self.loss_rates(state, feed)

    @abstractmethod
    def fastest_rate(self, feed: float) -> float:
        """Return a bound, in 1/d, on how fast the state can move from here."""

    def exponential_step(self, dt: float, feed: float) -> Sequence[float]:
        """Advance by one step, and return the state halfway.

        With gains and loss rates frozen, each balance is linear and is solved exactly; they are
        frozen at the midpoint. That is of second order, and stays positive however stiff it is.
        """
        start = end = self.state
        for length in (dt / 2, dt):
            middle, end = end, []
            changes, losses = self.changes_and_losses(middle, feed)
            rows = zip(start, middle, changes, losses, self.least, strict=False)
            for x, at, change, loss, least in rows:
                span = -math.expm1(min(-loss * length, _MOST_GROWTH)) / loss if loss else length
                end.append(max(x + (change + loss * (at - x)) * span, least))
        self.state = end
        return middle


def step_many(plants: Any, start: _Array, dt: float, feed: float | _Array) -> tuple[_Array, _Array]:
    """Take an `exponential_step` of a plant of arrays, from a state with a column for each plant.

    Return the state at the end, and its mean.
    """
    end, losses = start, np.empty_like(start)
    for length in (dt / 2, dt):
        changes, rates = plants.changes_and_losses(end, feed)
        for row, rate in enumerate(rates):
            losses[row] = rate
        decay = np.maximum(losses * length, -_MOST_GROWTH) + 1e-9
        move = (np.array(changes) + losses * (end - start)) * length
        done = -np.expm1(-decay) / decay
        end = np.maximum(start + move * done, 0.0)
    return end, start + move * np.where(np.abs(decay) < 1e-3, 0.5 - decay / 6, (1 - done) / decay)
