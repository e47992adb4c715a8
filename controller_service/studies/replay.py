"""Runs a controller over recorded readings: a plant's log, or the service's own journal."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller_service.config import Reactor
from controller_service.control import Command, CommandError, Controller, Reading, Time
from controller_service.control.commands import (
    LosePlant,
    Mode,
    SetLaw,
    SetMix,
    SetMode,
    SetPlan,
    SetProgramme,
    SetSetpoint,
    SteerProgramme,
)
from controller_service.control.condition.verdict import Verdict
from controller_service.control.feeding.amounts import Amount
from controller_service.control.signals.readings import FEED, PUMP, of_line
from controller_service.control.signals.table import VS_IN
from controller_service.control.stepping.strategy import Strategy
from controller_service.errors import InputError
from controller_service.logs.types import Floats, Log, hold_forward, usual_step
from controller_service.runtime.reconcile import configured_law
from controller_service.store.archive import Archive
from controller_service.store.recorder import add_condition, history_row
from controller_service.store.records import Scan
from controller_service.store.schema import FILE_NAME

_EXPORT_HEADER = "time,plant_time,mode,state,controlled,"
_MISSING = Reading(math.nan, "missing")


class Said(NamedTuple):
    """What the controller said at one row."""

    plan: float | None
    reason: str
    """For its feed."""
    verdict: Verdict
    finding: str
    """The reason for that verdict."""


@dataclass
class Replay:
    """What the controller decided, beside what was recorded."""

    reactor: Reactor
    controller: Controller
    exact: bool = False
    """Whether every decision is meant to equal the recorded one."""
    scans: int = 0
    differing: int = 0
    largest_difference: float = 0.0
    days_in: dict[str, float] = field(default_factory=dict)
    """By state."""
    days_judged: dict[str, float] = field(default_factory=dict)
    """By the condition's verdict."""
    alarms: dict[str, int] = field(default_factory=dict)
    """How often each was raised."""
    columns: dict[str, list[Any]] = field(default_factory=lambda: {"time": [], "recorded": []})
    said: list[Said] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    first_day: float = 0.0
    start: datetime | None = None
    """What the record calls the time 0 of the columns, and its date."""
    timezone: str | None = None
    """That in which a log writes its times."""

    def scan(self, scan: Scan, keep: bool) -> None:
        """Decide on one recorded scan. Its row is kept if `keep`, or if it is of note."""
        before = self.controller.view.now
        time = Time(scan.plant_time, scan.calendar_time)
        runner = scan.runner if self.exact else Strategy.run
        decision = self.controller.step(scan.readings, scan.dt, time, runner)
        self.scans += 1
        passed = self.controller.view.now - before
        self.days_in[decision.state] = self.days_in.get(decision.state, 0.0) + passed
        verdict = self.controller.view.condition.verdict
        self.days_judged[verdict] = self.days_judged.get(verdict, 0.0) + passed
        difference = abs(decision.output - scan.output)
        for name, output in (scan.lines or {}).items():
            if order := decision.lines.get(name):
                difference = max(difference, abs(order.output - output))
        self.differing += difference > 0 or scan.state not in ("", decision.state)
        self.largest_difference = max(self.largest_difference, difference)
        for event in decision.events:
            if event.kind == "alarm":
                self.alarms[event.subject] = self.alarms.get(event.subject, 0) + 1
        if keep or decision.stepped or decision.events:
            row, count = history_row(self.controller), len(self.columns["time"])
            add_condition(row, self.controller)
            view = self.controller.view
            # An operator's stop is no cut of the law's.
            plan = view.planned_feed if view.law.keeps_to_plan and view.mode != "stop" else None
            reason = decision.state == "shadow" and view.law_reason
            self.said.append(Said(plan, reason or view.reason, verdict, view.condition.reason))
            if not count and scan.calendar_time and view.keeps_calendar:
                self.start = datetime.fromtimestamp(scan.calendar_time, UTC) - timedelta(view.now)
            row.update(time=row.pop("plant_time"), recorded=scan.output)
            for name in row:
                if name not in self.columns:
                    self.columns[name] = [None] * count
            for name, column in self.columns.items():
                column.append(row.get(name))

    def play(self, entries: Iterable[Scan | Command], keep: bool) -> None:
        for entry in entries:
            if isinstance(entry, Scan):
                self.scan(entry, keep)
                continue
            try:
                self.controller.apply(entry)
            except CommandError as error:
                note = f"a recorded {entry.type} command was left out: {error}"
                self.notes += [note] * (note not in self.notes)


def _what_if_controller(reactor: Reactor, shadow: bool, from_journal: bool = False) -> Controller:
    """Return a controller that raises no alarm when the recorded pump does not follow it.

    Only the journal holds the counters and the doses' own tags. Other records hold flows.
    """
    mode: Mode = "shadow" if shadow else "auto"
    control = reactor.control.with_each_pump(lambda own: replace(own, readback_delay=math.inf))
    if not from_journal:
        control = control.for_flows().with_each_pump(lambda own: replace(own, dosing=None))
    return Controller(replace(control, start_mode=mode))


