"""Several reactors' controllers on one scenario, scored against one target."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from controller_service.config import Config, Reactor
from controller_service.config.emulated_lines import with_lines
from controller_service.config.plugins import use_plants_of
from controller_service.errors import InputError
from controller_service.studies import scores
from controller_service.studies.emulation import build_twin
from controller_service.studies.simulate import Run, simulate
from plant_emulator.scenario import Scenario


@dataclass(frozen=True)
class Comparison:
    """The runs by name. The first one's config gave the scenario."""

    runs: Mapping[str, Run]
    target: str | None
    """The run whose set-point all are scored against."""
    notes: Sequence[str]
    """What differs between the runs beside the controller, or makes a score unfair."""

    def report(self) -> dict[str, dict[str, Any]]:
        """Return each run's scores."""
        shared = {"scenario": next(iter(self.runs)), "target": self.target}
        return {name: {**shared, **scores.report(run)} for name, run in self.runs.items()}

    def columns(self) -> dict[str, list[object]]:
        """Return the runs as one long table, with the columns that all of them have."""
        tables = {name: run.columns() for name, run in self.runs.items()}
        first, *others = tables.values()
        columns: dict[str, list[object]] = {
            "name": [name for name, run in self.runs.items() for _ in run.time]
        }
        for key in first:
            if all(key in table for table in others):
                columns[key] = np.concatenate([table[key] for table in tables.values()]).tolist()
        return columns


def entrants_of(configs: Sequence[Config], name: str | None) -> dict[str, Reactor]:
    """Return every reactor; with a name, only that one of each config that has several."""
    if name and configs and all(name not in config.reactors for config in configs):
        configs[0].select(name)  # refuses it, with a suggestion
    entrants = [
        (config.source, chosen)
        for config in configs
        for chosen in config.select(name if len(config.reactors) > 1 else None)
    ]
    if len(entrants) < 2:
        raise InputError("compare needs two configs, or one with several reactors; or use simulate")
    return name_runs(entrants)


def name_runs(entrants: Sequence[tuple[str, Reactor]]) -> dict[str, Reactor]:
    """Name each (config, reactor) by its reactor; where those repeat, by its config."""
    sources = Counter(source for source, _ in entrants)
    for names in (
        [reactor.name for _, reactor in entrants],
        [PurePath(s).stem + (f":{r.name}" if sources[s] > 1 else "") for s, r in entrants],
        [source + (f":{r.name}" if sources[source] > 1 else "") for source, r in entrants],
    ):
        if len(set(names)) == len(names):
            return {name: reactor for name, (_, reactor) in zip(names, entrants, strict=True)}
    raise InputError(f"{sources.most_common(1)[0][0]} is named twice")


def _aim(reactor: Reactor) -> str | None:
    """Return the signal for which this reactor has a target."""
    law, score = reactor.controller().view.law, reactor.emulator.score
    aimless = law.setpoint is None and score.setpoint is None
    return None if aimless else score.signal or law.signal


def _moved_to(host: Reactor, guest: Reactor, signal: str | None, seed: int | None) -> Reactor:
    """Return the guest's controller and pump, on the host's plant and instruments."""
    own = {n: s for n, s in guest.emulator.sensors.items() if n not in host.signals}
    shared = {n: s for n, s in host.emulator.sensors.items() if n in guest.signals}
    score = guest.emulator.score.model_copy(update={"start": host.emulator.score.start})
    emulator = host.emulator.model_copy(
        update={"sensors": own | shared, "events": (), "score": score}
    )
    # A signal that the host does not measure gets the guest's instrument, with the host's noise.
    sensors = emulator.scenario(guest.signals, guest.units, {}, None, guest.control).sensors
    # A set-point event speaks of the target's signal, and means nothing to a law on another.
    follows = signal in (guest.controller().view.law.signal, _aim(guest))
    scenario = replace(
        host.scenario,
        sensors={name: host.scenario.sensors.get(name, spec) for name, spec in sensors.items()},
        events=tuple(e for e in host.scenario.events if follows or e.kind != "setpoint"),
        seed=host.scenario.seed if seed is None else seed,
    )
    scenario = _fit_to_guest(scenario, host, guest)
    if guest is not host and (host.lines or guest.lines):
        scenario = _with_guests_lines(scenario, host, replace(guest, emulator=emulator))
    control = replace(guest.control, start_mode=host.control.start_mode)
    return replace(guest, emulator=emulator, scenario=scenario, control=control)


