"""Declare a setting once, with its type and unit.

Config validation, the REST schema and the page's form all follow from these declarations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, core_schema

LARGEST = 1e12
"""No setting is larger, so that products of a few of them cannot overflow."""
SMALLEST = 1e-12
"""A setting nearer to zero counts as zero, so that quotients cannot overflow either."""


class Parameters(BaseModel):
    """A table of settings: immutable, finite, and strict about misspelt keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


@dataclass(frozen=True)
class Conversion:
    """The validation context that lets a number be written with its unit, as in "1 h"."""

    convert: Callable[[str, str], float]
    """Takes the text and the name of a `Unit`; returns the canonical number."""
    signal: str | None = None
    """What `Unit("signal")` means in a table that has no `signal` key of its own."""
    check_bare: Callable[[float, str, str], None] | None = None
    """Takes a bare number, the name of its `Unit` and its key. It may raise `ValueError`."""

    def read(self, amount: float | str, name: str, key: str = "") -> float:
        """Return a number, or a number with its unit, in the canonical unit."""
        value = self.convert(amount, name) if isinstance(amount, str) else amount
        if self.check_bare and is_bare(amount) and abs(value) <= LARGEST:
            self.check_bare(value, name, key)
        return value


def is_bare(amount: float | str) -> bool:
    """Tell whether an amount has no unit, as 500 and "500" have none."""
    try:
        return isinstance(amount, int | float) or math.isfinite(float(amount))
    except ValueError:
        return False


@dataclass(frozen=True)
class Unit:
    """Marks a number's canonical unit.

    The name is a unit such as "d", a signal's name, "signal" for whichever signal the table's
    `signal` key names, "output" for the pump's, or "" for a pure number.
    """

    name: str

    def __get_pydantic_core_schema__(
        self, source: object, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.with_info_before_validator_function(self._read, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        return {**handler(schema), "x-unit": self.name}

    def _read(self, value: object, info: core_schema.ValidationInfo) -> object:
        if isinstance(value, bool):
            raise ValueError("needs a number, not true or false")
        if isinstance(value, str | int | float) and isinstance(info.context, Conversion):
            name = self.name
            if name == "signal":
                name = (info.data or {}).get("signal") or info.context.signal or ""
            value = info.context.read(value, name, info.field_name or "")
        if isinstance(value, int | float) and abs(value) > LARGEST:
            raise ValueError(f"must be a finite number no larger than {LARGEST:g}")
        return 0.0 if isinstance(value, float) and abs(value) < SMALLEST else value


def unit_of(field: FieldInfo) -> str:
    """Return the name of a setting's `Unit`; "" if it has none."""
    parts = [*field.metadata, field.annotation]
    for part in parts:
        if isinstance(part, Unit):
            return part.name
        parts += get_args(part)
    return ""


Number = Annotated[float, Unit("")]
Positive = Annotated[float, Field(gt=0), Unit("")]
NonNegative = Annotated[float, Field(ge=0), Unit("")]
Duration = Annotated[float, Field(gt=0), Unit("d")]
Delay = Annotated[float, Field(ge=0), Unit("d")]
Rate = Annotated[float, Field(gt=0), Unit("1/d")]
Output = Annotated[float, Field(ge=0), Unit("output")]
Level = Annotated[float, Field(gt=0), Unit("signal")]
SignalValue = Annotated[float, Unit("signal")]


@dataclass(frozen=True)
class _LevelOrName(Unit):
    def _read(self, value: object, info: core_schema.ValidationInfo) -> object:
        if isinstance(value, str) and value.isidentifier():
            return value
        value = super()._read(value, info)
        if not isinstance(value, int | float) or not value > 0:
            raise ValueError("needs a concentration above zero, or the name of a signal")
        return value


LevelOrSignal = Annotated[float | str, _LevelOrName("signal")]
"""A fixed concentration, or the name of the signal that measures it."""
