"""Does this checkout decide as an earlier commit did? python -m benchmarks.same_decisions COMMIT

Run it after a change that should not change behaviour. Both versions simulate every example, and
take seeded random runs with bad signals, mode changes, lost links and restarts, and with lab
results, doses, batches and programmes. It uses only what the controller has always offered.
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RUNS_FOR_EACH_EXAMPLE, SCANS = 30, 400
ESTIMATE_TOLERANCE = 1e-4
"""Decisions must be equal to the last bit. Estimates may differ by this fraction."""


def random_reactor(config: dict[str, Any], dice: random.Random) -> Any:
    from controller_service.config import parse_config

    table = next(iter(config["reactors"].values()))

    def parsed() -> Any:
        return parse_config({**config, "reactors": {"r": table}}, Path()).reactors["r"]

    high = parsed().pump.max
    pump = {} if "feeds" in table else table.setdefault("pump", {})
    table.setdefault("signals", {})
    choices = {"min": high / 10, "safe": high / 5, "rate_limit": 5 * high}
    pump |= {key: value for key, value in choices.items() if dice.random() < 0.5}
    if pump.get("safe") != choices["safe"]:
        pump["safe"] = 0
    table["latch"], table["hold"] = dice.random() < 0.2, dice.choice(["5 min", "30 min", "3 h"])
    if dice.random() < 0.6:
        table["signals"]["ph"] = {}
        table["guard"] = {"ph_low": 6.5}
        table["alarms"] = {"ph": {"direction": "low", "warning": 6.4, "trip": 5.9}}
    return parsed()


def random_entries(reactor: Any, law: Any, usual: dict[str, float], dice: random.Random) -> Any:
    """Return commands for a lab result, a dose by hand, a batch or a programme."""
    from pydantic import TypeAdapter

    from controller_service.control import Command

    signal = dice.choice([n for n, s in reactor.signals.items() if s.manual] or ["vfa"])
    part = dice.choice(reactor.feedstock or [None])
    setpoint, days = law["parameters"].get("setpoint"), dice.choice([3, 24]) * reactor.period
    steps = [
        {"value": (setpoint or reactor.pump.max / 2) * dice.uniform(0.5, 1.2), **timing}
        for timing in dice.choice(
            [
                [{"hold": days}, {"ramp": days, "hold": days}, {}],
                [{"retention_times": 0.01}, {"day": 2 * days, "ramp": days}],
                [{"weekly": [day + hour / 24 for day in range(7)]} for hour in (6, 18)],
            ]
        )
    ]
    plan = {"target": "setpoint" if setpoint else "feed", "steps": steps}
    value, number = usual.get(signal, 1.0) * dice.choice([0.8, 1, 1.2, 4]), dice.randint(1, 5)
    choices = [
        [{"type": "sample", "signal": signal, "value": value, "age": dice.random(), "id": number}],
        [{"type": "withdraw", "signal": signal, "id": number}],
        [{"type": "dose", "amount": dice.choice([None, None, reactor.pump.max / 4])}],
        [{"type": "batch", "part": part.kind, "vs": part.content("vs") * dice.uniform(0.7, 1.4)}]
        if part and part.kind
        else [],
        [{"type": "programme", "plan": plan}, {"type": "programme_action", "action": "start"}],
        [{"type": "programme_action", "action": dice.choice(["pause", "resume", "end"])}],
    ]
    (chosen,) = dice.choices(choices, [6, 1, 8, 1, 1, 1])
    return TypeAdapter(list[Command]).validate_python(chosen)


def random_run(reactor: Any, usual: dict[str, float], dice: random.Random) -> Iterator[Any]:
    from controller_service import control

    controller, high = reactor.controller(), reactor.pump.max
    pump, levels, faults = dice.choice([0.0, high / 2]), {**usual, "ph": 7.0}, {}
    has_readback, has_entries = dice.random() < 0.3, dice.random() < 0.5
    by_hand = {name for name, signal in reactor.signals.items() if signal.manual and has_entries}
    dose_tags = {"dose_counter": 0, "dose_switch": False}
    commands = [control.SetMode(mode=dice.choice(["auto", "shadow"]))]
    for _ in range(SCANS):
        dt, chance = reactor.period * dice.choice([0.3, 1, 1]), dice.random()
        if chance < 0.05:
            mode = dice.choice(["auto"] * 4 + ["shadow", "manual", "stop"])
            output = dice.choice([None, high / 3]) if mode == "manual" else None
            commands.append(control.SetMode(mode=mode, output=output))
        elif chance < 0.09:
            restarted = dice.random() < 0.4
            commands.append(control.LosePlant(reason="lost", restarted=restarted))
            dt *= dice.choice([0.01, 1, 3, 40])
            pump = dice.choice([pump, pump, 0.0, high / 4])
            if restarted:
                saved, controller = json.dumps(controller.save()), reactor.controller()
                controller.restore(json.loads(saved))
        elif chance < 0.10:
            law = controller.save()["law"]
            commands.append(control.SetLaw(kind=law["kind"], parameters=law["parameters"]))
        elif chance < 0.11:
            setpoint = controller.save()["law"]["parameters"].get("setpoint")
            commands += [control.SetSetpoint(value=0.9 * setpoint)] if setpoint else []
        elif chance < 0.15:
            faults[dice.choice([*reactor.signals, "pump", "feed"])] = dice.choice([1, 3, 20])
        elif chance < 0.18:
            levels["ph"] = dice.choice([7.0, 7.0, 7.0, 6.3, 5.8])
        elif chance < 0.19:
            dt = dice.choice([-1.0, 50.0])
        elif chance < 0.35 and has_entries:
            commands += random_entries(reactor, controller.save()["law"], usual, dice)
        while commands:
            try:
                controller.apply(commands.pop(0))
            except control.CommandError:
                yield "refused"
        values = {n: levels[n] * dice.gauss(1, 0.003) for n in reactor.signals if n not in by_hand}
        values |= {"pump": pump, **dose_tags, **({"feed": 0.9 * pump} if has_readback else {})}
        faults = {name: scans - 1 for name, scans in faults.items() if scans}
        readings = {
            name: control.Reading(math.nan, "bad") if name in faults else control.Reading(value)
            for name, value in values.items()
        }
        decision = controller.step(readings, dt)
        pump = decision.output if decision.write else pump
        if dose := decision.dose:
            count = dose.counter or dose_tags["dose_counter"]
            dose_tags = {"dose_counter": count, "dose_switch": dose.on}
        lines = getattr(decision, "lines", {})
        dose_tags |= {f"pump.{name}": x.output for name, x in lines.items() if decision.write}
        yield [*decision[:6], sorted(event[:2] for event in decision.events), dose, *lines.values()]


def record(folder: Path) -> dict[str, Any]:
    """Run the examples in `folder` on whichever version is imported."""
    from controller_service.config import load_config
    from controller_service.studies.simulate import simulate

    runs = {}
    for path in sorted(folder.glob("*.toml")):
        reactor = next(iter(load_config(path).reactors.values()))
        run = simulate(reactor)
        runs[path.stem] = list(zip(run.output.tolist(), run.states, strict=True))
        for name, values in run.estimates.items():
            runs[f"{path.stem}, estimate {name}"] = values.tolist()
        usual = {name: float(values[1]) for name, values in run.measured.items()}
        for seed in range(RUNS_FOR_EACH_EXAMPLE):
            dice = random.Random(f"{path.stem} {seed}")
            config = tomllib.loads(path.read_text("utf-8"))
            runs[f"{path.stem}, seed {seed}"] = list(
                random_run(random_reactor(config, dice), usual, dice)
            )
    return runs


def same(name: str, old: Any, new: Any) -> bool:
    if "estimate" not in name:
        return bool(old == new)
    return math.isclose(old, new, rel_tol=ESTIMATE_TOLERANCE) or (old != old and new != new)


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        recorders = [
            subprocess.Popen(
                [sys.executable, "-P", __file__, "--record", f"{earlier}/config"],
                stdout=subprocess.PIPE,
                env={**os.environ, "PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"},
            )
            for source in (earlier, ROOT)
        ]
        old, new = (json.loads(recorder.communicate()[0]) for recorder in recorders)
    differing = 0
    for name, rows in old.items():
        for index, (before, now) in enumerate(zip(rows, new[name], strict=False)):
            if not same(name, before, now):
                differing += 1
                print(f"{name}, scan {index}:\n  was {before}\n  now {now}")
                break
    decisions = sum(len(rows) for name, rows in old.items() if "estimate" not in name)
    print(f"{differing} of {len(old)} runs differ ({decisions:,} decisions)")
    sys.exit(bool(differing))


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "--record":
        json.dump(record(Path(sys.argv[2])), sys.stdout)
    elif len(sys.argv) == 2:
        main(sys.argv[1])
    else:
        sys.exit(__doc__)
