"""The fit against the data."""

import numpy as np
from matplotlib.figure import Figure

from controller_service.config.reactor import Reactor
from controller_service.studies.fit.study import Fit
from controller_service.studies.measures import measure_of
from controller_service.studies.plots import COLOURS, FAINT, INK, label, legend, panels
from plant_models import plant_class


def plot_fit(reactor: Reactor, fit: Fit) -> Figure:
    """One panel for each fitted signal, then the inputs. The held-out tail is shaded."""
    experiment = fit.experiment
    inputs = {
        signal: experiment.influent[parameter]
        for signal, parameter in plant_class(experiment.kind).inlet_signals.items()
        if parameter in experiment.influent
    } | {"feed": experiment.feed}
    title = f"{reactor.name}: {experiment.kind} fitted to the log"
    figure, axes = panels(len(fit.curves) + len(inputs), title)
    for panel, (name, canonical) in zip(axes, fit.curves.items(), strict=False):
        series, factor = experiment.logged[name], measure_of(reactor, name).factor
        curves, logged = canonical / factor, series.values / factor
        size = 4 if len(series.time) < 500 else 1.5
        panel.plot(series.time, logged, ".", color=INK, markersize=size, label="log")
        panel.plot(fit.time, curves[:, 0], color=COLOURS[0], label="fit to all")
        low, high = np.quantile(curves, [0.05, 0.95], axis=1)
        panel.fill_between(fit.time, low, high, color=COLOURS[0], alpha=0.2, lw=0, label="90 %")
        if fit.split is not None and name in fit.forecast:
            tail = fit.time >= fit.split
            last = series.between(-np.inf, fit.split).values[-1] / factor
            forecast = fit.forecast[name][tail] / factor
            panel.plot(fit.time[tail], forecast, color=COLOURS[1], label="held-out forecast")
            panel.hlines(last, fit.split, fit.time[-1], INK, ":", label="last value")
        panel.set_ylabel(label(reactor, name))
    for panel, (name, values) in zip(axes[len(fit.curves) :], inputs.items(), strict=True):
        unit = "" if name in reactor.signals else "g/L"
        shown = values / measure_of(reactor, name, unit).factor
        panel.stairs(shown, experiment.edges, baseline=None, color=COLOURS[2], lw=1.5, zorder=2)
        panel.set_ylabel(label(reactor, name, unit))
    if fit.split is not None:
        for panel in axes:
            panel.axvspan(fit.split, fit.time[-1], color=FAINT, alpha=0.25, lw=0)
    legend(axes[0])
    return figure
