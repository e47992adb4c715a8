"""The plan that best meets a set of wishes, each of which is linear in the plan."""

import numpy as np

from controller_service.control.estimator.model import Array

_FIRM = 1000.0
"""The weight of the pump's maximum, against wishes whose size is about one."""


class Wishes:
    """A least-squares problem in the moves of a plan, which lie between `low` and `high`."""

    def __init__(self, low: Array, high: Array) -> None:
        self._low, self._high = low, high
        self._equal: list[tuple[Array, Array]] = []
        self._at_most = [(_FIRM * np.eye(len(low)), _FIRM * high)]

    def equal(self, slopes: Array, wanted: Array, weights: Array | float) -> None:
        """Wish that slopes @ plan = wanted."""
        self._equal.append(((slopes.T * weights).T, wanted * weights))

    def at_most(self, slopes: Array, limit: Array, weights: Array | float) -> None:
        """Wish that slopes @ plan <= limit. Only an excess costs."""
        self._at_most.append(((slopes.T * weights).T, limit * weights))

    def best_plan(self) -> Array:
        """Solve it as non-negative least squares, with a slack for each limit."""
        from scipy.optimize import nnls

        slopes, wanted = map(np.concatenate, zip(*self._equal, *self._at_most, strict=True))
        limits = sum(len(limit) for _, limit in self._at_most)
        slacks = np.eye(len(wanted), limits, limits - len(wanted))
        problem, wanted = np.hstack([slopes, slacks]), wanted - slopes @ self._low
        sizes = np.linalg.norm(problem, axis=0)
        found = nnls(problem / sizes, wanted, maxiter=30 * len(sizes))[0] / sizes
        return np.asarray(np.minimum(self._low + found[: len(self._low)], self._high))
