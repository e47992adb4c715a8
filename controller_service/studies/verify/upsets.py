"""The standard upsets and sensor faults, as events for one reactor."""

import math
from dataclasses import dataclass, replace
from typing import Any

from controller_service.config import Reactor
from controller_service.config.verify import UPSETS, VerifySettings
from controller_service.control.spelling import suggest
from controller_service.errors import InputError
from plant_emulator.scenario import Event, EventKind
from plant_models import plant_class

FULL_LENGTH = 100.0
"""The days for which the standard upsets are laid out."""
_AMMONIA = {"ammonium_in": 4.0, "s_in_in": 4.0 / 17}
"""The parameter for the influent's ammonia in each plant that has one, and 4 g/L in its unit."""
_SUGAR = "sugar"
"""The parameter for extra sugar in the influent, in gCOD/L, of a plant that has one."""


@dataclass(frozen=True)
class Upset:
    """What befalls a plant. The events' times count from the onset."""

    name: str
    description: str
    events: tuple[Event, ...] = ()

    @property
    def length(self) -> float:
        """Days from the onset to its last change."""
        ends = (e.at + (e.duration if math.isfinite(e.duration) else 0.0) for e in self.events)
        return max(ends, default=0.0)

    def events_from(self, onset: float) -> tuple[Event, ...]:
        return tuple(replace(event, at=event.at + onset) for event in self.events)


def _standard(reactor: Reactor, shortening: float) -> dict[str, Upset]:
    upsets = {"calm": Upset("calm", "nothing happens")}

    def add(name: str, what: str, days: float, kind: EventKind, **details: Any) -> None:
        days *= shortening
        event = Event(0.0, kind, days, **details)
        upsets[name] = Upset(name, f"{what} for {days:.3g} d", (event,))

    def fault(name: str, signal: str, what: str, days: float, **details: Any) -> None:
        label = reactor.control.context.label(signal)
        add(name, f"{label} {what}", days, "sensor", signal=signal, **details)

    add("overload", "influent twice as strong", 20, "influent", factor=2.0)
    if _SUGAR in plant_class(reactor.scenario.plant).defaults:
        add("sugar_shock", "30 gCOD/L of sugar in the feed", 20, "parameters", set={_SUGAR: 30.0})
    add("inhibition", "growth halved", 20, "toxic", factor=0.5)
    add("weak_influent", "influent 30 % weaker", 20, "influent", factor=0.7)
    add("pump_stop", "the pump delivers nothing", 5, "pump", factor=0.0)

    plant = plant_class(reactor.scenario.plant)
    defaults = plant.defaults
    doubled = tuple(
        Event(0.0, "pump", dosing.timetable.longest, factor=2.0, feed=name or None)
        for name, each in reactor.feed_pumps.items()
        if (dosing := each.control.dosing)
    )
    if doubled:
        upsets["double_dose"] = Upset("double_dose", "one dose is twice as large", doubled)
    if doubled or reactor.feeds or reactor.scenario.plant == "solids":
        add("strong_batch", "a batch that is 50 % stronger", 10, "influent", factor=1.5)
        for name, level in _AMMONIA.items():
            if name in defaults:
                add("ammonia", "4 g/L of ammonia in the feed", 20, "parameters", set={name: level})
        if "temperature" in defaults:
            cooler = {"temperature": 0.75}
            add("heater_failed", "about 10 °C cooler", 5, "parameters", scale=cooler)
        if labs := [name for name, signal in reactor.signals.items() if signal.manual]:
            days = 21 * shortening
            events = tuple(Event(0.0, "sensor", days, signal=name, fault="bad") for name in labs)
            upsets["lab_closed"] = Upset("lab_closed", f"no lab result for {days:.3g} d", events)

    law = reactor.controller().view.law
    watched = [
        name for name in (law.signal, *law.needs, "vfa", *law.watches) if name in reactor.signals
    ]
    if signal := next((name for name in watched if name != "methane"), None):
        fault("signal_lost", signal, "reads Bad", 2, fault="bad")
        fault("signal_stuck", signal, "is frozen", 2, fault="stuck")
        fault("signal_low", signal, "reads 10 % low", 20, fault="gain", factor=0.9)
    if "methane" in reactor.signals:
        fault("methane_lost", "methane", "reads Bad", 2, fault="bad")
        fault("methane_high", "methane", "reads 10 % high", 20, fault="gain", factor=1.1)
        fault("methane_low", "methane", "reads 10 % low", 20, fault="gain", factor=0.9)
    if "alkalinity" in plant.outputs:
        add("lost_buffer", "acid in the feed uses up its buffer", 30, "buffer", factor=0.0)
    if feeds := reactor.scenario.feeds:
        main = max(feeds, key=lambda name: feeds[name].share)
        risky = max(feeds, key=lambda n: (reactor.control.feeds[n].cut_first, feeds[n].strength))
        add("feed_stop", f"no {main} is delivered", 5, "pump", factor=0.0, feed=main)
        add("feed_strong", f"{risky} twice as strong", 20, "influent", factor=2.0, feed=risky)
    return upsets


def _custom(reactor: Reactor, settings: VerifySettings, name: str) -> Upset:
    plant, signal = reactor.scenario.plant, reactor.controller().view.law.signal
    try:
        given = settings.custom[name]
        events = tuple(each.event(plant, reactor.units, signal, reactor.control) for each in given)
    except ValueError as error:
        raise InputError(f"reactors.{reactor.name}.verify.custom.{name}: {error}") from None
    return Upset(name, "events: " + ", ".join(event.kind for event in events), events)


def choose_upsets(reactor: Reactor, settings: VerifySettings) -> tuple[Upset, ...]:
    """Return the upsets that the settings name, or all that apply."""
    known = _standard(reactor, min(settings.days / FULL_LENGTH, 1.0))
    known |= {name: _custom(reactor, settings, name) for name in settings.custom}
    for name in settings.upsets or ():
        if name in UPSETS and name not in known:
            raise InputError(
                f"{reactor.name}: the upset {name} does not apply to this plant and its signals; "
                f"these do: {', '.join(known)}"
            )
        if name not in known:
            raise InputError(f"{reactor.name}: there is no upset {name!r}; {suggest(name, known)}")
    # Less feed does not cure a lost buffer, so only a reactor with alkali is held to it unasked.
    has_alkali = any(line.alkali for line in reactor.scenario.additives.values())
    usual = [name for name in known if name != "lost_buffer" or has_alkali]
    return tuple(known[name] for name in dict.fromkeys(settings.upsets or usual))
