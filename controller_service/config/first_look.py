"""Finds a reactor's units in its table before that is validated, as validation needs them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from controller_service.config.gas import as_normal
from controller_service.config.units import Units, converts, signal_quantity, unit_in
from controller_service.control.feeding.amounts import Amount
from controller_service.control.parameters import Parameters, unit_of
from controller_service.control.signals.readings import PUMP
from controller_service.control.signals.table import SIGNALS, VS_IN


def _text(table: object, key: str) -> str | None:
    value = table.get(key) if isinstance(table, Mapping) else None
    return value if isinstance(value, str) else None


def find_units(table: Mapping[str, Any], feed_contents: Mapping[str, float]) -> Units:
    """Find what conversions depend on. Whatever is wrong with it is reported with its table."""

    def number(value: object, name: str, units: Units) -> float | None:
        with suppress(ValueError):
            value = units.convert(value, name) if isinstance(value, str) else value
        if value is None:
            return None
        # A stand-in, so that one bad volume does not fail every unit that needs it as well.
        return value if isinstance(value, int | float) and 1e-12 < value < 1e12 else 1.0

    signals, pump = table.get("signals"), table.get("pump")
    units = Units(
        signals={
            name: signal_quantity(name, _text(signal, "unit"))
            for name, signal in (signals.items() if isinstance(signals, Mapping) else ())
        },
        output="g/L" if converts(_text(pump, "unit") or "1/d", "g/L") else "1/d",
        volume=number(table.get("volume"), "L", Units()),
        feed_contents=feed_contents,
    )
    full_flow = pump.get("full_flow") if isinstance(pump, Mapping) else None
    return replace(units, full_flow=number(full_flow, "output", units))


def shown_unit(name: str, tag: object, units: Units) -> str:
    """Return the unit that people read a tag in. That of a counter, or a dose, is no rate."""
    unit = _text(tag, "unit")
    if unit is not None and _text(tag, "temperature"):
        unit = as_normal(unit)
    if unit is not None and _text(tag, "counter"):
        return f"{unit}/d"
    dosing = tag.get("dosing") if isinstance(tag, Mapping) else None
    if (
        isinstance(tag, Mapping)
        and _text(dosing, "by") not in (None, "plant")
        and unit in (None, "%")
    ):
        unit = unit_in(tag.get("max"))
        unit = None if converts(unit or "d", "d") else unit
    return units.canonical(name) if unit is None else unit


def typed_feeds(table: object, model: type[Parameters], units: Units) -> dict[str, Amount]:
    """Return a table's feeds as they are written. A wrong one is reported with its table."""
    found = {}
    for key, value in table.items() if isinstance(table, Mapping) else ():
        name = unit_of(model.model_fields[key]) if key in model.model_fields else ""
        if name.startswith("output") and unit_in(value):
            with suppress(ValueError):
                found[key] = units.amount(value, name)
    return found


def plant_units(table: Mapping[str, Any], units: Units) -> dict[str, tuple[str, float]]:
    """Return each tag's own unit, and its canonical value. A wrong one is reported elsewhere."""
    signals, found = table.get("signals"), {}
    tags = {**(signals if isinstance(signals, Mapping) else {}), PUMP: table.get("pump")}
    for name, tag in tags.items():
        unit = shown_unit(name, tag, units)
        with suppress(ValueError):
            found[name] = unit, units.factor(unit, "output" if name == PUMP else name)
    return found


def shown_units(
    table: Mapping[str, Any], units: Units, own: Mapping[str, tuple[str, float]]
) -> dict[str, tuple[str, float]]:
    """Return units for what has none of its `own`, but that a study or a message may speak of.

    They are the usual ones of a lab, unless the whole config is written in canonical units.
    """
    pump, found = table.get("pump"), {}
    of_max = unit_in(_text(pump, "max"))
    if _text(pump, "unit") is None and of_max and not converts(of_max, "d"):
        with suppress(ValueError):
            found[PUMP] = of_max, units.factor(of_max, "output")
    is_canonical = all(factor == 1 for _, factor in {**own, **found}.values())
    flow = "Nm3/d" if (units.volume or 0) > 5000 else "NL/d" if units.volume else "L/L/d"
    for name, signal in SIGNALS.items():
        usual = flow if name == "methane" else signal.lab_unit or signal.unit
        unit = signal.unit if is_canonical else usual
        if name not in own and not signal.site_units and name != VS_IN:
            found[name] = unit, units.factor(unit, name)
    return found
