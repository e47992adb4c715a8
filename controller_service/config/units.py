"""Units, resolved to plain factors when a config loads, so that the loop only multiplies."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from controller_service.control.feeding.amounts import Amount, Kind, Scale
from controller_service.control.signals.table import (
    MASS,
    VS_IN,
    Signal,
    is_gas,
    with_canonical_unit,
)

if TYPE_CHECKING:
    import pint

# pint's full table takes longer to load than the rest of the service, and reads "Nm3" as
# a cubed textile count and "a" as a year. This one holds what a plant reports.
_DEFINITIONS = """
micro- = 1e-6 = u- = µ- = μ-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
day = [time] = d
week = 7 * day = wk
year = 365 * day = yr
hour = day / 24 = h = hr
minute = hour / 60 = min
second = minute / 60 = s = sec
tenth_meter = [length]
meter = 10 * tenth_meter = m
foot = 0.3048 * meter = ft = feet
liter = tenth_meter ** 3 = L = l = litre
gallon = 3.785411784 * liter = gal
megagallon = 1e6 * gallon = Mgal
kgal = 1000 * gallon
cubic_foot = foot ** 3 = cf = CF
gram = [mass] = g
tonne = 1e6 * gram = t
pound = 453.59237 * gram = lb
short_ton = 2000 * pound = shortton
gramVS = [volatile_solids] = gVS
tonneVS = 1e6 * gramVS = tVS
poundVS = 453.59237 * gramVS = lbVS
gramCOD = [oxygen_demand] = gCOD
tonneCOD = 1e6 * gramCOD = tCOD
poundCOD = 453.59237 * gramCOD = lbCOD
mole = [substance] = mol = eq
molar = mole / liter = M
ppm = milligram / liter
percent = [share]
normal_liter = mole / 22.414 = NL = Nl
normal_milliliter = normal_liter / 1000 = NmL = Nml
normal_cubic_meter = 1000 * normal_liter = Ncbm
vvm = 1 / minute
gpm = gallon / minute = GPM
gph = gallon / hour = GPH
gpd = gallon / day = GPD
MGD = megagallon / day = mgd
MLD = 1e6 * liter / day
cfm = cubic_foot / minute = CFM
cfh = cubic_foot / hour = CFH
cfd = cubic_foot / day = CFD
standard_cubic_meter = normal_cubic_meter * 273.15 / 288.15 = Scbm
standard_cubic_foot = 28.316846592 * normal_liter * 273.15 / 288.7056 = scf = SCF
scfm = scf / minute = SCFM
scfh = scf / hour = SCFH
scfd = scf / day = SCFD
cfs = cubic_foot / second = CFS
dscf = scf = DSCF
dscfm = scfm = DSCFM
ccf = 100 * cubic_foot = CCF = Ccf
mcf = 1000 * cubic_foot = Mcf = MCF = kcf
mcfd = mcf / day = Mcfd = MCFD
mcfh = mcf / hour = Mcfh = MCFH
mmcf = 1000 * mcf = MMcf = MMCF
mmcfd = mmcf / day = MMcfd = MMCFD
mscf = 1000 * scf = Mscf = MSCF = kscf
mscfd = mscf / day = Mscfd = MSCFD = kscfd
mscfh = mscf / hour = Mscfh = MSCFH = kscfh
mmscf = 1000 * mscf = MMscf = MMSCF
mmscfd = mmscf / day = MMscfd = MMSCFD
klb = 1000 * pound
kt = 1000 * tonne
kcbm = 1000 * meter ** 3
kNcbm = 1000 * normal_cubic_meter
kScbm = 1000 * standard_cubic_meter
"""
_PREFIXED = re.compile(r"(?:micro|milli|centi|deci|kilo)(.+)")
_METRIC = ("meter", "liter", "normal_liter", "gram", "gramVS", "gramCOD", "mole", "molar", "second")
"""Only these take a prefix. Before any other unit, a trade means something else by the letter."""
_AMBIGUOUS = (
    (r"\btons?\b", "could be metric or US: write t, or short ton"),
    (r"\bmt\b", "is not known here: write t for a metric ton"),
    (r"\bmcbm\b", "could be a thousand or a million cubic metres: write m3"),
    (r"\bmgals?\b", "could be a thousand or a million gallons: write kgal, or Mgal"),
)

_FEED_KINDS: Mapping[Kind, tuple[str, ...]] = {
    "L": ("1/L",),
    "gVS/L": ("L/gVS",),
    "gVS": ("L/gVS", "1/L"),
    "gCOD/L": ("L/gCOD",),
    "gCOD": ("L/gCOD", "1/L"),
    "g": ("L/g", "1/L"),  # kg/m3/d does not say of what: nobody means fresh mass by it
}
"""The ways to write a flow, each with the units that turn it into a dilution rate."""
_SHARES_OF_GAS = {"ppm": 1.0, "ppmv": 1.0, "ppb": 1e-3, "%": 1e4}
"""By volume, in ppm. In a liquid, a ppm is a mg/L."""
_EQUIVALENTS = re.compile(r"eqs?\b")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*?)\s*", re.ASCII)
_SPELLINGS = (
    (r"\bper\b", "/"),
    (r"[·⋅]", "*"),
    (r"⁻¹", "-1"),
    (r"²", "2"),
    (r"³", "3"),
    (r"\s*(CH4|CH₄|HAc)", ""),
    (r"\bML\s*/\s*d(ay)?\b", "MLD"),  # Any other ML is a misspelt mL.
    (r"\bcu\.? ?ft\b", "ft3"),
    (r"\bshort ton", "shortton"),
    (r"\blbs", "lb"),
    (r"(g|\bt|\blb)\s*(O2|O₂|COD)", r"\1COD"),
    (r"(g|\bt|\blb)\s*(VS|oTS|oDM)", r"\1VS"),
    (r"([NSkm])m\^?3", r"\1cbm"),  # No plant means a cubic kilometre, or millimetre.
    (r"%", " percent "),
    (r"^\s*(pH|-)\s*$", ""),
    (r"^\s*/", "1/"),
)
# Only names, with one-digit powers: pint would evaluate any arithmetic, however long it took.
_NAME = r"[^\W\d_]+(?:\^?-?[1-3])?"
_SAFE = re.compile(rf"(?:1\s*/)?(?:(?>{_NAME})(?![\d^])|[\s/()]|\*(?!\*))*")


@cache
def _registry() -> "pint.UnitRegistry[float]":
    import pint

    registry: pint.UnitRegistry[float] = pint.UnitRegistry(filename=None)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry


def _has_stray_prefix(name: str) -> bool:
    match = _PREFIXED.fullmatch(_registry().get_name(name))
    return match is not None and match[1] not in _METRIC


@lru_cache(maxsize=256)
def _parse(unit: str) -> Any:
    text = unit
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    if len(text) <= 60 and _SAFE.fullmatch(text):
        try:
            powers = re.sub(r"(?<=[^\W\d_])\^?(-?\d)", r"**\1", text)
            if not any(map(_has_stray_prefix, re.findall(r"[^\W\d_]+", text))):
                return _registry().Quantity(1.0, powers.strip()).to_root_units()
        except Exception:  # noqa: S110 - pint's parser raises a dozen unrelated kinds
            pass
    for pattern, cause in _AMBIGUOUS:
        if re.search(pattern, text):
            raise ValueError(f"{unit[:60]!r} {cause}")
    raise ValueError(f"{unit[:60]!r} is not a unit that is known here (case matters: mL, NL, Nm3)")


@lru_cache(maxsize=256)
def _ratio(unit: str, target: str, *bridges: str) -> float | None:
    """Return how many `target` make one `unit` times the bridges, if the dimensions agree."""
    ratio = _parse(unit) / _parse(target)
    for bridge in bridges:
        ratio = ratio * _parse(bridge)
    return float(ratio.magnitude) if ratio.dimensionless else None


def converts(unit: str, target: str) -> bool:
    """Tell whether two units measure the same kind of thing."""
    try:
        return unit == target or _ratio(unit, target) is not None
    except ValueError:
        return False


def share_by_weight(unit: str) -> float | None:
    """Return the fraction that one `unit` is, if it is one such as % or g/kg."""
    if unit == "%":
        return 0.01
    return (_ratio(unit, "", "g/gVS") or _ratio(unit, "")) if unit else None


def unit_in(amount: object) -> str | None:
    """Return the unit in which an amount is written, if it has one."""
    match = _NUMBER.fullmatch(amount[:200]) if isinstance(amount, str) else None
    return (match[2] or None) if match else None


def _split(text: str) -> tuple[float, str]:
    match = _NUMBER.fullmatch(text[:200])
    if match is None:
        raise ValueError(f'{text[:60]!r} is not a number with a unit, such as "10 min"')
    if re.match(r",\d", match[2]):
        raise ValueError(f"{text[:60]!r}: write decimals with a point, and no separators")
    return _finite(float(match[1]), text), match[2]


def _finite(value: float, text: str) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{text[:60]!r} is too large")
    return value


def signal_quantity(name: str, unit: str | None) -> Signal:
    """Return what is known of a signal. One of the user's own naming goes by its unit."""
    if known := with_canonical_unit(name):
        return known
    if unit is None:
        return MASS if name == "influent" else Signal("")
    if unit in _SHARES_OF_GAS and unit != "%" and is_gas(name):
        return Signal("ppm")
    if converts(unit, "g/L") or converts(unit, "gCOD/L"):
        return MASS
    return Signal("mmol/L" if converts(unit, "mmol/L") else unit)


