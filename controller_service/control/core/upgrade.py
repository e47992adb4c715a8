"""Brings a controller's state, as an earlier release saved it, up to date."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.control.condition.buffer import bicarbonate
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.record.history import History
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import PUMP

VERSION = 10
AS_CONFIG = "as the config"
"""In place of a plan from before version 7, which kept no unit."""
_LEARNED_IN_8 = {PUMP: "load", "methane": "gas", "ph": "ph", "vfa": "vfa", "fos_tac": "ratio"}
_ACID_WORTH_KEEPING = 7.0
"""In mmol/L."""
_TROUBLED_DAYS = 3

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
    steps = _from_1, _from_2, _from_3, _from_4, _from_5, _from_6, _from_7, _from_8
    for step in steps[version - 1 :]:
        saved = step(saved)
    return {**saved, "version": VERSION}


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


def _from_6(saved: Mapping[str, Any]) -> dict[str, Any]:
    law, loading, programme = saved["law"], saved["loading"], {**saved["programme"]}
    feed = {
        "plan": AS_CONFIG,
        "manual": None,
        "batch": loading.get("batch", {}),
        "configured": loading.get("configured", []),
    }
    if law["kind"] == "planned":
        law = {**law, "state": {**law["state"], "tolerated_feed": law["state"].get("borne")}}
    if programme.get("ramps_from") is not None:
        programme["ramps_from"] = {"number": programme["ramps_from"]}
    first = programme.get("started_from")
    programme["first_amount"] = None if first is None else {"number": first}
    programme["corners"] = [] if first is None else [[0.0, first]]
    doser, time = saved["doser"], saved["time"]
    return {
        **saved,
        "law": law,
        "feed": feed,
        "programme": programme,
        "programme_watch": {"sure": programme.get("elapsed", 0.0)},
        "doser": {
            **doser,
            "opened": int(doser.get("start") is not None),
            "planned": doser.get("amount", 0.0),
            "was_asked_for": True,
            "day_is_date": time.get("date") is not None,
        },
        "dose_times": {"start": doser.get("start"), "interval": doser.get("interval", 0.0)},
        "dose_watch": {},
    }


def _from_7(saved: Mapping[str, Any]) -> dict[str, Any]:
    """Each day's load was kept with the VS of its time, which only the config can undo."""
    now, lab = saved["time"].get("now", 0.0), saved["lab"]
    record = [
        ["result", name, now - r["age"], r["value"], r.get("sampled_at"), r.get("id"), is_trusted]
        for name, results in lab.items()
        for r in results
        for is_trusted in [not r.get("doubtful")]
    ]
    stated = {
        name: [{**r, "stated": None if r.get("doubtful") else False} for r in results]
        for name, results in lab.items()
    }
    days, start = [], now
    for length, load, methane in reversed(saved["loading"].get("days", [])):
        days.append([start := start - length, 0.0, length, load, length, methane])
    loading = {"days": days[::-1], "holds_loads": True}
    return {
        **saved,
        "lab": stated,
        "record": record,
        "loading": loading,
        "run_watch": {},
        "downtime": {},
    }


def _from_8(saved: Mapping[str, Any]) -> dict[str, Any]:
    """The history begins with the days of the yield, after some that stand for what was usual.

    If `planned` had seen acid, its last readings stand for the last days.
    """
    now, history, days = saved["time"].get("now", 0.0), History(), saved["loading"].get("days", [])
    law = saved["law"]["state"] if saved["law"]["kind"] == "planned" else {}
    learned = {**saved.get("vitals", {}), **{key: x for key, x in law.items() if x is not None}}
    learned.setdefault("usual_load", learned.get("usual_feed"))
    for start, _, seen, pumped, gas_seen, methane in days:
        for name, total, length in ((PUMP, pumped, seen), ("methane", methane, gas_seen)):
            if length:
                history.add_flow(name, total / length, min(start + seen, now), length)
    acid = learned.get("acid", 0.0)
    if acid > _ACID_WORTH_KEEPING and learned.get("ph") and learned.get("usual_ph"):
        without_acid = learned["ph"] + math.log10(1 + acid / bicarbonate(learned["ph"]))
        learned["usual_ph"] = max(learned["usual_ph"], without_acid)
    troubled = _TROUBLED_DAYS * (acid > _ACID_WORTH_KEEPING)
    last_usual = -max(len(days), troubled)
    for day in (*range(last_usual - WEEK + 1, last_usual + 1), *range(1 - troubled, 1)):
        for name, key in _LEARNED_IN_8.items():
            is_usual = day <= last_usual or (name == PUMP and day < 0)
            value = learned.get(f"usual_{key}" if is_usual else key)
            if value is None or saved["lab"].get(name):
                continue
            if name not in (PUMP, "methane"):
                history.add_level(name, value, now + day, is_new=True)
            elif not days:
                history.add_flow(name, value, now + day, 1.0)
    holds_loads = bool(days and saved["loading"].get("holds_loads"))
    return {
        **saved,
        "history": {"days": history.days, "latest": history.latest, "holds_loads": holds_loads},
        "assessor": {"judged_at": now},
    }


def with_units(saved: Mapping[str, Any], setup: ControllerSetup) -> dict[str, Any]:
    """Give units to the plan and the programme of a state from before version 7.

    What equals the config's was typed there. Anything else stayed true in VS or COD if the config's
    plan was written in these, and so goes on doing that.
    """
    law = setup.catalogue.laws.get(saved["law"]["kind"], setup.catalogue.laws[setup.law])
    own = setup.typed_law.get(setup.catalogue.laws[setup.law].main_feed_key() or "")
    steps = setup.programme.steps if setup.programme else ()
    written = list(filter(None, [own, *(step.typed for step in steps)]))
    first_ones = [own, *(step.typed for step in steps[:1])]
    example = next((amount for amount in first_ones if amount and amount.basis), None)

    def typed(value: Any) -> dict[str, Any] | None:
        if not isinstance(value, float):
            return None
        equal = (a for a in written if math.isclose(setup.scale.feed(a), value, rel_tol=1e-9))
        amount = next(equal, example and setup.scale.in_unit_of(example, value))
        return amount.model_dump() if amount else None

    programme = {**saved["programme"]}
    if (plan := programme.get("saved_plan")) and plan["target"] == "feed":
        with_typed = [{**step, "typed": typed(step["value"])} for step in plan["steps"]]
        programme["saved_plan"] = {**plan, "steps": with_typed}
        if first := programme["ramps_from"]:
            fed = example and setup.scale.in_unit_of(example, first["number"]).model_dump()
            programme["ramps_from"] = fed or first
    feed = {**saved["feed"], "plan": typed(saved["law"]["parameters"].get(law.main_feed_key()))}
    parameters = saved["law"]["parameters"]
    feed["others"] = {
        key: amount.model_dump()
        for key, amount in setup.typed_law.items()
        if key != law.main_feed_key() and parameters.get(key) == setup.scale.feed(amount)
    }
    return {**saved, "feed": feed, "programme": programme}
