"""AM2: acidogens turn organic matter into VFA, and methanogens turn VFA into methane."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from plant_emulator.models.base import Plant
from plant_emulator.models.kinetics import haldane_peak, haldane_substrates, monod_substrate

_STRIDE = 0.12
"""A Runge-Kutta step times the fastest rate. The error is then about 1e-6 of the state."""
_STIFF = 400.0
"""Steps beyond which an implicit solver is the quicker way."""


class AM2(Plant):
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

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        self._values = tuple(parameters[name] for name in self.defaults)
        mu1_max, ks1, mu2_max, ks2, ki2, k1, k2, k3, _, alpha, s1_in, s2_in = self._values

        # A closure, so that the four calls of each step look up no parameter.
        def rates(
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

        self._rates = rates

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        return self._rates(state[0], state[1], state[2], state[3], feed)

    def measure(self) -> dict[str, float]:
        _, _, mu2_max, ks2, ki2, k1, k2, _, k_methane, _, s1_in, s2_in = self._values
        s1, _, s2, x2 = self.state
        return {
            "methane": k_methane * mu2_max * s2 / (ks2 + s2 + s2 * s2 / ki2) * x2,
            "bod": k2 / k1 * s1 + s2,
            "vfa": s2,
            "cod": s1,
            "bod_in": k2 / k1 * s1_in + s2_in,
            "vfa_in": s2_in,
            "cod_in": s1_in,
        }

    def advance(self, dt: float, feed: float) -> None:
        """Integrate by classical Runge-Kutta, written out: studies spend their time here."""
        mu1_max, ks1, mu2_max, ks2, _, k1, _, k3, _, _, _, _ = self._values
        s1, x1, s2, x2 = self.state
        rates, left = self._rates, dt
        while left > 0.0:
            first = mu1_max * (1.0 + k1 * x1 / (ks1 + s1))
            second = mu2_max * (1.0 + k3 * x2 / (ks2 + s2))
            steps = left * (feed + (first if first > second else second)) // _STRIDE + 1.0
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

    def steady_state(self, dilution: float) -> list[float] | None:
        mu1_max, ks1, mu2_max, ks2, ki2, k1, k2, k3, _, alpha, s1_in, s2_in = self._values
        s1 = monod_substrate(alpha * dilution, mu1_max, ks1)
        roots = haldane_substrates(alpha * dilution, mu2_max, ks2, ki2)
        if s1 is None or roots is None:
            return None
        x1 = (s1_in - s1) / (alpha * k1)
        x2 = (s2_in - roots[0] + alpha * k2 * x1) / (alpha * k3)
        return [s1, x1, roots[0], x2] if x1 > 0 and x2 > 0 else None

    def greatest_dilution(self) -> float:
        p = self.parameters
        # Past the Haldane peak lies the fold; either biomass may wash out before it.
        low, high = 0.0, haldane_peak(p["mu2_max"], p["ks2"], p["ki2"]) / p["alpha"]
        if self.steady_state(high):
            return high
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.steady_state(middle) else (low, middle)
        return low
