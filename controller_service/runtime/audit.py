"""Describes an operator's command for the audit trail: what changed, from what, to what."""

import time

from controller_service.control import Command, Controller, commands
from controller_service.store.records import EventRecord


def audit(controller: Controller, command: Command, who: str, note: str | None) -> EventRecord:
    """Return the record of a command that has been checked but not yet carried out."""
    law, describe = controller.law, controller.setup.context.describe
    old: object = None
    new: object = None
    subject = None
    match command:
        case commands.SetSetpoint(value=value):
            subject, old, new = law.signal, law.setpoint, value
            was = "none" if law.setpoint is None else describe(subject, law.setpoint)
            message = f"Set-point from {was} to {describe(subject, value)}"
        case commands.SetMode(mode=mode, output=output):
            before = controller.supervisor.mode
            old = {
                "mode": before,
                "output": controller.drive.manual if before == "manual" else None,
            }
            new, message = {"mode": mode, "output": output}, f"Mode from {before} to {mode}"
            if output is not None:
                message += f" at {describe('pump', output)}"
        case commands.SetLaw(kind=kind, parameters=parameters):
            tuning = law.settings.model_dump(mode="json")
            old, new = {"kind": law.kind, **tuning}, {"kind": kind, **parameters}
            changes = [
                f"{key} from {tuning.get(key)} to {value}"
                for key, value in parameters.items()
                if tuning.get(key) != value
            ]
            retuned = f"Tuning of {kind}: {', '.join(changes) or 'no change'}"
            message = retuned if kind == law.kind else f"Law from {law.kind} to {kind}"
        case commands.EnterSample(signal=signal, value=value, age=age):
            subject, old, new = signal, controller.signals.states[signal].entered, value
            message = (
                f"{subject} entered: {describe(signal, value)}, sampled {age * 24:.1f} h before"
            )
        case commands.Acknowledge(alarm=alarm):
            subject, message = alarm, f"Alarm {alarm} acknowledged"
        case _:
            raise ValueError(f"{command.type} is not an operator's command")
    record = EventRecord(time.time(), controller.time.now, command.type, message, subject)
    return record._replace(who=who, old=old, new=new, note=note, command=command)
