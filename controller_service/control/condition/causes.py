"""The likely cause of a digester's trouble, where its signs tell."""

from collections.abc import Mapping

from controller_service.control.condition.acid import ENTRY_LASTS
from controller_service.control.condition.gas import NO_GAS
from controller_service.control.condition.judging import Finding, kinds_of
from controller_service.control.condition.memory import Memory
from controller_service.control.condition.track import ODD
from controller_service.control.condition.verdict import Cause

_COLD = 2.0
"""Kelvin below the usual temperature."""
_INHIBITING_AMMONIUM = 120.0
"""In mmol/L: 1.7 g/L of nitrogen, from where it is usually taken to inhibit."""
_CHANGED = 0.25
"""The fraction by which ammonium or the alkalinity must have moved to be a cause."""
_LOAD_ACTS_FOR = 5.0
"""Days."""

EXPLANATIONS: Mapping[Cause | None, str] = {
    "overload": "Probably an overload: more has gone in than the digester is used to.",
    "inhibition": "Probably an inhibition: acid builds up and gas is lacking, at the usual load.",
    "ammonia": "Probably ammonia: it has reached a level that inhibits the methanogens.",
    "cold": "Probably cold: the digester is cooler than usual.",
    "lost_buffer": "Probably a lost buffer: the alkalinity is lower than acid explains.",
    "weak_feed": "Probably a weak feed, as there is no sign of acid. A gas leak looks the same.",
    "meter_fault": "Probably a meter's fault: no other sign agrees with it.",
    None: "The signs do not tell the cause.",
}


def lost_alkalinity(memory: Memory) -> float:
    """Return what has gone since the record began, or lacks to the fixed limit, in mmol/L."""
    track = memory.track("alkalinity")
    return max(track.at_first, track.signal.limit or 0.0) - track.lately if track else 0.0


def cause_of(memory: Memory, finding: Finding) -> Cause | None:
    """What is measured directly comes first, as it also lowers the gas and raises the acids."""
    if cause := _measured_cause(memory):
        return cause
    kinds, off = kinds_of(finding.odd), memory.gas.off_by
    has_clean_sample = memory.now - memory.sampled_at < 1 and not memory.found
    if kinds == {"methane"} and finding.verdict == "watch":
        if not (memory.track("ph") or has_clean_sample or memory.gas.is_meter_dead):
            return None
        has_new_batch = memory.now - memory.batch_at < ENTRY_LASTS
        return "weak_feed" if has_new_batch or 1 + off > NO_GAS else "meter_fault"
    if kinds == {"ph"} and has_clean_sample:
        return "meter_fault" if memory.track("alkalinity") else None
    if not finding.is_confirmed or (finding.verdict == "watch" and len(kinds) < 2):
        return None
    is_new = memory.now - memory.calm_at < 2
    if (is_new and memory.is_overloaded) or memory.overloaded_at > memory.calm_at - _LOAD_ACTS_FOR:
        return "overload"
    is_gas_low = "methane" in kinds and off < 0
    has_acid = bool(kinds & {"acid", "ph"} or memory.found)
    return "inhibition" if has_acid and (is_gas_low or memory.gas_low_at > memory.calm_at) else None


def _measured_cause(memory: Memory) -> Cause | None:
    track = memory.track("temperature")
    if track and track.is_known and track.at() - track.latest.value >= _COLD:
        return "cold"
    if track := memory.track("ammonium"):
        has_risen = track.lately > (1 + _CHANGED) * track.at_first or track.latest.score > ODD
        # A digester that is used to much ammonia has other causes as often as any other has.
        if has_risen and track.latest.value > _INHIBITING_AMMONIUM:
            return "ammonia"
    if track := memory.track("alkalinity"):
        acid = memory.all_acid_then if memory.found else 0.0
        if lost_alkalinity(memory) - acid > _CHANGED * track.at_first:
            return "lost_buffer"
    return None
