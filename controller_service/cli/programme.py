"""`digester programme`."""

import time

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.week import day_and_time
from controller_service.control.signals.readings import PUMP
from controller_service.errors import InputError


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(plot)
    outlines, units, weekly = {}, {}, []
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
    if not outlines:
        raise InputError(f"{config}: no chosen reactor has a [programme]")
    if plot:
        from controller_service.studies.plots import plot_outlines, save

        save(plot_outlines(outlines, units), plot)
    if as_json:
        common.print_json({n: {"unit": units[n][1], "outline": o} for n, o in outlines.items()})
        return
    dated = {name: corners for name, corners in outlines.items() if name not in weekly}
    if dated:
        rows = [
            [name, number, begins[0], reached[0], f"{reached[1]:.4g} {units[name][1]}"]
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
            [name, " ".join(day_and_time(day)).title(), f"{value:.4g} {units[name][1]}"]
            for name in weekly
            for day, value in outlines[name][2::2]
        ]
        common.print_table(["reactor", "every week from", "value"], rows)
