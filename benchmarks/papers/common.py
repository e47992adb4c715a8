"""Running an example with changes, and drawing runs side by side."""

import numpy as np

from controller_service.studies.simulate import simulate
from plant_models.am2 import AM2
from tests.configs import make_reactor


def run(example, **changes):
    """Simulate an example, with `changes` laid over its reactor."""
    return simulate(make_reactor(example, **changes))


def from_box(generator):
    """Draw an AM2 plant from Dimitrova and Krastanov's intervals."""
    return {name: float(generator.uniform(*ends)) for name, ends in AM2.ranges.items()}


def between(result, start, end=np.inf):
    """Select the rows from day `start` up to, but without, day `end`."""
    return (result.time >= start - 1e-9) & (result.time < end - 1e-9)


def estimate_error(result, observer, name, start):
    """Return the root mean square error from day `start`, over the mean of the truth."""
    late = between(result, start)
    truth = result.truth[name][late]
    error = result.estimates[f"{observer}.{name}"][late] - truth
    return float(np.sqrt(np.mean(error**2)) / truth.mean())


def side_by_side(title, runs, quantities):
    """Draw one panel for each of `quantities` (name: unit), with one line for each of `runs`."""
    from controller_service.control.wording import Measure, label_of
    from controller_service.studies import plots

    figure, axes = plots.panels(len(quantities), title)
    for panel, (name, unit) in zip(axes, quantities.items(), strict=True):
        for label, result in runs.items():
            values = result.output if name == "feed" else result.truth[name]
            panel.plot(result.time, values, label=label, linewidth=1.2)
        first = next(iter(runs.values()))
        if name == first.signal and not np.isnan(first.setpoint).all():
            panel.plot(first.time, first.setpoint, "--", color=plots.INK, lw=0.8, label="set-point")
        panel.set_ylabel(Measure(unit).heading(label_of(name)))
    plots.legend(axes[0])
    return figure
