"""What is known of each signal by its name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.control.feeding.feedstock import MOLAR_VOLUME

HIGHER, LOWER = 1, -1
VS_IN = "vs_in"
"""The feed's volatile solids, in g/L. Given by weight, they go by the feedstock's density."""
HEALTHY_VFA, HEALTHY_FOS_TAC, HEALTHY_PH = 25.0, 0.5, 6.5
"""What the guard takes for not soured, where the config sets no level of its own."""
MOST_GAS = 5000.0
"""In mmol/L/d: over a hundred reactor volumes a day."""
Conversions = Mapping[str, tuple[float, float]]
"""By unit: a scale and an offset."""

TO_CELSIUS: Conversions = {
    **dict.fromkeys(("°C", "degC", "C"), (1.0, 0.0)),
    **dict.fromkeys(("°F", "degF", "F"), (1 / 1.8, -32 / 1.8)),
    "K": (1.0, -273.15),
}


@dataclass(frozen=True)
class Signal:
    """All values are in `unit`."""

    unit: str
    label: str = ""
    worse: int = 0
    """The direction in which a digester in trouble moves it."""
    plausible: tuple[float, float] = (0.0, 1e7)
    measurable: tuple[float, float] | None = None
    """Narrower, for a sensor: beyond it, that is faulty. By default `plausible`."""
    scatter: float = 0.0
    """The usual standard deviation at a real plant, before this digester's own is known."""
    little: float = 0.0
    """A value below this says only "very little". With one, `scatter` is a fraction."""
    typical: tuple[float, float] | None = None
    """The page asks about a first result outside this. It is our own estimate."""
    minor: float = 0.0
    """Beside a level of this size, a smaller error of a model does not matter."""
    limit: float | None = None
    """Up to here, the literature calls a digester stable."""
    is_load: bool | None = None
    """Whether overfeeding makes it pile up. None: that depends on the process."""
    is_never_zero: bool = False
    """An exact zero in a lab's sheet means that nothing was measured."""
    is_probe: bool = False
    """Its tag shows the present, and not the last sample."""
    lab_unit: str | None = None
    """The unit that people expect, where the config names none."""
    equivalents: tuple[tuple[float, str], ...] = ()
    """Factors that equal one for this substance, such as (1 / 60.052, "mol/g")."""
    charge: int = 1
    """Equivalents in a mole."""
    per_volume: bool = False
    """Whether the whole reactor's value may be given, to be divided by its volume."""
    site_units: Conversions = field(default_factory=dict)
    """For a signal whose canonical unit goes by the config's: the ways from that to `unit`.
    They are in lower case, with no spaces."""


_ACETIC_ACID = (1 / 60.052, "mol/g"), (1 / 64, "mol/gCOD")
_COD = ((1.0, "g/gCOD"),)
_UP_TO_SOLID = (0.0, 3000.0)
"""In g/L: a litre of pure fat has about that much COD."""
MASS = Signal("g/L", equivalents=_COD)


def _per_litre(grams: float, counted_as: Mapping[str, float]) -> Conversions:
    """For a substance with so many grams a mole. A bare number counts as mmol/L."""
    named = {
        spelling: (size / weight, 0.0)
        for name, weight in counted_as.items()
        for mass, litre, size in (("mg", "l", 1), ("g", "l", 1000), ("kg", "m3", 1000))
        for spelling in (
            f"{mass}{name}/{litre}",
            f"{mass}/{litre}{name}",
            f"{mass}/{litre}as{name}",
        )
    }
    return {"": (1.0, 0.0), "mmol/l": (1.0, 0.0), "g/l": (1000 / grams, 0.0), **named}


_NITROGEN = {**dict.fromkeys(("n", "nh4-n", "nh3-n", "tan"), 14.007), "nh3": 17.03, "nh4": 18.04}

