"""The model that a study works on."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

from controller_service.config import Reactor
from controller_service.config.emulator import usual_feed_of
from controller_service.config.model import ModelSettings
from controller_service.errors import InputError
from plant_emulator.twin import Twin
from plant_models import plant_class
from plant_models.base import Plant, PlantError


def emulated_model(reactor: Reactor) -> ModelSettings:
    """Return the emulator's plant as a model, with that plant's usual uncertainty."""
    scenario = reactor.scenario
    return ModelSettings(kind=scenario.plant, parameters=dict(scenario.parameters))


def at_rest(reactor: Reactor, model: ModelSettings, feed: float) -> Plant | None:
    """Return the model's plant in steady state at this feed and its additives, if it has one."""
    scenario = replace(
        reactor.scenario,
        sensors={},
        parameters=model.parameters,
        start={"dilution": feed},
        events=(),
    )
    try:
        return Twin(scenario).plant
    except PlantError:
        model.plant().measure()  # a plant that cannot be built at all says why
        return None


def need_continuous(reactor: Reactor, kind: str, command: str) -> None:
    """Refuse a plant that has no outflow, and so no steady state."""
    if plant_class(kind).actuator != "1/d":
        raise InputError(
            f"{reactor.name}: {command} needs a continuous plant, and {kind} has no steady state; "
            "use simulate or compare"
        )


def extremes(model: ModelSettings, names: Iterable[str]) -> Iterator[dict[str, float]]:
    """Yield the plants among which anything monotonic in the named parameters has its bounds.

    These are the corners of the box. Fitted parameters come together from each plant of the
    ensemble instead: their corners would contradict the log.
    """
    values, ranges = model.values, model.ranges
    free = [name for name in names if name in ranges and name not in model.ensemble]
    for member, corner in product(model.members or [{}], product(*(ranges[n] for n in free))):
        yield {**values, **dict(zip(free, corner, strict=True)), **member}


def usual_feed(reactor: Reactor) -> float | None:
    """Return the feed that the law's own settings call usual, if they name one."""
    return usual_feed_of(reactor.control.law_settings)
