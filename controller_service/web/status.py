"""A reactor's status, built at most once for each change however many clients ask."""

import math
import time
from contextlib import suppress
from dataclasses import asdict, replace
from operator import itemgetter
from typing import Any

from controller_service.config import Reactor
from controller_service.config.dosing import VOLUMES
from controller_service.control.alarms.guide import guide_to, rank
from controller_service.control.alarms.listing import Alarm
from controller_service.control.feeding.amounts import Amount, Scale
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import PUMP, SignalState
from controller_service.control.signals.table import typical_range
from controller_service.control.view import View
from controller_service.runtime.audit import alarm_in_words
from controller_service.runtime.live import LiveReactor
from controller_service.store.interpreter import written
from controller_service.store.records import iso, to_json
from controller_service.store.summary import BATCH, VOLUME

_OF_A_DOSE = (
    *("number", "status", "amount", "given", "next_in", "next_planned"),
    *("fed_today", "planned_today", "doses_given", "doses_missed"),
)


_HELD = "Its cause is gone, and is being watched in case it returns"
_FEED_UNITS = (
    *("mL/d", "L/d", "L/h", "m3/d", "m3/h", "g/d", "kg/d", "t/d", "gVS/d", "kgVS/d", "gVS/L/d"),
    *("kgCOD/d", "kgCOD/m3/d", "d", "1/d", "%"),
)


def version_of(alarm: Alarm) -> str:
    return f"{alarm.severity} {alarm.plant_time} {alarm.raised_at}"


def _units_of_feed(reactor: Reactor) -> list[str]:
    """Return those that the config has all it takes for."""
    units = []
    for unit in _FEED_UNITS:
        with suppress(ValueError):
            units.append(reactor.units.amount(f"1 {unit}").unit)
    return units


def _limits(control: ControllerSetup, signal: str) -> list[dict[str, Any]]:
    levels = [
        pair
        for alarm in control.alarms.values()
        if alarm.signal == signal
        for pair in (("warning", alarm.warning), ("trip", alarm.trip))
    ]
    levels += zip(("guard", "guard_stop"), control.guard.levels().get(signal, ()), strict=False)
    return [{"kind": kind, "value": value} for kind, value in levels if value is not None]


def _meter_unit(reactor: Reactor, signal: str) -> str | None:
    return reactor.tags[signal].unit if reactor.signals[signal].counter else None


def _is_of_whole_reactor(reactor: Reactor, signal: str) -> bool:
    """Tell whether a signal's unit is one such as NL/d, and not one per litre of reactor."""
    unit, factor = reactor.control.context.plant_units[signal]
    larger = replace(reactor.units, volume=2 * (reactor.units.volume or 1.0))
    return not math.isclose(larger.factor(unit, signal), factor)


def _volume(reactor: Reactor, first: Scale) -> dict[str, tuple[float, float]]:
    volume = reactor.units.volume
    return {VOLUME: (volume, first.volume or volume)} if volume else {}


