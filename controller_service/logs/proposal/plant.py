"""What kind of digester a log is of: its size, its feedstock and its model."""

import re
from dataclasses import dataclass

import numpy as np

from controller_service.config.feedstock import KINDS
from controller_service.config.units import converts
from controller_service.control.feeding.feedstock import MOLAR_VOLUME
from controller_service.control.signals.readings import FEED
from controller_service.control.signals.table import VS_IN
from controller_service.logs.proposal.headings import FEEDSTOCK_WORDS
from controller_service.logs.proposal.survey import Survey
from controller_service.logs.types import Log, hold_forward

_RETENTION = {
    None: 1.0,
    "sewage_sludge": 20.0,
    "cattle_slurry": 25.0,
    "pig_slurry": 25.0,
    "food_waste": 40.0,
    "maize_silage": 60.0,
    "grass_silage": 60.0,
}
"""A usual retention in days, by feedstock. None is wastewater."""
_BY_METHANE = {3: None, 12: "sewage_sludge", 35: "cattle_slurry", 90: "food_waste"}
"""The feedstock that gives up to so many litres of methane from a litre. Beyond: silage."""
_BY_SOLIDS = {45: "sewage_sludge", 130: "cattle_slurry", 260: "food_waste"}
"""The same for its VS in g/L."""
_FAST = 5.0
"""Days of retention below which solids cannot digest."""
_SHORTEST, _LONGEST = 2 / 24, 1000.0
"""Days of retention, beyond which a column or a unit is wrong."""
_YIELDS = (30.0, 1100.0)
"""The same in NL of methane per kg of VS. Pure fat gives about 1,000."""


@dataclass(frozen=True)
class Plant:
    """The guesses, each with its reason."""

    volume: float = 1.0
    """In litres."""
    volume_reason: str = ""
    kind: str | None = "cattle_slurry"
    """Of feedstock. None for wastewater."""
    kind_reason: str = ""
    vs: float | None = None
    """The feed's mean, in g/L."""
    usual_feed: float = 0.05
    most_feed: float = 0.1
    """Both in 1/d."""
    doubts: tuple[str, ...] = ()
    """What the chosen columns come to, and no digester does."""


def guess_plant(survey: Survey, log: Log, volume: float | None) -> Plant:
    """`log` has been read for this volume, or for one litre if there is none."""
    feed, most = _feed(log)
    methane = float(np.nanmean(log.values["methane"])) if "methane" in log.values else 0.0
    methane *= MOLAR_VOLUME / 1000
    gas = survey.signals.get("methane") or survey.signals.get("biogas")
    feed_is_whole = bool(feed) and not _is_per_volume(survey.feeds[0].unit)
    gas_is_whole = bool(gas and methane > 0 and not _is_per_volume(gas.unit))
    # A feed that is logged as VS or COD tells the load, and nothing of the litres.
    basis = next((b for b in ("VS", "COD") if feed and b in survey.feeds[0].unit), None)
    retention = 1 / feed if feed and (volume or not feed_is_whole) and not basis else None
    comparable = feed and methane > 0 and (volume or feed_is_whole == gas_is_whole)
    vs, gas_by_feed = _mean_vs(log), methane / feed if comparable else None
    kind, why = _kind(survey, retention, vs, None if basis else gas_by_feed)
    if basis == "VS":  # it has been read as a feed of the draft's kind
        thicker = (vs or KINDS[kind or "sewage_sludge"].vs) / KINDS[Plant.kind or ""].vs
        feed, most, gas_by_feed = (
            feed / thicker,
            most / thicker,
            gas_by_feed and gas_by_feed * thicker,
        )
    known_vs = vs or (KINDS[kind or "sewage_sludge"].vs if basis == "VS" else None)
    has_solids = bool(vs) or any(each.heading.names_a_feedstock for each in survey.feeds)
    doubts = _doubts(retention, has_solids, None if basis == "COD" else gas_by_feed, known_vs)
    size, reason = volume or 1.0, ""
    if volume is None and feed_is_whole:
        size = float(f"{feed * _RETENTION[kind]:.2g}")
        reason = f"it would give a retention of {_RETENTION[kind]:g} d"
        feed, most = feed / size, most / size
    elif volume is None and gas_is_whole:
        size, reason = float(f"{methane / 0.6:.2g}"), "it would give 0.6 L of methane per L and day"
    elif volume is None:
        reason = "no value in the log depends on it"
    feed = feed or 1 / _RETENTION[kind]
    return Plant(size, reason, kind, why, vs, feed, max(2 * feed, 1.2 * most), doubts)


def _doubts(
    retention: float | None, has_solids: bool, methane: float | None, vs: float | None
) -> tuple[str, ...]:
    """Return what no digester does. `methane` is in litres from a litre of feed."""
    found = []
    if retention is not None and not (_FAST if has_solids else _SHORTEST) <= retention <= _LONGEST:
        found.append(f"a retention time of {retention:.3g} d")
    if methane and vs and not _YIELDS[0] <= 1000 * methane / vs <= _YIELDS[1]:
        found.append(f"a yield of {1000 * methane / vs:,.0f} NL of methane per kg of VS")
    elif methane and not (_YIELDS[0] * has_solids / 100 <= methane <= _YIELDS[1]):
        found.append(f"{methane:.3g} L of methane from a litre of feed")
    return tuple(found)


def _is_per_volume(unit: str) -> bool:
    return any(converts(unit, each) for each in ("1/d", "mol/L/d", "gVS/L/d", "gCOD/L/d"))


def _feed(log: Log) -> tuple[float, float]:
    """The mean feed, and that of the fullest day."""
    if FEED not in log.values:
        return 0.0, 0.0
    held = hold_forward(log.values[FEED]).clip(min=0)
    if log.time[-1] < 1:
        return float(held.mean()), float(held.mean())
    total = np.concatenate([[0.0], np.cumsum(held[:-1] * np.diff(log.time))])
    days = np.diff(np.interp(np.arange(int(log.time[-1]) + 1), log.time, total))
    return float(total[-1] / log.time[-1]), float(max(days.max(), held[-1] * (held.min() > 0)))


def _mean_vs(log: Log) -> float | None:
    if VS_IN not in log.values or FEED not in log.values:
        return None
    weights = hold_forward(log.values[FEED]) * np.diff(log.time, append=log.time[-1] + 1e-9)
    mean = hold_forward(log.values[VS_IN]) @ weights / weights.sum() if weights.sum() else 0.0
    return float(mean) if 0 < mean <= 1000 else None


def _kind(
    survey: Survey, retention: float | None, vs: float | None, methane: float | None
) -> tuple[str | None, str]:
    """The feedstock, and why. `methane` is in litres from a litre of feed."""
    if retention is not None and retention < _FAST:
        return None, f"the retention is {retention:.2g} d"
    for feed in survey.feeds:
        for kind, words in FEEDSTOCK_WORDS.items():
            if re.search(words, feed.heading.words):
                return kind, f"a heading says {feed.heading.text!r}"
    if vs is not None:
        named = next((kind for most, kind in _BY_SOLIDS.items() if vs < most), "maize_silage")
        return named, f"the feed has {vs:.3g} g/L of VS"
    is_slow = retention is not None and retention >= 2 * _FAST
    if not is_slow and survey.signals.keys() & {"cod", "cod_in"}:
        return None, "the log has COD and no solids"
    if methane is not None:
        fitting = next((k for most, k in _BY_METHANE.items() if methane < most), "maize_silage")
        why = f"a litre of feed gives {methane:,.1f} L of methane"
        return fitting or ("sewage_sludge" if is_slow else None), why
    return "cattle_slurry", "the log does not tell"
