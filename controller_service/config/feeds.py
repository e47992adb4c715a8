"""The `[feeds.NAME]` and `[additives.NAME]` tables."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controller_service.config.units import Units, converts, signal_quantity, unit_in
from controller_service.control.feeding.additives import Addition, Additive, AlkaliRules
from controller_service.control.feeding.amounts import Amount
from controller_service.control.parameters import Duration, Parameters, Unit
from controller_service.control.signals.table import SIGNALS

_SODIUM = 22.99
"""Grams a mole."""
_DAILY_MAX = 24.0
"""In mmol per litre of reactor: 2 g of sodium bicarbonate."""
_RULES = "plan", "per_feed", "retention_time"
_OF_ALKALI = "strength", "alkalinity_low", "ph_low", "ph_high", "daily_max", "sodium_max"

_Ph = Annotated[float, Field(ge=6, le=8.5), Unit("")]


def typed_flow(text: str, units: Units, key: str) -> Amount:
    """Read the flow of one feed or additive, or raise `ValueError`."""
    if not unit_in(text):
        raise ValueError(f'{key} needs its unit, such as "20 L/d"')
    amount = units.amount(text)
    if amount.number < 0:
        raise ValueError(f"{key} cannot be below zero")
    return amount


class FeedSettings(Parameters):
    """One of several feeds. They stand in place of the reactor's `pump` and `feedstock`."""

    pump: Any
    """Its own `[pump]` table."""
    feedstock: Any = None
    """Its own `[feedstock]` table."""
    plan: str
    """Such as "20 m3/d", "60 g/d" or "1.2 gVS/L/d". The law's plan is the sum of these."""
    cut_first: bool = False
    """Every cut takes it to zero before any feed without this mark, and it comes back last:
    after trouble, over the days of its pump's `ramp`."""


