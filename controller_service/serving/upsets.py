"""The upsets behind the demo's buttons."""

from dataclasses import replace

from controller_service.config import Reactor
from controller_service.control import CommandError
from controller_service.control.component import AnyLaw
from plant_emulator.scenario import Event

_UPSETS = {
    "overload": (
        Event(0, "influent", 5.0, factor=2.0),
        "The influent is twice as strong for 5 days",
    ),
    "toxic": (Event(0, "toxic", 3.0, factor=0.5), "A toxic pulse halves growth for 3 days"),
    "sensor": (Event(0, "sensor", 3.0, fault="bad"), "The {signal} sensor fails for 3 days"),
}
_OF_SOLIDS = {
    "overload": (
        Event(0, "influent", 5.0, factor=3.0),
        "The feed is three times as strong for 5 days. Watch the gas rise",
    ),
    "toxic": (
        Event(0, "toxic", 6.0, factor=0.05),
        "A toxic pulse all but ends growth for 6 days. Watch the gas fall, and then the feed",
    ),
}
"""A digester of solids has so much in reserve that the others would show nothing."""


def upset_of(reactor: Reactor, law: AnyLaw, kind: str) -> tuple[Event, str]:
    """Return the event, and what it is in words."""
    is_slow = reactor.scenario.plant in ("solids", "adm1")
    event, message = (_UPSETS | _OF_SOLIDS if is_slow else _UPSETS)[kind]
    if kind != "sensor":
        return event, message
    measured = [name for name in (*law.needs, *reactor.signals) if not reactor.signals[name].manual]
    if not measured:
        raise CommandError("this reactor has no sensor that could fail")
    label = reactor.control.context.label(measured[0])
    return replace(event, signal=measured[0]), message.format(signal=label)
