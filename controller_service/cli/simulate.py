"""`digester simulate`."""

from dataclasses import replace
from typing import Any

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.studies import scores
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
            common.write_csv(common.path_for(csv, chosen.name, len(reactors) > 1), run.columns())
        if plot:
            from controller_service.studies.plots import plot_run, save

            save(plot_run(run), common.path_for(plot, chosen.name, len(reactors) > 1))

    if as_json:
        common.print_json(report)
    else:
        _print(report)
    common.exit_on_failures(report)


def _print(report: dict[str, dict[str, Any]]) -> None:
    labels = {"law": "law", "plant": "plant", "days": "days", "signal": "controlled signal"}
    labels |= scores.LABELS
    labels |= {k: v for k, v in scores.PILOT_LABELS.items() if any(k in r for r in report.values())}
    rows = [[text, *(each.get(key) for each in report.values())] for key, text in labels.items()]
    if not any(each["signal"] for each in report.values()):  # no set-point, so no errors
        rows = [row for row in rows if any(cell is not None for cell in row[1:])]
    common.print_table(["", *report], rows)