def _fit_to_guest(scenario: Scenario, host: Reactor, guest: Reactor) -> Scenario:
    """The guest's pump doses as its own config says, and reads its own kind of gas meter."""
    sensors = dict(scenario.sensors)
    for name, rules in guest.control.signals.items():
        other = host.control.signals.get(name)
        if other is None or (rules.counter, rules.meter) != (other.counter, other.meter):
            derived = rules.counter or rules.meter or (other and (other.counter or other.meter))
            if derived:
                sensors[name] = replace(guest.scenario.sensors[name], noise=sensors[name].noise)
    dosing, feed = guest.scenario.dosing, scenario.feed or scenario.start.get("dilution", 0.0)
    if dosing or scenario.dosing:
        scenario = replace(scenario, feed=0.0 if dosing and not dosing.every else feed)
    return replace(scenario, sensors=sensors, dosing=dosing)


def _with_guests_lines(scenario: Scenario, host: Reactor, guest: Reactor) -> Scenario:
    """The guest pumps the host's feeds, if it names no others, and starts from the same state."""
    for event in scenario.events:
        if event.feed and event.feed not in guest.lines:
            raise InputError(f"an event befalls {event.feed}, and this reactor has no such feed")
    plant, theirs = build_twin(host).plant, host.scenario.feeds
    own = replace(scenario, start=dict(zip(plant.start, plant.state, strict=True)))
    own = with_lines(own, guest)
    if not (own.feeds and own.feeds.keys() <= theirs.keys()):
        return own
    feeds = {name: replace(line, inlet=theirs[name].inlet) for name, line in own.feeds.items()}
    return replace(own, feeds=feeds, mix=host.scenario.mix)


def compare(
    entrants: Mapping[str, Reactor],
    duration: float | None = None,
    seed: int | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Comparison:
    """Run each on the first one's scenario. The target is that of the first that has one."""
    first, host = next(iter(entrants.items()))
    use_plants_of([reactor.control for reactor in entrants.values()])
    target = next((name for name, reactor in entrants.items() if _aim(reactor)), None)
    signal = _aim(entrants[target]) if target else None
    runs: dict[str, Run] = {}
    for name, guest in entrants.items():
        try:
            runs[name] = simulate(
                _moved_to(host, guest, signal, seed),
                duration,
                progress=lambda done: progress((len(runs) + done) / len(entrants)),
            )
        except (ValueError, InputError) as error:
            where = name if name == first else f"{name}, on the scenario of {first}"
            raise InputError(f"{where}: {error}") from None
    if target:
        runs = {name: _aimed_like(runs[target], run) for name, run in runs.items()}
    return Comparison(runs, target, _notes(entrants, runs.get(target or "")))


def _aimed_like(reference: Run, run: Run) -> Run:
    sensor = reference.reactor.scenario.sensors.get(reference.signal or "")
    standing = np.searchsorted(reference.time, run.time + 1e-9) - 1
    signal = (sensor and sensor.source) or reference.signal
    return replace(run, signal=signal, setpoint=reference.setpoint[standing])


def _notes(entrants: Mapping[str, Reactor], reference: Run | None) -> list[str]:
    first, host = next(iter(entrants.items()))
    notes = []
    for name, guest in entrants.items():
        law = guest.controller().view.law
        if reference and law.setpoint is not None:
            other_signal = law.signal != _aim(reference.reactor)
            aim = reference.reactor.controller().view.law.setpoint or float(reference.setpoint[0])
            if other_signal or not np.isclose(law.setpoint, aim):
                level = law.context.describe(law.signal, law.setpoint)
                notes.append(f"{name} holds {law.signal} at {level}, not at the target.")
        if guest.feeds.keys() - host.feeds.keys():
            notes.append(f"{name} has feeds of its own: their planned mix is the feed of {first}.")
        differs = {
            "period": not np.isclose(guest.period, host.period, atol=0),
            "pump limits": guest.control.limits != host.control.limits,
        }
        if what := " and ".join(key for key, different in differs.items() if different):
            notes.append(f"{name} differs from {first} in its {what} too.")
    return notes
