"""Joins a reactor's settings to its emulated twin."""

import math
from dataclasses import replace

from controller_service.config import Reactor
from controller_service.control import Command, EnterSample, SetMode, SetSetpoint
from controller_service.control.settings import ControllerSetup
from controller_service.errors import InputError
from plant_emulator.scenario import Event, Scenario
from plant_emulator.sensors import EPSILON
from plant_emulator.twin import Twin
from plant_models.base import PlantError


def build_twin(reactor: Reactor, scenario: Scenario | None = None) -> Twin:
    """Start the emulated plant, or say why it cannot stand in for this reactor."""
    scenario, key = scenario or reactor.scenario, f"reactors.{reactor.name}.emulator"
    try:
        twin = Twin(scenario)
    except PlantError as error:
        raise InputError(f"{key}: {error}") from None
    if twin.plant.actuator != reactor.units.output:
        raise InputError(
            f"{key}: {scenario.plant} is fed in {twin.plant.actuator}, "
            f"but the pump takes {reactor.units.output}"
        )
    for name in reactor.controller().view.law.needs:
        given = reactor.emulator.sensors.get(name)
        if scenario.sensors[name].source is None and (given is None or given.value is None):
            raise InputError(
                f"{key}: the law needs {name}, which {scenario.plant} does not model "
                f"(it has {', '.join(twin.plant.outputs)}); choose another plant, or set "
                f"sensors.{name}.source or .value"
            )
    return twin


def switched_on(control: ControllerSetup, scenario: Scenario) -> ControllerSetup:
    """Start in auto what would start in shadow, unless the scenario chooses the mode itself."""
    if control.start_mode == "shadow" and all(event.kind != "mode" for event in scenario.events):
        return replace(control, start_mode="auto")
    return control


def operator_command(event: Event) -> Command:
    """Return what an operator would send for a set-point or mode event."""
    if event.kind == "setpoint":
        return SetSetpoint(value=event.value or 0.0)
    return SetMode.model_validate({"mode": event.mode, "output": event.value})


class Lab:
    """Enters the twin's manual signals as a lab would: once for each sample, with its age."""

    def __init__(self, reactor: Reactor, twin: Twin) -> None:
        self.signals = [name for name, signal in reactor.signals.items() if signal.manual]
        self._twin, self._period = twin, reactor.period
        self._entered: dict[str, float] = {}

    def results(self) -> list[EnterSample]:
        """Return those that have come due. A failed analysis gives none.

        The lab confirms a true result, however surprising, but not a faulty one.
        """
        twin, due = self._twin, []
        for name in self.signals:
            if spec := twin.scenario.sensors.get(name):
                value, quality = twin.readings[name]
                period = max(twin.time - spec.delay + EPSILON, 0) // self._period
                turn = twin.results_of(name) if spec.every else period
                if spec.counts:  # a total is there at any time, and is read at the round
                    turn = (twin.time + EPSILON) // (spec.every or self._period)
                if quality == "good" and 0 <= value < math.inf and self._entered.get(name) != turn:
                    self._entered[name] = turn
                    ask = None if twin.has_fault(name) or spec.counts else False
                    age = 0.0 if spec.counts else spec.delay
                    due.append(EnterSample(signal=name, value=value, age=age, doubtful=ask))
        return due
