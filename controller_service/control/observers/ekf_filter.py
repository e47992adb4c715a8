"""A Kalman filter that also watches for steps in some of its unknowns."""

from binascii import a2b_base64, b2a_base64
from dataclasses import dataclass, field

import numpy as np

from controller_service.control.observers.ekf_model import (
    ACTIVITY,
    INFLUENT,
    K_METHANE,
    S1_IN,
    SIZE,
    X2,
    Array,
)

_UPSETS = (
    # What steps, its usual size as a logarithm, and how often per day.
    (INFLUENT, 0.4, 1 / 30),
    (ACTIVITY, 0.4, 1 / 60),
    (S1_IN, 0.6, 1 / 200),
    (K_METHANE, 0.15, 1 / 600),  # the gas meter's calibration
)
_ONSETS = 9
"""How many times of onset are kept. Each is restarted half as often as the one before it."""
_KINDS = len(_UPSETS)
_COUNT = _ONSETS * _KINDS
_FRESH = np.eye(SIZE)[:, [index for index, _, _ in _UPSETS]]
_PRECISION = np.tile([size**-2 for _, size, _ in _UPSETS], _ONSETS)
_RATE = np.tile([rate for _, _, rate in _UPSETS], _ONSETS)
_METER = np.zeros(SIZE)
_METER[[K_METHANE, X2, INFLUENT]] = 1.0, -1.0, -0.7
_ACTIVITIES = slice(1, None, _KINDS)
_LEAP, _RARELY = 0.05, 0.01
_OLDEST = 9.99
"""Days. The hypothesis of an older step is dropped: the drift has absorbed it."""

_CURVATURE = 0.25
"""How far off the linear model may be about a step, as a share of the correction."""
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
    matrices: str = ""
    """The covariance, then the hypotheses: little-endian doubles in base64. As a list of a
    thousand numbers they would cost more to save at each step than to compute."""
    steps: int = 0

    def begin(self, mean: Array, deviations: Array) -> None:
        """Start from independent guesses."""
        self.mean, self.reference, self.steps = mean.tolist(), mean.tolist(), 0
        self.matrices = _pack(np.append(np.diag(deviations**2), np.zeros((SIZE + 4) * _COUNT)))


def _pack(numbers: Array) -> str:
    return b2a_base64(numbers.astype("<f8", copy=False).tobytes(), newline=False).decode()


class Filter:
    """The mean and covariance of a point, and a bank of hypotheses that something has stepped.

    A filter that is tuned to follow steps is needlessly unsure in between, and one tuned for calm
    is wrong for days after each. So this one is calm, and runs Willsky and Jones's likelihood
    ratio test beside it: each hypothesis carries the error that a unit step would by now have
    left in the mean, and the evidence for that error in the innovations. Once a step is far
    likelier than none, all hypotheses are merged into the mean and covariance by their
    probabilities, so a doubt about the cause stays there until later readings settle it.
    """

    def __init__(self, moments: Moments) -> None:
        self.mean: Array = np.array(moments.mean)
        self.reference: Array = np.array(moments.reference)
        """Where the model is linearised: a run of it that no reading disturbs. Slopes taken at
        the mean would jitter with the noise, and the filter would take that for excitation, and
        grow sure of parameters that the readings say nothing about."""
        self._numbers = np.frombuffer(bytearray(a2b_base64(moments.matrices)), "<f8")
        self.covariance: Array = self._numbers[: SIZE * SIZE].reshape(SIZE, SIZE)
        self.variances: Array = self._numbers[: SIZE * SIZE : SIZE + 1]
        self._steps = moments.steps
        self._bank = self._numbers[SIZE * SIZE :].reshape(-1, _COUNT)
        self._errors = self._bank[:SIZE]
        self._evidence, self._information, self._ages, self._spans = self._bank[SIZE:]

    def store(self, moments: Moments) -> None:
        """Write the filter back."""
        moments.mean, moments.steps = self.mean.tolist(), self._steps
        moments.reference, moments.matrices = self.reference.tolist(), _pack(self._numbers)

    def follow(self) -> bool:
        """Move the reference to the mean if it has fallen far from it, and tell whether."""
        far = bool(np.abs(self.mean - self.reference).max() > _NEAR)
        if far:
            self.reference = self.mean.copy()
        return far

    def predict(self, mean: Array, transition: Array, noise: Array, dt: float) -> None:
        """Move to `mean`, `dt` days on. `noise` is the variance that each coordinate gains."""
        self._steps += 1
        # The ruler sequence: the onsets that are kept lie ever further apart into the past.
        onset = min((self._steps & -self._steps).bit_length() - 1, _ONSETS - 1)
        columns = slice(onset * _KINDS, (onset + 1) * _KINDS)
        self._bank[:, columns] = 0.0
        self._errors[:, columns] = _FRESH
        self._spans[columns] = dt * 2**onset
        self._ages += dt
        if self._ages[-1] > _OLDEST or dt * 2**_ONSETS > _OLDEST:
            self._bank[:, self._ages > _OLDEST] = 0.0
        self._errors[:] = transition @ self._errors

        covariance = transition @ self.covariance @ transition.T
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
        return max(float(slope @ self.covariance @ slope), 0.0)

    def restart(self, causes: Array) -> None:
        """Drop the hypotheses, which have failed, for the doubt in each row of `causes`."""
        self._bank[:] = 0.0
        # On their way there they may have blamed the gas meter for what the biomass did.
        blamed = self.mean[K_METHANE] * _METER
        self.covariance += causes.T @ causes + np.outer(blamed, blamed)

    def correct(self, slope: Array, innovation: float, noise: float, age: float) -> None:
        """Take a reading whose variance is `noise`, and that was sampled `age` days ago."""
        shared = self.covariance @ slope
        total = max(float(slope @ shared), 0.0) + noise
        gain = shared / total
        self.mean = self.mean + gain * innovation
        self.covariance -= gain[:, None] * shared

        seen = slope @ self._errors
        if age:
            # A sample shows only the part of a step's effect that came before it was taken.
            seen *= 1 - age / np.maximum(self._ages, age)
        self._evidence += seen * (innovation / total)
        self._information += seen * seen / total
        self._errors -= gain[:, None] * seen

    def settle(self) -> None:
        """Merge the hypotheses into the estimate if a step is far likelier than none."""
        variances = 1 / (self._information + _PRECISION)
        sizes = self._evidence * variances
        fit = sizes * self._evidence / 2
        best = float(fit.max())
        if best < 4:
            return  # too little for such odds, and by far the usual case
        odds = _RATE * self._spans * np.sqrt(variances * _PRECISION) * np.exp(fit - best)
        # Methanogens recover from an inhibition, but seldom leap past their healthy rate.
        leap = sizes[_ACTIVITIES] / 2 + min(self.mean[ACTIVITY], 0.0) > _LEAP
        odds[_ACTIVITIES] *= np.where(leap, _RARELY, 1.0)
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
