"""Amounts of feed as they were typed, and the one place where they become a pump's value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from controller_service.control.parameters import Parameters

Basis = Literal["vs", "cod"]
Kind = Literal["canonical", "retention", "percent", "L", "g", "gVS", "gCOD", "gVS/L", "gCOD/L"]
"""What an amount counts. All but the first three are per day; the last two per litre of reactor."""

_BASES: Mapping[str, Basis] = {"gVS": "vs", "gVS/L": "vs", "gCOD": "cod", "gCOD/L": "cod"}
_NEEDS = {
    "gVS": 'a feedstock with its vs, such as feedstock = { vs = "80 g/kg" }',
    "gCOD": 'a feedstock with its cod, such as feedstock = { cod = "110 g/L" }',
    "g": 'a feedstock with its density, such as feedstock = { density = "1 kg/L" }',
}


class Amount(Parameters):
    """Such as 60 g/d, 1.6 gVS/L/d or 20 d. With no unit it is the pump's value itself."""

    number: float
    unit: str = ""
    kind: Kind = "canonical"
    size: float = 1.0
    """One `unit` in what `kind` names: 24 for L/h."""

    @property
    def basis(self) -> Basis | None:
        """What it stays true in when the batch changes, if that is not litres or kilograms."""
        return _BASES.get(self.kind)

    @property
    def is_per_litre(self) -> bool:
        """Whether it was typed per litre of reactor, and so is another flow in another volume."""
        return bool(self.unit) and self.kind in ("canonical", "retention", "gVS/L", "gCOD/L")

    @property
    def text(self) -> str:
        return f"{self.number:.10g} {self.unit}".strip()

    def same_as(self, other: "Amount") -> bool:
        """Tell whether both ask for the same under any batch, as 1 L/h and 24 L/d do."""
        one, another = self.number * self.size, other.number * other.size
        return self.kind == other.kind and math.isclose(one, another, rel_tol=1e-9)


def amount_from(saved: Mapping[str, Any] | None) -> Amount | None:
    return None if saved is None else Amount.model_validate(saved)


@dataclass(frozen=True)
class Scale:
    """The reactor's volume and what the feed holds, at one moment."""

    volume: float | None = None
    """In litres."""
    full_flow: float | None = None
    """The pump's value at 100 %."""
    contents: Mapping[str, float] = field(default_factory=dict)
    """The grams in a litre of feed, by "g", "gVS" and "gCOD", as far as the feedstock tells."""

    def feed(self, amount: Amount) -> float:
        """Return the pump's canonical value. Raise `ValueError` if that cannot be known."""
        if amount.kind == "retention":
            days = amount.number * amount.size
            return 1 / days if days > 0 else math.inf
        return amount.number * self.factor(amount)

    def factor(self, amount: Amount) -> float:
        """Return the pump's value for one of this amount's unit."""
        if amount.kind in ("canonical", "retention"):
            return amount.size
        if amount.kind == "percent":
            if self.full_flow is None:
                raise ValueError('a percentage needs the pump\'s full_flow, such as "50 L/h"')
            return amount.size / 100 * self.full_flow
        content, _, per_litre = amount.kind.partition("/")
        if content != "L" and content not in self.contents:
            raise ValueError(f"{amount.unit} needs {_NEEDS[content]}")
        if not (per_litre or self.volume):
            raise ValueError(f'{amount.unit} needs the reactor\'s volume, such as volume = "948 L"')
        litres = amount.size / self.contents.get(content, 1.0)
        return litres if per_litre else litres / (self.volume or 1.0)

    def in_unit_of(self, example: Amount, feed: float) -> Amount:
        """Return a pump's value as an amount like `example`. No feed has no retention time."""
        if example.kind == "retention":
            return Amount(number=feed, unit="1/d")
        return example.model_copy(update={"number": feed / self.factor(example)})

    def in_litres(self, feed: float) -> Amount:
        """Return a pump's value as an amount that stays the same flow in another volume."""
        return self.in_unit_of(Amount(number=1, unit="L/d", kind="L"), feed)
