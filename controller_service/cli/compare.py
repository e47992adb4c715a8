"""`digester compare`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.studies import scores
from controller_service.studies.compare import Comparison, compare, entrants_of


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
    labels = {"law": "law"} | scores.LABELS
    columns = {key: [result[key] for result in report.values()] for key in labels}
    if as_json:
        common.print_json(report)
    else:
        rows = [[labels[key], *row] for key, row in columns.items() if set(row) != {None}]
        common.print_table(["", *report], rows, _title(comparison))
        for note in comparison.notes:
            print(note)
    if csv:
        common.write_csv(csv, {"name": list(report), **columns})
    if steps:
        common.write_csv(steps, comparison.columns())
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
