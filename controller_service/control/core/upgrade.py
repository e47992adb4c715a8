"""Brings a controller's state, as an earlier release saved it, up to date."""

from collections.abc import Mapping
from typing import Any

VERSION = 6

_RENAMED_IN_2 = {
    "supervisor": {"blind_for": "signal_fault_for"},
    "time": {"usual": "usual_scan", "lost": "link_lost", "broken": "has_gap"},
    "pump": {"found": "setting"},
    "drive": {"fading": "transfer_left"},
    "guard": {"vfa_share": "vfa_factor", "ph_share": "ph_factor"},
}


def upgrade(saved: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the state in the present version. Raise `ValueError` for a later one."""
    version = saved.get("version", 1)
    if version > VERSION:
        raise ValueError("this state was saved by a newer release")
    for step in (_from_1, _from_2, _from_3, _from_4, _from_5)[version - 1 :]:
        saved = step(saved)
    return saved


def _from_1(saved: Mapping[str, Any]) -> dict[str, Any]:
    new = dict(saved)
    for part, names in _RENAMED_IN_2.items():
        new[part] = {names.get(key, key): value for key, value in saved[part].items()}
    drive = saved["drive"]
    if drive["output"] is None:
        owner = "unknown" if drive["handover"] else "nobody"
    elif drive["written"]:
        owners = {None: "law", "rejoin": "law_away", "fade": "fallback", "align": "operator"}
        owner = owners[drive["handover"]]
    else:
        owner = "plant"
    new["supervisor"]["owner"] = owner
    return new


def _from_2(saved: Mapping[str, Any]) -> dict[str, Any]:
    lab = {
        name: [{"value": signal["entered"], "age": signal["age"], "is_new": False}]
        for name, signal in saved["signals"].items()
        if signal["entered"] is not None
    }
    # A latch of unknown cause counts as a trip's, which is the lower feed.
    supervisor = {**saved["supervisor"], "tripped": saved["supervisor"]["latched"] is not None}
    ramp = {"usual": saved["drive"]["output"] or None}
    return {**saved, "supervisor": supervisor, "lab": lab, "ramp": ramp, "vitals": {}, "recent": {}}


def _from_3(saved: Mapping[str, Any]) -> dict[str, Any]:
    return {**saved, "loading": {}, "programme": {}, "counters": {}, "doser": {}, "means": {}}


def _from_4(saved: Mapping[str, Any]) -> dict[str, Any]:
    drive = {**saved["drive"]}
    if not drive.get("transfer_left"):  # a transfer of no length has left its offset behind
        drive["offset"] = 0.0
    return {**saved, "drive": drive, "task": None, "display": {}}


def _from_5(saved: Mapping[str, Any]) -> dict[str, Any]:
    return {**saved, "shelved": {}}
