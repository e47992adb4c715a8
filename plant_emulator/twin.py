"""A plant with its pump, sensors and events: everything on the far side of the tags."""

import math
from dataclasses import replace

from plant_emulator.scenario import OPERATOR_EVENTS, DosingSpec, Event, Scenario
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
        self._counters = [sensor for sensor in self._sensors.values() if sensor.spec.counts]
        self.fed = 0.0
        """Reactor volumes so far."""
        self.doses = 0
        self._left = self._dose_rate = self._mean_flow = 0.0
        self._turn = -1
        self._parameters = dict(self.plant.parameters)
        self._pump_gain = scenario.pump_gain
        self._coming = sorted(scenario.events, key=lambda event: event.at)
        self._active: list[Event] = []
        self._next_change = 0.0
        self._update_events()
        self._measure()

    @property
    def delivered(self) -> float:
        """The feed that really flows; for doses, their mean rate."""
        return (self.command + self._dose_rate) * self._pump_gain

    @property
    def flow(self) -> float:
        """What a flow meter shows: for doses, the mean of the last `advance`."""
        return self._mean_flow if self.scenario.dosing else self.delivered

    def dose(self, amount: float, interval: float = math.inf) -> None:
        """Begin a dose of so many reactor volumes, which is meant to last `interval` days."""
        self._left += amount
        self._dose_rate = amount / interval
        self.doses += amount > 0

    def end_dose(self) -> None:
        self._left = 0.0

    def advance(self, dt: float) -> None:
        end, fed, dosing = self.time + dt, self.fed, self.scenario.dosing
        while True:
            flow, until = self._dosing(dosing) if dosing else (self.command, math.inf)
            until = min(until, self._next_change)
            self._run(until if until < end - EPSILON else end, flow)
            if self._next_change <= self.time + EPSILON:
                self._update_events()
            if self.time == end:
                break
        if dt:
            self._mean_flow = (self.fed - fed) / dt
        self._measure()

    def _dosing(self, dosing: DosingSpec) -> tuple[float, float]:
        """Return the pump's flow from now on, and when that may change."""
        steady, until = self.command, math.inf
        if dosing.every:
            steady, turn = 0.0, math.floor((self.time + EPSILON) / dosing.every)
            if turn != self._turn:
                self._turn = turn
                self.dose(self.command * dosing.every)
            if not self.command:
                self.end_dose()
            until = (turn + 1) * dosing.every
        if self._left <= EPSILON * dosing.flow:
            return steady, until
        return dosing.flow, min(until, self.time + self._left / dosing.flow)

    def _run(self, until: float, flow: float) -> None:
        dt, self.time = until - self.time, until
        self.plant.advance(dt, flow * self._pump_gain)
        self.fed += flow * self._pump_gain * dt
        if self._left:
            self._left = max(self._left - flow * dt, 0.0)
        truth = self.plant.measure() if self._counters else {}
        for sensor in self._counters:
            spec = sensor.spec
            sensor.count(dt * (truth[spec.source] if spec.source else spec.constant))

    def has_fault(self, signal: str) -> bool:
        return bool(self._sensors[signal].faults)

    def results_of(self, signal: str) -> int:
        return self._sensors[signal].results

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
