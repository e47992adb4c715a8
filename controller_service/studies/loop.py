"""The closed loop in process: what the service and the emulator do in lockstep, without tags."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

from controller_service.config import Reactor
from controller_service.control import CommandError, Controller, Decision, Reading, Time
from controller_service.control.signals.readings import FEED, PUMP
from controller_service.control.stepping.user_code import explain, users_line
from controller_service.errors import InputError
from controller_service.studies.emulation import Lab, operator_command
from plant_emulator.twin import Twin
from plant_models.base import PlantError


def closed_loop(
    reactor: Reactor, controller: Controller, twin: Twin, duration: float
) -> Iterator[Decision]:
    """Yield each period's decision, with the twin at the time at which it was made."""
    period, has_readback = reactor.period, FEED in reactor.tags
    # A Measurement is a Reading in all but name; the emulator just cannot import ours.
    readings = cast("dict[str, Reading]", twin.readings)
    steps, dt, lab = round(duration / period), 0.0, Lab(reactor, twin)
    for step in range(steps + 1):
        while twin.operator_events:
            _operate(reactor, controller, twin)
        readings[PUMP] = Reading(twin.command)
        if has_readback:
            readings[FEED] = Reading(twin.flow)
        tags = readings
        if lab.signals:
            tags = {name: value for name, value in readings.items() if name not in lab.signals}
            for result in lab.results():
                with suppress(CommandError):  # out of its range: the service refuses it too
                    controller.apply(result)
        decision = controller.step(tags, dt, Time(twin.time))
        if dose := decision.dose:
            if dose.begins or not dose.amount:
                twin.dose(dose.amount, dose.interval)
            if not dose.amount:
                twin.end_dose()
        elif decision.write:
            twin.command = decision.output
        yield decision
        if step < steps:
            before = twin.time
            try:
                twin.advance(period)
            except Exception as error:
                if not (isinstance(error, PlantError) or users_line(error)):
                    raise
                cause = explain(error) if users_line(error) else error
                raise InputError(f"{reactor.name}, on day {before:.2f}: {cause}") from None
            dt = twin.time - before


def _operate(reactor: Reactor, controller: Controller, twin: Twin) -> None:
    event = twin.operator_events.pop(0)
    if event.kind == "setpoint" and controller.view.law.setpoint is None:
        return  # a baseline under the same scenario: the event moves only what it is scored by
    try:
        controller.apply(operator_command(event))
    except CommandError as error:
        raise InputError(
            f"reactors.{reactor.name}.emulator: the {event.kind} event on day {event.at:g}: {error}"
        ) from None
