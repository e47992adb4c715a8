"""The standard upsets and sensor faults, as events for one reactor."""

import math
from collections.abc import Iterable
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
_SIZED = (
    *("overload", "sugar_shock", "inhibition", "weak_influent", "double_dose", "strong_batch"),
    *("ammonia", "heater_failed", "lost_buffer", "feed_strong"),
    *("trace_elements", "ammonia_creep", "buffer_creep", "lab_outliers"),
)
"""The upsets that can be larger or smaller, and so have a margin."""
_ON_REQUEST = ("trace_elements", "ammonia_creep", "buffer_creep", "lab_outliers")
"""These have their margins by default, but the drawn plants meet them only if they are named."""
_NEED_ALKALI = ("lost_buffer", "buffer_creep")
"""Less feed does not cure these, so only a reactor with alkali is held to them unasked."""
_CREEP_DAYS, _CREEP_STEPS = 40.0, 20
_ANALYSES = ("vfa", "fos_tac", "alkalinity", "ammonium", "cod", "bod", "sulphate", "substrate")
_AMMONIA = {"ammonium_in": 1.0, "s_in_in": 17.0}
"""The parameter for the influent's ammonia in each plant that has one, and its unit in g/L."""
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


def _scaled(factor: float, size: float) -> float:
    """Return a standard factor at `size` times its size. One below 1 never reaches zero.

    Growth that one unit of an inhibitor halves is a third with two units, and so on.
    """
    return 1 + (factor - 1) * size if factor >= 1 else 1 / (1 + (1 / factor - 1) * size)


def _times(factor: float) -> str:
    return "twice" if factor == 2 else f"{factor:.3g} times"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.0f} %"


