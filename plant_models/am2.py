"""AM2: acidogens turn organic matter into VFA, and methanogens turn VFA into methane."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from plant_models.base import INHIBITED, WORKING, Equilibria
from plant_models.digester import Digester
from plant_models.kinetics import haldane, haldane_peak, haldane_substrates, monod, monod_substrate

_STEP_TIMES_RATE = 0.12
"""A Runge-Kutta step times the fastest rate. The error is then about 1e-6 of the state."""
_STIFF = 400.0
"""Steps beyond which an implicit solver is the quicker way."""


class AM2(Digester):
    """Equations (1) to (5) of Dimitrova and Krastanov, "On the asymptotic stabilization ...".

        ds1/dt = D (s1_in - s1) - k1 mu1 x1                  dx1/dt = (mu1 - alpha D) x1
        ds2/dt = D (s2_in - s2) + k2 mu1 x1 - k3 mu2 x2      dx2/dt = (mu2 - alpha D) x2

    mu1 is Monod's law and mu2 Haldane's. s1 (COD), x1 and x2 are in g/L, s2 (VFA) in mmol/L.
    Methane is k_methane mu2 x2, and BOD is (k2 / k1) s1 + s2.
    """

    kind = "am2"
    defaults: ClassVar = {
        "mu1_max": 1.2,
        "ks1": 7.1,
        "mu2_max": 0.74,
        "ks2": 9.28,
        "ki2": 256.0,
        "k1": 10.53,
        "k2": 28.6,
        "k3": 1074.0,
        "k_methane": 675.0,
        "alpha": 0.5,
        "s1_in": 7.5,
        "s2_in": 75.0,
    }
    # Section 5 of the same paper; ki2 is its kI squared.
    ranges: ClassVar = {
        "mu1_max": (1.2, 1.4),
        "ks1": (6.5, 7.2),
        "mu2_max": (0.64, 0.84),
        "ks2": (9.0, 10.28),
        "ki2": (225.0, 289.0),
        "k1": (9.5, 11.5),
        "k2": (27.6, 29.6),
        "k3": (1064.0, 1084.0),
        "k_methane": (650.0, 700.0),
    }
    influent = ("s1_in", "s2_in")
    growth = ("mu2_max",)
    start: ClassVar = {"s1": 2.0, "x1": 0.1, "s2": 10.0, "x2": 0.05}
    outputs = ("methane", "bod", "vfa", "cod", "bod_in", "vfa_in", "cod_in")
    inlet_signals: ClassVar = {"cod_in": "s1_in", "vfa_in": "s2_in"}
    fractions = ("alpha",)
    units: ClassVar = {"s1": "g/L", "x1": "g/L", "s2": "mmol/L", "x2": "g/L"}
    floors: ClassVar = {"s1": 0.01, "s2": 0.05}

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        p = parameters
        mu1_max, ks1, k1, k2, s1_in = p["mu1_max"], p["ks1"], p["k1"], p["k2"], p["s1_in"]
        mu2_max, ks2, ki2, k3, s2_in = p["mu2_max"], p["ks2"], p["ki2"], p["k3"], p["s2_in"]
        alpha = p["alpha"]
        self.vfa_per_cod = k2 / k1
        self.influent_bod = self.vfa_per_cod * s1_in + s2_in

        # Closures, which look up no parameter: `verify` spends a third of its time in them.
        def rate_bound(s1: float, x1: float, s2: float, x2: float, dilution: float) -> float:
            acidogens = mu1_max * (1.0 + k1 * x1 / (ks1 + s1))
            methanogens = mu2_max * (1.0 + k3 * x2 / (ks2 + s2))
            return dilution + (acidogens if acidogens > methanogens else methanogens)

        def balances(
            s1: float, x1: float, s2: float, x2: float, dilution: float
        ) -> tuple[float, float, float, float]:
            acidogenesis = mu1_max * s1 / (ks1 + s1) * x1
            methanogenesis = mu2_max * s2 / (ks2 + s2 + s2 * s2 / ki2) * x2
            washout = alpha * dilution
            return (
                dilution * (s1_in - s1) - k1 * acidogenesis,
                acidogenesis - washout * x1,
                dilution * (s2_in - s2) + k2 * acidogenesis - k3 * methanogenesis,
                methanogenesis - washout * x2,
            )

        self._rate_bound, self._balances = rate_bound, balances

    def acidogen_growth(self, s1: float) -> float:
        """Return mu1."""
        return monod(s1, self.parameters["mu1_max"], self.parameters["ks1"])

    def methanogen_growth(self, s2: float) -> float:
        """Return mu2."""
        p = self.parameters
        return haldane(s2, p["mu2_max"], p["ks2"], p["ki2"])

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        s1, x1, s2, x2 = state
        return self._balances(s1, x1, s2, x2, feed)

    def measure(self) -> dict[str, float]:
        p, (s1, _, s2, x2) = self.parameters, self.state
        return {
            "methane": haldane(s2, p["k_methane"] * p["mu2_max"], p["ks2"], p["ki2"]) * x2,
            "bod": self.vfa_per_cod * s1 + s2,
            "vfa": s2,
            "cod": s1,
            "bod_in": self.influent_bod,
            "vfa_in": p["s2_in"],
            "cod_in": p["s1_in"],
        }

    def beta_for(self, bod: float) -> float:
        """Return the feed per unit of methane that holds this BOD, by equation (8)."""
        p, removed = self.parameters, self.influent_bod - bod
        return p["k3"] / (p["k_methane"] * removed) if removed > 0 else math.inf

    @property
    def inhibiting_vfa(self) -> float:
        return math.sqrt(self.parameters["ks2"] * self.parameters["ki2"])

    @property
    def fold_dilution(self) -> float:
        """The dilution rate past which the methanogens wash out, whatever the VFA."""
        p = self.parameters
        return haldane_peak(p["mu2_max"], p["ks2"], p["ki2"]) / p["alpha"]

    def critical_feed(self) -> float:
        """Below `inhibiting_vfa` this is the fold. Above it, it is what they manage now."""
        p = self.parameters
        vfa = np.maximum(self.state[2], np.sqrt(p["ks2"] * p["ki2"]))
        return self.methanogen_growth(vfa) / p["alpha"]

    def loss_rates(self, state: Sequence[float], feed: float) -> Sequence[float]:
        p, (s1, x1, s2, x2) = self.parameters, state
        s1, s2, washout = s1 + 1e-30, s2 + 1e-30, p["alpha"] * feed
        mu1, mu2 = self.acidogen_growth(s1), self.methanogen_growth(s2)
        uptakes = p["k1"] * mu1 * x1 / s1, p["k3"] * mu2 * x2 / s2
        return feed + uptakes[0], washout - mu1, feed + uptakes[1], washout - mu2

    def fastest_rate(self, feed: float) -> float:
        return self._rate_bound(0.0, self.state[1], 0.0, self.state[3], feed)

    def advance(self, dt: float, feed: float) -> None:
        """Integrate by classical Runge-Kutta, written out: studies spend their time here."""
        s1, x1, s2, x2 = self.state
        rates, left = self._balances, dt
        while left > 0.0:
            steps = left * self._rate_bound(s1, x1, s2, x2, feed) // _STEP_TIMES_RATE + 1.0
            if steps > _STIFF:
                super().advance(dt, feed)
                return
            h = left / steps
            left = left - h if steps > 1.0 else 0.0
            half, sixth = h * 0.5, h / 6.0
            a1, a2, a3, a4 = rates(s1, x1, s2, x2, feed)
            b1, b2, b3, b4 = rates(
                s1 + half * a1, x1 + half * a2, s2 + half * a3, x2 + half * a4, feed
            )
            c1, c2, c3, c4 = rates(
                s1 + half * b1, x1 + half * b2, s2 + half * b3, x2 + half * b4, feed
            )
            d1, d2, d3, d4 = rates(s1 + h * c1, x1 + h * c2, s2 + h * c3, x2 + h * c4, feed)
            s1 += sixth * (a1 + 2.0 * (b1 + c1) + d1)
            x1 += sixth * (a2 + 2.0 * (b2 + c2) + d2)
            s2 += sixth * (a3 + 2.0 * (b3 + c3) + d3)
            x2 += sixth * (a4 + 2.0 * (b4 + c4) + d4)
        self.state = [s1, x1, s2, x2]

    def substrates(self, dilution: float) -> tuple[float | None, tuple[float, float] | None]:
        """Return the s1, and the lower and upper s2, at which growth makes up for washout."""
        p = self.parameters
        rate = p["alpha"] * dilution
        s1 = monod_substrate(rate, p["mu1_max"], p["ks1"])
        return s1, haldane_substrates(rate, p["mu2_max"], p["ks2"], p["ki2"])

    def at_rest(self, s1: float, s2: float | None) -> list[float]:
        """Complete an equilibrium from its substrates. With no `s2`, the methanogens are gone."""
        p = self.parameters
        x1 = (p["s1_in"] - s1) / (p["alpha"] * p["k1"])
        made = p["alpha"] * p["k2"] * x1
        if s2 is None:
            return [s1, x1, p["s2_in"] + made, 0.0]
        return [s1, x1, s2, (p["s2_in"] - s2 + made) / (p["alpha"] * p["k3"])]

    def steady_state(self, dilution: float) -> list[float] | None:
        s1, s2 = self.substrates(dilution)
        state = None if s1 is None or s2 is None else self.at_rest(s1, s2[0])
        return state if state and state[1] > 0 and state[3] > 0 else None

    def equilibria(self, dilution: float) -> Equilibria:
        """Equilibria 1 to 6 of Rincon, Angulo and Olivar, section 2.1, in their order."""
        (s1, s2), s1_in = self.substrates(dilution), self.parameters["s1_in"]
        return {
            WORKING: None if s1 is None else s2 and self.at_rest(s1, s2[0]),
            INHIBITED: None if s1 is None else s2 and self.at_rest(s1, s2[1]),
            "no_acidogens_inhibited": s2 and self.at_rest(s1_in, s2[1]),
            "no_acidogens": s2 and self.at_rest(s1_in, s2[0]),
            "no_methanogens": None if s1 is None else self.at_rest(s1, None),
            "washout": self.at_rest(s1_in, None),
        }

    def greatest_dilution(self) -> float:
        # Either biomass may wash out before the fold.
        low, high = 0.0, self.fold_dilution
        if self.steady_state(high):
            return high
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.steady_state(middle) else (low, middle)
        return low
