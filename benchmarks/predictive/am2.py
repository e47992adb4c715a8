"""Set-points and the most methane, on AM2 plants that are not the law's model."""

import numpy as np

from benchmarks.papers.common import from_box, run
from benchmarks.papers.dimitrova import most_methane
from controller_service.studies.scores import score
from plant_models.am2 import AM2

STEPS, DAYS_EACH = (7.0, 3.0, 10.0, 5.0), 10
SEARCH_DAYS = 120


def other_plant(seed: int) -> dict[str, float]:
    """Each parameter lies up to 20 % from the model's, and the influent up to 30 %."""
    dice = np.random.default_rng(seed)
    spread = {name: 0.3 if name in AM2.influent else 0.2 for name in AM2.defaults}
    return {
        name: x * dice.uniform(1 - spread[name], 1 + spread[name])
        for name, x in AM2.defaults.items()
    }


def steps(kind: str, seed: int) -> float:
    """Return the IAE of VFA, which is measured beside methane with 2 % noise."""
    events = [
        {"at": DAYS_EACH * n, "kind": "setpoint", "value": value} for n, value in enumerate(STEPS)
    ]
    result = run(
        "balanced",
        period="30 min",
        law={"kind": kind, "signal": "vfa", "setpoint": STEPS[0], "nominal": 0.5},
        pump={"max": 1.44},
        model={"kind": "am2"},
        observers=None,
        guard=None,
        alarms=None,
        emulator={
            "plant": "am2",
            "parameters": other_plant(seed),
            "start": {"dilution": 0.5},
            "noise": 0.02,
            "seed": seed,
            "duration": DAYS_EACH * len(STEPS),
            "events": events[1:],
        },
    )
    return score(result).iae


def rincon(noise: float, seed: int = 0) -> tuple[float, float]:
    """Return the IAE and the pump's travel."""
    law = {"kind": "predictive", "signal": "vfa", "setpoint": 5.0, "nominal": 0.5}
    scores = score(run("rincon", law=law, emulator={"noise": noise, "seed": seed}))
    return scores.iae, scores.pump_travel


def search(kind: str, has_vfa: bool, seed: int, wide: bool = False) -> tuple[float, float, float]:
    """Start up as in the example max_methane, with 2 % noise, on a plant from the paper's ranges.

    With `wide` it is an `other_plant`. Return the day from which the true methane of the last five
    days stays at 99 % of the most, the share of it at the end, and the peak of VFA.
    """
    parameters = other_plant(seed) if wide else from_box(np.random.default_rng(seed))
    law = {"kind": kind, "aim": "most_methane", "nominal": 0.5} if kind == "predictive" else {}
    result = run(
        "max_methane",
        period="30 min",
        signals={"vfa": {}} if has_vfa else {},
        law=law,
        model={"kind": "am2"},
        emulator={"parameters": parameters, "seed": seed, "duration": SEARCH_DAYS, "events": []},
    )
    daily = result.truth["methane"][1:].reshape(SEARCH_DAYS, -1).mean(axis=1)
    shares = np.convolve(daily, np.full(5, 0.2))[:SEARCH_DAYS] / most_methane(parameters)
    day = np.inf if shares[-1] < 0.99 else np.flatnonzero(shares < 0.99)[-1] + 2
    return float(day), float(shares[-1]), float(result.truth["vfa"].max())
