"""Describes an operator's command for the audit trail: what changed, from what, to what."""

import time

from controller_service.control import Command, Controller, commands
from controller_service.control.feeding.amounts import Amount
from controller_service.control.view import View
from controller_service.control.wording import duration, label_of
from controller_service.store.entries import Entry
from controller_service.store.interpreter import Interpreter
from controller_service.store.records import EventRecord, iso


def alarm_in_words(view: View, name: str) -> str:
    """Return its last message; or if that is not known, its name in words."""
    known = view.alarms.get(name) or view.shelved.get(name)
    return (known and known.message) or label_of(name.replace(".", "_"))


def audit(controller: Controller, command: Command, who: str, note: str | None) -> EventRecord:
    """Return the record of a command that has been checked but not yet carried out."""
    law, describe = controller.view.law, controller.setup.context.describe
    setting = controller.setup.context.describe_setting
    old: object = None
    new: object = None
    subject = None
    match command:
        case commands.SetSetpoint(value=value):
            subject, old, new = law.signal, law.setpoint, value
            was = "none" if law.setpoint is None else describe(subject, law.setpoint)
            message = f"Set-point from {was} to {describe(subject, value)}"
        case commands.SetPlan(plan=plan):
            view = controller.view
            old, new = view.plan, view.scale.feed(plan)
            message = f"Plan from {_feed(view, view.typed_plan, old)} to {_feed(view, plan, new)}"
        case commands.SetMix(plans=plans):
            was_planned = controller.view.feed_plans
            old = {name: was_planned[name].text for name in plans}
            new = {name: plan.text for name, plan in plans.items()}
            moves = (f"{n} from {was_planned[n].text} to {plan.text}" for n, plan in plans.items())
            message = f"Plan of {', of '.join(moves)}"
        case commands.SetMode(mode=mode, output=output, typed=typed):
            before = controller.view.mode
            old = {
                "mode": before,
                "output": controller.view.manual_feed if before == "manual" else None,
            }
            new, message = {"mode": mode, "output": output}, f"Mode from {before} to {mode}"
            if feeds := {name: amount.text for name, amount in command.feeds.items()}:
                new = {"mode": mode, "output": output, "feeds": feeds}
                message += f" with {', '.join(f'{name} at {text}' for name, text in feeds.items())}"
            elif output is not None:
                message += f" at {_feed(controller.view, typed, output)}"
        case commands.SetLaw(kind=kind, parameters=parameters, typed=as_typed):
            tuning = law.settings.model_dump(mode="json")
            old, new = {"kind": law.kind, **tuning}, {"kind": kind, **parameters}
            was_typed = {law.main_feed_key(): controller.view.typed_plan}
            changes = [
                f"{label_of(key)} "
                f"from {_text(was_typed.get(key)) or setting(law.Settings, tuning, key)} "
                f"to {_text(as_typed.get(key)) or setting(law.Settings, parameters, key)}"
                for key, value in parameters.items()
                if kind == law.kind and tuning.get(key) != value
            ]
            retuned = f"The law's settings: {', '.join(changes) or 'no change'}"
            switched = f"Law from {label_of(law.kind)} to {label_of(kind)}"
            message = retuned if kind == law.kind else switched
        case commands.SetProgramme(plan=loaded, step=step):
            old, new = controller.view.programme.saved_plan, loaded.model_dump(mode="json")
            is_edit = controller.view.programme.status in ("running", "paused") and not command.anew
            message = f"Programme {'edited' if is_edit else 'loaded'}: {len(loaded.steps)} step"
            message += "s" * (len(loaded.steps) > 1)
            message += f"; on to step {step}" if step else ""
        case commands.SteerProgramme(action=action):
            old, new = controller.view.programme.status, action
            message = f"Programme: {action}"
        case commands.Acknowledge(alarm=alarm):
            subject, message = alarm, f"Acknowledged: {alarm_in_words(controller.view, alarm)}"
        case commands.Shelve(alarm=alarm, until=until):
            subject, new = alarm, until and iso(until)
            span = duration(((until or 0.0) - time.time()) / 86400)
            done = f"Shelved for {span}" if until else "Taken off the shelf"
            message = f"{done}: {alarm_in_words(controller.view, alarm)}"
        case _:
            raise ValueError(f"{command.type} is not an operator's command")
    what = "plan" if command.type == "mix" else command.type
    record = EventRecord(time.time(), controller.view.now, what, message, subject)
    return record._replace(who=who, old=old, new=new, note=note, command=command)


def audit_entry(
    interpreter: Interpreter, entry: Entry, was: Entry | None, plant_time: float
) -> EventRecord:
    """Return the record of a new entry in the logbook, or of a new version of one."""
    now, text = entry.changed_at or entry.entered_at, interpreter.describe(entry)
    kind, note = {"result": "sample"}.get(entry.kind, entry.kind), entry.note
    if entry.kind == "note":
        text, note = note or "", None
    if entry.dose:
        title = f"Dose {entry.dose} of {entry.line}" if entry.line else f"Dose {entry.dose}"
        text = f"{title} {'amended' if was else 'confirmed'}: {entry.typed}"
    elif (hours := (entry.entered_at - entry.at) / 3600) >= 0.1:
        text += f", {hours:.1f} h before" if hours < 48 else f", {hours / 24:.1f} d before"
    if entry.is_withdrawn:
        kind, text, note = "withdraw", f"Entry {entry.id} withdrawn: {text}", entry.reason
    elif was and not entry.dose:
        text = f"Entry {entry.id} is now: {text}"
    old, new = (_value_of(interpreter, each) for each in (was, entry))
    record = EventRecord(now, plant_time, kind, text, entry.subject or None)
    return record._replace(who=entry.changed_by or entry.who, old=old, new=new, note=note)


def _value_of(interpreter: Interpreter, entry: Entry | None) -> object:
    if entry is None or entry.is_withdrawn:
        return None
    if entry.kind == "dose":
        fed = interpreter.feeding(entry)
        return fed.in_volumes(fed.fed, interpreter.reactor.units.volume)
    return interpreter.value(entry) if entry.kind == "result" else entry.contents


def _text(typed: Amount | None) -> str | None:
    return typed.text if typed and typed.unit else None


def _feed(view: View, typed: Amount | None, feed: float | None) -> str:
    return _text(typed) or view.pump_measure.write(feed or 0.0)
