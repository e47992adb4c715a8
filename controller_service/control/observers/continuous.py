"""What the observers of a continuous culture have in common."""

import math

from controller_service.control.component import Context


def require_dilution(kind: str, context: Context) -> None:
    """Raise `ValueError` unless the pump's value is a dilution rate."""
    if context.output_unit != "1/d":
        raise ValueError(
            f"{kind} needs a pump that sets the flow, but this one takes {context.output_unit}"
        )


def correction_gains(bandwidth: float, dt: float) -> tuple[float, float]:
    """Return the gains on a level and on its unknown change per step.

    They put both poles of the error at exp(-bandwidth dt), which is stable at any period.
    """
    return -math.expm1(-2 * bandwidth * dt), math.expm1(-bandwidth * dt) ** 2