def replay_log(
    reactor: Reactor,
    log: Log,
    shadow: bool,
    progress: Callable[[float], None],
    needs_all: bool = True,
) -> Replay:
    """Show each row to the law. Observers learn from the logged feed, where there is one.

    Without `needs_all`, the log may lack what the law needs: the condition is judged all the same.
    """
    spacing = usual_step(log.time, log.values.values())
    # The law cannot step more often than the log has rows.
    period = max(reactor.period, spacing)
    control = reactor.control.with_each_pump(
        lambda own: replace(own, context=replace(own.context, period=period), pump_obeys=False)
    )
    if reactor.log.plan == "fed":  # Its steps are a timetable's, which no transfer softens.
        control = replace(control, transfer=0.0)
    reactor = replace(reactor, control=control)
    result = Replay(reactor, _what_if_controller(reactor, shadow))
    law = result.controller.view.law
    if law.setpoint is not None:
        result.notes.append("on a log, the set-point is the config's throughout")
    for name in law.needs if needs_all else ():
        if name not in log.values or np.isnan(log.values[name]).all():
            raise InputError(f"the law needs {name}, and the log has no value of it")
    signals = {name: values for name, values in log.values.items() if name in reactor.signals}
    held = {n: _held(reactor, n, log.time, values).tolist() for n, values in signals.items()}
    feeds = hold_forward(log.values.get(FEED, np.full(len(log.time), np.nan))).tolist()
    if math.isnan(feeds[0]):
        result.notes.append("the log has no feed, so observers take the law's own output for it")

    flows = logged = _flows(reactor, log, result.notes)
    pumps = {of_line(name, PUMP): flow.tolist() for name, flow in flows.items()}
    recorded = feeds
    if log.doses:
        recorded = _daily_mean(log.time, np.array(feeds)).tolist()
        flows = {name: _daily_mean(log.time, flow) for name, flow in flows.items()}
        result.notes.append("the law asks for a mean feed, so doses count as the mean of a day")

    plans = _plans(reactor, log, logged, result) if law.keeps_to_plan else {}

    def scans() -> Iterator[Scan | Command]:
        times = log.time.tolist()
        began = log.start.timestamp() if log.start and log.start.tzinfo else None
        for row, time in enumerate(times):
            readings = {
                n: _MISSING if math.isnan(v[row]) else Reading(v[row]) for n, v in held.items()
            }
            before = max(row - 1, 0)
            for name, flow in pumps.items():
                readings[name] = Reading(flow[before])  # what has flowed up to this row
            if not row % 2000:
                progress(row / len(times))
            if row in plans:
                yield plans[row]
            calendar = None if began is None else began + time * 86400
            scan = Scan(0.0, time - times[before], readings, output=recorded[row], state="")
            yield scan._replace(plant_time=time, calendar_time=calendar)

    result.play(scans(), keep=True)
    result.first_day, result.start, result.timezone = log.first_day, log.start, log.timezone
    for name in reactor.lines.keys() & flows.keys():
        result.columns[of_line(name, "recorded")] = flows[name].tolist()
    return result


def _plans(
    reactor: Reactor, log: Log, logged: dict[str, Floats], result: Replay
) -> dict[int, Command]:
    """Return the commands that make each day's plan what was fed on that day, by row."""
    flows = {name: logged[name] for name in reactor.feeds or [""] if name in logged}
    if reactor.log.plan != "fed" or not flows:
        result.notes.append("the plan is the config's throughout")
        return {}
    result.notes.append("each day's plan is what was fed on that day")
    firsts = np.unique(np.floor(log.time + 1e-6), return_index=True)[1]
    ends = np.append(log.time, log.time[-1] + (usual_step(log.time, flows.values()) or 1.0))
    fed: dict[str, list[float]] = {}
    for name, flow in flows.items():
        most = result.controller.view.of(name).limits.high
        means = np.add.reduceat(flow * np.diff(ends), firsts) / np.diff(ends[[*firsts, -1]])
        if (means > most * (1 + 1e-9)).any():
            result.notes.append("a day that was fed more than the pump's max has that as its plan")
        fed[name] = means.clip(0, most).tolist()
    days = ({name: Amount(number=x[day]) for name, x in fed.items()} for day in range(len(firsts)))
    commands = (SetMix(plans=day) if reactor.feeds else SetPlan(plan=day[""]) for day in days)
    return dict(zip(firsts.tolist(), commands, strict=True))


def _flows(reactor: Reactor, log: Log, notes: list[str]) -> dict[str, Floats]:
    """Return each pump's flow at each row, as far as the log tells."""
    logged = {n: hold_forward(x) for n, x in log.values.items() if not np.isnan(x).all()}
    flows = {name: logged[key] for name in reactor.pumps if (key := of_line(name, FEED)) in logged}
    if reactor.feeds and FEED in logged and not flows.keys() & reactor.feeds.keys():
        notes.append("the log has only the feeds' sum, which is taken to be the planned mix")
        flows |= {name: logged[FEED] * x.share for name, x in reactor.scenario.feeds.items()}
    return {name: np.zeros(len(log.time)) for name in reactor.additives} | flows


