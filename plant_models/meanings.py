"""The unit and the meaning of each built-in plant's parameters and states."""

from typing import NamedTuple


class Meaning(NamedTuple):
    unit: str
    text: str


_Table = dict[str, tuple[str, str]]

_AM2: _Table = {
    "mu1_max": ("1/d", "The acidogens' greatest growth rate."),
    "ks1": ("g/L", "The COD at which they grow half as fast."),
    "mu2_max": ("1/d", "The methanogens' growth rate if nothing limited or inhibited them."),
    "ks2": ("mmol/L", "The VFA at which want of it halves that rate."),
    "ki2": ("mmol/L", "The VFA at which inhibition alone would halve it."),
    "k1": ("g/g", "COD used for each gram of acidogens grown."),
    "k2": ("mmol/g", "VFA made for each gram of acidogens grown."),
    "k3": ("mmol/g", "VFA used for each gram of methanogens grown."),
    "k_methane": ("mmol/g", "Methane made for each gram of methanogens grown."),
    "alpha": ("", "The share of the biomass that leaves with the flow: 1 in a stirred tank."),
    "s1_in": ("g/L", "Organic matter in the feed, as COD."),
    "s2_in": ("mmol/L", "VFA in the feed."),
    "s1": ("g/L", "Organic matter, as COD."),
    "x1": ("g/L", "Acidogens."),
    "s2": ("mmol/L", "VFA."),
    "x2": ("g/L", "Methanogens."),
}

_SOLID_PARTS = {
    "fast": "carbohydrate that degrades within hours",
    "ch": "slowly degradable carbohydrate",
    "pr": "degradable protein",
    "li": "degradable fat",
}
_SOLIDS: _Table = {
    "vs_in": ("g/L", "Volatile solids in the feed."),
    "ac_share": ("", "The share of the feed's volatile solids that is acid."),
    **{
        f"{key}_share": ("", f"The share of the feed's volatile solids that is {part}.")
        for key, part in _SOLID_PARTS.items()
    },
    "ammonium_in": ("g/L", "Ammonia and ammonium in the feed, as NH3."),
    "ion_in": ("mol/L", "The feed's other cations less its anions, which give it a buffer."),
    **{
        f"k_{key}": ("1/d", f"The rate of hydrolysis of {part}.")
        for key, part in _SOLID_PARTS.items()
    },
    "k_m_ac": ("1/d", "The methanogens' greatest growth rate."),
    "k_s_ac": ("g/L", "The acetate at which they grow half as fast."),
    "k_i_nh3": ("g/L", "The free ammonia that halves their growth."),
    "k_decay": ("1/d", "The rate at which all biomass dies."),
    "alpha": ("", "The share of the solids and the biomass that leaves with the flow."),
    "temperature": (
        "°C",
        "Rates halve with each 10 °C below 38, and have doubled at 55: our own estimate.",
    ),
    "other_methane": ("mmol/L/d", "Gas from a feed that the log does not record."),
    "ac": ("g/L", "Acetic acid."),
    "ic": ("g/L", "Inorganic carbon, as CO2."),
    "ammonium": ("g/L", "Ammonia and ammonium, as NH3."),
    **{key: ("g/L", f"{part.capitalize()}.") for key, part in _SOLID_PARTS.items()},
    "bac": ("g/L", "Bacteria that hydrolyse and acidify."),
    "x_ac": ("g/L", "Methanogens."),
    "ion": ("mol/L", "Other cations less anions."),
}

