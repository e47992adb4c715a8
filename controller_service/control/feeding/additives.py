"""What the config says of an additive, in canonical units."""

from dataclasses import dataclass
from typing import Literal

from controller_service.control.feeding.amounts import Amount

Addition = Literal["alkali", "trace_elements", "iron", "water", "antifoam", "inoculum", "other"]


@dataclass(frozen=True)
class AlkaliRules:
    """Amounts are in mmol/L: `strength` of the additive, and all others of the reactor."""

    strength: float
    daily_max: float
    sodium_max: float
    alkalinity_low: float | None
    alkalinity_factor: float
    """The mmol/L in one canonical unit of the signal."""
    ph_low: float | None
    ph_high: float


@dataclass(frozen=True)
class Additive:
    """It has exactly one of these rules, or else a plan."""

    what: Addition
    per_feed: tuple[Amount, Amount] | None = None
    """So much of it for so much feed."""
    retention_time: float | None = None
    alkali: AlkaliRules | None = None
