"""The unit in which people read each quantity of a study."""

from collections.abc import Mapping
from typing import Any

from controller_service.config import Reactor
from controller_service.config.dosing import VOLUMES
from controller_service.control.signals.readings import PUMP
from controller_service.control.wording import Measure

_FEEDS = ("feed", "output", "plan", "recorded", "dilution", "critical_feed")
_LIKE = {"s2": "vfa", "s1": "cod"}
"""The states of am2 that are also signals."""


def measure_of(reactor: Reactor, name: str, canonical: str = "") -> Measure:
    """Return the plant's unit of a signal, a feed or an estimate; or else `canonical`."""
    context, (first, _, last) = reactor.control.context, name.rpartition(".")
    if first in (*_FEEDS, "dose") and last in reactor.lines:
        return measure_of(reactor.lines[last], first)
    if last in _FEEDS:
        return context.measure(PUMP)
    if name == "dose" and (dosing := reactor.control.dosing):
        return Measure(dosing.unit, dosing.factor)
    if last not in reactor.signals:
        last = _LIKE.get(last, last.removesuffix("_in"))
    is_alike = canonical in ("", reactor.units.canonical(last))
    return context.measure(last, canonical) if is_alike else Measure(canonical)


def heading(reactor: Reactor, name: str, canonical: str = "") -> str:
    """Return a quantity's label with that unit, for a table or an axis."""
    label = reactor.line if name == "feed" and reactor.line else reactor.control.context.label(name)
    return measure_of(reactor, name, canonical).heading(label)


def amount_of_day(
    reactor: Reactor, day: Mapping[str, Any], key: str
) -> tuple[float | None, str, float]:
    """Return what was "planned" or "fed", with its unit and that unit's size."""
    dosing, litres = reactor.control.dosing, reactor.units.volume
    unit = dosing.unit if dosing else VOLUMES if not litres else "m3" if litres > 5000 else "L"
    if reactor.control.additive and not dosing:
        unit = "L" if (litres or 0) > 100 else "mL"
    if unit == VOLUMES:
        return day[key], unit, 1.0
    one = reactor.units.amount(f"1 {unit}/d")
    if one.kind == "g" and day[f"{key}_kg"] is not None:
        return day[f"{key}_kg"], unit, one.size / 1000
    if reactor.line:
        return day[f"{key}_litres"], unit, reactor.units.scale.feed(one) * (litres or 1.0)
    return day[key], unit, reactor.units.scale.feed(one)


def load_of(reactor: Reactor, flows: Mapping[str, Any]) -> Any:
    """Return the flow of the planned mix that carries as much as these flows of the feeds."""
    return sum(line.strength * flows[name] for name, line in reactor.scenario.feeds.items())


def with_plant_units(
    reactor: Reactor, columns: Mapping[str, Any], signal: str | None = None
) -> dict[str, Any]:
    """Return a table with its canonical columns once more at its end, as in `vfa [mg/L]`.

    `signal` is what the column `setpoint` refers to.
    """
    table = dict(columns)
    for name, values in columns.items():
        unit, factor = measure_of(reactor, signal or "" if name == "setpoint" else name)
        if factor != 1:
            cells = values if isinstance(values, list) else values.tolist()
            table[f"{name} [{unit}]"] = [None if x is None else x / factor for x in cells]
    return table
