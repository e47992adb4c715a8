"""Runs many plants through one experiment at once.

The emulator's own equations are given arrays, one entry for each plant. All plants then share the
solver's steps, so a difference between two of them is free of its noise: a good derivative.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from controller_service.logs.types import Floats
from controller_service.studies.fit.data import Experiment, Series, mean_between
from plant_models import plant_class
from plant_models.base import PlantError
from plant_models.digester import Digester, step_many


@dataclass(frozen=True)
class Paths:
    """Each output's mean in each of the experiment's steps, as (steps, plants)."""

    edges: Floats
    outputs: dict[str, Floats]

    def at(self, name: str, times: Floats) -> Floats:
        middles, values = (self.edges[1:] + self.edges[:-1]) / 2, self.outputs[name]
        place = np.interp(times, middles, np.arange(len(middles)))
        index = np.minimum(place.astype(int), len(middles) - 2)
        return np.asarray(
            values[index] + (place - index)[:, None] * (values[index + 1] - values[index])
        )

    def like(self, name: str, series: Series) -> Floats:
        """Return what would have been measured: a mean where the series holds means."""
        if not series.span:
            return self.at(name, series.time)
        ends = series.time - series.span / 2, series.time + series.span / 2
        return mean_between(self.edges, self.outputs[name], *ends)


def run_batch(experiment: Experiment, parameters: Mapping[str, Any], start: Floats) -> Paths:
    """`start` is (plants, states). A parameter is one number, or one for each plant."""
    plant: Any = plant_class(experiment.kind)(parameters)
    step = step_many if isinstance(plant, Digester) else _solver_step
    state, means, inlet = start.T, [], None
    with np.errstate(all="ignore"):
        for index, dt in enumerate(np.diff(experiment.edges).tolist()):
            given = {name: float(values[index]) for name, values in experiment.influent.items()}
            if given != inlet:
                plant.set_parameters({**parameters, **(inlet := given)})
            state, mean = step(plant, state, dt, float(experiment.feed[index]))
            means.append(mean)
        plant.state = list(np.maximum(np.stack(means, axis=1), 0))
        outputs = plant.measure()
    return Paths(experiment.edges, {name: outputs[name] for name in experiment.measured})


def _solver_step(plant: Any, start: Floats, dt: float, feed: float) -> tuple[Floats, Floats]:
    """Return the state at the end, and halfway."""
    size, count = start.shape

    def rates(state: Floats, _time: float) -> Floats:
        states = np.maximum(state, 0).reshape(count, size).T
        return np.array(plant.derivatives(states, feed)).T.ravel()

    with warnings.catch_warnings(action="error", category=ODEintWarning):
        try:
            bands = {"ml": size - 1, "mu": size - 1}
            path = odeint(
                rates,
                start.T.ravel(),
                [0, dt / 2, dt],
                rtol=1e-5,
                atol=1e-9,
                mxstep=20_000,
                **bands,
            )
        except ODEintWarning as failure:
            raise PlantError(f"{plant.kind} could not be integrated") from failure
    return path[2].reshape(count, size).T, path[1].reshape(count, size).T
