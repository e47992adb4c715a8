"""A plant with its pumps, sensors and events: everything on the far side of the tags."""

import math
from collections.abc import Mapping
from dataclasses import replace

from plant_emulator.inlet import Inlet
from plant_emulator.pump import Pump
from plant_emulator.scenario import OPERATOR_EVENTS, Event, Scenario
from plant_emulator.sensors import EPSILON, Measurement, Sensor
from plant_models import plant_class
from plant_models.chemistry import CACO3


class Twin:
    """Runs a scenario. The same scenario, commands and steps always give the same readings."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, kind = scenario, plant_class(scenario.plant)
        self.pumps = _pumps(scenario)
        """By name. A reactor's only feed has none."""
        self._feeds = [self.pumps[name] for name in scenario.feeds or [""]]
        self._all = list(self.pumps.values())
        self._dosed = [pump for pump in self._all if pump.dosing]
        self._inlet = Inlet(kind, scenario) if scenario.feeds or scenario.additives else None
        self._parameters = {**kind.defaults, **scenario.parameters}
        self.plant = kind(*self._start())
        self.time = 0.0
        self.operator_events: list[Event] = []
        """Set-point and mode events that have come due; the reader empties it."""
        self.truth: dict[str, float] = {}
        self.readings: dict[str, Measurement] = {}
        self._sensors = {
            name: Sensor(name, spec, scenario.seed) for name, spec in scenario.sensors.items()
        }
        self._counters = [sensor for sensor in self._sensors.values() if sensor.spec.counts]
        self._buffer = self.plant.measure().get("alkalinity", 0.0) / CACO3
        """At the start, in mol/L."""
        self._liquids: dict[str, dict[str, float]] = {}
        self._shares: dict[str, float] = {}
        """Each pump's share of the flow, as the plant's parameters have it."""
        self._coming = sorted(scenario.events, key=lambda event: event.at)
        self._active: list[Event] = []
        self._next_change = 0.0
        self._update_events()
        self._measure()

    def _start(self) -> tuple[Mapping[str, float], Mapping[str, float]]:
        """A plant that starts at rest has had its additives, too."""
        scenario, inlet, parameters = self.scenario, self._inlet, self._parameters
        if inlet is None or "dilution" not in scenario.start:
            return parameters, scenario.start
        flows = {name: line.share for name, line in scenario.feeds.items()} or {"": 1.0}
        flows |= {name: line.share for name, line in scenario.additives.items()}
        total = sum(flows.values())
        shares = {name: flow / total for name, flow in flows.items()}
        start = {**scenario.start, "dilution": total * scenario.start["dilution"]}
        return inlet.blend(parameters, inlet.liquids(parameters), shares), start

    @property
    def command(self) -> float:
        """The set-point of the feed's pump; of several, their sum."""
        return sum(pump.command for pump in self._feeds)

    @command.setter
    def command(self, flow: float) -> None:
        self.pumps[""].command = flow

    @property
    def delivered(self) -> float:
        """The feed that really flows; for doses, their mean rate."""
        feeds = self._feeds
        return feeds[0].delivered if len(feeds) == 1 else sum(pump.delivered for pump in feeds)

    @property
    def load(self) -> float:
        """The same, as the flow of the planned mix that would carry as much."""
        if feeds := self.scenario.feeds:
            return sum(self.pumps[name].delivered * line.strength for name, line in feeds.items())
        return self.delivered

    @property
    def flow(self) -> float:
        """What the feeds' flow meters show."""
        return sum(pump.flow for pump in self._feeds)

    @property
    def fed(self) -> float:
        """Reactor volumes of feed so far."""
        return sum(pump.fed for pump in self._feeds)

    @property
    def doses(self) -> int:
        return sum(pump.doses for pump in self._feeds)

    def advance(self, dt: float) -> None:
        end = self.time + dt
        while True:
            until = self._next_change
            for pump in self._all:
                if (switches := pump.switch(self.time)) < until:
                    until = switches
            self._run(until if until < end - EPSILON else end)
            if self._next_change <= self.time + EPSILON:
                self._update_events()
            if self.time == end:
                break
        for pump in self._dosed if dt else ():
            pump.measure(dt)
        self._measure()

    def _run(self, until: float) -> None:
        dt, self.time, flow = until - self.time, until, 0.0
        for pump in self._all:
            flow += pump.running * pump.gain
            pump.run(dt)
        if self._inlet and flow:
            shares = {name: pump.running * pump.gain / flow for name, pump in self.pumps.items()}
            if shares != self._shares:
                self._shares, parameters = shares, self.plant.parameters
                self.plant.set_parameters(self._inlet.blend(parameters, self._liquids, shares))
        self.plant.advance(dt, flow)
        if self._counters:
            truth = self.plant.measure()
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
        for event in self._active:
            if event.feed is None and not (self._inlet and event.kind == "buffer"):
                self._apply(event, parameters)
        self.plant.set_parameters(parameters)
        self._liquids, self._shares = self._inlet.liquids(parameters) if self._inlet else {}, {}
        for name, pump in self.pumps.items():
            is_feed = name not in self.scenario.additives
            pump.gain = self.scenario.pump_gain if is_feed else 1.0
            for event in self._active:
                is_meant = event.feed == name or (event.feed is None and is_feed)
                if is_meant and event.kind == "pump":
                    pump.gain *= event.factor
                elif is_meant and self._inlet and (event.feed or event.kind == "buffer"):
                    self._apply(event, self._liquids[name])
        for name, sensor in self._sensors.items():
            sensor.faults = [e for e in self._active if e.kind == "sensor" and e.signal == name]

    def _apply(self, event: Event, parameters: dict[str, float]) -> None:
        scaled = {"influent": self.plant.influent, "toxic": self.plant.growth}
        parameters.update(event.set)
        factors = {**event.scale, **dict.fromkeys(scaled.get(event.kind, ()), event.factor)}
        for name, factor in factors.items():
            parameters[name] *= factor
        if event.kind == "buffer":
            self.plant.add_ions(parameters, (event.factor - 1) * self._buffer)


def _pumps(scenario: Scenario) -> dict[str, Pump]:
    """Additives, and feeds that wait for their doses, start at rest."""
    pumps = {} if scenario.feeds else {"": Pump(scenario.feed, scenario.dosing)}
    for name, line in scenario.feeds.items():
        runs = line.dosing is None or line.dosing.every is not None
        pumps[name] = Pump(scenario.feed * line.share * runs, line.dosing)
    return pumps | {name: Pump(0.0, line.dosing) for name, line in scenario.additives.items()}
