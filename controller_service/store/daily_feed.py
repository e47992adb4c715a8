"""A day's feed, from its entries and from history that is older than those."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from controller_service.config import Reactor
from controller_service.control.feeding.amounts import Scale
from controller_service.control.feeding.feedstock import WEEK, yield_of
from controller_service.store.feeds import Feeding
from controller_service.store.summary import VOLUME, Summary

_LOADS = {"loading_rate": "gVS", "cod_loading_rate": "gCOD"}
_OF_A_LINE = "planned_litres", "fed_litres", "planned_kg", "fed_kg", "fed_vs", "fed_cod", "doses"
"""A day's figures for one of several feeds, or an additive."""
_SUMS = (*_OF_A_LINE, *_LOADS, "planned", "fed", "plan", "feed")


def joined_doses(entries: Sequence[Sequence[float]]) -> list[list[float]]:
    """Return each dose's time, plant time and amount, with its amendments taken in."""
    doses: list[list[float]] = []
    last = 0.0
    for moment, plant_time, amount, number, *_ in entries:
        if doses and (amount < 0 or 0 < number == last):
            doses[-1][2] += amount
        else:
            doses.append([moment, plant_time, amount])
        last = number
    return [dose for dose in doses if dose[2] > 1e-15]


def _recorded_contents(history: Summary) -> dict[str, float]:
    """A row's loading rate over its output is the VS, or the COD, of the batch of that time."""
    output = history.mean("output")
    rates = {content: history.mean(key) for key, content in _LOADS.items()}
    return {
        key: rate / output if output else 0.0 for key, rate in rates.items() if rate is not None
    }


def from_old_rows(history: Summary, scale: Scale, has_doses: bool) -> Feeding | None:
    """Before format 7, only the history said what was fed. `scale` is the one of that time."""
    if has_doses:
        fed, planned = sum(dose[2] for dose in history.unbooked_doses), history.planned
    else:
        fed, planned = history.unbooked("feed") or 0.0, history.unbooked("plan")
    if not fed and planned is None:
        return None
    litres, contents = scale.volume or 1.0, {**scale.contents, **_recorded_contents(history)}
    planned = planned and planned * litres
    return Feeding(0, 0.0, 0.0, scale.volume, contents, planned, max(fed, 0.0) * litres)


def known_total(values: Iterable[float | None], divisor: float = 1.0) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / divisor if known else None


class DayFeed(NamedTuple):
    history: Summary
    entries: list[Feeding]
    is_whole: bool
    """All that was fed on that day is known."""


def weekly_yield(days: Sequence[tuple[int, float, float]], today: int) -> float | None:
    """Return that of the last seven of these days, each with its number, load and methane."""
    week = [day for day in days[-WEEK:] if day[0] >= today - 2 * WEEK]
    load, methane = sum(day[1] for day in week), sum(day[2] for day in week)
    return yield_of(methane, load) if len(week) == WEEK else None


def feeding_of(
    day: DayFeed, methane: float | None, first: Scale, reactor: Reactor
) -> dict[str, Any]:
    """Return a day's figures. Amounts and feeds in reactor volumes go by the present volume."""
    if not (reactor.lines or any(each.line for each in day.entries)):
        return _of_one(day, methane, first, reactor.units.volume, reactor.pump.way != "rate")
    groups: dict[tuple[bool, str], list[Feeding]] = {
        (name in reactor.additives, name): [] for name in reactor.pumps
    }
    for each in day.entries:
        groups.setdefault((each.is_additive, each.line), []).append(each)
    feeds, additives = dict[str, dict[str, Any]](), dict[str, dict[str, Any]]()
    for (is_additive, name), entries in groups.items():
        (additives if is_additive else feeds)[name] = _of_line(day, entries, name, first, reactor)
    whole = {key: known_total([each[key] for each in feeds.values()]) for key in _SUMS}
    flow = known_total([whole["feed"], *(each["feed"] for each in additives.values())])
    load = whole["loading_rate"] or whole["cod_loading_rate"]
    has_yield = day.is_whole and load and methane is not None
    return whole | {
        "doses": whole["doses"] and round(whole["doses"]),
        "retention_time": 1 / flow if flow and flow > 1e-9 else None,
        "methane_yield": yield_of(methane or 0.0, load or 0.0) if has_yield else None,
        "weekly_yield": day.history.mean("methane_yield"),
        "feeds": {name: _shown(each) for name, each in feeds.items() if name},
        "additives": {name: _shown(each) for name, each in additives.items()},
    }


