"""`digester compare`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.studies import scores
from controller_service.studies.compare import Comparison, compare, entrants_of
from controller_service.studies.measures import with_plant_units


def command(
    configs: Annotated[
        list[str],
        typer.Argument(
            metavar="CONFIG...", help="Files or examples. The first gives the scenario."
        ),
    ],
    reactor: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a config with several, only this one.")
    ] = None,
    duration: common.DurationOption = None,
    seed: common.SeedOption = None,
    csv: common.CsvOption = None,
    steps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every step of every run, as CSV.")
    ] = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(csv, steps, plot)
    days, loaded = common.parse_duration(duration), [load_config(source) for source in configs]
    entrants = entrants_of(loaded, reactor)
    with common.progress_bar("comparing") as progress:
        comparison = compare(entrants, days, seed, progress)

    report = comparison.report()
    host = next(iter(comparison.runs.values()))
    tables = {
        name: {"law": result["law"], **scores.table(host.reactor, result)}
        for name, result in report.items()
    }
    if as_json:
        common.print_json(report)
    else:
        common.print_columns(tables, _title(comparison))
        for note in comparison.notes:
            print(note)
    if csv:
        columns = {key: [each[key] for each in report.values()] for key in ("law", *scores.LABELS)}
        common.write_csv(csv, {"name": list(report), **columns})
    if steps:
        common.write_csv(steps, with_plant_units(host.reactor, comparison.columns(), host.signal))
    if plot:
        from controller_service.studies.compare_plot import plot_comparison
        from controller_service.studies.plots import save

        save(plot_comparison(comparison), plot)
    common.exit_on_failures(report)


def _title(comparison: Comparison) -> str:
    first, run = next(iter(comparison.runs.items()))
    scenario = f"{run.reactor.scenario.plant}, {run.time[-1]:.4g} days"
    target = f"Errors are those of {run.signal}, from the set-point of {comparison.target}."
    return (
        f"All run on the scenario of {first} ({scenario}).\n"
        f"{target if comparison.target else 'None has a set-point to be scored against.'}"
    )