@dataclass(frozen=True)
class Units:
    """Converts to canonical units, for one reactor."""

    signals: Mapping[str, Signal] = field(default_factory=dict)
    output: str = "1/d"
    volume: float | None = None
    """In litres."""
    full_flow: float | None = None
    """The output at 100 %."""
    feed_contents: Mapping[str, float] = field(default_factory=dict)
    """What a litre of feed holds, by "g", "gVS" and "gCOD", as far as the feedstock tells."""

    @property
    def scale(self) -> Scale:
        return Scale(self.volume, self.full_flow, self.feed_contents)

    def convert(self, text: str, name: str) -> float:
        """Read a number with its unit, such as "1200 mg/L", as the quantity `name`."""
        if name.startswith("output"):
            return self.scale.feed(self.amount(text, name))
        value, unit = _split(text)
        return _finite(value * self.factor(unit, name) if unit else value, text)

    def amount(self, text: str, name: str = "output") -> Amount:
        """Read a feed, or with "output/d" its rate of change, and keep its unit."""
        number, unit = _split(text)
        if name == "output" and self.output == "1/d" and converts(unit, "d"):
            amount = Amount(number=number, unit=unit, kind="retention", size=self.factor(unit, "d"))
        else:
            amount = self._feed(number, unit, name) if unit else Amount(number=number)
        _finite(self.scale.feed(amount), text)
        return amount

    def _feed(self, number: float, unit: str, name: str) -> Amount:
        per_time = name.removeprefix("output")
        target = self.output + per_time
        if "%" in unit and (size := _ratio(unit, "%" + per_time)):
            return Amount(number=number, unit=unit, kind="percent", size=size)
        if size := 1.0 if unit == target else _ratio(unit, target):
            return Amount(number=number, unit=unit, size=size)
        for kind, bridges in _FEED_KINDS.items() if self.output == "1/d" else ():
            if size := _ratio(unit, target, *bridges):
                return Amount(number=number, unit=unit, kind=kind, size=size)
        hint = "; write gVS/L/d or kgCOD/m3/d" * (self.output == "1/d" and converts(unit, "g/L/d"))
        example = "12 L/h" + "/h" * bool(per_time) if self.output == "1/d" else f"1 {target}"
        raise ValueError(f"{unit} is no unit of this feed{hint or f'; give one such as {example}'}")

    def factor(self, unit: str, name: str) -> float:
        """Return the canonical value of one `unit`.

        `name` is a signal, "output", "output/d", or a canonical unit itself.
        """
        if name.startswith("output"):
            return self.scale.factor(self._feed(1.0, unit, name))
        quantity = self._quantity(name)
        if unit == quantity.unit:
            return 1.0
        if quantity.unit == "ppm":
            if unit not in _SHARES_OF_GAS:
                raise ValueError(f"{unit} is no share of a gas by volume; give ppm or %")
            return _SHARES_OF_GAS[unit]
        if name == "" and unit == "%":
            return 0.01
        if name == VS_IN and (share := share_by_weight(unit)):
            return share * self.feed_contents.get("g", 1000.0)
        for size, bridge in ((1.0, ""), *quantity.equivalents):
            if ratio := _ratio(unit, quantity.unit, bridge):
                return ratio * size / (quantity.charge if _EQUIVALENTS.search(unit) else 1)
            if quantity.per_volume and (ratio := _ratio(unit, quantity.unit, bridge, "1/L")):
                if self.volume is None:
                    raise ValueError(
                        f'{unit} needs the reactor\'s volume, such as volume = "948 L"'
                    )
                return ratio * size / self.volume
        hint = f"give one such as {quantity.unit}" if quantity.unit else "give the number alone"
        raise ValueError(f"{unit} is the wrong kind of unit here; {hint}")

    def _quantity(self, name: str) -> Signal:
        return self.signals.get(name) or with_canonical_unit(name) or Signal(name)

    def canonical(self, name: str) -> str:
        """Return the canonical unit of the pump or of any signal; "" if it has none."""
        if name.partition(".")[0] in ("pump", "feed"):
            return self.output
        quantity = self.signals.get(name) or with_canonical_unit(name)
        return quantity.unit if quantity else ""
