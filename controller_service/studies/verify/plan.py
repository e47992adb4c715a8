"""Which plants meet which upsets. A case depends on the seed and its own number alone."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller_service.config import Reactor
from controller_service.config.model import ModelSettings
from controller_service.config.plants import check_names
from controller_service.config.reach import steady_curve
from controller_service.config.verify import VerifySettings
from controller_service.errors import InputError
from controller_service.studies.belief import at_rest, emulated_model, need_continuous, usual_feed
from controller_service.studies.emulation import build_twin, operator_command
from controller_service.studies.simulate import MOST_STEPS
from controller_service.studies.verify.likeness import describe_plant
from controller_service.studies.verify.upsets import FULL_LENGTH, Upset, choose_upsets
from plant_emulator.scenario import OPERATOR_EVENTS, Event, Scenario
from plant_emulator.twin import Twin
from plant_models import plant_class
from plant_models.base import PlantError
from plant_models.souring import SourLimits

_PLANTS = 200
_SLOW_PLANTS = {"adm1": 2, "solids": 4}
"""Plants for each upset, for the kinds of which one run takes seconds."""
_LEAST_STEPS = 50
_OPERATOR_DELAY = 1.0
"""Days after an upset at which somebody releases a latch."""


@dataclass(frozen=True)
class Plan:
    """All that a worker needs. Times are in days."""

    reactor: Reactor
    """As configured, but starting in auto."""
    settings: VerifySettings
    model: ModelSettings
    upsets: tuple[Upset, ...]
    plants: int
    base: Scenario
    """The instruments and the start that all cases share."""
    spare_start: Mapping[str, float]
    """The believed plant's first state, for a drawn one that has no steady state to start in."""
    plant: str = ""
    """What the believed plant is, and how it runs, in words."""

    @property
    def onset(self) -> float:
        """When the upset begins. Until then the loop settles."""
        return 0.3 * self.settings.days

    @property
    def window(self) -> float:
        """The time over which "before" and "after" are averaged."""
        return 0.05 * self.settings.days

    @property
    def recovery(self) -> float:
        """The time that the feed gets to come back."""
        given = self.settings.recovery
        return 20 * min(self.settings.days / FULL_LENGTH, 1.0) if given is None else given

    def sour_limits(self, parameters: Mapping[str, float]) -> SourLimits:
        """Return this plant's. It may never be sour for so long that a short run cannot fail."""
        settings, own = self.settings, SourLimits.of(plant_class(self.model.kind)(parameters))
        days = min(own.days, settings.days / 20) if settings.sour_for is None else settings.sour_for
        return SourLimits(settings.sour_ph, settings.sour_vfa or own.vfa, days)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Where each parameter that is drawn may lie, be it from its range or the ensemble."""
        members = self.model.members
        fitted = {name: [member[name] for member in members] for name in self.model.ensemble}
        return self.model.ranges | {name: (min(x), max(x)) for name, x in fitted.items()}

    def upset(self, case: int) -> Upset:
        """Deal the upsets round the plants, which count from 1."""
        return self.upsets[(case - 1) % len(self.upsets)]

    def scenario(self, case: int) -> Scenario:
        generator, upset = random.Random(f"{self.settings.seed}:{case}"), self.upset(case)
        events = upset.events_from(self.onset)
        if self.reactor.control.latch:
            events += (Event(self.onset + upset.length + _OPERATOR_DELAY, "mode", mode="auto"),)
        return replace(
            self.base,
            parameters=self.model.draw(generator),
            events=events,
            seed=generator.getrandbits(48),
        )

    def twin(self, case: int) -> Twin:
        scenario = self.scenario(case)
        try:
            return Twin(scenario)
        except PlantError:
            return Twin(replace(scenario, start=self.spare_start))


def make_plan(reactor: Reactor, settings: VerifySettings | None = None) -> Plan:
    """Lay the cases out, or raise `InputError` if this reactor cannot be verified so."""
    settings, kind = settings or reactor.verify, reactor.scenario.plant
    need_continuous(reactor, kind, "verify")
    # The instruments belong to the emulator's plant, so a model of another kind cannot stand in.
    model = reactor.model if reactor.model and reactor.model.kind == kind else None
    model = model or emulated_model(reactor)
    plant = describe_plant(reactor, model, settings.usual_methane)
    upsets = choose_upsets(reactor, settings)
    usual = _SLOW_PLANTS[kind] * len(upsets) if kind in _SLOW_PLANTS else _PLANTS
    try:
        base = _base_scenario(reactor, model, settings.noise)
    except PlantError as error:
        raise InputError(f"{reactor.name}: {error}") from None
    believed = build_twin(reactor, base).plant
    plan = Plan(
        reactor=replace(reactor, control=replace(reactor.control, start_mode="auto")),
        settings=settings,
        model=model,
        upsets=upsets,
        # An upset that no plant meets would pass unseen.
        plants=max(settings.plants or usual, len(upsets)),
        base=base,
        spare_start=dict(zip(believed.start, believed.state, strict=True)),
        plant=plant,
    )
    _check(plan)
    return plan


def _base_scenario(reactor: Reactor, model: ModelSettings, noise: float) -> Scenario:
    scenario = reactor.scenario
    sensors = {
        name: replace(spec, noise=max(spec.noise, noise))
        if spec.source not in (None, "ph")
        else spec
        for name, spec in scenario.sensors.items()
    }
    scenario = replace(scenario, sensors=sensors, parameters=model.parameters, events=())
    if not scenario.start and (feed := _working_feed(reactor, model)):
        return replace(
            scenario, start={"dilution": feed}, feed=scenario.feed or feed * (not scenario.dosing)
        )
    return scenario


def _working_feed(reactor: Reactor, model: ModelSettings) -> float | None:
    """Return a feed at which the plant would be found running."""
    law, limits = reactor.controller().view.law, reactor.control.limits
    feed = usual_feed(reactor)
    if feed and at_rest(reactor, model, feed):
        return feed
    curve, target = steady_curve(model, limits.low, limits.high), law.setpoint
    if target is None or not curve.get(law.signal or ""):
        return None
    levels = zip(curve[law.signal or ""], curve["dilution"], strict=True)
    return min(levels, key=lambda point: abs(point[0] - target))[1]


def _check(plan: Plan) -> None:
    reactor, settings, kind = plan.reactor, plan.settings, plan.model.kind
    key, steps = f"reactors.{reactor.name}.verify", settings.days / reactor.period
    if not _LEAST_STEPS <= steps <= MOST_STEPS:
        raise InputError(
            f"{reactor.name}: {settings.days:g} days are {steps:,.0f} periods; "
            f"verify takes from {_LEAST_STEPS} to {MOST_STEPS:,}"
        )
    for upset in plan.upsets:
        back = plan.onset + upset.length + plan.recovery + plan.window
        if back > settings.days * (1 + 1e-9):
            raise InputError(
                f"{key}: {upset.name} begins on day {plan.onset:g} and cannot be judged before "
                f"day {back:g}, but a plant runs {settings.days:g} days; "
                "raise days, or shorten the upset or recovery"
            )
        _check_commands(plan, upset)
    outputs = plant_class(kind).outputs
    try:
        check_names(kind, "output", settings.limits, outputs)
    except ValueError as error:
        raise InputError(f"{key}.limits: {error}") from None
    for name, output in (("sour_vfa", "vfa"), ("sour_ph", "ph")):
        if name in settings.model_fields_set and output not in outputs:
            raise InputError(f"{key}.{name}: {kind} has no {output}, so this could never fail")


def _check_commands(plan: Plan, upset: Upset) -> None:
    """Try the operator's commands now: one that is refused is bad input, not a failed plant."""
    controller = plan.reactor.controller()
    try:
        for event in upset.events:
            if event.kind in OPERATOR_EVENTS:
                controller.prepare(operator_command(event))
    except ValueError as error:
        key = f"reactors.{plan.reactor.name}.verify.custom.{upset.name}"
        raise InputError(f"{key}: {error}") from None