class _PumpView:
    """What the status has of one pump: the reactor's own, a feed's or an additive's."""

    def __init__(self, reactor: Reactor, view: View, first: Scale) -> None:
        self._reactor, self._view, self._first = reactor, view, first
        self._unit, self._factor = reactor.control.context.plant_units[PUMP]
        self._pump_unit = reactor.units.amount(f"1 {self._unit}")
        self._feed_units = list(dict.fromkeys([self._unit, *_units_of_feed(reactor)]))
        dosing = reactor.control.dosing
        unit = f"{dosing.unit}/d" if dosing and dosing.unit != VOLUMES else "1/d"
        self._dose_unit = reactor.units.amount(f"1 {unit}") if dosing else self._pump_unit

    def _rests_on(self, unit: Amount) -> dict[str, tuple[float, float]]:
        found = {} if unit.is_per_litre else _volume(self._reactor, self._first)
        content = unit.kind.partition("/")[0]
        if not self._reactor.line and (now := self._view.scale.contents.get(content)):
            found[BATCH[content]] = now, self._first.contents.get(content, now)
        return found

    def _dose(self) -> dict[str, Any] | None:
        doser, dosing = self._view.dose, self._reactor.control.dosing
        if not (doser and dosing):
            return None
        units = {
            "unit": VOLUMES,
            "plant_unit": dosing.unit,
            "plant_factor": dosing.factor,
            "rests_on": self._rests_on(self._dose_unit),
        }
        figures = {key: getattr(doser, key) for key in _OF_A_DOSE}
        figures["given_early"], figures["early_entries"] = self._view.early_dose or (None, [])
        return {"by": dosing.by, **figures, "entries": self._view.dose_entries, **units}

    def today(self, fed: float) -> dict[str, Any]:
        dosing = self._reactor.control.dosing
        unit, factor = (
            (dosing.unit, dosing.factor) if dosing else self._view.pump_measure.over_days()
        )
        units = {"unit": VOLUMES, "plant_unit": unit, "plant_factor": factor, "rests_on": {}}
        return {"fed": fed, **units}

    def values(self) -> dict[str, Any]:
        reactor, view, limits = self._reactor, self._view, self._view.limits
        factor = view.pump_measure.factor if reactor.control.shown_basis else self._factor
        return {
            "output": view.output,
            "plan": view.planned_feed,
            "plan_as_typed": view.typed_plan and view.typed_plan.text,
            "manual": view.manual_feed if view.mode == "manual" else None,
            "manual_as_typed": view.typed_manual and view.typed_manual.text,
            "dose": self._dose(),
            "pump": {
                "min": limits.low,
                "max": limits.high,
                "safe": limits.safe,
                "trip": limits.trip,
                "feed": view.feed,
                "rests_on": self._rests_on(self._pump_unit),
                "unit": reactor.units.output,
                "plant_unit": self._unit,
                "plant_factor": factor,
                "units": self._feed_units,
            },
        }


def _parts(view: View) -> list[dict[str, Any]]:
    return [{"name": part.name, "vs": part.vs, "cod": part.cod} for part in view.batch]


