"""`digester analyse`."""

from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import Reactor, load_config
from controller_service.control.signals.readings import PUMP
from controller_service.errors import InputError
from controller_service.studies.analyse import diagram
from controller_service.studies.analyse.analysis import Analysis, analyse
from controller_service.studies.analyse.equilibria import Point
from controller_service.studies.measures import heading, measure_of, with_plant_units
from plant_models.meanings import meaning_of

_CHIEF = ("methane", "bod", "vfa", "ph")
_FEW_STATES = 6
_TITLES = {"a4": "A4", "regulability": "regulability (A3)"}


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    dilution: Annotated[
        str | None,
        typer.Option(
            metavar="FEED",
            help='Give the equilibria at this feed, such as 0.5 or "20 L/h", not at the law\'s.',
        ),
    ] = None,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    common.check_writable(csv, plot)
    reactors = load_config(config).select(reactor)
    analyses = []
    with common.progress_bar("analysing") as progress:
        for chosen in reactors:
            analyses.append(analyse(chosen, _feed(chosen, dilution)))
            progress(len(analyses) / len(reactors))
    if as_json:
        common.print_json({analysis.reactor.name: analysis.as_json() for analysis in analyses})
    for analysis in () if as_json else analyses:
        _print(analysis)
    for analysis in analyses if csv or plot else ():
        name, several, traced = analysis.reactor.name, len(reactors) > 1, diagram.trace(analysis)
        if csv:
            common.write_csv(
                common.path_for(csv, name, several),
                with_plant_units(analysis.reactor, diagram.columns(traced)),
            )
        if plot:
            from controller_service.studies.plots import save

            save(diagram.plot_diagram(analysis, traced), common.path_for(plot, name, several))


def _feed(reactor: Reactor, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        feed = reactor.units.convert(text, "output")
    except ValueError as error:
        raise InputError(f"--dilution: {error}") from None
    if not 1e-6 <= feed <= 1e6:
        raise InputError("--dilution: must be from 1e-06 to 1e+06 1/d")
    return feed


def _words(name: str) -> str:
    return _TITLES.get(name, name.replace("_", " "))


def _eigenvalue(value: complex) -> str:
    return f"{value.real:.3g}" + (f"{value.imag:+.3g}i" if value.imag else "")


def _names(analysis: Analysis) -> tuple[list[str], list[str]]:
    """Return the states, if they are few enough for a table, and the chief outputs."""
    plant = analysis.branches.plant
    states = list(plant.start) if len(plant.start) <= _FEW_STATES else []
    return states, [n for n in _CHIEF if n in plant.outputs and (n != "vfa" or "s2" not in states)]


def _unit(analysis: Analysis, name: str) -> str:
    return meaning_of(analysis.model.kind, name).unit


def _headings(analysis: Analysis, names: list[str]) -> list[str]:
    return [heading(analysis.reactor, name, _unit(analysis, name)) for name in names]


def _cells(analysis: Analysis, point: Point | None, names: list[str]) -> list[float | None]:
    factors = {
        name: measure_of(analysis.reactor, name, _unit(analysis, name)).factor for name in names
    }
    return [point.values[name] / factors[name] if point else None for name in names]


def _print_equilibria(analysis: Analysis) -> None:
    names = [name for group in _names(analysis) for name in group]
    rows = [[_words(e.name), *_cells(analysis, e.point, names)] for e in analysis.equilibria]
    feed = measure_of(analysis.reactor, "feed").write(analysis.dilution)
    title = f"Equilibria at a feed of {feed} ({analysis.reason})"
    common.print_table(["", *_headings(analysis, names)], rows, title)
    verdicts = [
        [
            _words(each.name),
            f"{each.stability}{'' if each.point.physical else ', not physical'}"
            if each.point
            else "none at this feed",
            ", ".join(map(_eigenvalue, each.eigenvalues)) or None,
        ]
        for each in analysis.equilibria
    ]
    common.print_table(["", "under constant feed", "eigenvalues (1/d)"], verdicts)


def _print_landmarks(analysis: Analysis) -> None:
    landmarks = [(each.name, each.point, each.meaning) for each in analysis.bifurcations]
    landmarks += [(name, point, "the best steady state") for name, point in analysis.optima.items()]
    if analysis.operating:
        landmarks.append(("operating_point", analysis.operating, "where the law rests"))
    pump, limits = measure_of(analysis.reactor, "feed"), analysis.reactor.control.limits
    states, chief = _names(analysis)
    own, shown = [pump.heading("feed")] * (pump.factor != 1), chief or states[:2]
    rows = [
        [
            _words(name),
            *(point.dilution / pump.factor for _ in own),
            f"{point.dilution:{'.6f' if analysis.branches.exact else '.3g'}}",
            *_cells(analysis, point, shown),
            *[point.as_json().get("beta")] * ("methane" in shown),
            meaning
            + ("" if point.physical else " (not physical)")
            + ("" if limits.low <= point.dilution <= limits.high else " (beyond the pump)"),
        ]
        for name, point, meaning in sorted(landmarks, key=lambda mark: mark[1].dilution)
    ]
    beta = ["beta (L/mmol)"] * ("methane" in shown)
    header = ["", *own, "dilution (1/d)", *_headings(analysis, shown), *beta, ""]
    common.print_table(header, rows, "Landmarks")


def _print(analysis: Analysis) -> None:
    name, kind = analysis.reactor.name, analysis.model.kind
    print(f"{name}: {kind}, as under [{analysis.source}].\n")
    _print_equilibria(analysis)
    _print_landmarks(analysis)
    print("\n".join(_limits(analysis)), end="\n\n")
    if analysis.assumptions:
        common.print_table(
            ["", "holds", ""],
            [[_words(a.name), "yes" if a.holds else "NO", a.detail] for a in analysis.assumptions],
            "Dimitrova and Krastanov's conditions",
        )


def _limits(analysis: Analysis) -> list[str]:
    greatest, context = analysis.branches.greatest, analysis.reactor.control.context
    lines = [
        f"No steady state keeps all biomass above a feed of {context.describe(PUMP, greatest)}"
    ]
    if ends := analysis.greatest_range:
        lines[0] += f" ({context.describe(PUMP, *ends)} over the model's uncertainty)"
    if beta := analysis.least_beta:
        lines.append(
            f"beta must be above {beta[0]:.6g} ({beta[1]:.6g} for every plant of the model)"
        )
    lines += [
        f"The pump can hold {context.label(name)} from {context.describe(name, *levels)}"
        for name, levels in analysis.reach.items()
    ]
    if analysis.reactor.control.limits.low > greatest:
        lines.append("Even the pump's minimum washes the reactor out")
    return [f"{line}." for line in lines]
