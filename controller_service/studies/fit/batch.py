"""Runs many plants through one experiment at once.

The emulator's own equations are given arrays, one entry for each plant. All plants then share the
solver's steps, so a difference between two of them is free of its noise: a good derivative.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from controller_service.logs.types import Floats
from controller_service.studies.fit.data import Experiment
from plant_models import plant_class
from plant_models.base import PlantError


def run_batch(
    experiment: Experiment, parameters: Mapping[str, Floats], start: Floats, times: Floats
) -> dict[str, Floats]:
    """Return each output as (times, plants). `start` is (plants, states); `times` rise."""
    plant: Any = plant_class(experiment.kind)()
    count, size = start.shape
    values: dict[str, Any] = dict(parameters)
    if count == 1:  # Plain floats are several times quicker than arrays of one.
        values = {name: float(column[0]) for name, column in parameters.items()}

    def rates(state: Floats, _time: float, feed: float) -> Any:
        if count == 1:
            return plant.derivatives([max(x, 0.0) for x in state.tolist()], feed)
        states = np.maximum(state, 0).reshape(count, size).T
        return np.array(plant.derivatives(states, feed)).T.ravel()

    edges, state = experiment.edges, start.ravel()
    found = [np.tile(state, (int((times <= 0).sum()), 1))]
    cuts = np.searchsorted(times, edges, side="right")
    for step in range(int(np.searchsorted(edges, times[-1]).clip(max=len(edges) - 1))):
        given = {name: float(column[step]) for name, column in experiment.influent.items()}
        plant.set_parameters({**values, **given})
        grid = np.concatenate(
            [[edges[step]], times[cuts[step] : cuts[step + 1]], [edges[step + 1]]]
        )
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                path = odeint(
                    rates,
                    state,
                    np.round(grid, 9),  # The solver cannot start towards a time one bit away.
                    (float(experiment.feed[step]),),
                    ml=size - 1,
                    mu=size - 1,
                    rtol=1e-5,
                    atol=1e-9,
                    mxstep=20_000,
                )
            except ODEintWarning as failure:
                raise PlantError(f"{experiment.kind} could not be integrated") from failure
        found.append(path[1:-1])
        state = path[-1]
    states = np.maximum(np.concatenate(found), 0).reshape(len(times), count, size)
    plant.set_parameters(values)
    plant.state = list(np.moveaxis(states, 2, 0))
    return dict(plant.measure())
