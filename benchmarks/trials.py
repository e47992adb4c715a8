"""One upset on one plant, through the real controller and emulator, and how it went."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track

from controller_service.config import parse_config
from controller_service.studies.simulate import Run, simulate
from plant_models import plant_class
from plant_models.souring import SourLimits

Table = dict[str, Any]

RECOVERY = 20.0
"""Days after the upset at which the feed must be back."""
STARVED = 0.7
HOUR = 1 / 24


@dataclass(frozen=True)
class Trial:
    """A plant at rest, its instruments, and what befalls it. Event times count from `onset`."""

    plant: str
    dilution: float
    events: tuple[Table, ...]
    every: float
    """Days between samples of the signal."""
    signal: str = "vfa"
    parameters: Mapping[str, float] = field(default_factory=dict)
    onset: float = 2.0
    period: float = HOUR
    noise: float = 0.03
    delay: float = 0.0
    """With a delay, the signal is a lab result, entered with its sampling time."""
    gas: Table | None = field(default_factory=lambda: {"noise": 0.03})
    """The methane sensor, if there is one."""
    pump: float = 2.0
    """The pump's maximum, in starting dilutions."""
    seed: int = 0

    @property
    def rest(self) -> tuple[dict[str, float], dict[str, float]]:
        """The states and the outputs at the start."""
        return _rest(self.plant, self.dilution, tuple(self.parameters.items()))

    @property
    def setpoint(self) -> float:
        return self.rest[1][self.signal]

    @property
    def length(self) -> float:
        return max((e["at"] + e.get("duration", 0.0) for e in self.events), default=0.0)


@cache
def _rest(kind: str, dilution: float, parameters: tuple) -> tuple[dict, dict]:
    plant = plant_class(kind)(dict(parameters), {"dilution": dilution})
    return dict(zip(plant.start, plant.state, strict=True)), plant.measure()


class Outcome(NamedTuple):
    """All from the plant's truth, from the onset to the end."""

    rise: float
    """The peak of VFA above its starting value, in mmol/L."""
    methane: float
    """Against the undisturbed plant's."""
    feed: float
    """The last day's, in starting dilutions."""
    error: float
    """The signal's mean distance from its set-point, as a fraction."""
    sour: bool

    @property
    def starved(self) -> bool:
        return not self.sour and self.feed < STARVED


def upset(name: str, size: float, days: float, plant: str) -> tuple[Table, ...]:
    """Return the events of one kind of upset."""
    if name == "stop":
        return (
            {"at": 0.0, "kind": "mode", "mode": "stop"},
            {"at": days, "kind": "mode", "mode": "auto"},
        )
    # AM2 has one organic substrate, so sugar is more of it.
    sugar = {"sugar": size} if plant == "adm1" else {"s1_in": 7.5 + size}
    event = {
        "sugar": {"kind": "parameters", "set": sugar},
        "meter": {"kind": "sensor", "signal": "methane", "fault": "gain", "factor": size},
    }.get(name, {"kind": name, "factor": size})
    return ({"at": 0.0, "duration": days, **event},)


UPSETS = {
    "overload": ("influent", 2.0, 20.0),
    "sugar shock": ("sugar", 30.0, 20.0),
    "inhibition": ("toxic", 0.5, 20.0),
    "weak influent": ("influent", 0.7, 20.0),
    "stop mode": ("stop", 0.0, 5.0),
    "pump stalls": ("pump", 0.0, 5.0),
    "gas meter low": ("meter", 0.9, 20.0),
    "gas meter high": ("meter", 1.1, 20.0),
}
PLANTS = (("adm1", 0.05), ("adm1", 0.10), ("adm1", 0.15), ("am2", 0.5), ("am2", 0.8))


def standard(plant: str, dilution: float, name: str, every: float, **changes: Any) -> Trial:
    """Return one of the listed upsets."""
    return Trial(plant, dilution, upset(*UPSETS[name], plant), every, **changes)


def balanced(trial: Trial, nominal: float | None = None) -> Table:
    target = {"signal": trial.signal, "setpoint": trial.setpoint}
    return {"kind": "balanced", **target, "nominal": nominal or trial.dilution}


def scaled_pi(trial: Trial, nominal: float | None = None) -> Table:
    """D = D0 (I + e), dI/dt = e D0 / 0.75, with e the relative error and D0 the nominal feed."""
    feed = nominal or trial.dilution
    return {
        "kind": "pi",
        "signal": trial.signal,
        "setpoint": trial.setpoint,
        "gain": feed / trial.setpoint,
        "integral_time": 0.75 / feed,
        "bias": feed,
    }


def run(trial: Trial, law: Table, model: Table | None = None) -> Run:
    """Simulate the upset and the recovery."""
    signals: Table = {trial.signal: {"manual": True, "expires": 10.0} if trial.delay else {}}
    sensors = {trial.signal: {"every": trial.every, "noise": trial.noise, "delay": trial.delay}}
    if trial.gas is not None:
        signals["methane"], sensors["methane"] = {}, trial.gas
    table = {
        "period": trial.period,
        "start_mode": "auto",
        "signals": signals,
        "pump": {"max": trial.pump * trial.dilution},
        "law": law,
        "emulator": {
            "plant": trial.plant,
            "parameters": dict(trial.parameters),
            "start": trial.rest[0],
            "feed": trial.dilution,
            "seed": trial.seed,
            "sensors": sensors,
            "duration": trial.onset + trial.length + RECOVERY,
            "events": [{**event, "at": event["at"] + trial.onset} for event in trial.events],
        },
    }
    table |= {"model": model} if model else {}
    return simulate(parse_config({"reactors": {"trial": table}}, Path.cwd()).reactors["trial"])


def outcome(trial: Trial, law: Table, model: Table | None = None) -> Outcome:
    """Run and judge. A plant with a pH may not be sour at all, as `verify` with sour_for = 0."""
    result, rest = run(trial, law, model), trial.rest[1]
    after = result.time >= trial.onset
    truth = {name: values[after] for name, values in result.truth.items()}
    limits = SourLimits.of(plant_class(trial.plant)(trial.parameters))
    limits = limits._replace(days=0.0) if "ph" in truth else limits
    return Outcome(
        rise=float(truth["vfa"].max() - rest["vfa"]),
        methane=float(truth["methane"].mean() / rest["methane"]),
        feed=float(result.feed[result.time > result.time[-1] - 1].mean() / trial.dilution),
        error=float(np.abs(truth[trial.signal] / trial.setpoint - 1).mean()),
        sour=limits.has_soured(result.time[after], truth),
    )


def in_parallel(work: Callable[[Any], Any], items: Iterable[Any], jobs: int | None) -> list[Any]:
    """Map on `jobs` cores, with a progress bar."""
    items = list(items)
    with ProcessPoolExecutor(jobs) as pool:
        return list(track(pool.map(work, items), total=len(items), console=Console(stderr=True)))


def markdown(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
