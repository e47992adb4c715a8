"""Acids and bases in a digester. Concentrations are in mol/L. All of it also works on arrays."""

from typing import NamedTuple

import numpy as np

_KELVIN, _AT_38_C = 273.15, 311.15
CACO3 = 50.04
"""The grams of calcium carbonate that take up a mole of acid."""


def larger(one: float, other: float) -> float:
    if type(one) is float and type(other) is float:
        return one if one > other else other
    return np.maximum(one, other)  # type: ignore[no-any-return]


class Constants(NamedTuple):
    """Of dissociation; and Henry's for CO2, in mol/L per bar."""

    acetic: float = 1.7378e-5
    carbonic: float = 4.93707e-7
    ammonium: float = 1.11029e-9
    henry: float = 0.025

    def at(self, celsius: float) -> "Constants":
        """Move them from 38 C by van 't Hoff's law, with the enthalpies of ADM1 in J/mol."""
        step = 2.718281828459045 ** ((1 / _AT_38_C - 1 / (celsius + _KELVIN)) / 8.3145)
        return Constants(
            self.acetic,
            self.carbonic * step**7646,
            self.ammonium * step**51965,
            self.henry * step**-19410,
        )


def _two_bases(first: float, k1: float, second: float, k2: float, charge: float) -> float:
    """Return the H+ at which two weak acids of these totals have given up so much charge."""
    charge = larger(charge, 1e-6)
    b = charge * (k1 + k2) - first * k1 - second * k2
    c = k1 * k2 * larger(first + second - charge, 1e-6)
    root: float = (b * b + 4 * charge * c) ** 0.5
    return (root - b) / (2 * charge)


def protons(acid: float, carbon: float, nitrogen: float, ion: float, k: Constants) -> float:
    """Solve the charge balance. `ion` is the cations less the anions.

    Where ammonia matters, the acid is all dissociated, and so two quadratics do it: one for the
    ammonia, and one for H+. The charge of H+ and OH- is too small to count.
    """
    h = _two_bases(carbon, k.carbonic, nitrogen, k.ammonium, ion + nitrogen - acid)
    return _two_bases(carbon, k.carbonic, acid, k.acetic, ion + nitrogen * h / (h + k.ammonium))


def fos_and_tac(h: float, acid: float, carbon: float, nitrogen: float) -> tuple[float, float]:
    """Return FOS in mg/L of acetic acid, and TAC in mg/L of CaCO3.

    This is Nordmann's titration of 20 mL with 0.1 N acid, to pH 5.0 and on to 4.4. FOS is not VFA:
    bicarbonate takes acid between the two end points too.
    """
    acetic, carbonic, ammonium, _ = Constants()
    now, first, second = (
        acid * acetic / (acetic + at)
        + carbon * carbonic / (carbonic + at)
        + nitrogen * ammonium / (ammonium + at)
        - at
        for at in (h, larger(h, 1e-5), larger(h, 10**-4.4))
    )
    return larger(500 * (1.66 * 200 * (first - second) - 0.15), 0.0), 250 * 200 * (now - first)


def fos_over_tac(fos: float, tac: float) -> float:
    """Return the ratio; 10 for a sample so sour that it has next to no TAC."""
    return (fos + 1e-9) / larger(tac, 0.1 * fos + 1e-10)
