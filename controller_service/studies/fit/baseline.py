"""What a twin has to beat: gas as a constant plus first-order lags of the load."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from controller_service.control.signals.readings import FEED
from controller_service.logs.types import Floats
from controller_service.studies.fit.batch import Paths
from controller_service.studies.fit.data import Experiment, Series, input_means, thinned

_LAGS = (0.05, 0.2, 1.0, 4.0, 16.0)
"""Days."""
_STEPS = 2**15
_OTHER_TIMINGS = {
    "the flow at the start of its day": (0.5, 0.0),
    "the day before's total": (1.0, 1.0),
}
"""How much earlier than that day's total each lies, and the days that it covers."""
_CLEARLY = 0.7


class Filtered(NamedTuple):
    gas: Floats
    """For each logged value of methane."""
    from_load: float
    """The share of it that is not the constant."""
    miss: float
    """The root of the sum of its squared errors, up to that day."""


def _lagged(values: Floats, step: float) -> Floats:
    """Pass values that are `step` time constants apart through a first-order lag, from zero."""
    response = -np.expm1(-step) * np.exp(-step * np.arange(_STEPS))
    spectrum = np.fft.rfft(values, 2 * _STEPS) * np.fft.rfft(response, 2 * _STEPS)
    return np.asarray(np.fft.irfft(spectrum)[:_STEPS])


def load_filter(experiment: Experiment, until: float) -> Filtered:
    """Fit the lags' weights, none of them negative, to the methane that was logged up to a day."""
    edges, dt = np.linspace(0, experiment.edges[-1], _STEPS + 1, retstep=True)
    inputs, series = input_means(experiment.inputs, edges), experiment.logged["methane"]
    load = inputs[FEED] * next((x for name, x in inputs.items() if name != FEED), 1.0)
    seen, fits = series.time <= until, []
    for before in (0.0, load[: math.ceil(7 / dt)].mean()):  # from empty, or from the first week's
        lagged = [before + _lagged(load - before, dt / lag) for lag in _LAGS]
        basis = Paths(edges, {"": np.column_stack([*lagged, np.ones(_STEPS)])}).like("", series)
        weights, miss = nnls(basis[seen], series.values[seen])
        gas = basis @ weights
        fits.append(Filtered(gas, 1 - weights[-1] / (gas.mean() or 1.0), miss))
    return min(fits, key=lambda fit: fit.miss)


def with_gas_timed(experiment: Experiment, until: float, notes: list[str]) -> Experiment:
    """A row's gas is that day's total, unless it clearly follows the feed better when read earlier.

    A meter that is read each morning shows the day before.
    """
    gas = experiment.logged.get("methane")
    if gas is None or gas.span != 1 or (gas.time <= until).sum() < 30:
        return experiment
    best, least, found = experiment, _CLEARLY * load_filter(experiment, until).miss, None
    for meaning, (earlier, span) in _OTHER_TIMINGS.items():
        series = Series(gas.time - earlier, gas.values, span).between(-1e-9, np.inf)
        other = replace(
            experiment,
            logged=experiment.logged | {"methane": series},
            measured=experiment.measured | {"methane": thinned(series)},
        )
        if (miss := load_filter(other, until - earlier).miss) < least:
            best, least, found = other, miss, meaning
    if found:
        notes.append(f"each row's gas is taken as {found}: so it follows the feed far better")
    return best
