"""ADM1-R3: a digester of slurry, sludge or silage, whose gas is limited by hydrolysis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from plant_models.chemistry import Constants, fos_and_tac, fos_over_tac, larger, protons
from plant_models.digester import Digester

_TRANSFER, _DRY_PRESSURE = 200.0, 0.9672
"""Of CO2 into the headspace, in 1/d; and of the gas there without its water, in bar."""
_ACID_PER_GROWTH = 26.5447
_LONGEST_STEP = 0.045
"""Days: a little over an hour."""
_PH_SPAN, _PH_POINTS = (8.6, 5.6), 200
_SOURING = np.linspace(0.0, 0.9, 19)
"""Shares of the bicarbonate that acid may replace."""
_EXAMPLE_VS = 29.528091


def _products(ch: float, pr: float, li: float) -> tuple[float, float, float, float, float]:
    """Return the acid, methane, CO2, ammonia and bacteria that these rates of hydrolysis make."""
    return (
        0.6555 * ch + 0.9947 * pr + 1.7651 * li,
        0.081837 * ch + 0.069636 * pr + 0.19133 * li,
        0.2245 * ch + 0.10291 * pr - 0.64716 * li,
        -0.016932 * ch + 0.17456 * pr - 0.024406 * li,
        0.11246 * ch + 0.13486 * pr + 0.1621 * li,
    )


class Solids(Digester):
    """Weinrich and Nelles, Bioresource Technology 333 (2021) 125124.

    States are in g/L, but `ion`, the cations less the anions, in mol/L. `ch`, `pr` and `li` are
    degradable carbohydrate, protein and fat; `fast` is carbohydrate that degrades within hours, as
    DBFZ later added it. The feed is `vs_in` g/L of volatile solids, with a share of each. The
    defaults are the authors' example at 38 C. A toxic pulse slows the uptake of acetate.
    `alpha` is the share of the solids and the biomass that leaves with the flow, and
    `other_methane` is gas from what a log does not record, in mmol/L/d.

    Gas leaves as it is made: the headspace and the dissolved methane, which settle within hours,
    are left out. So the equations are not stiff, and a step takes microseconds.
    """

    kind = "solids"
    defaults: ClassVar = {
        "vs_in": _EXAMPLE_VS,
        "ac_share": 2.145006 / _EXAMPLE_VS,
        "fast_share": 0.0,
        "ch_share": 21.252807 / _EXAMPLE_VS,
        "pr_share": 4.749314 / _EXAMPLE_VS,
        "li_share": 1.380964 / _EXAMPLE_VS,
        "ammonium_in": 0.592295,
        "ion_in": 0.04875,
        "k_fast": 2.5,
        "k_ch": 0.25,
        "k_pr": 0.2,
        "k_li": 0.1,
        "k_m_ac": 0.4,
        "k_s_ac": 0.14,
        "k_i_nh3": 0.0306,
        "k_decay": 0.02,
        "alpha": 1.0,
        "temperature": 38.0,
        "other_methane": 0.0,
    }
    # Ours: a tenth either way on the feed and the methanogens, and a fifth on hydrolysis.
    ranges: ClassVar = {
        "vs_in": (0.9 * _EXAMPLE_VS, 1.1 * _EXAMPLE_VS),
        "k_ch": (0.2, 0.3),
        "k_m_ac": (0.36, 0.44),
        "k_i_nh3": (0.0275, 0.0337),
    }
    may_be_zero = (
        *(name for name in defaults if name.endswith("_share")),
        "ammonium_in",
        "ion_in",
        "other_methane",
    )
    influent = ("vs_in",)
    shares = tuple(name for name in defaults if name.endswith("_share"))
    cations = "ion_in"
    growth = ("k_m_ac",)
    # About the example's steady state, at 0.04 1/d.
    start: ClassVar = {
        **{"ac": 0.0495, "ic": 4.97, "ammonium": 0.964, "fast": 0.0, "ch": 2.96, "pr": 0.95},
        **{"li": 0.41, "bac": 1.93, "x_ac": 0.5215, "ion": 0.04875},
    }
    outputs = ("methane", "vfa", "ph", "fos_tac", "biogas", "ammonium", "alkalinity")
    fractions = ("alpha",)
    inlet_signals: ClassVar = {"vs_in": "vs_in"}
    units: ClassVar = {**dict.fromkeys(start, "g/L"), "ion": "mol/L"}
    least: ClassVar = (*[0.0] * (len(start) - 1), -math.inf)  # an acid feed has more anions
    floors: ClassVar = {"ac": 0.003, "ion": 1e-3} | dict.fromkeys(("fast", "ch", "pr", "li"), 0.01)

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        p, warmer = parameters, parameters["temperature"] - 38
        # Ours: rates halve with each 10 C below 38, and have doubled in a culture at 55.
        pace = 2 ** (-larger(-warmer, 0.0) / 10) * (1 + larger(warmer, 0.0) / 17)
        self._constants = Constants().at(p["temperature"])
        self._rates = [pace * p[f"k_{name}"] for name in ("fast", "ch", "pr", "li")]
        self._inlet = [p["vs_in"] * p[f"{name}_share"] for name in ("ac", "fast", "ch", "pr", "li")]
        self._fastest_growth, self._decay = pace * p["k_m_ac"], pace * p["k_decay"]

    def _most_growth(self, h: float, nitrogen: float) -> float:
        """Return the methanogens' growth rate with acetate to spare."""
        k_i, k = self.parameters["k_i_nh3"], self._constants.ammonium
        inhibition = (1 + h * h * h * 10**19.5) * (1 + nitrogen * k / (k + h) / k_i)
        return self._fastest_growth * nitrogen / (nitrogen + 0.0017) / inhibition

    def _escaping_co2(self, dissolved: float, methane: float) -> tuple[float, float]:
        """Return its flow, and that flow's slope by the dissolved CO2. All in mol/L and days.

        It leaves by its excess over Henry's law, under a gas that is made of both flows.
        """
        b = methane + _TRANSFER * (self._constants.henry * _DRY_PRESSURE - dissolved)
        root = (b * b + 4 * _TRANSFER * dissolved * methane + 1e-30) ** 0.5
        flow = (root - b) / 2
        return flow, _TRANSFER * (flow + methane) / root

    def _balances(self, state: Sequence[float], feed: float) -> tuple[Any, Any, Any]:
        """Return each state's change and loss rate; then H+, and the methane and CO2 that leave."""
        ac, ic, n, fast, ch, pr, li, bac, x_ac, ion = state
        p, k, k_decay = self.parameters, self._constants, self._decay
        k_fast, k_ch, k_pr, k_li = self._rates
        ac_in, fast_in, ch_in, pr_in, li_in = self._inlet
        h = protons(ac / 60, ic / 44, n / 17, ion, k)
        per_acid = self._most_growth(h, n) / (p["k_s_ac"] + ac)
        growth, decay = per_acid * ac * x_ac, k_decay * (bac + x_ac)
        acid, methane, co2, ammonia, bacteria = _products(
            k_fast * fast + k_ch * ch, k_pr * pr, k_li * li
        )
        methane = (methane + 6.7367 * growth) / 16
        escaping, slope = self._escaping_co2(ic / 44 * h / (k.carbonic + h), methane)
        out = p["alpha"] * feed
        changes = (
            feed * (ac_in - ac) + acid - _ACID_PER_GROWTH * growth,
            co2 + 18.4808 * growth - 44 * escaping - feed * ic,
            feed * (p["ammonium_in"] - n) + ammonia - 0.15056 * growth,
            feed * fast_in - (out + k_fast) * fast,
            feed * ch_in - (out + k_ch) * ch + 0.18 * decay,
            feed * pr_in - (out + k_pr) * pr + 0.77 * decay,
            feed * li_in - (out + k_li) * li + 0.05 * decay,
            bacteria - (out + k_decay) * bac,
            growth - (out + k_decay) * x_ac,
            feed * (p["ion_in"] - ion),
        )
        uptake, dying = _ACID_PER_GROWTH * per_acid * x_ac, k_decay - per_acid * ac
        solids = [out + rate for rate in (k_fast, k_ch, k_pr, k_li, k_decay, dying)]
        losses = (feed + uptake, feed + slope, feed, *solids, feed)
        return changes, losses, (h, methane, escaping)

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        return list(self._balances(state, feed)[0])

    def changes_and_losses(
        self, state: Sequence[float], feed: float
    ) -> tuple[Sequence[float], Sequence[float]]:
        return self._balances(state, feed)[:2]

    def loss_rates(self, state: Sequence[float], feed: float) -> Sequence[float]:
        return self.changes_and_losses(state, feed)[1]

    def fastest_rate(self, feed: float) -> float:
        """What is faster than this only follows the rest."""
        return 0.5 / _LONGEST_STEP

    def advance(self, dt: float, feed: float) -> None:
        violence = 10 * max(feed, self._rates[0] * self.state[3])  # of a dose, or its fast part
        steps = math.ceil(dt * max(1 / _LONGEST_STEP, min(violence, 1e4)))
        for _ in range(steps):
            self.exponential_step(dt / steps, feed)

    def measure(self) -> dict[str, float]:
        """`biogas` is dry, `ammonium` in g/L of ammonia, and `alkalinity` the TAC in g/L."""
        (ac, ic, n, *_), (h, methane, co2) = self.state, self._balances(self.state, 0.0)[2]
        fos, tac = fos_and_tac(h, ac / 60, ic / 44, n / 17)
        other = self.parameters["other_methane"]
        return {
            "methane": 1000 * methane + other,
            "vfa": 1000 * ac / 60,
            "ph": -(math.log10(h) if isinstance(h, float) else np.log10(h)),
            "fos_tac": fos_over_tac(fos, tac),
            "biogas": 1000 * (methane + co2) + other,
            "ammonium": n,
            "alkalinity": tac / 1000,
        }

    def _souring(self, first: float) -> tuple[Any, Any]:
        """Return ever more acid from `first` on, with the growth rate at each. CO2 stays."""
        (_, ic, n, *_, ion), k = self.state, self._constants
        h = self._balances(self.state, 0.0)[2][0]
        bicarbonate = larger(ion + n / 17 - first / 60, 1e-4)
        lost = np.multiply.outer(_SOURING, bicarbonate)
        acid, h = (
            first + 60 * lost,
            k.carbonic * ic / 44 * h / (k.carbonic + h) / (bicarbonate - lost),
        )
        return acid, self._most_growth(h, n) * acid / (self.parameters["k_s_ac"] + acid)

    @property
    def inhibiting_vfa(self) -> float:
        acid, growth = self._souring(0.0)
        return float(1000 * acid[growth.argmax()] / 60)

    def critical_feed(self) -> float:
        """Here: the feed whose acid the methanogens that there are can take up, at their best."""
        ac_in, fast_in, ch_in, pr_in, li_in = self._inlet
        ac, *_, x_ac, _ = self.state
        uptake = _ACID_PER_GROWTH * x_ac * self._souring(ac)[1].max(axis=0)
        made = ac_in + _products(fast_in + ch_in, pr_in, li_in)[0]
        return (uptake + 1e-9) / (made + 1e-9)  # type: ignore[no-any-return]

    def _at_rest(self, dilution: float, ac: float) -> list[float]:
        """Return the state that is in balance with this much acetate, but for its CO2."""
        p, (ac_in, *inlet), rates = self.parameters, self._inlet, self._rates
        out = p["alpha"] * dilution
        leaving = out + self._decay

        def state(decay: float) -> list[float]:
            fed = zip(inlet, (0.0, 0.18, 0.77, 0.05), rates, strict=True)
            solids = [(dilution * x + part * decay) / (out + rate) for x, part, rate in fed]
            fast, ch, pr, li = (rate * x for rate, x in zip(rates, solids, strict=True))
            acid, _, _, ammonia, bacteria = _products(fast + ch, pr, li)
            growth = (dilution * (ac_in - ac) + acid) / _ACID_PER_GROWTH
            n = p["ammonium_in"] + (ammonia - 0.15056 * growth) / dilution
            return [ac, 0.0, n, *solids, bacteria / leaving, growth / leaving, p["ion_in"]]

        # Dead biomass is fed again, and the biomass is linear in how much that is.
        without, with_one = (self._decay * sum(state(decay)[7:9]) for decay in (0.0, 1.0))
        return state(without / (1 - with_one + without))

    def steady_state(self, dilution: float) -> list[float] | None:
        """It is at the highest pH at which as much CO2 leaves as is made."""
        if not dilution > 1e-12:
            return None
        p, k, (high, low) = self.parameters, self._constants, _PH_SPAN
        leaving = p["alpha"] * dilution + self._decay
        clean, with_one = (np.array(self._at_rest(dilution, ac))[:, None] for ac in (0.0, 1.0))
        for _ in range(4):  # each time on a finer grid
            ph = np.linspace(high, low, _PH_POINTS)
            h: Any = 10**-ph
            state = clean
            with np.errstate(all="ignore"):
                for _ in range(4):  # acetate changes the ammonia only a little
                    spare = self._most_growth(h, np.maximum(state[2], 0)) - leaving
                    state = clean + (with_one - clean) * p["k_s_ac"] * leaving / larger(spare, 1e-9)
                ac, _, n, *_ = state
                charge = n / 17 * h / (h + k.ammonium) - ac / 60 * k.acetic / (k.acetic + h)
                state[1] = 44 * (p["ion_in"] + charge) * (1 + h / k.carbonic)
                loses_co2 = np.array(self.derivatives(list(state), dilution)[1]) < 0
            found = np.flatnonzero(loses_co2 & (spare > 0) & (state[[1, 8]].min(axis=0) > 0))
            if not len(found):
                return None
            high, low = ph[max(found[0] - 1, 0)], ph[found[0]]
        return [float(x) for x in state[:, found[0]]]

    def greatest_dilution(self) -> float:
        low, high = 0.0, self._fastest_growth / self.parameters["alpha"]
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if self.steady_state(middle) else (low, middle)
        return low