class AdditiveSettings(Parameters):
    """Something that goes in beside the feed. It is zero in stop and in failsafe."""

    what: Addition
    """What the logbook calls it."""
    pump: Any
    """Its own `[pump]` table."""
    density: Annotated[float, Field(ge=0.1, le=3), Unit("kg/L")] = 1.0
    """What a litre of it weighs."""
    plan: str | None = None
    """A fixed amount, such as "5 mL/d". The pump's `dosing` says when it goes in."""
    per_feed: str | None = None
    """Or so much for so much feed, such as "0.5 L/m3", "2 %" or "10 mL/kgVS"."""
    retention_time: Duration | None = None
    """Or what the planned feeds lack for this retention time."""
    strength: str | None = None
    """Of alkali: such as "1 mol/L", or "11.9 mol/kg" for dry sodium bicarbonate."""
    alkalinity_low: str | None = None
    """Alkali goes in while the signal `alkalinity` is below this, such as "2500 mg/L"."""
    ph_low: _Ph | None = None
    """And while the signal `ph` is below this."""
    ph_high: _Ph = 7.8
    """None goes in from this pH on."""
    daily_max: str | None = None
    """The most alkali in 24 hours, such as "500 L". By default 24 mmol per litre of reactor."""
    sodium_max: Annotated[float, Field(gt=0, le=20), Unit("g/L")] = 3.0
    """The most sodium that it may leave in the reactor. Each mole counts as one of sodium."""

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        given = self.model_fields_set
        if self.what != "alkali":
            if extra := [key for key in _OF_ALKALI if key in given]:
                raise ValueError(f'{extra[0]} goes with what = "alkali"')
            if len(given.intersection(_RULES)) != 1:
                raise ValueError("give one of plan, per_feed and retention_time")
        elif extra := [key for key in _RULES if key in given]:
            raise ValueError(f"alkali has no {extra[0]}: it goes by alkalinity_low or ph_low")
        elif self.strength is None:
            raise ValueError('alkali needs its strength, such as "1 mol/L"')
        elif self.alkalinity_low is None and self.ph_low is None:
            raise ValueError("alkali needs alkalinity_low or ph_low, to know when it is needed")
        elif (self.ph_low or 0.0) + 0.2 > self.ph_high:
            raise ValueError("ph_low must be at least 0.2 below ph_high")
        return self

    def resolve(self, units: Units, of_feed: Units) -> Additive:
        """Return it in canonical units, or raise `ValueError`. `units` are those of its pump."""
        if self.what == "alkali":
            return Additive(self.what, alkali=self._alkali(units))
        per_feed = self._per_feed(self.per_feed, units, of_feed) if self.per_feed else None
        return Additive(self.what, per_feed, self.retention_time)

    def _per_feed(self, text: str, units: Units, of_feed: Units) -> tuple[Amount, Amount]:
        own, _, per = (text.replace("%", "cL/L") if unit_in(text) == "%" else text).partition("/")
        if not (unit_in(own) and per):
            raise ValueError('per_feed must be such as "0.5 L/m3", "2 %" or "10 mL/kgVS"')
        try:
            return typed_flow(f"{own}/d", units, "per_feed"), of_feed.amount(f"1 {per}/d")
        except ValueError as error:
            raise ValueError(f"per_feed: {error}") from None

    def _alkali(self, units: Units) -> AlkaliRules:
        strength = self._strength()
        for key, signal in (("alkalinity_low", "alkalinity"), ("ph_low", "ph"), ("ph_high", "ph")):
            if key in self.model_fields_set and signal not in units.signals:
                raise ValueError(f"{key} needs the signal {signal}, under [signals]")
        low, factor = None, 1.0
        if self.alkalinity_low is not None:
            low, factor = _alkalinity(self.alkalinity_low, units.signals)
        daily_max = _DAILY_MAX
        if text := self.daily_max:
            flow = text if "/" in text else f"{text}/d" if unit_in(text) else ""
            daily_max = strength * units.scale.feed(typed_flow(flow, units, "daily_max"))
            if not daily_max > 0:
                raise ValueError("daily_max must be above zero")
        sodium_max = 1000 * self.sodium_max / _SODIUM
        return AlkaliRules(strength, daily_max, sodium_max, low, factor, self.ph_low, self.ph_high)

    def _strength(self) -> float:
        """In mmol/L."""
        text = self.strength or ""
        sizes: Mapping[Literal["mmol/L", "mmol/kg"], float] = {"mmol/L": 1, "mmol/kg": self.density}
        for unit, size in sizes.items():
            if converts(unit_in(text) or "", unit):
                if not 10 <= (strength := size * Units().convert(text, unit)) <= 90_000:
                    raise ValueError("strength must be from 0.01 to 90 mol/L")
                return strength
        raise ValueError('strength must be such as "1 mol/L" or "11.9 mol/kg"')


def _alkalinity(text: str, signals: Mapping[str, Any]) -> tuple[float, float]:
    """Return a limit in mmol/L, and the mmol/L in one canonical unit of the signal."""

    def size_of(unit: str, whose: str) -> float:
        if way := SIGNALS["alkalinity"].site_units.get(unit.lower().replace(" ", "")):
            return way[0]
        raise ValueError(f'{whose} must be such as "mg/L" (as CaCO3), "mg HCO3/L" or "mmol/L"')

    if not (unit := unit_in(text)):
        raise ValueError('alkalinity_low needs its unit, such as "2500 mg/L"')
    if not signals["alkalinity"].unit:
        raise ValueError('alkalinity_low needs a unit for the signal alkalinity, such as "mg/L"')
    typed = signal_quantity("alkalinity", unit)
    value = Units({"alkalinity": typed}).convert(text, "alkalinity")
    low = value * size_of(typed.unit, "the unit of alkalinity_low")
    least, most = SIGNALS["alkalinity"].plausible
    if not least < low < most / 3:
        raise ValueError(f"alkalinity_low must be from {least:g} to {most / 3:g} mmol/L")
    return low, size_of(signals["alkalinity"].unit, "the unit of the signal alkalinity")
