"""The time ahead, cut into moves of the feed and into steps of the model. All in days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller_service.control.estimator.model import Array
from controller_service.control.numerics import HOUR

_GROWTH = 1.7
"""Each move lasts so much longer than the one before: only the first is ever fed."""
_EVEN_MOVE, _EVEN_MOVES = 2 * HOUR, 14
"""Where the set-point is about to change, so many moves are no longer than this."""
_DOSE_GOES_IN = 1 * HOUR
_LONGEST_STEP = 1.0
_MOST_STEPS = 8
"""In one move."""


@dataclass(frozen=True)
class Horizon:
    """One entry for each step of the model."""

    lengths: Array
    ends: Array
    moves: list[int]
    """Which move of the plan each step feeds. -1: a dose that has been given already."""
    pulse: Array
    """The step's feed over the mean feed, when the next dose goes in at once."""

    @property
    def starts(self) -> Array:
        """When each move begins."""
        firsts = [self.moves.index(move) for move in range(self.moves[-1] + 1)]
        return (self.ends - self.lengths)[firsts]


def horizon(
    days: float, first: float, next_dose: Sequence[float] | None, setpoint_moves: bool
) -> Horizon:
    """Return one of at least `days`, whose first move lasts `first`, or covers the next dose."""
    steps: list[tuple[float, int, float]] = []
    now = 0.0
    if next_dose:
        now, covers = next_dose
        steps += [(length, -1, 1.0) for length in _even(now)] if now > 1e-6 else []
        # Acids peak in the hours after a dose.
        done, length = 0.0, min(_DOSE_GOES_IN, covers)
        while done < covers * (1 - 1e-9):
            length = min(length, covers - done)
            steps.append((length, 0, 0.0 if done else covers / length))
            done, length = done + length, min(2 * length, max(_LONGEST_STEP, covers / _MOST_STEPS))
        now += covers
    else:
        steps.append((now := first, 0, 1.0))
    move, length = 0, first
    while now < days or move < 2:
        move, length = move + 1, length * _GROWTH
        if setpoint_moves and move < _EVEN_MOVES:
            length = min(length, max(first, _EVEN_MOVE))
        steps += [(part, move, 1.0) for part in _even(length)]
        now += length
    lengths, moves, pulse = zip(*steps, strict=True)
    return Horizon(np.array(lengths), np.cumsum(lengths), list(moves), np.array(pulse))


def _even(length: float) -> list[float]:
    count = min(int(length / _LONGEST_STEP) + 1, _MOST_STEPS)
    return [length / count] * count


def mean_setpoints(corners: Sequence[Sequence[float]], starts: Array, ends: Array) -> Array:
    """Return the means of a line through [day, value] corners. It is level beyond both ends."""
    days, values = np.array(corners).T
    days = np.concatenate([[min(starts.min(), 0.0) - 1], days, [max(ends.max(), days[-1]) + 1]])
    values = np.concatenate([values[:1], values, values[-1:]])
    areas = np.concatenate([[0.0], np.cumsum(np.diff(days) * (values[1:] + values[:-1]) / 2)])

    def area_until(times: Array) -> Array:
        last = np.searchsorted(days, times, side="right") - 1
        middle = (values[last] + np.interp(times, days, values)) / 2
        return np.asarray(areas[last] + (times - days[last]) * middle)

    return np.asarray((area_until(ends) - area_until(starts)) / (ends - starts))
