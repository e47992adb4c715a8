"""One reactor's analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller_service.config import Reactor
from controller_service.config.model import ModelSettings
from controller_service.config.reach import steady_curve
from controller_service.errors import InputError
from controller_service.studies.analyse.assumptions import Assumption, beta_range, check_assumptions
from controller_service.studies.analyse.branches import Bifurcation, Branches, bifurcations
from controller_service.studies.analyse.equilibria import Point, eigenvalues, stability
from controller_service.studies.belief import emulated_model, extremes, need_continuous, usual_feed
from plant_models import plant_class
from plant_models.am2 import AM2
from plant_models.base import WORKING, PlantError


@dataclass(frozen=True)
class Equilibrium:
    """One branch at the dilution rate that is analysed."""

    name: str
    point: Point | None
    """None where the branch does not reach this dilution rate."""
    eigenvalues: Sequence[complex] = ()
    stability: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Return it flat. An eigenvalue is [real, imaginary]."""
        return {
            "name": self.name,
            "exists": self.point is not None,
            **(self.point.as_json() if self.point else {"physical": False}),
            "stability": self.stability,
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues],
        }


@dataclass(frozen=True)
class Analysis:
    """All in canonical units. A dilution rate is the feed that really flows."""

    reactor: Reactor
    model: ModelSettings
    branches: Branches
    dilution: float
    reason: str
    """Why the equilibria are given at this dilution rate."""
    operating: Point | None
    """Where the law comes to rest, if anywhere."""
    equilibria: Sequence[Equilibrium]
    bifurcations: Sequence[Bifurcation]
    optima: Mapping[str, Point]
    greatest_range: tuple[float, float] | None
    """Where the working branch ends, over the model's uncertainty."""
    reach: Mapping[str, tuple[float, float]]
    """By signal, the set-points that a feed within the pump's limits can hold."""
    least_beta: tuple[float, float] | None
    """For the believed plant, and for every plant of the model."""
    assumptions: Sequence[Assumption]

    @property
    def source(self) -> str:
        """The table that the plant is from."""
        return "model" if self.reactor.model else "emulator"

    def as_json(self) -> dict[str, Any]:
        beta = self.least_beta
        return {
            "plant": self.model.kind,
            "source": self.source,
            "parameters": self.model.values,
            "dilution": self.dilution,
            "operating_point": self.operating and self.operating.as_json(),
            "equilibria": [equilibrium.as_json() for equilibrium in self.equilibria],
            **dict.fromkeys(("fold", "transcritical", "max_methane")),
            **{each.name: each.point.as_json() for each in self.bifurcations},
            **{name: point.as_json() for name, point in self.optima.items()},
            "washout": {"dilution": self.branches.greatest, "range": self.greatest_range},
            "reach": self.reach,
            "admissible_beta": beta and {"least": beta[0], "least_for_all_plants": beta[1]},
            "assumptions": {
                a.name: {"holds": a.holds, "detail": a.detail} for a in self.assumptions
            },
        }


def analyse(reactor: Reactor, dilution: float | None = None) -> Analysis:
    """Analyse the [model], or else the emulator's plant. By default at the law's resting point."""
    model = reactor.model or emulated_model(reactor)
    need_continuous(reactor, model.kind, "analyse")
    if not plant_class(model.kind).has_steady_states():
        raise InputError(
            f"{reactor.name}: to be analysed, {model.kind} needs a method steady_state"
        )
    try:
        return _analyse(reactor, model, dilution)
    except PlantError as error:
        raise InputError(f"{reactor.name}: {error}") from None


