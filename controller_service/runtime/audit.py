"""Describes an operator's command for the audit trail: what changed, from what, to what."""

import time

from controller_service.control import Command, Controller, commands
from controller_service.control.feeding.amounts import Amount
from controller_service.control.view import View
from controller_service.store.records import EventRecord, iso


def audit(controller: Controller, command: Command, who: str, note: str | None) -> EventRecord:
    """Return the record of a command that has been checked but not yet carried out."""
    law, describe = controller.view.law, controller.setup.context.describe
    label, setting = controller.setup.context.label, controller.setup.context.describe_setting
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
        case commands.SetMode(mode=mode, output=output, typed=typed):
            before = controller.view.mode
            old = {
                "mode": before,
                "output": controller.view.manual_feed if before == "manual" else None,
            }
            new, message = {"mode": mode, "output": output}, f"Mode from {before} to {mode}"
            if output is not None:
                message += f" at {_feed(controller.view, typed, output)}"
        case commands.SetLaw(kind=kind, parameters=parameters, typed=as_typed):
            tuning = law.settings.model_dump(mode="json")
            old, new = {"kind": law.kind, **tuning}, {"kind": kind, **parameters}
            was_typed = {law.main_feed_key(): controller.view.typed_plan}
            changes = [
                f"{key} from {_text(was_typed.get(key)) or setting(law.Settings, tuning, key)} "
                f"to {_text(as_typed.get(key)) or setting(law.Settings, parameters, key)}"
                for key, value in parameters.items()
                if kind == law.kind and tuning.get(key) != value
            ]
            retuned = f"Tuning of {kind}: {', '.join(changes) or 'no change'}"
            message = retuned if kind == law.kind else f"Law from {law.kind} to {kind}"
        case commands.EnterSample(signal=signal, value=value, age=age, id=number):
            subject, new = signal, value
            old = _value_of(controller, signal, number)
            what = f"{describe(signal, value)}, sampled {age * 24:.1f} h before"
            verb = "entered" if number is None else f"result {number} is now"
            message = f"{label(signal)} {verb}: {what}{'; doubtful' if command.doubtful else ''}"
        case commands.WithdrawSample(signal=signal, id=number):
            subject, old = signal, _value_of(controller, signal, number)
            message = f"{label(signal)} result {number} withdrawn"
        case commands.ConfirmDose(amount=amount) if (
            controller.view.dose and controller.setup.dosing
        ):
            doser = controller.view.dose
            old = doser.given if doser.status == "given" else None
            new = fed = doser.amount if amount is None else amount
            verb = "confirmed" if old is None else "amended"
            message = f"Dose {doser.number} {verb}: {controller.setup.dosing.describe(fed)}"
        case commands.SetBatch(part=part):
            new = contents = command.model_dump(include={"vs", "cod"}, exclude_none=True)
            (was_fed,) = (each for each in controller.view.batch if each.name == part)
            subject, old = part, {key: getattr(was_fed, key) for key in contents}
            given = (f"{key.upper()} {value:.4g} g/kg" for key, value in contents.items())
            message = f"New batch of {part}: {', '.join(given)}"
        case commands.SetProgramme(plan=loaded, step=step):
            old, new = controller.view.programme.saved_plan, loaded.model_dump(mode="json")
            is_edit = controller.view.programme.status in ("running", "paused") and not command.anew
            message = f"Programme {'edited' if is_edit else 'loaded'}: {len(loaded.steps)} step(s)"
            message += f"; on to step {step}" if step else ""
        case commands.SteerProgramme(action=action):
            old, new = controller.view.programme.status, action
            message = f"Programme: {action}"
        case commands.Acknowledge(alarm=alarm):
            subject, message = alarm, f"Alarm {alarm} acknowledged"
        case commands.Shelve(alarm=alarm, until=until):
            subject, new = alarm, until and iso(until)
            hours = ((until or 0.0) - time.time()) / 3600
            span = f"{hours:.3g} h" if hours < 48 else f"{hours / 24:.3g} d"
            message = f"Alarm {alarm} {f'shelved for {span}' if until else 'taken off the shelf'}"
        case _:
            raise ValueError(f"{command.type} is not an operator's command")
    record = EventRecord(time.time(), controller.view.now, command.type, message, subject)
    return record._replace(who=who, old=old, new=new, note=note, command=command)


def _text(typed: Amount | None) -> str | None:
    return typed.text if typed and typed.unit else None


def _feed(view: View, typed: Amount | None, feed: float | None) -> str:
    return _text(typed) or view.pump_measure.write(feed or 0.0)


def _value_of(controller: Controller, signal: str, number: int | None) -> float | None:
    """Return the lab result with this id, or without one the result that is in use."""
    if number is None:
        return controller.view.signals[signal].entered
    return next((r.value for r in controller.view.results(signal) if r.id == number), None)