def _shown(figures: dict[str, Any]) -> dict[str, Any]:
    return {key: figures[key] for key in (*_OF_A_LINE, "feed")}


def _of_line(
    day: DayFeed, entries: list[Feeding], name: str, first: Scale, reactor: Reactor
) -> dict[str, Any]:
    """The history has the sum of the feeds, so one feed's means come from what is booked."""
    pump, history = reactor.pumps.get(name), day.history
    has_doses = pump.pump.way != "rate" if pump else any(each.dose for each in entries)
    if name or pump is None or any(each.line and not each.is_additive for each in day.entries):
        pumped = [each for each in entries if not each.dose]
        sums = {"feed": sum(each.in_volumes(each.fed, None) for each in pumped)}
        sums |= {"feed": history.sums.get(f"feed.{name}", [0.0])[0]} if has_doses else {}
        history = Summary(days=history.days, sums={k: [x, history.days] for k, x in sums.items()})
        for column, source in (("plan", f"plan.{name}"), (VOLUME, VOLUME)):
            history.sums |= {column: found} if (found := day.history.sums.get(source)) else {}
        first = replace(first, contents=pump.units.feed_contents if pump else {})
    own = DayFeed(history, entries, day.is_whole)
    return _of_one(own, None, first, reactor.units.volume, has_doses)


def _of_one(
    day: DayFeed, methane: float | None, first: Scale, volume: float | None, has_doses: bool
) -> dict[str, Any]:
    history, entries, is_whole = day
    fed = known_total([each.in_volumes(each.fed, volume) for each in entries])
    planned = known_total([e.planned and e.in_volumes(e.planned, volume) for e in entries])
    weights = [each.in_volumes(each.fed, None) for each in entries]
    # Loading rate and retention time go by the volume of that day.
    feed, doses = history.mean("feed"), None
    if has_doses:
        fed, feed = fed or 0.0, sum(weights) if is_whole else feed
        planned = planned or (0.0 if history.days else planned)
        doses = len(joined_doses(history.unbooked_doses)) + sum(
            (each.fed > 0) - (each.fed < 0)
            for each in entries
            if each.dose and not each.in_old_history
        )
    elif by_hand := [w for w, each in zip(weights, entries, strict=True) if each.dose]:
        feed = (feed or 0.0) + sum(by_hand)
    elif fed is None and feed is not None:
        fed = 0.0
    if abs(sum(weights)) < 1e-12:  # what was taken back may have been booked with another batch
        entries = [replace(each, fed=0.0) for each in entries]
    contents = {**first.contents, **_recorded_contents(history)}
    for key in _LOADS.values():
        if sum(weights) > 0 and all(key in each.contents for each in entries):
            grams = (w * each.contents[key] for w, each in zip(weights, entries, strict=True))
            contents[key] = sum(grams) / sum(weights)
    loads = {
        key: None if feed is None or content not in contents else feed * contents[content]
        for key, content in _LOADS.items()
    }
    load = loads["loading_rate"] or loads["cod_loading_rate"]
    has_yield = is_whole and load and methane is not None
    then = history.mean("reactor.volume") or first.volume
    resized, plan = then / volume if then and volume else 1.0, history.mean("plan")
    return {
        "planned": planned,
        "fed": fed,
        "planned_litres": known_total([each.planned for each in entries if each.volume]),
        "fed_litres": known_total([each.fed for each in entries if each.volume]),
        "planned_kg": known_total(
            [e.planned and e.grams("g", e.planned) for e in entries if "g" in e.contents], 1000
        ),
        "fed_kg": known_total([each.grams("g", each.fed) for each in entries], 1000),
        "fed_vs": known_total([each.grams("gVS", each.fed) for each in entries], 1000),
        "fed_cod": known_total([each.grams("gCOD", each.fed) for each in entries], 1000),
        "doses": doses,
        "plan": plan and plan * resized,
        "feed": fed if has_doses and is_whole else feed and feed * resized,
        **loads,
        "retention_time": 1 / feed if feed and feed > 1e-9 else None,
        "methane_yield": yield_of(methane or 0.0, load or 0.0) if has_yield else None,
        "weekly_yield": history.mean("methane_yield"),
    }