# fmt: off
SIGNALS: Mapping[str, Signal] = {
    "methane": Signal(
        "mmol/L/d", worse=LOWER, scatter=0.1, little=0.1, minor=1.0, is_load=False,
        equivalents=((1 / MOLAR_VOLUME, "mol/L"),), per_volume=True, measurable=(0.0, MOST_GAS),
    ),
    "bod": Signal(
        "mmol/L", "BOD", HIGHER, little=0.1, minor=10.0, is_load=True, is_never_zero=True,
        lab_unit="mg/L", equivalents=_ACETIC_ACID, measurable=(0.0, 20_000.0),
    ),
    "vfa": Signal(
        "mmol/L", "VFA", HIGHER, scatter=0.2, little=0.05, minor=10.0, limit=25.0, is_load=True,
        is_never_zero=True, lab_unit="mg/L", equivalents=_ACETIC_ACID, measurable=(0.0, 2000.0),
        typical=(0.8, 25.0),
    ),
    "cod": Signal(
        "g/L", "COD", HIGHER, little=0.01, minor=0.6, is_load=True, is_never_zero=True,
        lab_unit="mg/L", equivalents=_COD, measurable=_UP_TO_SOLID,
    ),
    "sulphate": Signal(
        "g/L", worse=HIGHER, is_load=True, equivalents=((96.06, "g/mol"),),
        charge=2, measurable=(0.0, 300.0),
    ),
    "sulphide": Signal(
        "g/L", is_load=False, equivalents=((32.06, "g/mol"),),
        charge=2, measurable=(0.0, 100.0),
    ),
    "substrate": Signal(
        "g/L", worse=HIGHER, is_load=True, equivalents=_COD, measurable=_UP_TO_SOLID
    ),
    "biomass": Signal("g/L", is_load=False, equivalents=_COD, measurable=_UP_TO_SOLID),
    "product": Signal("g/L", is_load=False, equivalents=_COD, measurable=_UP_TO_SOLID),
    "oxygen": Signal(
        "mg/L", is_load=False, equivalents=(*_COD, (31.998, "g/mol")), measurable=(0.0, 100.0)
    ),
    "air_flow": Signal(
        "1/d", is_load=False, equivalents=((MOLAR_VOLUME, "L/mol"),), per_volume=True,
        measurable=(0.0, 1e5),
    ),
    VS_IN: Signal(
        "g/L", is_never_zero=True, equivalents=((1.0, "g/gVS"),), measurable=_UP_TO_SOLID
    ),
    "volume": Signal("L", is_load=False, measurable=(0.0, 1e8)),
    "ph": Signal(
        "", "pH", LOWER, (0.0, 14.0), scatter=0.06, limit=6.8, is_load=False, is_never_zero=True,
        is_probe=True, measurable=(2.0, 12.0), typical=(6.4, 8.4),
    ),
    "fos_tac": Signal(
        "", "FOS/TAC", HIGHER, (0.0, 10.0), scatter=0.15, little=0.02, minor=0.2, limit=0.35,
        is_load=True, is_never_zero=True, typical=(0.07, 0.7),
    ),
    "alkalinity": Signal(
        "mmol/L", "", LOWER, (5.0, 1500.0), scatter=0.08, little=1.0, limit=30.0,
        measurable=(0.5, 1500.0), typical=(30.0, 400.0),
        site_units=_per_litre(50.04, {"caco3": 50.04, "hco3": 61.02}),
    ),
    "ammonium": Signal(
        "mmol/L", "", HIGHER, (1.0, 1000.0), scatter=0.1, little=1.0, measurable=(-0.05, 1000.0),
        typical=(20.0, 400.0),
        site_units=_per_litre(17.03, _NITROGEN),
    ),
    "temperature": Signal(
        "°C", "", LOWER, (0.0, 70.0), scatter=0.6, is_probe=True, measurable=(-20.0, 90.0),
        typical=(15.0, 60.0),
        site_units=dict.fromkeys(("", "celsius", "℃"), (1.0, 0.0))
        | {unit.lower(): way for unit, way in TO_CELSIUS.items()},
    ),
    "ch4": Signal(
        "%", "CH4", LOWER, (5.0, 100.0), scatter=2.0, is_probe=True, measurable=(1.0, 100.0),
        typical=(35.0, 80.0),
        site_units=dict.fromkeys(("", "%", "vol%", "vol.%", "vol-%", "%vol", "%v/v"), (1.0, 0.0)),
    ),
}
"""Each with a fixed unit also has a twin in the feed, such as `sulphate_in`."""
# fmt: on

UNKNOWN = Signal("", plausible=(-math.inf, math.inf))


def known(name: str) -> Signal:
    return SIGNALS.get(name, UNKNOWN)


def with_canonical_unit(name: str) -> Signal | None:
    """Return what is known of a signal or of its twin in the feed, if its unit is fixed."""
    signal = SIGNALS.get(name) or SIGNALS.get(name.removesuffix("_in"))
    return None if signal is None or signal.site_units else signal


def sensor_range(name: str, unit: str) -> tuple[float, float] | None:
    """Return what a sound sensor of a known signal can show, in its canonical `unit`."""
    signal = with_canonical_unit(name) or known(name)
    return _in_unit(name, unit, signal.measurable or signal.plausible)


def typical_range(name: str, unit: str) -> tuple[float, float] | None:
    return _in_unit(name, unit, typical) if (typical := known(name).typical) else None


def _in_unit(name: str, unit: str, span: tuple[float, float]) -> tuple[float, float] | None:
    if with_canonical_unit(name):
        return span
    if (way := known(name).site_units.get(unit.lower().replace(" ", ""))) is None:
        return None
    (scale, offset), (low, high) = way, span
    return (low - offset) / scale, (high - offset) / scale


def is_never_zero(name: str) -> bool:
    return bool((signal := with_canonical_unit(name)) and signal.is_never_zero)


def is_gas(name: str) -> bool:
    """Tell whether a name of the user's own, such as h2s, is that of a part of the biogas."""
    words = r"h2s?|o2|co2?|n2o?|ch4|hydrogen|(bio|off)?gas|headspace"
    return bool(re.search(rf"(^|_)({words})(_|$)", name.lower()))
