"""`digester fit`."""

import sys
import tomllib
from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.cli.log_options import LogArgument, LogOptions, with_log_options
from controller_service.config import load_config
from controller_service.config.examples import examples
from controller_service.config.loader import ConfigError, parse_config
from controller_service.config.plants import check_parameters
from controller_service.config.reactor import Reactor
from controller_service.config.text import read_text
from controller_service.errors import InputError
from controller_service.studies.fit.doubts import HeldOut
from controller_service.studies.fit.study import Fit, choose_kind, fit_log
from controller_service.studies.fit.table import model_table, with_model
from controller_service.studies.measures import measure_of
from plant_models.meanings import meaning_of


@with_log_options
def command(
    config: common.ConfigArgument,
    log: LogArgument,
    reading: LogOptions,
    reactor: common.ReactorOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a copy of CONFIG with the fitted model in it."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Such as solids or am2. By default the config's."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=VALUE]", help="Hold a parameter at this or the config's value."
        ),
    ] = None,
    holdout: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of time to test on, from 0 to 0.5.")
    ] = 0.2,
    seed: Annotated[int, typer.Option(min=0, help="Seed the search with this.")] = 0,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(out, plot)
    if not 0 <= holdout <= 0.5:
        raise InputError("--holdout: must be from 0 to 0.5")
    inputs = (*reading.paths(log), Path(config))
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out: {out} is an input, and is left as it is; give another name")
    chosen = load_config(config).one(reactor)
    choose_kind(chosen, model)  # a wrong one is refused before a long log is read
    records = reading.read(chosen, log)
    kind = choose_kind(chosen, model, records)
    fixed = _fixed(kind, fix or [])
    with common.progress_bar(chosen.name) as progress:
        fit = fit_log(chosen, records, kind, fixed, holdout, seed, progress)
    table = model_table(chosen.name, fit)
    text, problems = _new_config(config, chosen.name, table, out)
    warnings = fit.warnings + problems
    if out:
        out.write_text(text, encoding="utf-8")
    if as_json:
        extra = {"notes": records.notes, "warnings": warnings, "toml": table}
        common.print_json({chosen.name: fit.report() | extra})
    else:
        _print(chosen, fit)
        print(f"Wrote {out}. Next: digester verify {out}" if out else table)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if plot:
        from controller_service.studies.fit.plot import plot_fit
        from controller_service.studies.plots import save

        save(plot_fit(chosen, fit), plot)


def _fixed(kind: str, texts: list[str]) -> dict[str, float | None]:
    fixed: dict[str, float | None] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        try:
            number = float(value) if equals else 1.0
            check_parameters(kind, {name: number})
        except ValueError as error:
            raise InputError(f"--fix {text}: {error}") from None
        fixed[name] = number if equals else None
    return fixed


def _new_config(config: str, reactor: str, table: str, out: Path | None) -> tuple[str, list[str]]:
    """The config with its new model, and whatever in it the new model rules out."""
    own = Path(config).exists() and not Path(config).is_dir()
    text = with_model(read_text(Path(config) if own else examples()[config]), reactor, table)
    folder, problems = Path(config).absolute().parent if own else Path.cwd(), []
    try:
        parse_config(tomllib.loads(text), folder)
    except ConfigError as error:
        problems = [f"with the fitted model, change {line}" for line in error.problems]
    if out and own and not out.absolute().parent.samefile(folder):
        problems.append(
            f"relative paths in the config, such as data_dir, now start from {out.parent}"
        )
    return text, problems


def _held_out(reactor: Reactor, name: str, score: HeldOut) -> list[object]:
    (unit, factor), (points, *errors) = measure_of(reactor, name), astuple(score)
    return [reactor.control.context.label(name), unit, points, *(x and x / factor for x in errors)]


def _print(reactor: Reactor, fit: Fit) -> None:
    model, ranges = fit.model, fit.model.ranges
    if fit.held_out:
        common.print_table(
            [
                "signal",
                "unit",
                "values",
                "mean",
                "RMS error of the twin",
                "of the last value",
                "of a filter",
            ],
            [_held_out(reactor, name, score) for name, score in fit.held_out.items()],
            f"Held out: day {fit.split:.4g} to {fit.time[-1]:.4g}, forecast from the inputs alone",
        )
    common.print_table(
        ["parameter", "unit", "believed", "fitted", "5 %", "95 %", "from the data"],
        [
            [
                name,
                meaning_of(model.kind, name).unit,
                fit.believed[name],
                value,
                *ranges.get(name, (None, None)),
                fit.status[name],
            ]
            for name, value in model.values.items()
        ],
        f"{model.kind}, fitted to the whole log",
    )
    label = reactor.control.context.label
    errors = ", ".join(f"{label(name)} {100 * noise:.2g} %" for name, noise in fit.noise.items())
    feed = measure_of(reactor, "feed").write
    print(f"Typical error: {errors}. The log covers feeds of {feed(*fit.dilution_range)}.")
    if (limit := fit.limit).shown:
        print(f"It sours above {feed(limit.feed)} (90 %: {feed(limit.low, limit.high)}).")
    if names := fit.report()["undetermined"]:
        print(f"The data cannot determine {', '.join(names)}: do not quote them one by one.")
    print()
