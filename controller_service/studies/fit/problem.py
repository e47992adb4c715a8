"""What is minimised: a robust sum over the measurements, plus priors.

The unknowns are the logarithms of the free parameters and of the initial states, so that each
stays positive and its prior is a factor either way.
"""

from collections.abc import Collection, Mapping

import numpy as np

from controller_service.logs.types import Floats
from controller_service.studies.fit.batch import run_batch
from controller_service.studies.fit.data import Experiment
from plant_models import plant_class
from plant_models.base import PlantError

_KINETIC, _INFLUENT, _STATE = np.log(2), np.log(3), np.log(5)
"""One standard deviation of the priors."""
_BOUND = 5
"""The bounds, in standard deviations of the priors."""
_CAUCHY = 2.385
"""The Cauchy loss's scale, in standard deviations, that is 95 % efficient for normal noise."""
_LEAST_NOISE = 0.005
_LEAST_EVIDENCE = 12
"""Values that a signal always counts as. With fewer, a poor start hands the fit to the priors."""
_STEP = 1e-6


class Problem:
    """One experiment, one prior, and the current estimate of each signal's noise."""

    def __init__(
        self, experiment: Experiment, believed: Mapping[str, float], fixed: Collection[str]
    ) -> None:
        self.experiment, self.believed = experiment, dict(believed)
        self.plant = plant_class(experiment.kind)
        self.lasting_feed = experiment.feed_range(7)[1]
        held = (*fixed, *experiment.influent)
        self.free = [name for name, value in believed.items() if name not in held and value > 0]
        self.centre = np.log([*(believed[name] for name in self.free), *self.usual_start(believed)])
        widths = [_INFLUENT if name in self.plant.influent else _KINETIC for name in self.free]
        self.width = np.array([*widths, *[_STATE] * len(self.plant.start)])
        self.low, self.high = self.centre - _BOUND * self.width, self.centre + _BOUND * self.width
        for index, name in enumerate(self.free):
            if name in self.plant.fractions:
                self.high[index] = max(0.0, self.centre[index])

        measured = experiment.measured
        self.times = np.unique(np.concatenate([series.time for series in measured.values()]))
        self._rows = {name: np.searchsorted(self.times, s.time) for name, s in measured.items()}
        # Errors are relative, but absolute for values that are small beside the usual ones.
        self._floor = {name: 0.2 * (np.abs(s.values).mean() or 1) for name, s in measured.items()}
        self._signal = np.repeat(list(measured), [len(s.time) for s in measured.values()])
        self.noise = dict.fromkeys(measured, 0.1)
        self._sigma = np.full(len(self._signal), 0.1)
        self._weight = np.ones(len(self._signal))

    def usual_start(self, parameters: Mapping[str, float]) -> list[float]:
        """The steady state under the first inputs or, if that is washout, a gentler feed."""
        given = {name: float(values[0]) for name, values in self.experiment.influent.items()}
        plant = self.plant({**parameters, **given})
        feed = self.experiment.feed
        dilution = min(feed[feed > 0][0], 0.9 * (plant.greatest_dilution() or 0))
        steady = plant.steady_state(float(dilution)) if dilution else None
        return [max(x, 1e-6) for x in steady or self.plant.start.values()]

    def parameters(self, point: Floats) -> dict[str, float]:
        return {**self.believed, **dict(zip(self.free, np.exp(point).tolist(), strict=False))}

    def predict(self, points: Floats, times: Floats) -> dict[str, Floats]:
        """Each output as (times, points)."""
        values = np.exp(points)
        parameters = {name: np.full(len(points), value) for name, value in self.believed.items()}
        parameters |= dict(zip(self.free, values.T.copy(), strict=False))
        return run_batch(self.experiment, parameters, values[:, len(self.free) :], times)

    def errors(self, points: Floats) -> Floats:
        """Relative errors as (measurements, points); huge for a plant that cannot be integrated."""
        try:
            outputs = self.predict(points, self.times)
        except PlantError:
            if len(points) == 1:
                return np.full((len(self._signal), 1), 1e3)
            return np.hstack([self.errors(half) for half in np.array_split(points, 2)])
        errors = [
            np.arcsinh(outputs[name][self._rows[name]] / self._floor[name])
            - np.arcsinh(series.values / self._floor[name])[:, None]
            for name, series in self.experiment.measured.items()
        ]
        return np.asarray(np.nan_to_num(np.concatenate(errors), nan=1e3, posinf=1e3))

    def residuals(self, points: Floats) -> Floats:
        """As (residuals, points), with the loss folded in: their squares sum to the cost."""
        z = self.errors(points) / self._sigma[:, None] / _CAUCHY
        data = np.sign(z) * _CAUCHY * np.sqrt(self._weight[:, None] * np.log1p(z * z))
        priors = ((points - self.centre) / self.width).T
        return np.vstack([data, priors, [self._washout(point) for point in points]])

    def _washout(self, point: Floats) -> float:
        """A prior that the plant can bear the feed that it was given for a week.

        An unmeasured biomass could otherwise be dying unseen. The prior levels off, so a log that
        shows a real overload overrules it.
        """
        plant, needed = self.plant(self.parameters(point)), 1.05 * self.lasting_feed
        if plant.steady_state(needed):
            return 0.0
        shortfall = 1 - (plant.greatest_dilution() or 0) / needed
        return 2 * float(np.sqrt(np.log1p((shortfall / 0.03) ** 2)))

    def costs(self, points: Floats) -> Floats:
        """-2 log posterior of each point, up to a constant."""
        return np.asarray((self.residuals(points) ** 2).sum(axis=0))

    def jacobian(self, point: Floats) -> Floats:
        """The residuals' derivatives, by forward differences within one batch."""
        found = self.residuals(np.vstack([point, point + _STEP * np.eye(len(point))]))
        return np.asarray((found[:, 1:] - found[:, :1]) / _STEP)

    def learn_noise(self, point: Floats) -> None:
        """Take each signal's noise from its errors at `point`.

        Errors that persist from one value to the next, as a wrong model's do, are not independent
        evidence: with a lag-one correlation r, each counts as (1 - r) / (1 + r) of a value.
        """
        everything = self.errors(point[None])[:, 0]
        for name in self.noise:
            rows = self._signal == name
            errors, count = everything[rows], int(rows.sum())
            spread = 1.4826 * float(np.median(np.abs(errors)))
            # A few values can be matched exactly, so they get three more with an error of 5 %.
            variance = (count * spread**2 + 3 * 0.05**2) / (count + 3)
            self.noise[name] = self._sigma[rows] = max(variance**0.5, _LEAST_NOISE)
            errors = errors.clip(-3 * self.noise[name], 3 * self.noise[name])
            r = float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-30), 0, 0.99))
            self._weight[rows] = max((1 - r) / (1 + r), min(1, _LEAST_EVIDENCE / count))
