"""ADM1, the IWA's standard digester: far richer than the models that the papers' laws assume."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from plant_models.base import Plant, PlantError
from plant_models.bsm2 import WIDTH, Vector, library
from plant_models.chemistry import fos_and_tac, fos_over_tac
from plant_models.souring import SOUR_PH

_KELVIN = 308.15
_RT = 0.083145 * _KELVIN
"""In bar m3/kmol."""
_WARMING = 1 / 298.15 - 1 / _KELVIN
_VAPOUR = 0.0313 * math.exp(5290 * _WARMING)
_WATER_PRODUCT = 1e-14 * math.exp(55900 * _WARMING / 8.3145)
_FLOW = 35
"""Where the influent vector holds its flow, in m3/d."""
_ATMOSPHERE, _VENT = 93, 99
"""Where the parameter vector holds the outside pressure, and the gas pipe's conductance."""

_KINETICS = {
    # name: (place in the parameter vector, value)
    "k_dis": (41, 0.5),
    "k_hyd_ch": (42, 10.0),
    "k_hyd_pr": (43, 10.0),
    "k_hyd_li": (44, 10.0),
    "k_m_su": (46, 30.0),
    "k_m_aa": (50, 50.0),
    "k_m_fa": (52, 6.0),
    "k_m_c4": (55, 20.0),
    "k_m_pro": (58, 13.0),
    "k_m_ac": (61, 8.0),
    "k_s_ac": (62, 0.15),
    "k_i_nh3": (63, 0.0018),
    "k_m_h2": (66, 35.0),
}
_ORGANIC = {
    **dict.fromkeys(("s_aa", "s_fa", "s_va", "s_bu", "s_pro", "s_ac"), 0.001),
    **{"s_su": 0.01, "s_i": 0.02, "x_xc": 2.0, "x_ch": 5.0, "x_pr": 20.0, "x_li": 5.0, "x_i": 25.0},
}
"""The part of the influent that `strength` scales."""
_OTHER = {
    **dict.fromkeys(("x_aa", "x_fa", "x_c4", "x_pro", "x_ac", "x_h2"), 0.01),
    **{"s_h2": 1e-8, "s_ch4": 1e-5, "s_ic": 0.04, "s_in": 0.01, "s_cat": 0.04, "s_an": 0.02},
}
_SETTABLE = ("x_xc", "x_ch", "x_pr", "x_li", "x_i", "s_su", "s_ac", "s_ic", "s_in", "s_cat", "s_an")
_INLET = {f"{name}_in": (_ORGANIC | _OTHER)[name] for name in _SETTABLE}

_ACIDS = {"va": 208.0, "bu": 160.0, "pro": 112.0, "ac": 64.0}
"""gCOD per mole."""
_SOLUBLE = ("s_su", "s_aa", "s_fa", "s_va", "s_bu", "s_pro", "s_ac", "s_i")

_BENCHMARK_DILUTION = 0.05
_JACOBIAN_USES = 10


