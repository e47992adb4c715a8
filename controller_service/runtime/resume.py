"""Brings a reactor's controller back from the store, under a config that may have been edited."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from controller_service.config import Reactor
from controller_service.control import (
    Command,
    CommandError,
    Controller,
    EnterSample,
    SetLaw,
    SetMode,
    SteerProgramme,
)
from controller_service.control.commands import AdoptConfig, StandBy
from controller_service.control.core.upgrade import AS_CONFIG, upgrade, with_units
from controller_service.control.feeding.feedstock import Part
from controller_service.control.feeding.mix import feed_of
from controller_service.control.signals.readings import PUMP
from controller_service.control.stepping.building import check_plan
from controller_service.runtime.edits import Edit, meaning_of
from controller_service.runtime.reconcile import configured_law, edited_keys, reconcile
from controller_service.runtime.roster import Arrival
from controller_service.store import schema
from controller_service.store.archive import Archive
from controller_service.store.days import local_text
from controller_service.store.feeds import FeedBooks
from controller_service.store.records import Saved
from controller_service.store.writer import Store


@dataclass
class Resumed:
    saved: Saved
    books: FeedBooks
    restarted: bool = False
    continues: bool = False
    """The journal can go on without a new checkpoint."""
    was_commanded: bool = False
    messages: list[str] = field(default_factory=list)
    """For the audit trail."""
    alarm: str | None = None
    """What an edit has done that the operator must see."""
    restored: str | None = None
    """The message of the alarm about a restored backup."""
    is_held: bool = False
    """It starts in shadow or stop because of that."""
    feedstock: dict[str, Part] = field(default_factory=dict)
    """By name: its parts, as the config had them at the last run."""
    is_older: bool = False
    """Its state is from before there was a logbook."""


def _numbered(command: Command, number: int) -> Command:
    """Before format 8, a new lab result was a command, with the id of its event."""
    is_new = isinstance(command, EnterSample) and command.id is None
    return command.model_copy(update={"id": number}) if is_new else command


def resume(controller: Controller, reactor: Reactor, store: Store, arrival: Arrival) -> Resumed:
    """Leave `controller` as it was at its last stored command."""
    config, meaning = configured_law(reactor), meaning_of(reactor)
    saved, commands = store.load(reactor.name)
    edit, was, refusal, parts = Edit(reactor.control.catalogue), config, None, []
    if saved is not None:
        try:
            edit = Edit.between(saved.meaning or meaning, meaning, edit.catalogue)
            was = edit.carry_law(saved.configured_law)
            state = edit.carry_state(upgrade(saved.controller))
            parts = [Part(*part) for part in state["feed"]["configured"]]
            _name_old_results(state, Archive(store.path), reactor.name)
            _date_old_alarms(state, Archive(store.path), reactor.name)
            refusal = _restore(controller, state, config, edit)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise schema.damaged(store.path, repr(error)) from None
        if saved.meaning and saved.meaning["clock"] != meaning["clock"]:
            saved.clock = None
    restarted, saved = saved is not None, saved or Saved({}, config)
    books = FeedBooks(reactor, {"": saved.feeding, **saved.feedings}, controller.view)
    result = Resumed(saved, books, restarted, was_commanded=bool(commands))
    result.feedstock = {part.name: part for part in parts}
    result.is_older = restarted and saved.controller.get("version", 1) < 8
    result.messages += filter(None, [refusal])
    volume = (saved.meaning or meaning)["volume"]
    saved.first_scale = saved.first_scale or asdict(replace(reactor.units.scale, volume=volume))
    for saved.applied, command in commands:
        try:
            if carried := edit.carry_command(
                _numbered(command, saved.applied), controller.view.law.signal
            ):
                controller.apply(carried)
        except CommandError as error:
            result.messages.append(f"A stored {command.type} no longer fits the config: {error}")
            if isinstance(command, SetMode):
                edit.unsafe = f"the last change of mode no longer fits: {error}"
    result.messages += filter(None, [_reconcile(controller, was, config)])
    result.messages += [
        f"The store wins: {name} has the plan {plan.text} (the config says {configured.text})"
        for name, plan in controller.view.feed_plans.items()
        if (configured := reactor.feeds[name].control.plan) and not plan.same_as(configured)
    ]
    controller.apply(
        AdoptConfig(changed=frozenset(edit.changed), feeds=edit.factors.get(PUMP, 1.0))
    )
    _pause_unless_it_fits(controller, edit)
    _judge(controller, edit)
    edit.notes += _lost_batches(saved.controller, reactor)
    _announce(controller, edit, arrival, result)
    if store.is_restored:
        _hold_restored(controller, reactor, result)
    result.continues = result.restarted and not (commands or result.messages)
    saved.controller, saved.configured_law = controller.save(), config
    saved.meaning, saved.retired = meaning, False
    return result


def _adopt(controller: Controller, law: Mapping[str, Any]) -> None:
    controller.apply(AdoptConfig(law=SetLaw.model_validate(law)))


def _pause_unless_it_fits(controller: Controller, edit: Edit) -> None:
    view = controller.view
    edit.notes += filter(None, [view.programme.edit_note])
    try:
        if view.programme.status == "running" and (plan := view.programme.plan):
            check_plan(controller.setup, view.law, plan, None)
            # What only a batch puts above the max pauses nothing: the pump then gives its max.
            highest = max(view.scale.feed(step.amount) for step in plan.steps)
            if edit.moves_limits and highest > view.limits.high:
                check_plan(controller.setup, view.law, plan, feed_of(controller.setup))
    except ValueError as error:
        controller.apply(SteerProgramme(action="pause"))
        edit.notes.append(f"the programme is paused, as it no longer fits: {error}")


def _restore(
    controller: Controller, state: Mapping[str, Any], config: Mapping[str, Any], edit: Edit
) -> str | None:
    try:
        if state["law"]["parameters"].get("signal") in edit.lost or PUMP in edit.lost:
            raise ValueError("its unit has changed")
        controller.restore(state)
    except ValueError as error:
        if state["feed"]["plan"] == AS_CONFIG:
            state = with_units(state, controller.setup)
        afresh = {
            "law": {**config, "state": {}},
            "feed": {**state["feed"], "plan": None, "others": {}},
        }
        controller.restore({**state, **afresh, "fault": None, "display": {}})
        _adopt(controller, config)
        return f"The config wins, as the stored law no longer fits it: {error}"
    return None


def _name_old_results(state: Mapping[str, Any], archive: Archive, name: str) -> None:
    """Before format 3, a state held one result of each signal, with no id and no sampling time."""
    nameless = {s: r[0] for s, r in state["lab"].items() if r and r[0].get("id") is None}
    if not nameless:
        return
    with archive.logbook(name) as logbook:
        for entry in logbook.between(kinds=["result"]):
            if (result := nameless.get(entry.subject)) and result["value"] == entry.value:
                result.update(id=entry.id, sampled_at=entry.at)


def _date_old_alarms(state: Mapping[str, Any], archive: Archive, name: str) -> None:
    """Before format 6, only the events said when an alarm was raised."""
    for subject, alarm in state["alarms"].items():
        if alarm.get("raised_at") is None and (times := archive.last_raised(name, subject)):
            alarm["raised_at"], alarm["plant_time"] = times


def _reconcile(
    controller: Controller, was: Mapping[str, Any], config: Mapping[str, Any]
) -> str | None:
    running, setup, programme = (
        controller.save()["law"],
        controller.setup,
        controller.view.programme,
    )
    key = controller.view.law.feed_key or "setpoint"
    is_running, has_begun = programme.status == "running", programme.has_begun
    is_left_to_it = setup.plan_is_programmes or (has_begun and key not in edited_keys(was, config))
    is_programmes = has_begun if is_running else is_left_to_it
    is_programmes |= bool(setup.feeds and controller.view.law.feed_key)  # it is the feeds' sum
    if is_programmes and key in running["parameters"] and config["kind"] == running["kind"]:
        # That key is the programme's, whatever the config's law says.
        was, config = (_with(law, key, running["parameters"][key]) for law in (was, config))
    write = partial(setup.context.describe_setting, setup.catalogue.laws[config["kind"]].Settings)
    law, message = reconcile(was, config, running, write)
    if (law["kind"], law["parameters"]) != (running["kind"], running["parameters"]) or law.get(
        "typed"
    ):
        try:
            _adopt(controller, law)
        except CommandError as error:
            _adopt(controller, config)
            return f"The config wins, as its edit does not go with the stored tuning: {error}"
    return message


def _with(law: Mapping[str, Any], key: str, value: float) -> dict[str, Any]:
    typed = {name: amount for name, amount in law["typed"].items() if name != key}
    return {**law, "parameters": law["parameters"] | {key: value}, "typed": typed}


def _judge(controller: Controller, edit: Edit) -> None:
    """Find what would move the pump although the state has been carried over."""
    view, programme = controller.view, controller.view.programme
    in_force = {"auto": [view.typed_plan], "manual": [view.typed_manual]}.get(view.mode, [])
    for feed in map(view.of, view.feed_plans):
        in_force += {"auto": [feed.typed_plan], "manual": [feed.typed_manual]}.get(view.mode, [])
    if view.mode == "auto" and programme.status == "running" and programme.plan:
        for step in programme.plan.steps[max(programme.index, 0) :]:
            in_force += step.feeds.values() or [step.typed]
    for amount in filter(None, in_force):
        if edit.volume_note and amount.is_per_litre:
            is_plan = amount is view.typed_plan
            what = f"law.{view.law.main_feed_key()}" if is_plan else "the feed"
            edit.unsafe = f"{edit.volume_note}, but {what} is {amount.text}, and so a new flow"
    if in_force and (present := in_force[0]) and present.basis:
        name = present.basis.upper()
        if (grams := edit.contents.get(f"g{name}")) and view.scale.contents[f"g{name}"] == grams[1]:
            moved = f"the feed's {name} went from {grams[0]:.4g} to {grams[1]:.4g} g/L"
            edit.notes.append(f"{moved}, and the pump follows to keep {present.text}")
    is_manual = view.mode == "manual" and not view.feed_plans
    if edit.moves_limits and is_manual and (manual := view.manual_feed) is not None:
        allowed = view.limits.within(manual)
        if not math.isclose(allowed, manual, rel_tol=1e-6):
            old, new = (view.pump_measure.write(feed) for feed in (manual, allowed))
            edit.notes.append(f"the pump's limits take the manual feed from {old} to {new}")
            controller.apply(SetMode(mode="manual", output=allowed))


def _lost_batches(state: Mapping[str, Any], reactor: Reactor) -> list[str]:
    """A batch goes by its part's name, which changes with its `kind` or its feed's name."""
    feed = state.get("feed", {})
    entered = [
        name for each in (feed, *feed.get("feeds", {}).values()) for name in each.get("batch", ())
    ]
    kept = {part.name for part in reactor.control.feedstock}
    return [
        f"the batch of {name} no longer counts: enter it again if it is still in use"
        for name in entered
        if name not in kept
    ]


def _hold_restored(controller: Controller, reactor: Reactor, result: Resumed) -> None:
    controller.apply(StandBy(is_same_pump=True))
    scanned = result.saved.scanned
    since = f" from {local_text(reactor.zone, scanned)}" if scanned else ""
    result.restored = (
        f"A backup{since} was restored, and cannot know what has happened since. The reactor is in "
        f"{controller.view.mode}: check its plan, batch and programme, then choose a mode"
    )
    result.messages.append(result.restored)


def _announce(controller: Controller, edit: Edit, arrival: Arrival, result: Resumed) -> None:
    if arrival.old_name:
        result.messages.append(f"Renamed from {arrival.old_name}, whose state and history it keeps")
    if unsafe := arrival.unsafe or edit.unsafe:
        controller.apply(
            StandBy(stop=arrival.stop, is_same_pump=edit.is_same_pump and not arrival.unsafe)
        )
        result.is_held = True
        result.alarm = (
            f"The config was edited: {unsafe}. The reactor starts in {controller.view.mode}: "
            "check the pump, then choose a mode"
        )
        result.alarm += "".join(f". Also, {note}" for note in edit.notes)
    elif edit.notes:
        result.alarm = f"The config was edited: {'; '.join(edit.notes)}"
    result.messages += filter(None, [result.alarm])
