"""One biomass on one substrate, making methane: a digester limited by methanogenesis."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from plant_models.base import INHIBITED, WORKING, Equilibria, Plant
from plant_models.kinetics import haldane_substrates, monod_substrate


class Chemostat(Plant):
    """Equations (1) and (27) of Dochain and Bastin, "Stable adaptive algorithms ...".

        dX/dt = (mu - D) X,    dS/dt = D (S_in - S) - k1 mu X,    Q = k5 mu X

    mu = mu_max S / (ks + S + S² / ki) is Haldane's law; ki = 0 stands for no inhibition, which is
    Monod's. X and S are in g/L, Q in mmol/L/d. The paper gives no parameters: these are ours.
    """

    kind = "chemostat"
    defaults: ClassVar = {
        "mu_max": 0.4,
        "ks": 0.4,
        "ki": 2.5,
        "k1": 27.0,
        "k5": 20.0,
        "substrate_in": 10.0,
    }
    ranges: ClassVar = {
        "mu_max": (0.36, 0.44),
        "ks": (0.36, 0.44),
        "k1": (24.3, 29.7),
        "k5": (18.0, 22.0),
    }
    may_be_zero = ("ki",)
    influent = ("substrate_in",)
    growth = ("mu_max",)
    # The steady state at S = 0.4, where D = 0.185.
    start: ClassVar = {"biomass": 9.6 / 27, "substrate": 0.4}
    outputs = ("substrate", "biomass", "methane", "growth_rate", "uptake", "substrate_in")
    takes_arrays = True
    inlet_signals: ClassVar = {"substrate_in": "substrate_in"}

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        self._inhibited = bool(np.any(parameters["ki"]))

    def growth_rate(self, substrate: float) -> float:
        """Return mu, in 1/d."""
        p = self.parameters
        inhibition = substrate * substrate / p["ki"] if self._inhibited else 0.0
        return p["mu_max"] * substrate / (p["ks"] + substrate + inhibition)

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        p = self.parameters
        biomass, substrate = state
        growth = self.growth_rate(substrate) * biomass
        return growth - feed * biomass, feed * (p["substrate_in"] - substrate) - p["k1"] * growth

    def measure(self) -> dict[str, float]:
        p = self.parameters
        biomass, substrate = self.state
        rate = self.growth_rate(substrate)
        return {
            "substrate": substrate,
            "biomass": biomass,
            "methane": p["k5"] * rate * biomass,
            "growth_rate": rate,
            "uptake": p["k1"] * rate * biomass,
            "substrate_in": p["substrate_in"],
        }

    def steady_state(self, dilution: float) -> list[float] | None:
        p = self.parameters
        if p["ki"]:
            roots = haldane_substrates(dilution, p["mu_max"], p["ks"], p["ki"])
            substrate = roots[0] if roots else None
        else:
            substrate = monod_substrate(dilution, p["mu_max"], p["ks"])
        if substrate is None or substrate >= p["substrate_in"]:
            return None
        return [(p["substrate_in"] - substrate) / p["k1"], substrate]

    def equilibria(self, dilution: float) -> Equilibria:
        p = self.parameters
        states: Equilibria = {WORKING: self.steady_state(dilution)}
        if p["ki"]:
            roots = haldane_substrates(dilution, p["mu_max"], p["ks"], p["ki"])
            states[INHIBITED] = roots and [(p["substrate_in"] - roots[1]) / p["k1"], roots[1]]
        return states | {"washout": [0.0, p["substrate_in"]]}

    def greatest_dilution(self) -> float:
        p = self.parameters
        peak = math.sqrt(p["ks"] * p["ki"]) or math.inf
        return self.growth_rate(min(peak, p["substrate_in"]))