class ADM1(Plant):
    """Rosen and Jeppsson, "Aspects on ADM1 implementation within the BSM2 framework", at 35 C.

    The equations are those of bsm2-python. Influent and default start are the report's
    steady-state case, at a dilution of 0.05 1/d. States are in gCOD/L, but carbon, nitrogen and
    the salts in mol/L. `strength` scales the influent's organic matter, `sugar` adds gCOD/L of
    monosaccharide, and a toxic pulse slows the uptake of acetate. `vfa` is the sum of the four
    acids, `cod` is soluble COD without dissolved gases, and `alkalinity` the TAC in g/L.
    """

    kind = "adm1"
    defaults: ClassVar = {
        "strength": 1.0,
        "sugar": 0.0,
        **_INLET,
        **{name: value for name, (_, value) in _KINETICS.items()},
    }
    # Ours: a tenth either way on the feed and on what limits the methanogens, more on hydrolysis.
    ranges: ClassVar = {
        "strength": (0.9, 1.1),
        "k_dis": (0.4, 0.6),
        "k_m_pro": (11.7, 14.3),
        "k_m_ac": (7.2, 8.8),
        "k_s_ac": (0.135, 0.165),
        "k_i_nh3": (0.00162, 0.00198),
    }
    may_be_zero = ("sugar", *_INLET)
    influent = ("strength",)
    shares = tuple(f"{name}_in" for name in _SETTABLE if name in _ORGANIC)
    cations, anions = "s_cat_in", "s_an_in"
    growth = ("k_m_ac",)
    # fmt: off
    start: ClassVar = {
        "s_su": 0.01195483, "s_aa": 0.00531474, "s_fa": 0.0986214, "s_va": 0.01162501,
        "s_bu": 0.01325073, "s_pro": 0.01578367, "s_ac": 0.1976297169, "s_h2": 2.359451e-7,
        "s_ch4": 0.05508878, "s_ic": 0.1526778706, "s_in": 0.1302298158, "s_i": 0.3286977,
        "x_xc": 0.3086977, "x_ch": 0.02794724, "x_pr": 0.1025741, "x_li": 0.02948305,
        "x_su": 0.420166, "x_aa": 1.179172, "x_fa": 0.2430353, "x_c4": 0.4319211,
        "x_pro": 0.1373059, "x_ac": 0.7605627, "x_h2": 0.317023, "x_i": 25.6174,
        "s_cat": 0.04, "s_an": 0.02,
        # The ions enter the charge balance, a difference of large numbers: they need every digit.
        "s_hva": 0.0115962470726, "s_hbu": 0.0132208262485, "s_hpro": 0.0157427831916,
        "s_hac": 0.1972411554365, "s_hco3": 0.1427774793921, "s_nh3": 0.0040909284584,
        "s_gas_h2": 1.024104e-5, "s_gas_ch4": 1.62560721, "s_gas_co2": 0.01415053468,
    }
    # fmt: on
    outputs = ("methane", "vfa", "cod", "ph", "fos_tac", "alkalinity")

    def __init__(
        self,
        parameters: Mapping[str, float] | None = None,
        start: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(parameters, start)
        if start and start.keys() - {"dilution"}:
            # A state given by hand leaves the ions out of balance for an instant.
            self.advance(1e-6, 0.0)

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        inlet = _ORGANIC | _OTHER | {name: parameters[f"{name}_in"] for name in _SETTABLE}
        for name in _ORGANIC:
            inlet[name] *= parameters["strength"]
        inlet["s_su"] += parameters["sugar"]
        self._inlet = _padded([inlet.get(name, 0.0) for name in self.start])

    @classmethod
    def inlet_parameters(cls) -> tuple[str, ...]:
        return (*super().inlet_parameters(), "sugar")

    def _arguments(self, feed: float) -> tuple[Vector, Vector, float, Vector]:
        inlet, volumes = self._inlet.copy(), library().volumes
        inlet[_FLOW] = feed * volumes[0]
        kinetics = library().parameters.copy()
        for name, (place, _) in _KINETICS.items():
            kinetics[place] = self.parameters[name]
        return inlet, kinetics, _KELVIN, volumes

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        rates = library().equations(0.0, _padded(state), *self._arguments(feed))
        return [float(rate) for rate in rates[: len(self.start)]]

    def _integrate(self, state: Sequence[float], dt: float, feed: float) -> list[float]:
        from scipy.integrate import ODEintWarning, odeint

        requests, slopes = 0, np.zeros((WIDTH, WIDTH))

        def jacobian(_: float, y: Vector, *arguments: Any) -> Vector:
            # LSODA asks anew whenever its step has grown, which is most of a short run's work.
            # A stale answer can only slow its iteration; the error test keeps the accuracy.
            nonlocal requests
            if requests % _JACOBIAN_USES == 0 or dt > 0.25:
                steps = 1e-8 * np.maximum(np.abs(y), 1e-6)
                moved = [equations(0.0, row, *arguments) for row in y + np.diag(steps)]
                slopes[:] = (np.array(moved) - equations(0.0, y, *arguments)).T / steps
            requests += 1
            return slopes

        equations = library().equations
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                states = odeint(
                    equations,
                    _padded(state),
                    [0.0, dt],
                    args=self._arguments(feed),
                    Dfun=jacobian,
                    tfirst=True,
                    rtol=1e-6,
                    atol=1e-10,
                    # LSODA begins as a non-stiff method, and at rest it would begin with a leap.
                    h0=min(1e-10, dt),
                    mxstep=200_000,
                )
        except (ODEintWarning, ArithmeticError, ValueError) as error:
            cause = str(error).partition(" Run with")[0]
            raise PlantError(f"adm1 could not be integrated: {cause}") from None
        return [max(x, 0.0) for x in states[1, : len(self.start)].tolist()]

    def advance(self, dt: float, feed: float) -> None:
        if dt > 1e-12:
            self.state = self._integrate(self.state, dt, feed)

    def measure(self) -> dict[str, float]:
        x = dict(zip(self.start, self.state, strict=True))
        methane = x["s_gas_ch4"] / 64
        pressure = _RT * (methane + x["s_gas_h2"] / 16 + x["s_gas_co2"]) + _VAPOUR
        constants = library().parameters
        vented = max(constants[_VENT] * (pressure - constants[_ATMOSPHERE]), 0.0)
        acids, ph = sum(x[f"s_{acid}"] / cod for acid, cod in _ACIDS.items()), _ph(x)
        fos, tac = fos_and_tac(10**-ph, acids, x["s_ic"], x["s_in"])
        return {
            "methane": float(1000 * vented * methane / library().volumes[0]),
            "vfa": 1000 * acids,
            "cod": sum(x[name] for name in _SOLUBLE),
            "ph": ph,
            "fos_tac": fos_over_tac(fos, tac),
            "alkalinity": tac / 1000,
        }

    def steady_state(self, dilution: float) -> list[float] | None:
        """Get there as an operator would, in small steps: one large step sours the digester."""
        if not 1e-4 <= dilution <= 10:
            return None
        state, feed = list(self.start.values()), min(_BENCHMARK_DILUTION / 2, dilution)
        while True:
            arrived = feed == dilution
            state = self._integrate(state, (200 if arrived else 8) / feed, feed)
            if _ph(dict(zip(self.start, state, strict=True))) < SOUR_PH:
                return None
            if arrived:
                return state
            feed = min(feed * (1.5 if feed < 0.08 else 1.08), dilution)


def _padded(values: Sequence[float]) -> Vector:
    vector = np.zeros(WIDTH)
    vector[: len(values)] = values
    return vector


def _ph(x: Mapping[str, float]) -> float:
    """Solve the charge balance: H+ - OH- makes up what the other ions leave."""
    acids = sum(x[f"s_h{acid}"] / cod for acid, cod in _ACIDS.items())
    surplus = x["s_cat"] + x["s_in"] - x["s_nh3"] - x["s_hco3"] - acids - x["s_an"]
    return -math.log10((math.sqrt(surplus * surplus + 4 * _WATER_PRODUCT) - surplus) / 2)
