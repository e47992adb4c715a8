"""`digester simulate`."""

from dataclasses import replace
from typing import Any

from controller_service.cli import common
from controller_service.config import Reactor, load_config
from controller_service.studies import scores
from controller_service.studies.measures import with_plant_units
from controller_service.studies.simulate import simulate


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    duration: common.DurationOption = None,
    seed: common.SeedOption = None,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(csv, plot)
    reactors, days = load_config(config).select(reactor), common.parse_duration(duration)
    report = {}
    for chosen in reactors:
        scenario = chosen.scenario if seed is None else replace(chosen.scenario, seed=seed)
        with common.progress_bar(chosen.name) as progress:
            run = simulate(chosen, days, scenario, progress)
        report[chosen.name] = scores.report(run)
        if csv:
            columns = with_plant_units(chosen, run.columns(), run.signal)
            common.write_csv(common.path_for(csv, chosen.name, len(reactors) > 1), columns)
        if plot:
            from controller_service.studies.plots import plot_run, save

            save(plot_run(run), common.path_for(plot, chosen.name, len(reactors) > 1))

    if as_json:
        common.print_json(report)
    else:
        common.print_columns({each.name: _column(each, report[each.name]) for each in reactors})
    common.exit_on_failures(report)


def _column(reactor: Reactor, report: dict[str, Any]) -> dict[str, object]:
    about = {key: report[key] for key in ("law", "plant", "days")}
    if signal := report["signal"]:
        about["controlled signal"] = reactor.control.context.label(signal)
    return about | scores.table(reactor, report)