class StatusView:
    """Gives `schemas.Status` as plain values. What it returns is never changed afterwards."""

    def __init__(self, live: LiveReactor) -> None:
        self.live, self._view = live, live.controller.view
        reactor, first = live.reactor, Scale(**live.recorder.saved.first_scale or {})
        context, self._lines = reactor.control.context, self._view.lines
        self._units: dict[str, dict[str, Any]] = {
            name: {
                "unit": reactor.units.canonical(name),
                "plant_unit": context.plant_units[name][0],
                "plant_factor": context.plant_units[name][1],
                "rests_on": _volume(reactor, first) if _is_of_whole_reactor(reactor, name) else {},
                "label": context.label(name),
                "limits": _limits(reactor.control, name),
                "meter_unit": _meter_unit(reactor, name),
                "typical": typical_range(name, reactor.units.canonical(name)),
            }
            for name in reactor.signals
        }
        self._pumps = {"": _PumpView(reactor, self._view, first)}
        self._pumps |= {n: _PumpView(reactor.lines[n], x, first) for n, x in self._lines.items()}
        self._revision = -1
        self._values: dict[str, Any] = {}
        self._text: str | None = None

    def values(self) -> dict[str, Any]:
        if self._revision != self.live.revision:
            self._values, self._text, self._revision = self._build(), None, self.live.revision
        return self._values

    def json(self) -> str:
        values = self.values()
        if self._text is None:
            self._text = to_json(values)
        return self._text

    def _signal(self, name: str, signal: SignalState) -> dict[str, Any]:
        # A lab result ages while no scan reaches the plant, too.
        result = self._view.result_in_use(name)
        latest = next(reversed(self._view.results(name)), None)
        since = time.time() - result.sampled_at if result and result.sampled_at else 0.0
        text = latest and written(self.live.reactor, name, latest.value)
        return {
            "value": signal.value,
            "quality": signal.quality,
            "manual": self.live.reactor.signals[name].manual,
            "age": max(signal.age, since / 86400),
            "doubtful": bool(latest and latest.doubtful),
            "latest": latest and {"id": latest.id, "value": latest.value, "text": text},
            **self._units[name],
        }

    def _condition(self) -> dict[str, Any]:
        report = self._view.report()
        signs = [sign._asdict() for sign in report.signs]
        return {**report._asdict(), "signs": signs, "advice": list(report.advice)}

    def _loading(self) -> dict[str, Any] | None:
        view = self._view
        return {**view.loading(view.output), "parts": _parts(view)} if view.batch else None

    def _feed(self, name: str) -> dict[str, Any]:
        cut_first = self.live.reactor.feeds[name].control.cut_first
        own = {"cut_first": cut_first, "parts": _parts(self._lines[name])}
        return self._pumps[name].values() | own

    def _additive(self, name: str) -> dict[str, Any]:
        additive = self.live.reactor.additives[name].control.additive
        assert additive is not None
        own = {"what": additive.what, "alkali_reason": self._lines[name].alkali_reason}
        return self._pumps[name].values() | own

    def _programme(self) -> dict[str, Any] | None:
        programme = self._view.programme
        if programme.plan is None:
            return None
        is_held = programme.status == "running" and self._view.mode != "auto"
        return {
            "status": programme.status,
            "target": programme.plan.target,
            "step": programme.index + 1,
            "name": programme.plan.steps[programme.index].name if programme.index >= 0 else None,
            "of": len(programme.plan.steps),
            "day": programme.elapsed,
            "waits_for": "the reactor to be in auto" if is_held else programme.waits_for,
        }

    def _alarms(self) -> list[dict[str, Any]]:
        """Return them by rank, and within a rank the latest first."""
        alarms, shelved, found = self._view.alarms, self._view.shelved, []
        for name, alarm in sorted(alarms.items(), key=lambda each: -(each[1].raised_at or 0)):
            guide = guide_to(name, alarm.severity, self.live.reactor.control.alarms)
            shelf = shelved.get(name)
            times = {
                "raised_at": iso(alarm.raised_at) if alarm.raised_at else None,
                "shelved_until": iso(shelf.until) if shelf else None,
            }
            own = {"name": name, "version": version_of(alarm), "held": self._view.is_held(name)}
            if own["held"]:
                alarm.message = f"{_HELD}: {alarm.message}"
            found.append({**asdict(alarm), **own, **guide._asdict(), "rank": rank(guide), **times})
        return sorted(found, key=itemgetter("rank"))

    def _build(self) -> dict[str, Any]:
        reactor, view = self.live.reactor, self._view
        law, terms = view.law, view.terms
        connected, scanned = view.state != "connecting", self.live.recorder.saved.scanned
        factor = reactor.control.context.plant_units[PUMP][1]
        fed_today = sum(map(self.live.recorder.books.fed_today, reactor.feed_pumps))
        alarms, configured = self._alarms(), reactor.control.context.measure(PUMP)
        return {
            "name": reactor.name,
            "title": reactor.settings.title or reactor.name,
            "group": reactor.settings.group,
            "version": self.live.version,
            "mode": view.mode,
            "stop_pending": bool(self.live.awaiting_zero),
            "has_heartbeat": reactor.wiring.heartbeat is not None,
            "today": self._pumps[""].today(fed_today) if reactor.units.output == "1/d" else None,
            "state": view.state,
            "reason": view.reason,
            "condition": self._condition(),
            "setpoint": law.setpoint,
            "limit": view.limit if connected else None,
            **self._pumps[""].values(),
            "feeds": {name: self._feed(name) for name in reactor.feeds},
            "additives": {name: self._additive(name) for name in reactor.additives},
            "loading": self._loading(),
            "programme": self._programme(),
            "law": {
                "kind": law.kind,
                "signal": law.signal,
                "parameters": law.settings.model_dump(mode="json"),
                "terms": {n: v if math.isfinite(v) else None for n, v in terms.items()},
                "forecast": view.forecast if connected else {},
                "feed_factor": factor * (view.law_measure.factor / configured.factor),
                "feed_key": law.feed_key,
            },
            "signals": {name: self._signal(name, each) for name, each in view.signals.items()},
            "estimates": {
                kind: {name: estimate._asdict() for name, estimate in estimates.items()}
                for kind, estimates in view.estimates.items()
                if connected
            },
            "alarms": [alarm for alarm in alarms if alarm["active"]],
            "cleared_alarms": [alarm for alarm in alarms if not alarm["active"]],
            "shelved": {name: iso(s.until) for name, s in view.shelved.items()},
            "shelved_messages": {name: alarm_in_words(view, name) for name in view.shelved},
            "plant_time": view.now,
            "scanned_at": iso(scanned) if scanned else None,
            "logbook_revision": self.live.logbook_revision,
            "logbook_since": (since := self.live.recorded_since) and iso(since),
            "scan": reactor.settings.scan,
            "period": reactor.period,
            "model": reactor.model.kind if reactor.model else None,
        }
