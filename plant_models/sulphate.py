"""A continuous culture of the sulphate reducer Desulfovibrio alaskensis."""

from collections.abc import Sequence
from typing import ClassVar

from plant_models.base import WORKING, Equilibria, Plant
from plant_models.kinetics import monod, monod_substrate


class SulphateReducer(Plant):
    """Equations (1) to (6) of Neria-González and others, "Linearizing control based on ...".

        dS/dt = D (S_in - S) - mu X / Y_xs,   dX/dt = (mu - D) X,   dP/dt = mu X / Y_xp - D P

    mu is Monod's law, and all states are in g/L. The paper's rates are per hour, ours per day.
    It never states the inlet: 5.25 g/L is what its steady state implies.
    """

    kind = "sulphate"
    defaults: ClassVar = {
        "mu_max": 0.035 * 24,
        "ks": 0.9,
        "biomass_yield": 0.25,
        "sulphide_yield": 0.26,
        "sulphate_in": 5.25,
    }
    # The paper gives no uncertainty: these are ours, 10 % either way.
    ranges: ClassVar = {
        "mu_max": (0.756, 0.924),
        "ks": (0.81, 0.99),
        "biomass_yield": (0.225, 0.275),
    }
    influent = ("sulphate_in",)
    growth = ("mu_max",)
    start: ClassVar = {"sulphate": 5.0, "biomass": 0.12, "sulphide": 0.16}
    outputs = ("sulphate", "biomass", "sulphide", "uptake", "sulphate_in")
    takes_arrays = True
    inlet_signals: ClassVar = {"sulphate_in": "sulphate_in"}

    def _growth(self, sulphate: float, biomass: float) -> float:
        p = self.parameters
        return monod(sulphate, p["mu_max"], p["ks"]) * biomass

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        p = self.parameters
        sulphate, biomass, sulphide = state
        growth = self._growth(sulphate, biomass)
        return (
            feed * (p["sulphate_in"] - sulphate) - growth / p["biomass_yield"],
            growth - feed * biomass,
            growth / p["sulphide_yield"] - feed * sulphide,
        )

    def measure(self) -> dict[str, float]:
        sulphate, biomass, sulphide = self.state
        return {
            "sulphate": sulphate,
            "biomass": biomass,
            "sulphide": sulphide,
            "uptake": self._growth(sulphate, biomass) / self.parameters["biomass_yield"],
            "sulphate_in": self.parameters["sulphate_in"],
        }

    def steady_state(self, dilution: float) -> list[float] | None:
        p = self.parameters
        sulphate = monod_substrate(dilution, p["mu_max"], p["ks"])
        if sulphate is None or sulphate >= p["sulphate_in"]:
            return None
        biomass = p["biomass_yield"] * (p["sulphate_in"] - sulphate)
        return [sulphate, biomass, biomass / p["sulphide_yield"]]

    def equilibria(self, dilution: float) -> Equilibria:
        washout = [self.parameters["sulphate_in"], 0.0, 0.0]
        return {WORKING: self.steady_state(dilution), "washout": washout}

    def greatest_dilution(self) -> float:
        return self._growth(self.parameters["sulphate_in"], 1.0)
