"""The closed loop in process: what the service and the emulator do in lockstep, without tags."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

from controller_service.config import Reactor
from controller_service.control import CommandError, Controller, Decision, Reading, Time
from controller_service.control.feeding.line import Order
from controller_service.control.signals.readings import FEED, PUMP, of_line
from controller_service.control.stepping.user_code import explain, users_line
from controller_service.errors import InputError
from controller_service.studies.emulation import Lab, operator_command
from plant_emulator.pump import Pump
from plant_emulator.twin import Twin
from plant_models.base import PlantError


def closed_loop(
    reactor: Reactor, controller: Controller, twin: Twin, duration: float
) -> Iterator[Decision]:
    """Yield each period's decision, with the twin at the time at which it was made."""
    period, own = reactor.period, twin.pumps.get("")
    named = {name: twin.pumps[name] for name in reactor.lines}
    keys = [
        (twin.pumps[name], of_line(name, PUMP), FEED in each.tags and of_line(name, FEED))
        for name, each in reactor.pumps.items()
    ]
    # A Measurement is a Reading in all but name; the emulator just cannot import ours.
    readings = cast("dict[str, Reading]", twin.readings)
    steps, dt, lab = round(duration / period), 0.0, Lab(reactor, twin)
    for step in range(steps + 1):
        while twin.operator_events:
            _operate(reactor, controller, twin)
        for pump, setting, readback in keys:
            readings[setting] = Reading(pump.command)
            if readback:
                readings[readback] = Reading(pump.flow)
        tags = readings
        if lab.signals:
            tags = {name: value for name, value in readings.items() if name not in lab.signals}
            for result in lab.results():
                with suppress(CommandError):  # out of its range: the service refuses it too
                    controller.apply(result)
        decision = controller.step(tags, dt, Time(twin.time))
        if own:
            _drive(own, decision, decision.write)
        if named:
            for name, pump in named.items():
                _drive(pump, decision.lines[name], decision.write)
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


def _drive(pump: Pump, order: Decision | Order, writes: bool) -> None:
    if dose := order.dose:
        if dose.begins or not dose.amount:
            pump.dose(dose.amount, dose.interval)
        if not dose.amount:
            pump.end_dose()
    elif writes:
        pump.command = order.output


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
