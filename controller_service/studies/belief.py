"""The model that a study works on, and where a law would settle on it."""

from controller_service.config import Reactor
from controller_service.config.model import ModelSettings
from controller_service.errors import InputError
from plant_emulator.models import plant_class
from plant_emulator.models.base import Plant


def emulated_model(reactor: Reactor) -> ModelSettings:
    """Return the emulator's plant as a model, with that plant's usual uncertainty."""
    scenario = reactor.scenario
    return ModelSettings(kind=scenario.plant, parameters=dict(scenario.parameters))


def need_continuous(reactor: Reactor, kind: str, command: str) -> None:
    """Refuse a plant that has no outflow, and so no steady state."""
    if plant_class(kind).actuator != "1/d":
        raise InputError(
            f"{reactor.name}: {command} needs a continuous plant, and {kind} has no steady state; "
            "use simulate or compare"
        )


def steady_outputs(plant: Plant, dilution: float) -> dict[str, float] | None:
    """Put the plant in its working steady state and measure it, if it has one."""
    state = plant.steady_state(dilution)
    if state is None:
        return None
    plant.state = state
    return plant.measure()


def usual_feed(reactor: Reactor) -> float | None:
    """Return the feed that the law's own settings call usual, if they name one."""
    settings = reactor.control.law_settings
    return getattr(settings, "nominal", None) or getattr(settings, "output", None)