def _analyse(reactor: Reactor, model: ModelSettings, dilution: float | None) -> Analysis:
    branches = Branches(model.plant())
    if branches.greatest < 1e-9:
        raise InputError(f"{reactor.name}: no feed keeps all of this {model.kind}'s biomass alive")
    optima = _optima(branches)
    reason, operating = _operating_point(reactor, branches, optima)
    if dilution is not None:
        reason = "as asked"
    else:
        best = next((point.dilution for point in optima.values()), branches.greatest / 2)
        unsettled = usual_feed(reactor) or best
        dilution = operating.dilution if operating else unsettled
    is_am2 = model.kind == "am2"
    return Analysis(
        reactor=reactor,
        model=model,
        branches=branches,
        dilution=dilution,
        reason=reason,
        operating=operating,
        equilibria=classified(branches, dilution),
        bifurcations=bifurcations(branches.plant),
        optima=optima,
        greatest_range=_greatest_range(model) if branches.exact else None,
        reach=_reach(reactor, model, branches),
        least_beta=(AM2(model.values).beta_for(0.0), beta_range(model, 0.0)[1]) if is_am2 else None,
        assumptions=(
            check_assumptions(reactor, model, operating, optima.get("max_methane"))
            if is_am2
            else ()
        ),
    )


def classified(branches: Branches, dilution: float) -> list[Equilibrium]:
    """Return every branch at this dilution rate, with its stability."""
    found = []
    for name, point in branches.points(dilution).items():
        if point is None:
            found.append(Equilibrium(name, None))
        elif branches.exact:
            values = eigenvalues(branches.plant, point)
            found.append(Equilibrium(name, point, values, stability(values, dilution)))
        else:
            found.append(Equilibrium(name, point, (), "stable"))  # the plant came to rest there
    return found


def _optima(branches: Branches) -> dict[str, Point]:
    if "methane" in branches.plant.outputs:
        best = {"max_methane": branches.best(lambda point: point.values["methane"])}
    elif "biomass" in branches.plant.outputs:
        best = {"max_productivity": branches.best(lambda p: p.dilution * p.values["biomass"])}
    else:
        best = {}
    return {name: point for name, point in best.items() if point}


def _operating_point(
    reactor: Reactor, branches: Branches, optima: Mapping[str, Point]
) -> tuple[str, Point | None]:
    law, outputs = reactor.controller().view.law, branches.plant.outputs
    sensor = reactor.scenario.sensors.get(law.signal or "")
    signal, setpoint = (sensor and sensor.source) or law.signal or "", law.setpoint
    residual: Callable[[Point], float]
    if law.kind == "fixed_gain" and "methane" in outputs:
        beta = law.terms()["beta"]
        aim, residual = f"beta {beta:.4g}", lambda p: beta * p.values["methane"] / p.dilution - 1
    elif setpoint is not None and signal in outputs:
        label, level = law.context.label(signal), law.context.describe(law.signal, setpoint)
        aim, residual = f"{label} at {level}", lambda p: p.values[signal] - setpoint
    elif feed := usual_feed(reactor):
        point = branches.at(feed)
        return "the law's feed" + ", which washes the reactor out" * (point is None), point
    elif law.kind == "max_methane" and "max_methane" in optima:
        return "the optimum, which the law seeks", optima["max_methane"]
    else:
        return "the optimum, as the law names no point of this plant", None
    if found := branches.where(residual):
        only = "" if found[0] == WORKING else ", on the inhibited branch that only feedback holds"
        return f"where the law rests with {aim}{only}", found[1]
    return f"no steady state with all biomass alive has {aim}", None


def _greatest_range(model: ModelSettings) -> tuple[float, float]:
    plant = plant_class(model.kind)
    ends = [plant(p).greatest_dilution() or 0.0 for p in extremes(model, model.ranges)]
    return min(ends), max(ends)


def _reach(
    reactor: Reactor, model: ModelSettings, branches: Branches
) -> dict[str, tuple[float, float]]:
    limits, signal = reactor.control.limits, reactor.controller().view.law.signal
    curve = steady_curve(model, limits.low, limits.high)
    if not curve:
        ends = (max(limits.low, branches.grid[0]), min(limits.high, branches.grid[-1]))
        within = [d for d in (*ends, *branches.grid) if ends[0] <= d <= ends[1]]
        points = [point for dilution in within if (point := branches.at(dilution))]
        curve = {name: [p.values[name] for p in points] for name in branches.plant.outputs}
    return {
        name: (round(min(levels), 6), max(levels))
        for name in dict.fromkeys((signal, *reactor.signals))
        if name and (levels := curve.get(name)) and min(levels) < max(levels)
    }
