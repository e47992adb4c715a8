"""`digester replay`."""

import sys
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.cli.log_options import LogOptions, with_log_options
from controller_service.config import load_config
from controller_service.control.condition.verdict import VERDICTS
from controller_service.control.signals.readings import of_line
from controller_service.store.archive import Archive
from controller_service.studies import replay
from controller_service.studies.measures import measure_of, with_plant_units


@with_log_options
def command(
    config: common.ConfigArgument,
    log: Annotated[
        Path, typer.Argument(help="A plant's log, or the service's data folder or a backup of it.")
    ],
    reading: LogOptions,
    reactor: common.ReactorOption = None,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="On a log: as in shadow, with integrators at rest.")
    ] = False,
    what_if: Annotated[
        bool,
        typer.Option("--what-if", help="On a data folder: the config's law, not the recorded run."),
    ] = False,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(csv, plot)
    chosen = load_config(config).one(reactor)
    if replay.is_store(log):
        result = replay.replay_journal(chosen, Archive.find(log), what_if)
    elif not reading.more and (exported := replay.replay_export(chosen, log)):
        result = exported
    else:
        records = reading.read(chosen, log)
        with common.progress_bar(chosen.name) as progress:
            result = replay.replay_log(chosen, records, shadow, progress)
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    if csv:
        common.write_csv(
            csv, with_plant_units(chosen, result.columns, result.controller.view.law.signal)
        )
    if plot:
        from controller_service.studies.plots import save
        from controller_service.studies.replay_plot import plot_replay

        save(plot_replay(result), plot)

    outputs = result.columns.get("output") or [None]
    report = {
        "law": result.controller.view.law.kind,
        "scans": result.scans,
        "days": sum(result.days_in.values()),
        "days_in": result.days_in,
        "days_judged": result.days_judged,
        "output": {"min": min(outputs), "max": max(outputs), "last": outputs[-1]},
        "alarms": result.alarms,
        "largest_difference": result.largest_difference,
        "differing": result.differing,
        "identical": not result.differing if result.exact else None,
    }
    means = {
        name: fmean(x or 0.0 for x in result.columns.get(of_line(name, "output"), [0.0]))
        for name in chosen.lines
    }
    report |= {"mean_outputs": means} if means else {}
    if as_json:
        common.print_json({chosen.name: report})
    else:
        unit, factor = measure_of(chosen, "feed")
        feeds = {
            "least feed": min(outputs),
            "greatest feed": max(outputs),
            "furthest from the recorded feed": result.largest_difference,
        }
        rows = [
            ["law", report["law"]],
            ["scans", result.scans],
            *([f"days in {state}", days] for state, days in result.days_in.items()),
            *([f"days {v}", result.days_judged[v]] for v in VERDICTS if result.days_judged.get(v)),
            *([f"{text} ({unit})", feed and feed / factor] for text, feed in feeds.items()),
            *(
                [measure.heading(f"{name}, mean"), mean / measure.factor]
                for name, mean in means.items()
                for measure in [measure_of(chosen.lines[name], "feed")]
            ),
            *([f"alarm {name}, times raised", count] for name, count in result.alarms.items()),
        ]
        common.print_table(["", chosen.name], rows)
        if result.exact:
            differ = (
                f"{result.differing:,} decisions differ: has the config or the release changed?"
            )
            print(differ if result.differing else "Every decision is the same as the recorded one.")
    if result.exact and result.differing:
        raise typer.Exit(1)
