"""Neria-González and others: a linearizing law against a PI controller tuned by IMC."""

import math

import numpy as np

from benchmarks.papers.common import between, estimate_error, run, side_by_side
from controller_service.studies.scores import score
from plant_models.sulphate import SulphateReducer

NOMINAL = 0.035 * 24 * 2.5 / (0.9 + 2.5)
"""The dilution rate at which sulphate rests at 2.5 g/L."""

LAWS = {
    "linearizing": ("sulphate", {}),
    "linearizing, 1 h": ("sulphate", {"time_constant": "1 h"}),
    "pi": ("pi", {}),
    "pi, lambda 4 h": ("pi", {"closed_loop_time": "4 h"}),
}


def _at_hour_35():
    plant = SulphateReducer()
    plant.advance(35 / 24, NOMINAL)
    return dict(zip(plant.start, plant.state, strict=True))


SCENARIOS = {
    # Time counts from the paper's hour 35, when the loop closes. A transfer from manual would
    # be bumpless, and so rob the PI of its proportional kick.
    "the paper's": {
        "start": _at_hour_35(),
        "feed": NOMINAL,
        "duration": "400 h",
        "events": [{"at": "15 h", "kind": "setpoint", "value": 0.55}],
    },
    "a small step": {
        "start": {"dilution": NOMINAL},
        "duration": "400 h",
        "score": {"start": "50 h"},
        "events": [{"at": "50 h", "kind": "setpoint", "value": 2.0}],
    },
}


def step_test():
    """Raise the feed by 5 %; return the gain (g/L per 1/d) and the time to 63 % (d)."""
    plant, step = SulphateReducer(start={"dilution": NOMINAL}), 0.05 * NOMINAL
    rise = SulphateReducer().steady_state(NOMINAL + step)[0] - 2.5
    hours = 0
    while plant.state[0] - 2.5 < (1 - 1 / math.e) * rise:
        plant.advance(1 / 24, NOMINAL + step)
        hours += 1
    return rise / step, hours / 24


def scenario(which, name, noise=0.0):
    """Run one of `LAWS` through one of `SCENARIOS`."""
    example, law = LAWS[name]
    return run(example, law=law, emulator={**SCENARIOS[which], "noise": noise})


def report():
    """Yield lines of text, and figures with their names."""
    gain, time = step_test()
    yield f"step test: {gain:.1f} g/L per 1/d, {24 * time:.0f} h"
    for which in SCENARIOS:
        for name in LAWS:
            quiet, noisy = (score(scenario(which, name, noise)) for noise in (0.0, 0.02))
            settling = f"in {24 * quiet.settling_time:.0f} h" if quiet.settling_time else "too late"
            yield (
                f"{which}, {name}: ITSE {quiet.itse:.4f}, settles "
                f"{settling}; with 2 % noise ITSE "
                f"{noisy.itse:.4f}, pump travel {noisy.pump_travel:.1f}"
            )
    for noise in (0.0, 0.02):
        result = run("sulphate", emulator={"noise": noise})
        late = between(result, 25)
        bias = np.mean(result.estimates["uptake.uptake"][late] / result.truth["uptake"][late]) - 1
        yield (
            f"uptake from day 25, noise {noise:.0%}: mean error {bias:+.2%}, "
            f"root mean square {estimate_error(result, 'uptake', 'uptake', 25):.2%}"
        )
    runs = {name: scenario("the paper's", name) for name in ("linearizing", "pi")}
    quantities = {"sulphate": "g/L", "feed": "1/d"}
    yield (
        "sulphate",
        side_by_side("Sulphate, from the moment at which the loop closes", runs, quantities),
    )
