"""Where a forecast starts: plants that all agree with what is known of the reactor now."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from controller_service.config.model import ModelSettings
from controller_service.control.estimator.ekf import Ekf
from controller_service.control.estimator.model import Array
from controller_service.errors import InputError
from plant_models.base import Plant

# Deviations of logarithms, for a start from one set of readings.
_INFLUENT, _GROWTH, _NOISE = 0.2, 0.1, 0.03
_NEAR_REST, _FAR_FROM_REST = 0.15, 0.7
_FLOOR = 1e-3
"""Of a signal's usual level: anything smaller says only "very little"."""
_FIRST_STEP = 6.0
"""The longest that a fit begins with, in standard deviations."""
_NEAR_ENOUGH, _TRIES = 0.1, 12
"""A fit ends when a step gains less than this share of its misfit, or after so many steps."""


class Start(NamedTuple):
    """One plant that the reactor may be."""

    parameters: dict[str, float]
    states: dict[str, float]


def _normal(count: int, size: int, generator: np.random.Generator) -> Array:
    """Return `count` draws of `size` standard normal numbers, as a Latin hypercube.

    Each column holds the same evenly spread quantiles, so a few draws already span the range.
    """
    from scipy.stats import norm, qmc  # not before a forecast: the service imports this file

    return norm.ppf(qmc.LatinHypercube(size, scramble=False, rng=generator).random(count))


def from_filter(ekf: Ekf, count: int, generator: np.random.Generator) -> list[Start]:
    """Draw from the filter's mean and covariance, which hold the parameters too."""
    model, mean = ekf.model, np.array(ekf.state.mean)
    ekf.filter.load(ekf.state)
    variances, axes = np.linalg.eigh(ekf.filter.covariance)
    root = axes * np.sqrt(variances.clip(0))
    points = mean + _normal(count, len(mean), generator) @ root.T
    return [
        Start(plant.parameters, dict(zip(plant.start, plant.state, strict=True)))
        for plant in map(model.plant, points.clip(model.low, model.high))
    ]


class _Candidates:
    """Plants near the model's steady state at one feed, each named by standard normal numbers.

    These are: one for each uncertain parameter, one for the influent, one for the growth rate,
    and one for each state's distance from rest.
    """

    def __init__(self, model: ModelSettings, feed: float, signals: list[str]) -> None:
        self.plant: Plant = model.plant()
        self.values, self.signals = model.values, signals
        self.ranges = {n: ends for n, ends in model.ranges.items() if n not in model.ensemble}
        self.size = len(self.ranges) + 2 + len(self.plant.start)
        self.load = min(feed / (self.plant.greatest_dilution() or 1.0), 0.95) or 0.5
        at_rest = 0 < feed < (self.plant.greatest_dilution() or 0.0)
        self.feed = feed if at_rest else None
        self.unrest = _NEAR_REST if at_rest else _FAR_FROM_REST
        self.build(np.zeros(self.size))
        usual = self.plant.measure()
        self.floors = np.array([_FLOOR * usual[name] + 1e-12 for name in signals])

    def build(self, numbers: Array) -> Start:
        """Make `plant` the one that these numbers name."""
        plant, parameters = self.plant, dict(self.values)
        count = len(self.ranges)
        for (name, (low, high)), number in zip(self.ranges.items(), numbers, strict=False):
            parameters[name] = low + (high - low) * NormalDist().cdf(number)
        influent, growth = np.exp(numbers[count : count + 2] * (_INFLUENT, _GROWTH)).tolist()
        for names, factor in ((plant.influent, influent), (plant.growth, growth)):
            parameters.update({name: parameters[name] * factor for name in names})
        plant.set_parameters(parameters)
        rest = plant.steady_state(self.feed) if self.feed else None
        rest = rest or plant.steady_state(self.load * (plant.greatest_dilution() or 0.0))
        factors = np.exp(self.unrest * numbers[count + 2 :])
        plant.state = (factors * (rest or list(plant.start.values()))).tolist()
        return Start(parameters, dict(zip(plant.start, plant.state, strict=True)))

    def read(self, numbers: Array) -> Array:
        """Return the logarithms of that plant's signals."""
        self.build(numbers)
        outputs = self.plant.measure()
        levels: Array = np.array([outputs[name] for name in self.signals]) + self.floors
        return np.log(levels)

    def fit(self, prior: Array, readings: Array, guess: Array) -> Array:
        """Return the numbers nearest to `prior` that give these readings, within their noise."""
        from scipy.optimize import least_squares

        def misses(move: Array) -> Array:
            numbers = guess + move
            return np.concatenate([(self.read(numbers) - readings) / _NOISE, numbers - prior])

        found = least_squares(
            misses, np.zeros(self.size), x_scale=_FIRST_STEP, ftol=_NEAR_ENOUGH, max_nfev=_TRIES
        )
        return guess + found.x


def from_readings(
    model: ModelSettings,
    feed: float,
    readings: Mapping[str, float],
    count: int,
    generator: np.random.Generator,
) -> list[Start]:
    """Draw plants from the model's ranges, and move each the least that explains the readings.

    Each is fitted to the readings plus a noise of its own, so that together they are a sample of
    what may be: randomised maximum likelihood.
    """
    plant = model.plant()
    if not plant.greatest_dilution():
        raise InputError(
            f"a preview cannot start from a [model] of kind {model.kind}, which has no steady "
            'state to start from; for a digester, add [observers.ekf] or a [model] of kind "am2"'
        )
    candidates = _Candidates(model, feed, [name for name in readings if name in plant.outputs])
    measured = np.log([max(readings[name], 0.0) for name in candidates.signals] + candidates.floors)
    origin = np.zeros(candidates.size)
    best = candidates.fit(origin, measured, origin)
    if best @ best > 2 * len(measured) + 2:
        # No plant at rest reads like this one.
        candidates.unrest = _FAR_FROM_REST
        best = candidates.fit(origin, measured, origin)
    starts: list[Start] = []
    members = model.members
    order = generator.permutation(len(members)).tolist()
    for numbers in _normal(count, candidates.size + len(measured), generator):
        if members:
            # A fit's parameters go together, so each plant takes them from one of its ensemble.
            candidates.values = {**model.values, **members[order[len(starts) % len(order)]]}
        prior, noise = numbers[: candidates.size], _NOISE * numbers[candidates.size :]
        starts.append(candidates.build(candidates.fit(prior, measured + noise, best)))
    return starts
