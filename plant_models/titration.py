"""FOS/TAC, by Nordmann's titration of 20 mL with 0.1 N acid, to pH 5.0 and on to 4.4."""

_ACID, _CARBONIC, _AMMONIUM = 1.7378e-5, 4.93707e-7, 1.11029e-9


def fos_and_tac(ph: float, acids: float, carbon: float, nitrogen: float) -> tuple[float, float]:
    """Return FOS in mg/L of acetic acid, and TAC in mg/L of CaCO3. The totals are in mol/L.

    FOS is not VFA: bicarbonate takes acid between the two end points too.
    """

    def bases(at: float) -> float:
        h = 10**-at
        pairs = ((acids, _ACID), (carbon, _CARBONIC), (nitrogen, _AMMONIUM))
        return sum(total * k / (k + h) for total, k in pairs) - h

    first = 200 * (bases(ph) - bases(min(ph, 5.0)))  # mL
    second = 200 * (bases(min(ph, 5.0)) - bases(min(ph, 4.4)))
    return max(500 * (1.66 * second - 0.15), 0.0), 250 * first


def fos_tac(ph: float, acids: float, carbon: float, nitrogen: float) -> float:
    """Return their ratio; 10 for a sample so sour that it has next to no TAC."""
    fos, tac = fos_and_tac(ph, acids, carbon, nitrogen)
    return fos / tac if tac > 0.1 * fos else 10.0
