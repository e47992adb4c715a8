"""The bifurcation diagram, as a table and as a figure."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller_service.studies.analyse.analysis import Analysis, Equilibrium, classified
from controller_service.studies.analyse.equilibria import Point
from controller_service.studies.measures import measure_of
from plant_models.base import INHIBITED, WORKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Traced = Mapping[str, Sequence[Equilibrium]]

_SHOWN = ("vfa", "substrate", "sulphate", "x2", "biomass", "ph", "methane", "oxygen", "uptake")
_STATES = {"x2": ("methanogens", "g/L"), "uptake": ("uptake", "g/L/d")}
_CROWDED = 0.03
"""Bifurcations closer together than this fraction of the axis get a close-up."""


def _end(analysis: Analysis) -> float:
    rates = (each.point.dilution for each in analysis.bifurcations if each.point.physical)
    return 1.15 * max(analysis.branches.greatest, analysis.dilution, *rates)


def _close_up(analysis: Analysis) -> tuple[float, float] | None:
    rates = [each.point.dilution for each in analysis.bifurcations if each.point.physical]
    gap, left = min(zip(np.diff(rates).tolist(), rates, strict=False), default=(0.0, 0.0))
    return (left - 1.5 * gap, left + 2 * gap) if 0 < gap < _CROWDED * _end(analysis) else None


def trace(analysis: Analysis) -> Traced:
    """Follow each branch over the dilution rate, where a reactor can be on it."""
    branches, end = analysis.branches, _end(analysis)
    grid = list(branches.grid)
    if branches.exact:
        grid = [*grid[1:], *np.linspace(end / 400, end, 400).tolist()]
        for each in analysis.bifurcations:
            grid += [each.point.dilution * (1 + side) for side in (-1e-6, 1e-6)]
        if close_up := _close_up(analysis):
            grid += np.linspace(*close_up, 200).tolist()
    traced = defaultdict(list)
    for dilution in sorted({rate for rate in grid if 0 < rate <= end}):
        for equilibrium in classified(branches, dilution):
            if equilibrium.point and equilibrium.point.physical:
                traced[equilibrium.name].append(equilibrium)
    return traced


def columns(traced: Traced) -> dict[str, list[object]]:
    table: dict[str, list[object]] = defaultdict(list)
    for name, branch in traced.items():
        for each in branch:
            assert each.point
            row = {"branch": name, "stability": each.stability, "dilution": each.point.dilution}
            for key, value in {**row, **each.point.values}.items():
                table[key].append(value)
    return table


def plot_diagram(analysis: Analysis, traced: Traced) -> "Figure":
    """Draw the chief quantities over the dilution rate, with a close-up where points crowd."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    from controller_service.studies.plots import INK, label

    plant, reactor = analysis.branches.plant, analysis.reactor
    names = [name for name in _SHOWN if name in plant.outputs or name in plant.start][:3]
    views = [view for view in ((0.0, _end(analysis)), _close_up(analysis)) if view]
    figure = Figure(figsize=(10, 1.6 + 2.1 * len(names)), dpi=110, layout="constrained")
    widths = [2.2, 1][: len(views)]
    grid = figure.subplots(len(names), len(views), sharex="col", squeeze=False, width_ratios=widths)
    for row, name in zip(grid, names, strict=True):
        for panel, view in zip(row, views, strict=True):
            _draw(panel, analysis, traced, name, view)
        row[0].set_ylabel(label(reactor, *_STATES.get(name, (name, ""))))
    for panel in grid[-1]:
        panel.set_xlabel(label(reactor, "feed"))
    if len(views) > 1:
        grid[0, 1].set_title("close-up", fontsize=10)
        grid[-1, 1].locator_params(axis="x", nbins=4)

    handles, texts = grid[0, 0].get_legend_handles_labels()
    styles = [Line2D([], [], color=INK, linestyle=style) for style in ("-", "--")]
    figure.legend(
        [*styles, *handles],
        ["stable", "unstable", *texts],
        loc="outside lower center",
        ncols=5,
        frameon=False,
        fontsize=9,
    )
    title = f"{analysis.reactor.name}: the steady states of {plant.kind} under constant feed"
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    return figure


def _draw(
    panel: "Axes", analysis: Analysis, traced: Traced, name: str, view: tuple[float, float]
) -> None:
    from controller_service.studies.plots import COLOURS, FAINT, INK

    across, up = (measure_of(analysis.reactor, each).factor for each in ("feed", name))

    def seen(point: Point | None) -> bool:
        return bool(point and point.physical and view[0] <= point.dilution <= view[1])

    colours = {WORKING: COLOURS[0], INHIBITED: COLOURS[1], "no_methanogens": COLOURS[3]}
    colours |= {"no_acidogens": COLOURS[5], "no_acidogens_inhibited": COLOURS[4]}
    for branch, found in traced.items():
        points = [(e.point, e.stability == "stable") for e in found if e.point and seen(e.point)]
        rates, stable = (
            [p.dilution / across for p, _ in points],
            np.array([s for _, s in points], bool),
        )
        values = np.array([p.values[name] for p, _ in points]) / up
        colour = colours.get(branch, "#8A9096")
        solid, dashed = np.where(stable, values, np.nan), np.where(stable, np.nan, values)
        panel.plot(rates, solid, color=colour, lw=2, label=branch.replace("_", " "), zorder=2.5)
        panel.plot(rates, dashed, "--", color=colour, lw=1.1, zorder=2 + (branch == INHIBITED) / 4)

    marks = [(each.name, each.point) for each in analysis.bifurcations]
    shapes = {"fold": "o", "acidogen_washout": "v", "operating_point": "D"}
    for mark, point in (*marks, *analysis.optima.items(), ("operating_point", analysis.operating)):
        if point and seen(point):
            best = mark in analysis.optima
            panel.plot(
                point.dilution / across,
                point.values[name] / up,
                "*" if best else shapes.get(mark, "s"),
                markersize=11 if best else 6,
                color=INK,
                markerfacecolor=COLOURS[2] if mark == "operating_point" else "white",
                label=mark.replace("_", " "),
                zorder=3,
            )
    limits, text = analysis.reactor.control.limits, "beyond the pump"
    for low, high in ((view[0], limits.low), (limits.high, view[1])):
        if low < high:
            panel.axvspan(
                low / across, high / across, color=FAINT, alpha=0.25, linewidth=0, label=text
            )
            text = "_"
    panel.set_xlim(view[0] / across, view[1] / across)
    panel.ticklabel_format(useOffset=False)
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="#E6E8EA", linewidth=0.7)
