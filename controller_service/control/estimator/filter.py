"""A Kalman filter that also watches for steps in some of its unknowns."""

from binascii import a2b_base64
from dataclasses import dataclass, field

import numpy as np

from controller_service.control.estimator.model import Array, Model

_ONSETS = 9
"""How many times of onset are kept. Each is restarted half as often as the one before it."""
_LEAP, _LEAP_ODDS = 0.05, 0.01
"""A rise of the activity past its healthy value by this much is that much less likely."""
_OLDEST = 9.99
"""Days. The hypothesis of an older step is dropped: the drift has absorbed it."""

_CURVATURE = 0.25
"""How far off the linear model may be about a step, as a fraction of the correction."""
_ODDS = 10.0
"""How much likelier than calm a step must be before the filter acts on it."""
_NEAR = 0.1
"""How far the mean's logarithms may stray from the reference."""
_WIDEST = 1.5
"""The greatest deviation of a logarithm."""


@dataclass(slots=True)
class Moments:
    """The filter as JSON values. The mean is empty until it has started."""

    mean: list[float] = field(default_factory=list)
    reference: list[float] = field(default_factory=list)
    matrices: bytearray | str = ""
    """The covariance, then the hypotheses, as little-endian doubles. It is saved in base64."""
    steps: int = 0

    def begin(self, mean: Array, deviations: Array, upsets: int) -> None:
        """Start from independent guesses, watching for so many kinds of upset."""
        self.mean, self.reference, self.steps = mean.tolist(), mean.tolist(), 0
        bank = np.zeros((len(mean) + 4) * _ONSETS * upsets)
        self.matrices = bytearray(np.append(np.diag(deviations**2), bank).astype("<f8").tobytes())


