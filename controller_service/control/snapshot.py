"""State dataclasses to JSON values and back."""

import math
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

T = TypeVar("T")


def _copy(value: object) -> object:
    if hasattr(value, "tolist"):  # numpy's arrays and scalars, which JSON does not take
        return value.tolist()
    if isinstance(value, bytearray):
        return b64encode(value).decode()
    if isinstance(value, list | tuple):
        return [_copy(item) for item in value]
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return value


def dump(state: Any) -> dict[str, Any]:
    """Return a copy that shares nothing with the state. Fields that begin with _ are left out."""
    names = (name for name in state.__dataclass_fields__ if name[0] != "_")
    return {name: _copy(getattr(state, name)) for name in names}


def load(kind: type[T], saved: Mapping[str, Any]) -> T:
    """Rebuild a state. A field that a later release added takes its default."""
    known = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: _copy(value) for name, value in saved.items() if name in known})


def load_into(state: Any, saved: Mapping[str, Any]) -> None:
    """Do the same in place, for a state that others refer to."""
    for field in fields(state):
        if field.name[0] == "_":
            continue
        if field.name in saved:
            setattr(state, field.name, _copy(saved[field.name]))
        elif field.default_factory is not MISSING:
            setattr(state, field.name, field.default_factory())
        elif field.default is not MISSING:
            setattr(state, field.name, field.default)


def multiply(state: Any, factor: float, *names: str) -> None:
    """Multiply those of a state's fields that have a value."""
    for name in names:
        if (value := getattr(state, name)) is not None:
            setattr(state, name, value * factor)


def is_finite(value: object) -> bool:
    """Tell whether a dumped state holds no NaN and no infinity."""
    if isinstance(value, dict):
        return all(map(is_finite, value.values()))
    if isinstance(value, list):
        return all(map(is_finite, value))
    return not isinstance(value, float) or math.isfinite(value)
