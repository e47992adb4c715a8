"""Runs a reactor's scenario and records it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_service.config import Reactor
from controller_service.control import Controller
from controller_service.control.signals.readings import of_line
from controller_service.errors import InputError
from controller_service.studies.emulation import build_twin, switched_on
from controller_service.studies.loop import closed_loop
from plant_emulator.scenario import Scenario

Array = NDArray[np.float64]

MOST_STEPS = 5_000_000


class LineRun(NamedTuple):
    """One feed or additive, in dilution rates of its own liquid."""

    output: Array
    feed: Array
    plan: Array
    """Of an additive: what its rule asks for."""


@dataclass(frozen=True)
class Run:
    """A trajectory in canonical units, with one row for each period."""

    reactor: Reactor
    signal: str | None
    """The signal that `setpoint` refers to."""
    time: Array
    setpoint: Array
    """NaN where there is none."""
    output: Array
    feed: Array
    """What the pump really delivered."""
    states: list[str]
    """The supervisor's."""
    truth: dict[str, Array]
    """The plant's outputs and states."""
    measured: dict[str, Array]
    estimates: dict[str, Array]
    """By "observer.name"; NaN while an observer rests."""
    controller: Controller
    """As it stood at the end."""
    pilot: dict[str, Array] = field(default_factory=dict)
    """Where they apply: `plan`, the `dose` that begins at each row, and the loading figures."""
    failures: list[str] = field(default_factory=list)
    """The first failure of the law, and of each observer."""
    lines: dict[str, LineRun] = field(default_factory=dict)
    """By name, each feed and additive. `output` and `feed` are then the feeds' sums."""

    def columns(self) -> dict[str, Array | list[str]]:
        """Return the whole run as a table. A signal's own name holds its true value."""
        return {
            "time": self.time,
            "state": self.states,
            "setpoint": self.setpoint,
            "output": self.output,
            "feed": self.feed,
            **self.pilot,
            **{
                of_line(name, key): values
                for name, line in self.lines.items()
                for key, values in line._asdict().items()
            },
            **self.truth,
            **{f"measured.{name}": values for name, values in self.measured.items()},
            **self.estimates,
        }


def simulate(
    reactor: Reactor,
    duration: float | None = None,
    scenario: Scenario | None = None,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Close the loop for `duration` days. `progress` is told the fraction done.

    A reactor that would start in shadow starts in auto here, unless its scenario changes the mode.
    """
    scenario, duration = scenario or reactor.scenario, duration or reactor.emulator.duration
    steps = duration / reactor.period
    if not 1 <= round(steps) <= MOST_STEPS:
        raise InputError(
            f"{reactor.name}: {duration:g} days are {steps:,.0f} periods; "
            f"a simulation takes from 1 to {MOST_STEPS:,}"
        )
    controller, twin = (
        Controller(switched_on(reactor.control, scenario).for_study().unattended()),
        build_twin(reactor, scenario),
    )

    plant, readings, signals = twin.plant, twin.readings, list(reactor.signals)
    control = reactor.control
    is_pilot = bool(controller.view.pilot_figures(None))
    pilot: dict[str, list[float]] = {}
    derived = {name for name, rules in control.signals.items() if rules.counter or rules.meter}
    table: list[float] = []  # row after row
    states: list[str] = []
    failures: dict[str, str] = {}
    estimated: dict[str, Array] = {}
    view = controller.view
    views = view.lines
    lines: dict[str, list[tuple[float, float, float]]] = {name: [] for name in views}
    for decision in closed_loop(reactor, controller, twin, duration):
        setpoint = view.law.setpoint
        for kind, estimates in view.estimates.items():
            for name, estimate in estimates.items():
                if (key := f"{kind}.{name}") not in estimated:
                    estimated[key] = np.full(round(steps) + 1, np.nan)
                estimated[key][len(states)] = estimate.value
        if is_pilot:
            figures, dose = view.pilot_figures(decision.output), decision.dose
            figures["dose"] = dose.amount * dose.begins if dose else None
            for key, value in figures.items():
                pilot.setdefault(key, []).append(math.nan if value is None else value)
        for event in decision.events:
            if event.kind == "alarm" and _is_failure(event.subject):
                failures.setdefault(event.subject, f"on day {twin.time:.4g}: {event.message}")
        for name, rows in lines.items():
            plan = views[name].planned_feed or 0.0
            rows.append((decision.lines[name].output, twin.pumps[name].delivered, plan))
        states.append(decision.state)
        target = math.nan if setpoint is None else setpoint
        table += twin.time, target, decision.output, twin.delivered
        for name in signals:
            flow = view.value(name) if name in derived else readings[name].value
            table.append(math.nan if flow is None else flow)
        table += twin.truth.values()
        table += plant.state
        if progress and not len(states) % 500:
            progress(len(states) / steps)

    time, setpoints, output, feed, *rest = np.array(table).reshape(len(states), -1).T
    names = [*twin.truth, *plant.start]
    signal = reactor.emulator.score.signal or controller.view.law.signal
    return Run(
        reactor=reactor,
        signal=signal,
        time=time,
        setpoint=_target(reactor, scenario, signal, time, setpoints),
        output=output,
        feed=feed,
        states=states,
        truth=dict(zip(names, rest[len(signals) :], strict=True)),
        measured=dict(zip(signals, rest, strict=False)),
        estimates=estimated,
        controller=controller,
        pilot={key: np.array(x) for key, x in pilot.items() if not np.isnan(x).all()},
        failures=list(failures.values()),
        lines={name: LineRun(*np.array(rows).T) for name, rows in lines.items()},
    )


def _is_failure(alarm: str) -> bool:
    return alarm == "law" or (
        alarm.endswith(".failed") and not alarm.startswith(("level", "signal"))
    )


def _target(
    reactor: Reactor, scenario: Scenario, signal: str | None, time: Array, of_law: Array
) -> Array:
    """Return what the run is scored against: `[emulator.score]` if it says, else the law's."""
    first = reactor.emulator.score.setpoint
    if first is None:
        return of_law
    try:
        first = reactor.units.convert(first, signal or "") if isinstance(first, str) else first
    except ValueError as error:
        raise InputError(f"reactors.{reactor.name}.emulator.score.setpoint: {error}") from None
    target = np.full_like(time, first)
    for event in sorted(scenario.events, key=lambda event: event.at):
        if event.kind == "setpoint":
            target[time >= event.at - 1e-9] = event.value
    return target
