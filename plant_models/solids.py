"""ADM1-R3: a digester of slurry, sludge or silage, whose gas is limited by hydrolysis."""

import math
from collections.abc import Sequence
from typing import ClassVar

from plant_models.base import Plant
from plant_models.titration import fos_tac

_ACETIC, _CARBONIC, _AMMONIUM, _WATER = 1.7378e-5, 4.93707e-7, 1.11029e-9, 2.07877e-14
_RT, _VAPOUR, _ATMOSPHERE = 0.08315 * 311, 0.0657, 1.0313
_TRANSFER, _VENT, _HEADSPACE = 200.0, 500.0, 0.1
"""In 1/d; in liquid volumes per day and bar; in liquid volumes."""
_SOUR_PH = 6.0


def _protons(acid: float, carbon: float, nitrogen: float, ion: float) -> float:
    """Solve the charge balance for H+, by Newton's method on its logarithm. All in mol/L."""
    bicarbonate = ion + nitrogen - acid  # nearly
    h = _CARBONIC * (carbon / bicarbonate - 1) if 0 < bicarbonate < 0.99 * carbon else 5e-8
    for _ in range(50):
        excess, slope = ion + nitrogen + h - _WATER / h, h + _WATER / h
        for total, k in ((acid, _ACETIC), (carbon, _CARBONIC), (nitrogen, _AMMONIUM)):
            base = total * k / (k + h)
            excess, slope = excess - base, slope + base * h / (k + h)
        step = max(min(excess / slope, 1.0), -1.0)
        h *= math.exp(-step)
        if abs(step) < 1e-5:
            break
    return h


class Solids(Plant):
    """Weinrich and Nelles, Bioresource Technology 333 (2021) 125124, at 38 C.

    States are in g/L, but `ion`, the cations less the anions, in mol/L. `ch`, `pr` and `li` are
    degradable carbohydrate, protein and fat. The defaults are the authors' example; a reactor's
    `feedstock` replaces its feed. `strength` scales the feed's organic matter, and a toxic pulse
    slows the uptake of acetate. `ammonium` is in g/L of ammonia, and `biogas` is dry.
    """

    kind = "solids"
    defaults: ClassVar = {
        "strength": 1.0,
        "ac_in": 2.145006,
        "ammonium_in": 0.592295,
        "ch_in": 21.252807,
        "pr_in": 4.749314,
        "li_in": 1.380964,
        "ion_in": 0.04875,
        "k_ch": 0.25,
        "k_pr": 0.2,
        "k_li": 0.1,
        "k_m_ac": 0.4,
        "k_s_ac": 0.14,
        "k_i_nh3": 0.0306,
        "k_decay": 0.02,
    }
    # Ours: a tenth either way on the feed and the methanogens, and a fifth on hydrolysis.
    ranges: ClassVar = {
        "strength": (0.9, 1.1),
        "k_ch": (0.2, 0.3),
        "k_m_ac": (0.36, 0.44),
        "k_i_nh3": (0.0275, 0.0337),
    }
    may_be_zero = ("ac_in", "ammonium_in", "ch_in", "pr_in", "li_in", "ion_in")
    accuracy = 1e-6
    influent = ("strength",)
    growth = ("k_m_ac",)
    # About the example's steady state, at 0.04 1/d.
    start: ClassVar = {
        **{"ac": 0.0495, "ch4": 0.0116, "ic": 4.97, "ammonium": 0.964, "ch": 2.96, "pr": 0.95},
        **{"li": 0.41, "bac": 1.93, "x_ac": 0.5215, "ion": 0.04875, "gas_ch4": 0.358},
        "gas_co2": 0.66,
    }
    outputs = ("methane", "vfa", "ph", "fos_tac", "biogas", "ammonium")

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        p, strength = self.parameters, self.parameters["strength"]
        ac, ch4, ic, n, ch, pr, li, bac, x_ac, ion, gas_ch4, gas_co2 = state
        acid, nitrogen = max(ac, 0.0), max(n, 0.0)
        h = _protons(acid / 60, max(ic, 0.0) / 44, nitrogen / 17, ion)
        ammonia = nitrogen * _AMMONIUM / (_AMMONIUM + h)
        inhibition = nitrogen / (nitrogen + 0.0017) / (1 + h**3 * 10**19.5)
        inhibition *= p["k_i_nh3"] / (p["k_i_nh3"] + ammonia)
        carbohydrate, protein, fat = p["k_ch"] * ch, p["k_pr"] * pr, p["k_li"] * li
        growth = p["k_m_ac"] * x_ac * inhibition * acid / (p["k_s_ac"] + acid)
        decay = p["k_decay"] * (bac + x_ac)
        to_ch4 = _TRANSFER * (ch4 - 0.0011 * _RT * gas_ch4)
        to_co2 = _TRANSFER * (ic * h / (_CARBONIC + h) - 0.025 * _RT * gas_co2)
        vent = _vent(gas_ch4, gas_co2)

        def made(by_ch: float, by_pr: float, by_li: float, by_growth: float) -> float:
            return by_ch * carbohydrate + by_pr * protein + by_li * fat + by_growth * growth

        return [
            feed * (strength * p["ac_in"] - ac) + made(0.6555, 0.9947, 1.7651, -26.5447),
            -feed * ch4 + made(0.081837, 0.069636, 0.19133, 6.7367) - to_ch4,
            -feed * ic + made(0.2245, 0.10291, -0.64716, 18.4808) - to_co2,
            feed * (p["ammonium_in"] - n) + made(-0.016932, 0.17456, -0.024406, -0.15056),
            feed * (strength * p["ch_in"] - ch) - carbohydrate + 0.18 * decay,
            feed * (strength * p["pr_in"] - pr) - protein + 0.77 * decay,
            feed * (strength * p["li_in"] - li) - fat + 0.05 * decay,
            -(feed + p["k_decay"]) * bac + made(0.11246, 0.13486, 0.1621, 0.0),
            -(feed + p["k_decay"]) * x_ac + growth,
            feed * (p["ion_in"] - ion),
            (to_ch4 - gas_ch4 * vent) / _HEADSPACE,
            (to_co2 - gas_co2 * vent) / _HEADSPACE,
        ]

    def measure(self) -> dict[str, float]:
        ac, _, ic, n, *_, ion, gas_ch4, gas_co2 = self.state
        ph, vent = -math.log10(_protons(ac / 60, ic / 44, n / 17, ion)), _vent(gas_ch4, gas_co2)
        return {
            "methane": 1000 * vent * gas_ch4 / 16,
            "vfa": 1000 * ac / 60,
            "ph": ph,
            "fos_tac": fos_tac(ph, ac / 60, ic / 44, n / 17),
            "biogas": 1000 * vent * (gas_ch4 / 16 + gas_co2 / 44),
            "ammonium": n,
        }

    def steady_state(self, dilution: float) -> list[float] | None:
        """Get there as an operator would, in small steps: one large step sours the digester."""
        if not 1e-4 <= dilution <= 10:
            return None
        plant = Solids(self.parameters)
        for fraction in (0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0):
            plant.advance((30 if fraction == 1 else 3) / dilution, fraction * dilution)
            if plant.measure()["ph"] < _SOUR_PH:
                return None
        return plant.state


def _vent(gas_ch4: float, gas_co2: float) -> float:
    """Return the flow of wet gas, in liquid volumes a day."""
    pressure = _RT * (gas_ch4 / 16 + gas_co2 / 44) + _VAPOUR
    return max(_VENT * (pressure - _ATMOSPHERE) * pressure / _ATMOSPHERE, 0.0)
