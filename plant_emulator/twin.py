"""A plant with its pump, sensors and events: everything on the far side of the tags."""

import math
from dataclasses import replace

from plant_emulator.scenario import OPERATOR_EVENTS, Event, Scenario
from plant_emulator.sensors import EPSILON, Measurement, Sensor
from plant_models import plant_class


class Twin:
    """Runs a scenario. The same scenario, commands and steps always give the same readings."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.plant = plant_class(scenario.plant)(scenario.parameters, scenario.start)
        self.time = 0.0
        self.command = scenario.feed
        """The pump's set-point."""
        self.operator_events: list[Event] = []
        """Set-point and mode events that have come due; the reader empties it."""
        self.truth: dict[str, float] = {}
        self.readings: dict[str, Measurement] = {}
        self._sensors = {
            name: Sensor(name, spec, scenario.seed) for name, spec in scenario.sensors.items()
        }
        self._parameters = dict(self.plant.parameters)
        self._pump_gain = scenario.pump_gain
        self._coming = sorted(scenario.events, key=lambda event: event.at)
        self._active: list[Event] = []
        self._next_change = 0.0
        self._update_events()
        self._measure()

    @property
    def delivered(self) -> float:
        """The feed that really flows."""
        return self.command * self._pump_gain

    def advance(self, dt: float) -> None:
        end = self.time + dt
        while self._next_change < end - EPSILON:
            self.plant.advance(self._next_change - self.time, self.delivered)
            self.time = self._next_change
            self._update_events()
        self.plant.advance(end - self.time, self.command * self._pump_gain)
        self.time = end
        if self._next_change <= end + EPSILON:
            self._update_events()
        self._measure()

    def has_fault(self, signal: str) -> bool:
        return bool(self._sensors[signal].faults)

    def inject(self, event: Event) -> None:
        """Begin an event now, whatever its own time."""
        self._coming.insert(0, replace(event, at=self.time))
        self._update_events()

    def _measure(self) -> None:
        truth = self.truth = self.plant.measure()
        for name, sensor in self._sensors.items():
            self.readings[name] = sensor.read(self.time, truth)

    def _update_events(self) -> None:
        now = self.time + EPSILON
        while self._coming and self._coming[0].at <= now:
            event = self._coming.pop(0)
            (self.operator_events if event.kind in OPERATOR_EVENTS else self._active).append(event)
        self._active = [event for event in self._active if event.at + event.duration > now]
        self._next_change = min(
            [event.at + event.duration for event in self._active]
            + [self._coming[0].at if self._coming else math.inf]
        )

        parameters = dict(self._parameters)
        scaled = {"influent": self.plant.influent, "toxic": self.plant.growth}
        self._pump_gain = self.scenario.pump_gain
        for event in self._active:
            parameters.update(event.set)
            factors = {**event.scale, **dict.fromkeys(scaled.get(event.kind, ()), event.factor)}
            for name, factor in factors.items():
                parameters[name] *= factor
            if event.kind == "pump":
                self._pump_gain *= event.factor
        self.plant.set_parameters(parameters)
        for name, sensor in self._sensors.items():
            sensor.faults = [e for e in self._active if e.kind == "sensor" and e.signal == name]
