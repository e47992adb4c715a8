"""Checks that `[model]` and `[emulator]` share: a plant's kind and its parameters."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator

from controller_service.control.parameters import LARGEST
from controller_service.control.spelling import suggest
from plant_models import plant_class, plant_kinds

OUTPUT_UNITS = {"ammonium": "g/L", "alkalinity": "g/L", "biogas": "mmol/L/d"}
"""Of the plants' outputs whose signal may have another canonical unit."""


def _known(kind: str) -> str:
    if kind not in plant_kinds():
        raise ValueError(f"there is no plant {kind!r}; {suggest(kind, plant_kinds())}")
    return kind


PlantKind = Annotated[str, AfterValidator(_known)]


def check_names(kind: str, what: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise `ValueError` for a parameter or state that this plant does not have."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise ValueError(f"{kind} has no {what} {name!r}; {suggest(name, choices)}")


def check_parameters(kind: str, parameters: Mapping[str, float]) -> None:
    """Raise `ValueError` for an unknown parameter, or a value at which the plant is undefined."""
    plant = plant_class(kind)
    check_names(kind, "parameter", parameters, plant.defaults)
    for name, value in parameters.items():
        if not abs(value) <= LARGEST:
            raise ValueError(f"{name} must be a finite number no larger than {LARGEST:g}")
        if value < 0 or (value == 0 and name not in (*plant.influent, *plant.may_be_zero)):
            raise ValueError(f"{name} must be above zero")


def gather_parameters(table: Any, kind: object) -> Any:
    """Move a plant's parameters that stand directly in `table` under its `parameters` key."""
    if not isinstance(table, dict) or not isinstance(kind, str) or kind not in plant_kinds():
        return table
    names = plant_class(kind).defaults
    loose = {key: value for key, value in table.items() if key in names}
    if not loose or not isinstance(table.get("parameters", {}), dict):
        return table
    rest = {key: value for key, value in table.items() if key not in names}
    return {**rest, "parameters": {**table.get("parameters", {}), **loose}}


def is_modelled(kind: str, signal: str, unit: str) -> bool:
    """Tell whether a plant has this signal, in the canonical unit that the config gives it."""
    return signal in plant_class(kind).outputs and OUTPUT_UNITS.get(signal, unit) == unit
