"""The look that all figures share, and the figure of one run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from controller_service.config import Reactor
from controller_service.config.plants import OUTPUT_UNITS
from controller_service.studies.measures import heading, measure_of
from controller_service.studies.scores import controlled
from controller_service.studies.simulate import Run

# Okabe and Ito's colours, which most kinds of colour vision tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, FAINT = "#333333", "#B8BEC4"


def label(reactor: Reactor, name: str, canonical: str = "") -> str:
    """Return an axis label in the plant's unit. A dollar sign in it stays a dollar sign."""
    return heading(reactor, name, canonical).replace("$", r"\$")


def panels(count: int, title: str, across: str = "time (d)") -> tuple[Figure, list[Axes]]:
    """Return a figure of `count` panels, one above the other, on one horizontal axis."""
    figure = Figure(figsize=(9, 0.8 + 1.9 * count), dpi=110, layout="constrained")
    axes = list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#E6E8EA", linewidth=0.7)
        panel.set_axisbelow(True)
        panel.margins(x=0)
    axes[-1].set_xlabel(across)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    return figure, axes


def legend(panel: Axes) -> None:
    """Put a panel's legend above it, where it hides no data."""
    panel.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=6, frameon=False, fontsize=9)


def show_dates(panel: Axes) -> None:
    """Label a horizontal axis, which counts days since 1970, with dates."""
    locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    panel.set_xlabel("")


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the file's ending names."""
    figure.align_ylabels()
    figure.savefig(path)


def plot_outlines(
    outlines: Mapping[str, Sequence[Sequence[float]]], units: Mapping[str, tuple[str, str]]
) -> Figure:
    """Draw each reactor's programme. `units` has the name and the unit of what it moves."""
    figure, axes = panels(len(outlines), "Programmes", "days from the start, at the earliest")
    figure.set_figheight(0.9 + (2.4 if len(outlines) < 3 else 1.1) * len(outlines))
    end = 1.1 * max(corners[-1][0] for corners in outlines.values()) or 1.0
    for panel, (name, corners) in zip(axes, outlines.items(), strict=True):
        days, values = np.array([*corners, (end, corners[-1][1])]).T
        panel.plot(days, values)
        panel.set_ylim(0, 1.15 * values.max() or 1)
        panel.set_ylabel("{}\n({})".format(*units[name]), parse_math=False)
        panel.set_title(name, loc="left", fontsize=10, parse_math=False)
    return figure


def plot_run(run: Run) -> Figure:
    """Draw the controlled signal, the other modelled signals, the estimates and each pump."""
    reactor, estimates = run.reactor, run.controller.view.estimates
    names = [run.signal] if run.signal and controlled(run) is not None else []
    names += [n for n in reactor.signals if n in run.truth and n not in names]
    checked = [
        (kind, name, estimate.unit)
        for kind, found in estimates.items()
        for name, estimate in found.items()
        if name in run.truth and name not in names
    ][:3]
    title = f"{reactor.name}: {run.controller.view.law.kind} on {reactor.scenario.plant}"
    figure, axes = panels(len(names) + len(checked) + len(reactor.pumps), title)

    for panel, name in zip(axes, names, strict=False):
        truth = controlled(run) if name == run.signal else run.truth[name]
        assert truth is not None
        unit = OUTPUT_UNITS.get(name, "")
        factor, is_alike = (
            measure_of(reactor, name, unit).factor,
            unit == reactor.units.canonical(name),
        )
        shown = run.measured.get(name) if is_alike or not unit else None
        if shown is not None and not np.array_equal(shown, truth):
            panel.plot(run.time, shown / factor, color=FAINT, linewidth=0.7, label="measured")
        panel.plot(run.time, truth / factor, color=COLOURS[0], label="true")
        if name == run.signal and not np.isnan(run.setpoint).all():
            target = run.setpoint / factor
            panel.step(run.time, target, "--", where="post", color=INK, label="set-point")
        panel.set_ylabel(label(reactor, name, unit))
    for panel, (kind, name, unit) in zip(axes[len(names) :], checked, strict=False):
        factor = measure_of(reactor, name, unit).factor
        panel.plot(run.time, run.estimates[f"{kind}.{name}"] / factor, color=COLOURS[1], label=kind)
        panel.plot(run.time, run.truth[name] / factor, color=COLOURS[0], label="true")
        panel.set_ylabel(label(reactor, name, unit))

    for panel, name in zip(axes[-len(reactor.pumps) :], reactor.pumps, strict=True):
        _draw_pump(panel, run, name)
    for panel in axes:
        if len(panel.get_legend_handles_labels()[1]) > 1:
            legend(panel)
    return figure


def _draw_pump(panel: Axes, run: Run, name: str) -> None:
    reactor = run.reactor.lines.get(name, run.reactor)
    limits, factor = reactor.control.limits, measure_of(reactor, "feed").factor
    output, plan = run.output, run.pilot.get("plan")
    if line := run.lines.get(name):
        output, plan = line.output, line.plan if name in run.reactor.feeds else None
    low, high = limits.low / factor, limits.high / factor
    panel.step(run.time, output / factor, where="post", color=COLOURS[2], label="output")
    if plan is not None:
        panel.step(run.time, plan / factor, "--", where="post", color=INK, label="plan")
    panel.hlines([low, high], 0, run.time[-1], INK, ":", linewidth=1, label="limits")
    faulted = np.isin(run.states, ("hold", "failsafe"))
    if faulted.any():
        band = panel.fill_between(run.time, 0, high, where=faulted.tolist())
        band.set(alpha=0.15, color=COLOURS[1], label="hold or failsafe")
    panel.set_ylabel(label(reactor, "feed"))
