"""`digester verify`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.verify import MOST_PLANTS
from controller_service.errors import InputError
from controller_service.studies.measures import with_plant_units
from controller_service.studies.verify.cases import record_case, running, usable_cores
from controller_service.studies.verify.criteria import describe
from controller_service.studies.verify.margin_search import searching
from controller_service.studies.verify.margins import MEANING, Margins
from controller_service.studies.verify.plan import Plan, make_plan
from controller_service.studies.verify.verdict import Verdict, account, words
from plant_models.meanings import meaning_of


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    plants: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many plants to draw.")
    ] = None,
    duration: common.DurationOption = None,
    seed: Annotated[int | None, typer.Option(help="Seed the plants and the noise.")] = None,
    upset: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this upset. May be repeated.")
    ] = None,
    case: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Run only the plant with this number.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, max=1024, help="Processes. By default one a core."),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report with envelope plots.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            callback=common.check_plot,
            help="Draw the worst case: .png, .svg or .pdf.",
        ),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the worst case's every step.")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(html, junit, plot, csv)
    if plants and plants > MOST_PLANTS:
        raise InputError(f"--plants: at most {MOST_PLANTS:,}")
    days = common.parse_duration(duration, "--days")
    given = {"plants": plants, "days": days, "seed": seed, "upsets": upset and tuple(upset)}
    changes = {key: value for key, value in given.items() if value not in (None, [])}
    plans = [
        make_plan(chosen, chosen.verify.model_copy(update=changes))
        for chosen in load_config(config).select(reactor)
    ]

    verdicts, seconds, jobs = [], [], jobs or usable_cores()
    for plan in plans:
        cases, outcomes = [case] if case else range(1, plan.plants + 1), []
        with (
            running(plan, cases, jobs) as coming,
            common.progress_bar(f"{plan.reactor.name}: {len(cases)} plants") as progress,
        ):
            for outcome in coming:
                outcomes.append(outcome)
                progress(len(outcomes) / len(cases))
        began = time.monotonic()
        verdicts.append(Verdict(plan, outcomes, config, None if case else _margins(plan, jobs)))
        seconds.append(time.monotonic() - began)

    if as_json:
        common.print_json({v.plan.reactor.name: v.as_json() for v in verdicts})
    else:
        for verdict, taken in zip(verdicts, seconds, strict=True):
            _print(verdict, taken)
    _write_reports(verdicts, junit, html)
    for verdict in verdicts if plot or csv else ():
        _write_worst(verdict, plot, csv, len(verdicts) > 1)
    if not all(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)


def _margins(plan: Plan, jobs: int) -> Margins:
    with (
        searching(plan, jobs) as searches,
        common.progress_bar(f"{plan.reactor.name}: margins") as progress,
    ):
        return searches.finish(progress)


def _print(verdict: Verdict, margin_seconds: float) -> None:
    common.print_table(*verdict.table(), f"{verdict.plan.reactor.name}: {verdict.subject}")
    print(f"The plant is {verdict.plan.plant}.")
    failed = {check for group in verdict.groups for check in group.causes}
    for check, text in describe(verdict.plan).items():
        if check in failed:
            print(f"{words(check)}: {text}")
    worst = verdict.worst
    print(f"Worst is case {worst.case}, under {worst.upset}: {account(worst)}")
    if len(verdict.outcomes) > 1:
        print(f"Rerun it with:\n  {verdict.rerun(worst)}")
    else:
        kind = verdict.plan.model.kind
        drawn = (f"{k} = {v:.5g} {meaning_of(kind, k).unit}" for k, v in worst.parameters.items())
        print("Its plant:", ", ".join(map(str.strip, drawn)))
    if margins := verdict.margins:
        print()
        if margins.found:
            common.print_table(*margins.table(), f"Margins, found in {margin_seconds:.1f} s")
            print(f"{MEANING}.")
        print("\n".join(margins.conclusions()))
    print(f"\n{verdict.headline}\n")


def _write_reports(verdicts: list[Verdict], junit: Path | None, html: Path | None) -> None:
    if junit:
        from controller_service.studies.verify.junit import junit_xml

        junit.write_text(junit_xml(verdicts), encoding="utf-8")
    if html:
        from controller_service.studies.verify.report import html_report

        html.write_text(html_report(verdicts), encoding="utf-8", errors="replace")


def _write_worst(verdict: Verdict, plot: Path | None, csv: Path | None, several: bool) -> None:
    name, case = verdict.plan.reactor.name, verdict.worst.case
    try:
        run = record_case(verdict.plan, case)
    except InputError as error:
        typer.echo(f"Case {case} has no plot or CSV, as it broke off: {error}", err=True)
        return
    if csv:
        columns = with_plant_units(run.reactor, run.columns(), run.signal)
        common.write_csv(common.path_for(csv, name, several), columns)
    if plot:
        from controller_service.studies.plots import save
        from controller_service.studies.verify.envelopes import plot_case

        save(plot_case(verdict.plan, verdict.worst, run), common.path_for(plot, name, several))
