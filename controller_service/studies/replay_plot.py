"""The figure of a replay."""

import numpy as np
from matplotlib.figure import Figure

from controller_service.control.signals.readings import of_line
from controller_service.studies import plots
from controller_service.studies.measures import measure_of
from controller_service.studies.replay import Replay

_MOST_ESTIMATES = 4


def plot_replay(replay: Replay) -> Figure:
    """Draw the signals, some estimates, and the law's feed against the recorded one."""
    reactor, law = replay.reactor, replay.controller.view.law
    units = {name: reactor.units.canonical(name) for name in reactor.signals}
    estimates = [
        (f"{kind}.{name}", estimate.unit)
        for kind, found in replay.controller.view.estimates.items()
        for name, estimate in found.items()
    ]
    units |= dict(estimates[-_MOST_ESTIMATES:])

    def series(column: str, name: str = "") -> np.typing.NDArray[np.float64]:
        """Return a column in the plant's unit of `name`, or else in its own."""
        factor = measure_of(reactor, name or column, units.get(name or column, "")).factor
        return np.asarray(np.array(replay.columns.get(column, np.nan), dtype=float) / factor)

    names, time = [name for name in units if not np.isnan(series(name)).all()], series("time")
    pumps = {"": reactor, **reactor.lines}
    figure, axes = plots.panels(len(names) + len(pumps), f"{reactor.name}: {law.kind}, replayed")
    for panel, name in zip(axes, names, strict=False):
        value, band = series(name), 2 * series(f"{name}.deviation", name)
        panel.plot(time, value, label="recorded")
        if not np.isnan(band).all():
            panel.fill_between(time, value - band, value + band, alpha=0.2, linewidth=0)
        if name == law.signal and law.setpoint is not None:
            panel.step(
                time,
                series("setpoint", name),
                "--",
                where="post",
                color=plots.INK,
                label="set-point",
            )
            plots.legend(panel)
        panel.set_ylabel(plots.label(reactor, name, units[name]))
    for panel, (line, pump) in zip(axes[len(names) :], pumps.items(), strict=True):
        recorded, output = (series(of_line(line, key)) for key in ("recorded", "output"))
        if not (line and np.isnan(recorded).all()):
            panel.step(
                time, recorded, where="post", color=plots.FAINT, linewidth=3, label="recorded"
            )
        panel.step(time, output, where="post", color=plots.COLOURS[2], label=law.kind)
        if line:
            panel.set_ylim(0, 1.1 * np.nanmax(np.fmax(recorded, output), initial=0) or 1)
        panel.set_ylabel(plots.label(pump, "feed"))
        plots.legend(panel)
    return figure
