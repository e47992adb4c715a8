"""`digester programme`."""

import time
from typing import NamedTuple

from controller_service.cli import common
from controller_service.config import Reactor, load_config
from controller_service.config.week import day_and_time
from controller_service.control.feeding.programme import Plan
from controller_service.control.signals.readings import PUMP
from controller_service.errors import InputError
from controller_service.studies.measures import measure_of


class Line(NamedTuple):
    """One of several feeds, through the programme."""

    unit: str
    outline: list[list[float]]


def _line(feed: Reactor, plan: Plan, corners: list[list[float]]) -> Line:
    """It has its corners on the days of the whole programme's."""
    setup, (unit, factor) = feed.control, measure_of(feed, "feed")
    plans = [setup.plan, *(step.feeds.get(feed.line, setup.plan) for step in plan.steps)]
    first, *flows = (setup.scale.feed(each) / factor if each else 0.0 for each in plans)
    if plan.is_weekly:
        first, *flows = (flows[index] for _, index in plan.week_from(0.0))
    values = [flow for flow in (first, *flows) for _ in ("begins", "ends")]
    return Line(unit, [[day, value] for (day, _), value in zip(corners, values, strict=True)])


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(plot)
    outlines, units, weekly = {}, {}, []
    feeds: dict[str, dict[str, Line]] = {}
    for chosen in load_config(config).select(reactor):
        if plan := chosen.control.programme:
            weekly += [chosen.name] if plan.is_weekly else []
            view = chosen.controller().view
            law = view.law
            name = PUMP if plan.target == "feed" else law.signal or ""
            unit, factor = law.context.plant_units[name]
            corners = view.outline(time.time())
            outlines[chosen.name] = [[day, value / factor] for day, value in corners]
            units[chosen.name] = "feed" if name == PUMP else law.context.label(name), unit
            feeds[chosen.name] = {n: _line(x, plan, corners) for n, x in chosen.feeds.items()}
    if not outlines:
        raise InputError(f"{config}: no chosen reactor has a [programme]")
    if plot:
        from controller_service.studies.plots import plot_outlines, save

        drawn, axes = {}, dict(units)
        for name, corners in outlines.items():
            drawn[name] = corners
            for feed, line in feeds[name].items():
                drawn[f"{name}: {feed}"], axes[f"{name}: {feed}"] = line.outline, (feed, line.unit)
        save(plot_outlines(drawn, axes), plot)
    if as_json:
        report: dict[str, dict[str, object]] = {
            n: {"unit": units[n][1], "outline": o} for n, o in outlines.items()
        }
        for name, lines in feeds.items():
            if lines:
                report[name]["feeds"] = {feed: line._asdict() for feed, line in lines.items()}
        common.print_json(report)
        return

    def value(name: str, corner: int) -> str:
        parts = (f"{n} {x.outline[corner][1]:.4g} {x.unit}" for n, x in feeds[name].items())
        whole = f"{outlines[name][corner][1]:.4g} {units[name][1]}"
        return f"{whole}: {', '.join(parts)}" if feeds[name] else whole

    dated = {name: corners for name, corners in outlines.items() if name not in weekly}
    if dated:
        rows = [
            [name, number, begins[0], reached[0], value(name, 2 * number)]
            for name, corners in dated.items()
            for number, (begins, reached) in enumerate(
                zip(corners[1:-1:2], corners[2::2], strict=True), 1
            )
        ]
        common.print_table(["reactor", "step", "begins on day", "reached on day", "value"], rows)
        print(
            "Days count from today. A hold for retention times or a steady yield may last longer."
        )
    if weekly:
        rows = [
            [name, " ".join(day_and_time(day)).title(), value(name, 2 * number)]
            for name in weekly
            for number, (day, _) in enumerate(outlines[name][2::2], 1)
        ]
        common.print_table(["reactor", "every week from", "value"], rows)
