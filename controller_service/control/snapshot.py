"""State dataclasses to JSON values and back."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T")


_PLAIN = (float, type(None), bool, str, int)


def _copy(value: object) -> object:
    if type(value) in _PLAIN:
        return value
    if hasattr(value, "tolist"):  # numpy's arrays and scalars, which JSON does not take
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_copy(item) for item in value]
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return value


def dump(state: Any) -> dict[str, Any]:
    """Return a copy of a state that shares nothing with it."""
    return {name: _copy(getattr(state, name)) for name in state.__dataclass_fields__}


def load(kind: type[T], saved: Mapping[str, Any]) -> T:
    """Rebuild a state. A field that a later release added takes its default."""
    known = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: _copy(value) for name, value in saved.items() if name in known})


def is_finite(value: object) -> bool:
    """Tell whether a dumped state holds no NaN and no infinity."""
    if isinstance(value, dict):
        return all(map(is_finite, value.values()))
    if isinstance(value, list):
        return all(map(is_finite, value))
    return not isinstance(value, float) or math.isfinite(value)