def _daily_mean(time: Floats, feed: Floats) -> Floats:
    """The mean feed over the day that begins at each row, or over the log's last day."""
    total = np.concatenate([[0.0], np.cumsum(feed[:-1] * np.diff(time))])
    starts = np.minimum(time, time[-1] - 1)
    return np.asarray(np.interp(starts + 1, time, total) - np.interp(starts, time, total))


def _held(reactor: Reactor, name: str, time: Floats, values: Floats) -> Floats:
    """Hold a sample through the blanks after it, as a tag would, but not through an outage."""
    if name == VS_IN:  # It stands until the next, as the feed does.
        return hold_forward(values)
    known = ~np.isnan(values)
    if reactor.control.signals[name].expires:
        values = _told_apart(values)
    lasts = reactor.control.signals[name].expires or 3 * usual_step(time, [values])
    age = time - np.maximum.accumulate(np.where(known, time, -np.inf))
    return np.where(age <= lasts + 1e-9, hold_forward(values), np.nan)


def _told_apart(results: Floats) -> Floats:
    """A tag is new only when it changes, so a result that repeats gets another last digit."""
    results = results.copy()
    for before, place in pairwise(np.flatnonzero(~np.isnan(results))):
        if results[place] == results[before]:
            results[place] = np.nextafter(results[place], np.inf)
    return results


def replay_journal(reactor: Reactor, archive: Archive, what_if: bool) -> Replay:
    """Repeat the service's own scans and commands, from the oldest checkpoint that it has kept.

    With `what_if`, or if the config's law is no longer the recorded one, the config's law is
    shown the same readings instead.
    """
    saved = archive.saved(reactor.name)
    if saved is None:
        raise InputError(f"{archive.path} knows no reactor named {reactor.name!r}")
    edited = any(
        saved.configured_law[k] != configured_law(reactor)[k] for k in ("kind", "parameters")
    )
    exact = not (what_if or edited)
    result = Replay(
        reactor, reactor.controller() if exact else _what_if_controller(reactor, False, True), exact
    )
    if edited:
        result.notes.append("the config's law is not the one that ran, so this is a what-if")
    following = not exact
    for segment in archive.journal(reactor.name):
        if not exact:
            unlike = (SetLaw, SetPlan, SetMix, SetSetpoint, SetMode, SetProgramme, SteerProgramme)
            result.play((e for e in segment.entries if not isinstance(e, unlike)), keep=False)
            continue
        following = following and segment.continues
        if not following and segment.checkpoint:
            try:
                result.controller.restore(segment.checkpoint)
                following = True
            except ValueError as error:
                result.notes.append(f"a checkpoint does not fit this config: {error}")
        if following:
            result.play(segment.entries, keep=False)
    if not result.scans:
        raise InputError(f"{archive.path} holds no scans of {reactor.name}; see replay_retention")
    return result


def is_store(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"
    return (path / FILE_NAME).exists()


def replay_export(reactor: Reactor, path: Path) -> Replay | None:
    """Replay the CSV of `/history`, with its modes and set-points.

    Return None for any other file, and for an export that has been changed: that is a log.
    """
    result = Replay(reactor, _what_if_controller(reactor, False))
    result.notes.append(
        "an export holds some scans only; for an exact replay, give the data folder"
    )
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            if file.read(len(_EXPORT_HEADER)) != _EXPORT_HEADER:
                return None
            file.seek(0)
            result.play(_exported(result.controller, csv.DictReader(file)), keep=True)
    except (OSError, ValueError, TypeError, KeyError, csv.Error):
        return None
    return result if result.scans else None


def _exported(
    controller: Controller, rows: Iterable[Mapping[str, str]]
) -> Iterator[Scan | Command]:
    last = None
    for row in rows:
        if row["setpoint"] and float(row["setpoint"]) != controller.view.law.setpoint:
            yield SetSetpoint(value=float(row["setpoint"]))
        manual = float(row["output"]) if row["state"] == row["mode"] == "manual" else None
        if manual is not None and controller.setup.feeds:
            outputs = {name: float(row[of_line(name, "output")]) for name in controller.setup.feeds}
            yield SetMode(mode="manual", feeds={n: Amount(number=x) for n, x in outputs.items()})
        elif row["mode"] != controller.view.mode or manual is not None:
            yield SetMode.model_validate({"mode": row["mode"], "output": manual})
        time = float(row["plant_time"])
        if not (last or 0.0) <= time < math.inf:
            raise ValueError("the rows are out of order")
        if row["state"] == "connecting":
            yield LosePlant(reason="The plant was out of reach")
        elif time != last:  # a row with no time gone by marks a command
            names = {**{name: name for name in controller.setup.signals}, PUMP: FEED}
            names |= {of_line(n, PUMP): of_line(n, FEED) for n in controller.setup.lines}
            readings = {n: Reading(float(row[key])) for n, key in names.items() if row.get(key)}
            dt, last = 0.0 if last is None else time - last, time
            calendar = datetime.fromisoformat(row["time"]).timestamp()
            scan = Scan(0.0, dt, readings, output=float(row["output"]), state=row["state"])
            yield scan._replace(plant_time=time, calendar_time=calendar)
