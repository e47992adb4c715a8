"""The limits that a plan must keep, as they stand on the model's own scale."""

from collections.abc import Mapping
from typing import NamedTuple

from controller_service.control.component import Sample
from controller_service.control.condition.buffer import bicarbonate

_LEAST_VFA = 0.1


class AcidLimits(NamedTuple):
    vfa_max: float
    ph_min: float | None


def on_model(
    limits: AcidLimits, sample: Sample, estimated: Mapping[str, float], ph_bias: float | None
) -> AcidLimits:
    """`ph_bias` is what the pH meter reads above the model.

    A model with no pH gets a limit on VFA instead: the acid that the bicarbonate can still take.
    """
    vfa_max, ph_min = limits
    if ph_min is None or "ph" in estimated:
        return AcidLimits(vfa_max, ph_min and ph_min - (ph_bias or 0.0))
    if ph := sample.lowest_ph or sample.values.get("ph"):
        room = bicarbonate(ph) - bicarbonate(ph_min)
        vfa_max = min(vfa_max, max(estimated["vfa"] + room, _LEAST_VFA))
    return AcidLimits(vfa_max, None)