_ACIDS = {"va": "valerate", "bu": "butyrate", "pro": "propionate", "ac": "acetate"}
_POLYMERS = {"ch": "carbohydrate", "pr": "protein", "li": "fat"}
_TAKEN_UP = {
    **{"su": "sugars", "aa": "amino acids", "fa": "long-chain fatty acids"},
    **{"c4": "valerate and butyrate", "pro": "propionate", "ac": "acetate", "h2": "hydrogen"},
}
_ADM1_STATES: _Table = {
    **{f"s_{key}": ("gCOD/L", f"Dissolved {name}.") for key, name in (_TAKEN_UP | _ACIDS).items()},
    "s_ch4": ("gCOD/L", "Dissolved methane."),
    "s_ic": ("mol/L", "Inorganic carbon."),
    "s_in": ("mol/L", "Inorganic nitrogen."),
    "s_i": ("gCOD/L", "Dissolved inert matter."),
    "x_xc": ("gCOD/L", "Composite particles."),
    **{f"x_{key}": ("gCOD/L", f"Particulate {name}.") for key, name in _POLYMERS.items()},
    **{f"x_{key}": ("gCOD/L", f"Degraders of {name}.") for key, name in _TAKEN_UP.items()},
    "x_i": ("gCOD/L", "Particulate inert matter."),
    "s_cat": ("mol/L", "Cations."),
    "s_an": ("mol/L", "Anions."),
    **{f"s_h{key}": ("gCOD/L", f"Ionised {name}.") for key, name in _ACIDS.items()},
    "s_hco3": ("mol/L", "Bicarbonate."),
    "s_nh3": ("mol/L", "Free ammonia."),
    "s_gas_h2": ("gCOD/L", "Hydrogen in the headspace."),
    "s_gas_ch4": ("gCOD/L", "Methane in the headspace."),
    "s_gas_co2": ("mol/L", "CO2 in the headspace."),
}
_ADM1: _Table = {
    **_ADM1_STATES,
    **{
        f"{key}_in": (unit, f"{text[:-1]} in the feed.")
        for key, (unit, text) in _ADM1_STATES.items()
    },
    "strength": ("", "A factor on all organic matter in the feed."),
    "sugar": ("gCOD/L", "Sugar that is added to the feed."),
    "k_dis": ("1/d", "The rate at which composite particles disintegrate."),
    **{
        f"k_hyd_{key}": ("1/d", f"The rate of hydrolysis of {name}.")
        for key, name in _POLYMERS.items()
    },
    **{
        f"k_m_{key}": ("gCOD/gCOD/d", f"The greatest uptake of {name} by their degraders.")
        for key, name in _TAKEN_UP.items()
    },
    "k_s_ac": ("gCOD/L", "The acetate at which its uptake is half the greatest."),
    "k_i_nh3": ("mol/L", "The free ammonia that halves the uptake of acetate."),
}

_CULTURE: _Table = {
    "mu_max": ("1/d", "The growth rate if nothing limited or inhibited it."),
    "ks": ("g/L", "The substrate at which want of it halves that rate."),
    "k1": ("g/g", "Substrate used for each gram of biomass grown."),
    "substrate_in": ("g/L", "Substrate in the feed."),
    "substrate": ("g/L", "Substrate."),
    "biomass": ("g/L", "Biomass."),
}

_TABLES: dict[str, _Table] = {
    "am2": _AM2,
    "solids": _SOLIDS,
    "adm1": _ADM1,
    "sulphate": {
        **_CULTURE,
        "biomass_yield": ("g/g", "Biomass grown for each gram of sulphate used."),
        "sulphide_yield": ("g/g", "Biomass grown for each gram of sulphide made."),
        "sulphate_in": ("g/L", "Sulphate in the feed."),
        "sulphate": ("g/L", "Sulphate."),
        "sulphide": ("g/L", "Sulphide."),
    },
    "chemostat": {
        **_CULTURE,
        "ki": ("g/L", "The substrate at which inhibition alone would halve growth. Zero: none."),
        "k5": ("mmol/g", "Methane made for each gram of biomass grown."),
    },
    "aerobic": {
        **_CULTURE,
        "ko": ("mg/L", "The oxygen at which want of it halves growth."),
        "k2": ("", "The oxygen transfer coefficient, kLa, over the air flow."),
        "k3": ("mg/g", "Oxygen used for each gram of biomass grown."),
        "k4": ("mg/g/d", "Oxygen used for the biomass's upkeep."),
        "saturation": ("mg/L", "Dissolved oxygen at saturation."),
        "air_flow": ("1/d", "Air, in reactor volumes a day: 720 is 0.5 vvm."),
        "oxygen": ("mg/L", "Dissolved oxygen."),
    },
    "fed_batch": {
        **_CULTURE,
        "gamma_max": ("g/g/d", "The rate of production if nothing limited or inhibited it."),
        "kp": ("g/L", "The substrate at which want of it halves that rate."),
        "kpi": ("g/L", "The substrate at which inhibition alone would halve it."),
        "flow": ("L/d", "The flow into the tank, until it is full."),
        "capacity": ("L", "The volume at which it is full."),
        "product": ("g/L", "Product."),
        "volume": ("L", "The liquid in the tank."),
    },
}


def meaning_of(kind: str, name: str) -> Meaning:
    """Return that of a parameter or a state. A plug-in's have none."""
    return Meaning(*_TABLES.get(kind, {}).get(name, ("", "")))
