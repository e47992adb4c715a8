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
from controller_service.control.wording import printable
from controller_service.errors import InputError
from controller_service.store.archive import Archive
from controller_service.studies import replay
from controller_service.studies.backtest.findings import Backtest, backtest
from controller_service.studies.backtest.site_rule import SiteRule
from controller_service.studies.measures import measure_of, with_plant_units

_LISTED = 10
"""Cuts that the terminal lists."""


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
    rule: Annotated[
        tuple[float, float],
        typer.Option(metavar="HALVE STOP", help="The levels of your own rule on FOS/TAC."),
    ] = SiteRule(),
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a back-test that can be handed on.")
    ] = None,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(csv, plot, html)
    common.check_spared([html, csv], [Path(config), log, *(reading.more or [])])
    if not 0 < rule[0] <= rule[1]:
        raise InputError("--rule: give the level that halves the feed, then a higher that stops it")
    chosen, records = load_config(config).one(reactor), None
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
    found = backtest(result, records, SiteRule(*rule)) if result.said else None
    if html and not found:
        raise InputError(f"{log} holds no step of the law to report on")
    if html and found:
        from controller_service.studies.backtest.page import html_report

        result.notes[:0] = records.notes if records else ()
        html.write_text(html_report(found, printable(log.name)), encoding="utf-8")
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
    report |= found.report() if found else {"cuts": [], "warnings": [], "withholding": {}}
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
        if found and not result.exact:
            _print_backtest(found, html)
        if result.exact:
            differ = (
                f"{result.differing:,} decisions differ: has the config or the release changed?"
            )
            print(differ if result.differing else "Every decision is the same as the recorded one.")
            print(f"Wrote {html}.\n" * bool(html), end="")
    if result.exact and result.differing:
        raise typer.Exit(1)


def _print_backtest(found: Backtest, html: Path | None) -> None:
    print(f"{found.headline()}\n")
    common.print_table(*found.summary())
    header, rows = found.listing()
    cuts = [row[1:-1] for row in rows if row[0] == "cut"]
    if cuts:
        title = "Cuts" if len(cuts) <= _LISTED else f"The last {_LISTED} of {len(cuts)} cuts"
        common.print_table(header[1:-1], cuts[-_LISTED:], title)
    print(found.caveat)
    print(f"Wrote {html}." if html else "--html FILE draws it, and lists each warning and cut.")