class Filter:
    """The mean and covariance of a point, and a bank of hypotheses that something has stepped.

    A filter that is tuned to follow steps is needlessly unsure in between, and one tuned for calm
    is wrong for days after each. So this one is calm, and runs Willsky and Jones's likelihood
    ratio test beside it: each hypothesis carries the error that a unit step would by now have
    left in the mean, and the evidence for that error in the innovations. Once a step is far
    likelier than none, all hypotheses are merged into the mean and covariance by their
    probabilities, so a doubt about the cause stays there until later readings settle it.
    """

    def __init__(self, model: Model) -> None:
        names, sizes, rates = zip(*model.upsets, strict=True)
        self._model, self._kinds = model, len(names)
        self._unit_steps = np.array([model.vector({name: 1.0}) for name in names]).T
        self._precision, self._rate = np.tile(sizes, _ONSETS) ** -2, np.tile(rates, _ONSETS)
        self._activities = slice(names.index("activity"), None, self._kinds)

    def load(self, moments: Moments) -> None:
        """Take up a stored filter. Its matrices are then changed in place."""
        size = self._model.size
        self.mean: Array = np.array(moments.mean)
        self.reference: Array = np.array(moments.reference)
        """Where the model is linearised: a run of it that no reading disturbs. Slopes taken at
        the mean would jitter with the noise, and the filter would take that for excitation, and
        grow sure of parameters that the readings say nothing about."""
        if isinstance(moments.matrices, str):
            moments.matrices = bytearray(a2b_base64(moments.matrices))
        numbers = np.frombuffer(moments.matrices, "<f8")
        self.covariance: Array = numbers[: size * size].reshape(size, size)
        self.variances: Array = numbers[: size * size : size + 1]
        self._steps = moments.steps
        self._bank = numbers[size * size :].reshape(size + 4, -1)
        self._errors = self._bank[:size]
        self._evidence, self._information, self._ages, self._spans = self._bank[size:]

    def store(self, moments: Moments) -> None:
        moments.mean, moments.steps = self.mean.tolist(), self._steps
        moments.reference = self.reference.tolist()

    def keep_in_bounds(self) -> None:
        """Limit the mean, and move the reference to it if they have drifted apart."""
        self.mean = np.minimum(np.maximum(self.mean, self._model.low), self._model.high)
        if np.abs(self.mean - self.reference).max() > _NEAR:
            self.reference = self.mean.copy()

    def predict(self, mean: Array, transition: Array, noise: Array, dt: float) -> None:
        """Move to `mean`, `dt` days on. `noise` is the variance that each coordinate gains."""
        self._steps += 1
        # Onset n is restarted every 2^n steps, so older onsets lie ever further apart.
        onset = min((self._steps & -self._steps).bit_length() - 1, _ONSETS - 1)
        columns = slice(onset * self._kinds, (onset + 1) * self._kinds)
        self._bank[:, columns] = 0.0
        self._errors[:, columns] = self._unit_steps
        self._spans[columns] = dt * 2**onset
        self._ages += dt
        if self._ages[-1] > _OLDEST or dt * 2**_ONSETS > _OLDEST:
            self._bank[:, self._ages > _OLDEST] = 0.0
        self._errors[:] = transition.dot(self._errors)

        covariance = transition.dot(self.covariance).dot(transition.T)
        self.mean, self.covariance[:] = mean, (covariance + covariance.T) / 2
        self.widen(noise)

    def widen(self, variances: Array) -> None:
        """Add independent doubt to each coordinate."""
        self.variances += variances
        if self.variances.max() > _WIDEST**2:
            shrink = _WIDEST / np.sqrt(np.maximum(self.variances, _WIDEST**2))
            self.covariance *= shrink * shrink[:, None]

    def variance(self, slope: Array) -> float:
        """Return the variance of a linear function of the point."""
        return max(float(slope.dot(self.covariance).dot(slope)), 0.0)

    def restart(self, causes: Array) -> None:
        """Drop the hypotheses, which have failed, for the doubt in each row of `causes`."""
        self._bank[:] = 0.0
        self.covariance += causes.T @ causes
        if meter := self._model.gas_meter:
            # They may have blamed the gas meter for what the biomass did.
            error = self.mean[self._model.names.index(next(iter(meter)))]
            blamed = error * self._model.vector(meter)
            self.covariance += np.outer(blamed, blamed)

    def correct(self, slope: Array, innovation: float, noise: float, age: float) -> None:
        """Take a reading whose variance is `noise`, and that was sampled `age` days ago."""
        shared = self.covariance.dot(slope)
        total = max(float(slope.dot(shared)), 0.0) + noise
        gain = shared / total
        self.mean = self.mean + gain * innovation
        self.covariance -= gain[:, None] * shared

        seen = slope.dot(self._errors)
        if age:
            # A sample shows only the part of a step's effect that came before it was taken.
            seen *= 1 - age / np.maximum(self._ages, age)
        self._evidence += seen * (innovation / total)
        self._information += seen * seen / total
        self._errors -= gain[:, None] * seen

    def merge_upsets(self) -> None:
        """Merge the hypotheses into the estimate if a step is far likelier than none."""
        variances = 1 / (self._information + self._precision)
        sizes = self._evidence * variances
        fit = sizes * self._evidence / 2
        best = float(fit.max())
        if best < 4:
            return  # too little for such odds, and by far the usual case
        odds = self._rate * self._spans * np.sqrt(variances * self._precision) * np.exp(fit - best)
        # Methanogens recover from an inhibition, but seldom leap past their healthy rate.
        leap = sizes[self._activities] / 2 + min(self.mean[self._model.activity], 0.0) > _LEAP
        odds[self._activities] *= np.where(leap, _LEAP_ODDS, 1.0)
        calm, upset = np.exp(-best), odds.sum()
        if upset <= _ODDS * calm:
            return
        weights = odds / (calm + upset)
        shift = self._errors @ (weights * sizes)
        self.mean = self.mean + shift
        self.covariance += (self._errors * (weights * (variances + sizes**2))) @ self._errors.T
        self.covariance -= shift[:, None] * shift
        self.widen((_CURVATURE * shift) ** 2)
        self._bank[:] = 0.0
