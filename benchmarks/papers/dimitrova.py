"""Dimitrova and Krastanov: two feedbacks on methane, and the search for most of it."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from benchmarks.papers.common import between, from_box, run, side_by_side
from controller_service.studies.scores import score
from plant_models.am2 import AM2

BOD = 20.0
STARTS = {"s1": (0.1, 7.5), "x1": (0.05, 1.0), "s2": (1.0, 60.0), "x2": (0.02, 0.3)}
JUMP = 120.0
VARIANTS = {"beta": {}, "set-point": {"signal": "bod"}}


def at_rest(parameters, dilution):
    """Return the plant in its steady state."""
    return AM2(parameters, {"dilution": dilution})


def holding(parameters, bod):
    """Return the dilution rate at which the plant rests at this BOD."""
    most = AM2(parameters).greatest_dilution() * 0.9999
    return brentq(lambda rate: at_rest(parameters, rate).measure()["bod"] - bod, 0.01, most)


def most_methane(parameters):
    """Return the greatest methane flow of any steady state."""
    bounds = (0.01, AM2(parameters).greatest_dilution() * 0.9999)
    found = minimize_scalar(
        lambda rate: -at_rest(parameters, rate).measure()["methane"], bounds=bounds
    )
    return -found.fun


def convergence(kind, seed):
    """Run a random plant from a random start for 50 days.

    Return the settling time, and the greatest relative distance of a state from its equilibrium.
    """
    generator = np.random.default_rng(seed)
    parameters = from_box(generator)
    start = {name: float(generator.uniform(*ends)) for name, ends in STARTS.items()}
    dilution = holding(parameters, BOD)
    goal = at_rest(parameters, dilution)
    # As in the paper, the fixed gain is chosen for the plant. The adaptive law is told nothing.
    fixed = {"kind": kind, "beta": dilution / goal.measure()["methane"]}
    result = run(
        "am2",
        period="1 h",
        model=None,
        law=fixed if kind == "fixed_gain" else {"beta": None},
        emulator={
            "parameters": parameters,
            "start": start,
            "duration": 50,
            "score": {"signal": "bod", "setpoint": BOD},
        },
    )
    final = np.array([result.truth[name][-1] for name in AM2.start])
    return score(result).settling_time, float(np.abs(final / goal.state - 1).max())


def search(variant, seed, jump=JUMP, period="30 min"):
    """Search on a random plant with 2 % noise, which turns into another on day `jump`.

    Return the run and the two true maxima.
    """
    generator = np.random.default_rng(seed)
    before, after = from_box(generator), from_box(generator)
    result = run(
        "max_methane_bod",
        period=period,
        law={"kind": "max_methane", "beta_min": 0.017, "beta_max": 0.06, **VARIANTS[variant]},
        emulator={
            "parameters": before,
            "seed": seed,
            "duration": jump + 120,
            "events": [{"at": jump, "kind": "parameters", "set": after}],
        },
    )
    return result, most_methane(before), most_methane(after)


def shares(variant, seed, jump=JUMP, period="30 min"):
    """Return the share of the true maximum in the five days before the jump, and before the end."""
    result, first, second = search(variant, seed, jump, period)
    methane = result.truth["methane"]
    return (
        methane[between(result, jump - 5, jump)].mean() / first,
        methane[between(result, jump + 115)].mean() / second,
    )


def report():
    """Yield lines of text, and figures with their names."""
    from controller_service.studies import plots

    runs = {"adaptive_gain": run("am2"), "fixed_gain": run("fixed_gain")}
    for kind, result in runs.items():
        times, distances = zip(*(convergence(kind, seed) for seed in range(200)), strict=True)
        settled = [time for time in times if time is not None]
        yield (
            f"{kind}: settles in {score(result).settling_time:.1f} d; of 200 random plants "
            f"{len(settled)} settle, in {np.median(settled):.1f} d at the median and "
            f"{max(settled):.1f} d at worst; no state ends further off than {max(distances):.1e}"
        )
    quantities = {"bod": "mmol/L", "feed": "1/d"}
    yield "feedbacks", side_by_side("Two feedbacks on methane", runs, quantities)

    for variant in VARIANTS:
        for period in ("30 min", "2 h"):
            found = np.array([shares(variant, seed, period=period) for seed in range(40)])
            worst, median = found.min(axis=0), np.median(found, axis=0)
            yield (
                f"max_methane on {variant}, every {period}, 40 plants: worst {worst[0]:.2%}, "
                f"median {median[0]:.2%}; after the jump {worst[1]:.2%}, {median[1]:.2%}"
            )
    searches = {f"search on {variant}": search(variant, 1) for variant in VARIANTS}
    figure = side_by_side(
        "Extremum seeking; the plant changes on day 120",
        {label: found[0] for label, found in searches.items()},
        {"methane": "mmol/L/d", "bod": "mmol/L"},
    )
    _, *maxima = searches["search on beta"]
    top = figure.axes[0]
    top.hlines(maxima, [0, JUMP], [JUMP, 2 * JUMP], plots.INK, "--", lw=0.8, label="true maximum")
    top.set_ylim(25, 45)
    plots.legend(top)
    yield "search", figure
