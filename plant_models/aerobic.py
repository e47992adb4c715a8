"""An aerated continuous culture, with its dissolved oxygen."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from plant_models.base import WORKING, Equilibria, Plant

_ANOXIC = 0.01
"""mg/L. Below it maintenance fades out: the paper's constant k4 X would take C below zero."""


class Aerobic(Plant):
    """Equations (1) and (3) of Dochain and Bastin, "Stable adaptive algorithms ...".

        dX/dt = (mu - D) X,    dS/dt = D (S_in - S) - k1 mu X,
        dC/dt = k2 W (C0 - C) - D C - k3 mu X - k4 X

    mu = mu_max S / (ks + S) C / (ko + C). X and S are in g/L and C in mg/L; the air flow W is in
    reactor volumes a day, so 720 is 0.5 vvm. The paper gives no parameters: these are ours.
    """

    kind = "aerobic"
    defaults: ClassVar = {
        "mu_max": 4.0,
        "ks": 0.5,
        "ko": 0.2,
        "k1": 2.0,
        "k2": 0.4,
        "k3": 500.0,
        "k4": 100.0,
        "saturation": 9.0,
        "air_flow": 720.0,
        "substrate_in": 5.0,
    }
    ranges: ClassVar = {"mu_max": (3.6, 4.4), "ks": (0.45, 0.55), "k1": (1.8, 2.2)}
    may_be_zero = ("k4", "air_flow")
    influent = ("substrate_in",)
    growth = ("mu_max",)
    start: ClassVar = {"biomass": 2.0, "substrate": 0.5, "oxygen": 5.0}
    outputs = (
        "substrate",
        "biomass",
        "oxygen",
        "growth_rate",
        "activity",
        "air_flow",
        "substrate_in",
    )

    def growth_rate(self, substrate: float, oxygen: float) -> float:
        """Return mu, in 1/d."""
        p = self.parameters
        return p["mu_max"] * substrate / (p["ks"] + substrate) * oxygen / (p["ko"] + oxygen)

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        p = self.parameters
        biomass, substrate, oxygen = state
        growth = self.growth_rate(substrate, oxygen) * biomass
        transfer = p["k2"] * p["air_flow"] * (p["saturation"] - oxygen)
        maintenance = p["k4"] * biomass * min(1.0, oxygen / _ANOXIC)
        return (
            growth - feed * biomass,
            feed * (p["substrate_in"] - substrate) - p["k1"] * growth,
            transfer - feed * oxygen - p["k3"] * growth - maintenance,
        )

    def measure(self) -> dict[str, float]:
        biomass, substrate, oxygen = self.state
        rate = self.growth_rate(substrate, oxygen)
        return {
            "substrate": substrate,
            "biomass": biomass,
            "oxygen": oxygen,
            "growth_rate": rate,
            "activity": rate * biomass,
            "air_flow": self.parameters["air_flow"],
            "substrate_in": self.parameters["substrate_in"],
        }

    def _balanced(self, biomass: float, dilution: float) -> tuple[float, float]:
        """Return the substrate and oxygen that stay beside this biomass if it grows at D."""
        p = self.parameters
        transfer, maintenance = p["k2"] * p["air_flow"], p["k4"] * biomass
        supply = transfer * p["saturation"] - p["k3"] * dilution * biomass
        oxygen = (supply - maintenance) / (transfer + dilution)
        if oxygen < _ANOXIC:
            oxygen = max(supply, 0.0) / (transfer + dilution + maintenance / _ANOXIC)
        return p["substrate_in"] - p["k1"] * biomass, oxygen

    def _outgrows(self, biomass: float, dilution: float) -> bool:
        return self.growth_rate(*self._balanced(biomass, dilution)) > dilution

    def steady_state(self, dilution: float) -> list[float] | None:
        if dilution <= 0 or not self._outgrows(0.0, dilution):
            return None
        # More biomass leaves less substrate and less oxygen, so there is one crossing.
        most = self.parameters["substrate_in"] / self.parameters["k1"]
        biomass = _last_true(lambda biomass: self._outgrows(biomass, dilution), most)
        return [biomass, *self._balanced(biomass, dilution)]

    def equilibria(self, dilution: float) -> Equilibria:
        washout = [0.0, *self._balanced(0.0, dilution)]
        return {WORKING: self.steady_state(dilution), "washout": washout}

    def greatest_dilution(self) -> float:
        if not self.parameters["mu_max"]:
            return 0.0
        return _last_true(lambda rate: self._outgrows(0.0, rate), self.parameters["mu_max"])


def _last_true(holds: Callable[[float], bool], high: float) -> float:
    """Bisect from zero to `high`. scipy's root finders would slow the service's start."""
    low = 0.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
