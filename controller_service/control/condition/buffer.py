"""The bicarbonate that a pH stands for."""

import math

from controller_service.control.numerics import clip

_CO2, _PK = 10.0, 6.31
"""The CO2 that is dissolved under 0.37 bar of it at 35 C, in mmol/L; and its pK."""


def bicarbonate(ph: float) -> float:
    """Return it in mmol/L, by Henderson and Hasselbalch."""
    return _CO2 * math.pow(10, clip(ph, 4.0, 8.5) - _PK)
