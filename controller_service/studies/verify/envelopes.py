"""Draws the spread of all the plants that met one upset, and one case by itself."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_service.config.tags import SignalSettings
from controller_service.studies.measures import measure_of
from controller_service.studies.plots import COLOURS, INK, label, legend, plot_run
from controller_service.studies.simulate import Run
from controller_service.studies.verify.cases import CURVE_POINTS, Outcome, plotted
from controller_service.studies.verify.criteria import controlled_output
from controller_service.studies.verify.plan import Plan
from controller_service.studies.verify.upsets import Upset
from controller_service.studies.verify.verdict import Group, words


def _shade(panel: Axes, plan: Plan, upset: Upset) -> None:
    for index, event in enumerate(upset.events_from(plan.onset)):
        end = min(event.at + event.duration, plan.settings.days)
        panel.axvspan(event.at, end, color="#F3EBD8", lw=0, zorder=0, label="_" * index + "upset")


def plot_case(plan: Plan, outcome: Outcome, run: Run) -> Figure:
    """Draw one case as `simulate` would, with the signs of souring even where none is measured."""
    shown = {**run.reactor.signals, **dict.fromkeys(plotted(plan), SignalSettings())}
    figure = plot_run(replace(run, reactor=replace(run.reactor, signals=shown)))
    for panel in figure.axes:
        _shade(panel, plan, plan.upset(outcome.case))
    legend(figure.axes[0])
    result = ", ".join(dict.fromkeys(words(f.check) for f in outcome.failures)) or "passed"
    title = f"{figure.get_suptitle()}, case {outcome.case} under {outcome.upset}: {result}"
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    return figure


def plot_envelope(plan: Plan, group: Group) -> Figure | None:
    """Return a row of panels, or None if no plant's run reached its end."""
    outcomes = [outcome for outcome in group.outcomes if outcome.curves]
    if not outcomes:
        return None
    names, days = plotted(plan), plan.settings.days
    time, band = np.linspace(0, days, CURVE_POINTS), COLOURS[0]
    limits = plan.sour_limits(plan.model.values)
    sour = {"ph": limits.ph, "vfa": limits.vfa}
    controlled, setpoint = controlled_output(plan), plan.reactor.controller().view.law.setpoint

    # Fixed margins: a layout engine would double the time that a dozen of these take.
    figure = Figure(figsize=(11, 2.7), dpi=150)
    figure.subplots_adjust(left=0.055, right=0.985, bottom=0.17, top=0.78, wspace=0.26)
    for panel, name in zip(figure.subplots(1, len(names)), names, strict=True):
        factor = measure_of(plan.reactor, name).factor
        curves = np.array([outcome.curves[name] for outcome in outcomes]) / factor
        least, low, median, high, most = np.percentile(curves, [0, 25, 50, 75, 100], axis=0)
        _shade(panel, plan, group.upset)
        panel.fill_between(time, least, most, color=band, alpha=0.2, lw=0, label="all plants")
        panel.fill_between(time, low, high, color=band, alpha=0.35, lw=0, label="middle half")
        panel.plot(time, median, color=band, linewidth=1.2, label="median")
        panel.plot(time, curves[0], color=COLOURS[1], lw=1, label=f"worst, case {outcomes[0].case}")
        if name == controlled and setpoint is not None:
            panel.axhline(
                setpoint / factor, color=INK, linestyle="--", linewidth=0.9, label="set-point"
            )
        if level := sour.get(name):
            panel.axhline(
                level / factor, color="#B00020", linestyle=":", linewidth=1.2, label="sour"
            )
        for limit in plan.settings.limits.get(name, ()):
            panel.axhline(limit / factor, color=INK, linestyle=":", linewidth=0.9, label="limit")
        panel.set_title(label(plan.reactor, name), loc="left", fontsize=10)
        panel.set(xlim=(0, days), xlabel="time (d)")
        if name != "ph":
            panel.set_ylim(0, max(panel.get_ylim()[1], 1.1 * float(most.max())))
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    entries = {
        text: handle
        for panel in figure.axes
        for handle, text in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="upper right", ncols=8, frameon=False, fontsize=9)
    return figure