class _Standard:
    """The standard upsets that fit one reactor. Those that have a size are at `size` times it."""

    def __init__(self, reactor: Reactor, days: float, size: float = 1.0) -> None:
        self._reactor, self._size = reactor, size
        self._shortening = min(days / FULL_LENGTH, 1.0)
        self._plant = plant_class(reactor.scenario.plant)
        self._values = {**self._plant.defaults, **reactor.scenario.parameters}
        self._labs = [name for name, signal in reactor.signals.items() if signal.manual]
        self.upsets = {"calm": Upset("calm", "nothing happens")}
        self._add_sudden()
        self._add_of_slow_digester()
        self._add_sensor_faults()
        self._add_of_feeds()
        self._add_creeping()
        self._add_outliers()

    def _add(self, name: str, what: str, days: float, kind: EventKind, **details: Any) -> None:
        days *= self._shortening
        event = Event(0.0, kind, days, **details)
        self.upsets[name] = Upset(name, f"{what} for {days:.3g} d", (event,))

    def _add_sudden(self) -> None:
        add, size = self._add, self._size
        strong, growth, weak = (_scaled(factor, size) for factor in (2.0, 0.5, 0.7))
        add("overload", f"influent {_times(strong)} as strong", 20, "influent", factor=strong)
        if _SUGAR in self._values:
            what = f"{30 * size:.3g} gCOD/L of sugar in the feed"
            add("sugar_shock", what, 20, "parameters", set={_SUGAR: 30.0 * size})
        add("inhibition", f"growth at {_percent(growth)}", 20, "toxic", factor=growth)
        add("weak_influent", f"influent {_percent(1 - weak)} weaker", 20, "influent", factor=weak)
        add("pump_stop", "the pump delivers nothing", 5, "pump", factor=0.0)

    def _add_of_slow_digester(self) -> None:
        add, reactor, size = self._add, self._reactor, self._size
        large, strong, warm = (_scaled(factor, size) for factor in (2.0, 1.5, 0.75))
        doses = tuple(
            Event(0.0, "pump", dosing.timetable.longest, factor=large, feed=name or None)
            for name, each in reactor.feed_pumps.items()
            if (dosing := each.control.dosing)
        )
        if doses:
            what = f"one dose is {_times(large)} as large"
            self.upsets["double_dose"] = Upset("double_dose", what, doses)
        if not (doses or reactor.feeds or reactor.scenario.plant == "solids"):
            return
        what = f"a batch that is {_percent(strong - 1)} stronger"
        add("strong_batch", what, 10, "influent", factor=strong)
        for name in _AMMONIA.keys() & self._values:
            what = f"{4 * size:.3g} g/L of ammonia in the feed"
            add("ammonia", what, 20, "parameters", set={name: 4 * size / _AMMONIA[name]})
        if "temperature" in self._values:
            what = f"about {self._values['temperature'] * (1 - warm):.0f} °C cooler"
            add("heater_failed", what, 5, "parameters", scale={"temperature": warm})
        if self._labs:
            days = 21 * self._shortening
            events = tuple(Event(0.0, "sensor", days, signal=n, fault="bad") for n in self._labs)
            what = f"no lab result for {days:.3g} d"
            self.upsets["lab_closed"] = Upset("lab_closed", what, events)

    def _add_sensor_faults(self) -> None:
        reactor = self._reactor

        def fault(name: str, signal: str, what: str, days: float, **details: Any) -> None:
            label = reactor.control.context.label(signal)
            self._add(name, f"{label} {what}", days, "sensor", signal=signal, **details)

        law = reactor.controller().view.law
        watched = [n for n in (law.signal, *law.needs, "vfa", *law.watches) if n in reactor.signals]
        if signal := next((name for name in watched if name != "methane"), None):
            fault("signal_lost", signal, "reads Bad", 2, fault="bad")
            fault("signal_stuck", signal, "is frozen", 2, fault="stuck")
            fault("signal_low", signal, "reads 10 % low", 20, fault="gain", factor=0.9)
        if "methane" in reactor.signals:
            fault("methane_lost", "methane", "reads Bad", 2, fault="bad")
            fault("methane_high", "methane", "reads 10 % high", 20, fault="gain", factor=1.1)
            fault("methane_low", "methane", "reads 10 % low", 20, fault="gain", factor=0.9)

    def _add_of_feeds(self) -> None:
        add, size, setups = self._add, self._size, self._reactor.control.feeds
        if "alkalinity" in self._plant.outputs:
            what = f"acid in the feed for {_percent(size)} of its buffer"
            add("lost_buffer", what, 30, "buffer", factor=1 - size)
        if feeds := self._reactor.scenario.feeds:
            main = max(feeds, key=lambda name: feeds[name].share)
            risky = max(feeds, key=lambda name: (setups[name].cut_first, feeds[name].strength))
            add("feed_stop", f"no {main} is delivered", 5, "pump", factor=0.0, feed=main)
            strong = _scaled(2.0, size)
            what = f"{risky} {_times(strong)} as strong"
            add("feed_strong", what, 20, "influent", factor=strong, feed=risky)

    def _add_creeping(self) -> None:
        """Each grows evenly to its full size, and is then put right at once."""
        size, days = self._size, _CREEP_DAYS * self._shortening
        step, parts = days / _CREEP_STEPS, [(n + 1) / _CREEP_STEPS for n in range(_CREEP_STEPS)]

        def creep(name: str, what: str, kind: EventKind, steps: list[dict[str, Any]]) -> None:
            events = tuple(Event(n * step, kind, step, **each) for n, each in enumerate(steps))
            self.upsets[name] = Upset(name, f"{what} over {days:.3g} d", events)

        if "vfa" in self._plant.outputs:
            lost = 1 - _scaled(0.35, size)
            what = f"growth fades to {_percent(1 - lost)}"
            creep("trace_elements", what, "toxic", [{"factor": 1 - lost * x} for x in parts])
        for name in _AMMONIA.keys() & self._values:
            usual, rise = self._values[name], 5 * size / _AMMONIA[name]
            what = f"the feed's ammonia rises by {5 * size:.3g} g/L"
            levels = [{"set": {name: usual + rise * x}} for x in parts]
            creep("ammonia_creep", what, "parameters", levels)
        if "alkalinity" in self._plant.outputs:
            what = f"acid in the feed rises to {_percent(size)} of its buffer"
            creep("buffer_creep", what, "buffer", [{"factor": 1 - size * x} for x in parts])

    def _add_outliers(self) -> None:
        """Each fault lasts from one sample to the next, and so meets one result."""
        sensors, far, events = self._reactor.scenario.sensors, _scaled(3.0, self._size), []
        for name in self._labs:
            if name in _ANALYSES and not sensors[name].counts:
                days = max(sensors[name].every, self._reactor.period)
                later = max(14 * self._shortening, days)
                events += [
                    Event(at, "sensor", days, signal=name, fault="gain", factor=factor)
                    for at, factor in ((0.0, far), (later, 1 / far))
                ]
        if events:
            what = f"one lab result is {_times(far)} too high, and a later one too low"
            self.upsets["lab_outliers"] = Upset("lab_outliers", what, tuple(events))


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
    known = _Standard(reactor, settings.days).upsets
    known |= {name: _custom(reactor, settings, name) for name in settings.custom}
    for name in settings.upsets or ():
        if name in UPSETS and name not in known:
            raise InputError(
                f"{reactor.name}: the upset {name} does not apply to this plant and its signals; "
                f"these do: {', '.join(known)}"
            )
        if name not in known:
            raise InputError(f"{reactor.name}: there is no upset {name!r}; {suggest(name, known)}")
    usual = [name for name in _unasked(reactor, known) if name not in _ON_REQUEST]
    return tuple(known[name] for name in dict.fromkeys(settings.upsets or usual))


def sized_upsets(reactor: Reactor, settings: VerifySettings) -> list[str]:
    """Name the upsets whose margins are to be found."""
    names = settings.upsets or _unasked(reactor, _Standard(reactor, settings.days).upsets)
    return [name for name in dict.fromkeys(names) if name in _SIZED]


def at_size(reactor: Reactor, settings: VerifySettings, name: str, size: float) -> Upset:
    """Return one of those at a multiple of its standard size."""
    return _Standard(reactor, settings.days, size).upsets[name]


def _unasked(reactor: Reactor, names: Iterable[str]) -> list[str]:
    has_alkali = any(line.alkali for line in reactor.scenario.additives.values())
    return [name for name in names if has_alkali or name not in _NEED_ALKALI]
