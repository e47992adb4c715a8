"""What is minimised: a robust sum over the measurements, plus priors.

The unknowns are the logarithms of the free parameters and of the initial states, so that each
stays positive and its prior is a factor either way.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from controller_service.logs.types import Floats
from controller_service.studies.fit.batch import Paths, run_batch
from controller_service.studies.fit.data import Experiment
from plant_models import plant_class
from plant_models.base import PlantError

_KINETIC, _INFLUENT, _STATE = 2.0, 3.0, 5.0
"""One standard deviation of the priors, as a factor."""
_OWN_WIDTHS = {
    **dict.fromkeys(("fast_share", "ac_share", "k_fast", "k_ch", "k_pr", "k_li", "k_s_ac"), 3.0),
    **{"other_methane": 4.0, "ic": 1.3, "ammonium": 1.5, "ion": 1.5, "x_ac": 2.0},
}
_STIRRED = {"solids": {"alpha": 1.3}}
"""Such a digester is seldom far from a stirred tank."""
SMOOTH_OVER = {"solids": 10.0}
"""Days. A slow plant feels only the mean of its inputs over so long; any other, over one."""
_BOUND = 5
"""The bounds, in standard deviations of the priors."""
_CAUCHY = 2.385
"""The Cauchy loss's scale, in standard deviations, that is 95 % efficient for normal noise."""
_LEAST_NOISE = 0.005
_ROUGH = {"solids": {"vfa": 0.3, "fos_tac": 0.15, "ph": 0.15, "ammonium": 0.1, "alkalinity": 0.1}}
"""What a model describes only roughly counts as so noisy, or it would spoil the fit of the gas."""
_LEAST_EVIDENCE = 12
"""Values that a signal always counts as. With fewer, a poor start hands the fit to the priors."""
_STEP = 1e-6
_PH_SCALE = 0.5
"""A miss of pH by so much counts as one of a factor of e in any other signal."""


class Probe(NamedTuple):
    """A point and then its nudged neighbours, with the errors of each."""

    around: Floats
    errors: Floats

    @property
    def point(self) -> Floats:
        return np.asarray(self.around[0])


