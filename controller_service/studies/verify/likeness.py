"""Whether the plant that is about to be judged can be the user's."""

from controller_service.config import Reactor
from controller_service.config.model import ModelSettings
from controller_service.config.plants import is_modelled
from controller_service.control.signals.readings import PUMP
from controller_service.errors import InputError
from controller_service.studies.belief import at_rest, usual_feed

_FAR_GAS, _FAR_LEVEL = 1.5, 2.5
"""The factors by which its gas, and its controlled signal, may differ from the user's."""
_WAYS_OUT = (
    "Make a model from your records with `digester fit`, or describe the plant under "
    "[model] or `feedstock`"
)


def source_of(reactor: Reactor) -> str:
    """Say where the plant comes from."""
    if reactor.model and reactor.model.kind == reactor.scenario.plant:
        return "the fitted [model]" if reactor.model.ensemble else "the config's [model]"
    if reactor.plant_is_named:
        return "the config's [emulator]"
    if reactor.scenario.parameters:
        return "the config's feedstock, with textbook kinetics"
    return "its defaults, as the config has no [model]"


def describe_plant(reactor: Reactor, model: ModelSettings, usual_methane: float | None) -> str:
    """Say what the plant is and how it runs, or raise `InputError` if it cannot be the user's.

    A plant that the config names is the user's own word, and is held only to `usual_methane`.
    """
    describe, label = reactor.control.context.describe, reactor.control.context.label
    law = reactor.controller().view.law
    what, feed = f"{model.kind}, from {source_of(reactor)}", usual_feed(reactor)

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{reactor.name}: no verdict, as the plant to be judged cannot be yours. It is {what}, "
            f"and {cause}. {_WAYS_OUT}"
        )

    if feed is None:
        if usual_methane:
            raise InputError(f"{reactor.name}: verify.usual_methane needs a law with a usual feed")
        return f"{what}. The law names no usual feed to check it against"
    if not model.plant().has_steady_states():
        if usual_methane:
            raise InputError(
                f"{reactor.name}: verify.usual_methane needs {model.kind}'s steady_state"
            )
        return what
    at_feed = f"at your usual feed of {describe(PUMP, feed)} it"
    if (plant := at_rest(reactor, model, feed)) is None:
        if usual_methane or not reactor.plant_is_named:
            raise refusal(f"{at_feed} washes out or sours")
        return f"{what}; {at_feed} washes out or sours"
    shown = {n: x for n, x in plant.measure().items() if n in reactor.signals or n == "methane"}
    theirs = [("methane", usual_methane, _FAR_GAS)]
    if law.signal and not reactor.plant_is_named:
        theirs.append((law.signal, law.setpoint, _FAR_LEVEL))
    for name, level, far in theirs:
        if level and name in shown and not level / far <= shown[name] <= level * far:
            found, usual = describe(name, shown[name]), describe(name, level)
            raise refusal(f"{at_feed} has {label(name)} at {found}, against your {usual}")
    units = reactor.control.context.signals
    levels = [
        f"{label(n)} {describe(n, x)}"
        for n, x in shown.items()
        if n in units and is_modelled(model.kind, n, units[n])
    ]
    return f"{what}; {at_feed} has {', '.join(levels)}" if levels else what