class Problem:
    """One experiment, one prior, and the current estimate of each signal's noise."""

    def __init__(
        self, experiment: Experiment, believed: Mapping[str, float], fixed: Collection[str]
    ) -> None:
        self.experiment, self.believed = experiment, dict(believed)
        self.plant = plant_class(experiment.kind)
        self.lasting_feed = experiment.borne_feed() or experiment.feed_range(7)[0]
        days = SMOOTH_OVER.get(experiment.kind, 1.0)
        self._first_feed = experiment.mean_feed(days) or experiment.mean_feed()
        self._first_inlet = {n: float(experiment.inlets(n, days)[0]) for n in experiment.influent}
        held = (*fixed, *experiment.influent)
        self.free = [name for name, value in believed.items() if name not in held and value > 0]
        self.centre = np.log([*(believed[name] for name in self.free), *self.usual_start(believed)])
        widths = dict.fromkeys(self.plant.influent, _INFLUENT) | _OWN_WIDTHS
        widths |= _STIRRED.get(experiment.kind, {})
        self.width = np.log(
            [widths.get(name, _KINETIC) for name in self.free]
            + [widths.get(name, _STATE) for name in self.plant.start]
        )
        self.low, self.high = self.centre - _BOUND * self.width, self.centre + _BOUND * self.width
        for index, name in enumerate(self.free):
            if name in self.plant.fractions:
                self.high[index] = max(0.0, self.centre[index])

        measured = experiment.measured
        # Errors are relative, but absolute for values that are small beside the usual ones.
        self._floor = {name: 0.2 * (np.abs(s.values).mean() or 1) for name, s in measured.items()}
        if self.plant.kind in _ROUGH and "methane" in measured:
            self._floor["methane"] *= 5  # the peaks after doses count as much as the rest
        self._signal = np.repeat(list(measured), [len(s.time) for s in measured.values()])
        self.noise = dict.fromkeys(measured, 0.1)
        rough = _ROUGH.get(self.plant.kind, {})
        self._sigma = np.array([0.1 + 2 * rough.get(name, 0.0) for name in self._signal])
        self._weight = np.ones(len(self._signal))

    def usual_start(self, parameters: Mapping[str, float]) -> list[float]:
        """The steady state under the first inputs or, if that is washout, a gentler feed."""
        plant, feed = self.plant({**parameters, **self._first_inlet}), self._first_feed
        dilution = (
            feed if plant.steady_state(feed / 0.9) else 0.9 * (plant.greatest_dilution() or 0)
        )
        steady = plant.steady_state(float(dilution)) if dilution else None
        return [max(x, 1e-6) for x in steady or self.plant.start.values()]

    def parameters(self, point: Floats) -> dict[str, float]:
        return {**self.believed, **dict(zip(self.free, np.exp(point).tolist(), strict=False))}

    def predict(self, points: Floats) -> Paths:
        values = np.exp(points)
        parameters = self.believed | dict(zip(self.free, values.T.copy(), strict=False))
        return run_batch(self.experiment, parameters, values[:, len(self.free) :])

    def errors(self, points: Floats) -> Floats:
        """Relative errors as (measurements, points); huge for a plant that cannot be integrated."""
        try:
            paths = self.predict(points)
        except PlantError:
            if len(points) == 1:
                return np.full((len(self._signal), 1), 1e3)
            return np.hstack([self.errors(half) for half in np.array_split(points, 2)])
        errors = [
            self._scaled(name, paths.like(name, series))
            - self._scaled(name, series.values)[:, None]
            for name, series in self.experiment.measured.items()
        ]
        return np.asarray(np.nan_to_num(np.concatenate(errors), nan=1e3, posinf=1e3, neginf=1e3))

    def _scaled(self, name: str, values: Floats) -> Floats:
        return values / _PH_SCALE if name == "ph" else np.arcsinh(values / self._floor[name])

    def residuals(self, points: Floats, errors: Floats | None = None) -> Floats:
        """As (residuals, points), with the loss folded in: their squares sum to the cost."""
        z = (self.errors(points) if errors is None else errors) / self._sigma[:, None] / _CAUCHY
        data = np.sign(z) * _CAUCHY * np.sqrt(self._weight[:, None] * np.log1p(z * z))
        priors = ((points - self.centre) / self.width).T
        # A plant with a pH does not die unseen: it sours, and its gas stops.
        washout = [] if "ph" in self.plant.outputs else [[self._washout(x) for x in points]]
        return np.vstack([data, priors, *washout])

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

    def bears_its_feed(self, point: Floats) -> bool:
        return self.plant(self.parameters(point)).steady_state(self.lasting_feed) is not None

    def costs(self, points: Floats) -> Floats:
        """-2 log posterior of each point, up to a constant."""
        return np.asarray((self.residuals(points) ** 2).sum(axis=0))

    def probe(self, points: Floats) -> list[Probe]:
        """Run each point, and it nudged in each direction, all in one batch."""
        nudges = _STEP * np.eye(points.shape[1] + 1, points.shape[1], -1)
        around = points.clip(self.low, self.high)[:, None] + nudges
        errors = np.hsplit(self.errors(np.vstack(list(around))), len(points))
        return list(map(Probe, around, errors))

    def linearise(self, probe: Probe) -> tuple[Floats, Floats]:
        """Return the residuals and their derivatives there, under the present noise."""
        found = self.residuals(probe.around, probe.errors)
        return found[:, 0], (found[:, 1:] - found[:, :1]) / _STEP

    def learn_noise(self, probe: Probe) -> None:
        """Take each signal's noise from its errors there.

        Errors that persist from one value to the next, as a wrong model's do, are not independent
        evidence: with a lag-one correlation r, each counts as (1 - r) / (1 + r) of a value.
        """
        everything, rough = probe.errors[:, 0], _ROUGH.get(self.plant.kind, {})
        for name in self.noise:
            rows = self._signal == name
            errors, count = everything[rows], int(rows.sum())
            spread = 1.4826 * float(np.median(np.abs(errors)))
            # A few values can be matched exactly, so they get three more with an error of 5 %.
            variance = (count * spread**2 + 3 * 0.05**2) / (count + 3)
            self.noise[name] = max(variance**0.5, _LEAST_NOISE)
            self._sigma[rows] = max(self.noise[name], rough.get(name, 0.0))
            errors = errors.clip(-3 * self.noise[name], 3 * self.noise[name])
            r = float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-30), 0, 0.99))
            least = _LEAST_EVIDENCE * (8 if rough and name == "methane" else 1)
            self._weight[rows] = max((1 - r) / (1 + r), min(1, least / count))
