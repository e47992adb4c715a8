"""`balanced` and the scaled PI on random plants, instruments and upsets, many of them severe."""

import argparse
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import trials
from benchmarks.trials import HOUR, Outcome, Table, Trial, markdown
from plant_models import plant_class

SIZES = (
    ("influent", 1.3, 3.0),
    ("influent", 0.3, 0.8),
    ("sugar", 10.0, 60.0),
    ("toxic", 0.2, 0.7),
    ("pump", 0.0, 0.0),
    ("stop", 0.0, 0.0),
    ("meter", 0.0, 1.5),
)
STAIRS = 6


def draw_events(dice: random.Random, plant: str, gas: bool) -> Iterator[Table]:
    """Yield one upset or two at once. Some come on in stairs, over three days."""
    days = dice.choice((4.0, 10.0, 20.0, 30.0))
    for name, low, high in dice.sample(SIZES if gas else SIZES[:-1], dice.choice((1, 1, 2))):
        size = dice.uniform(low, high)
        if name in ("influent", "toxic") and dice.random() < 0.3:
            for stair in range(STAIRS):
                (event,) = trials.upset(name, size ** (1 / STAIRS), days - stair / 2, plant)
                yield {**event, "at": stair / 2}
        else:
            yield from trials.upset(name, size, days, plant)


def draw(seed: int) -> tuple[Trial, float]:
    """Return a trial, and the nominal feed that the laws are told."""
    dice = random.Random(seed)
    if seed % 2:
        plant, dilution, other = "adm1", dice.uniform(0.03, 0.15), "cod"
        parameters = {n: dice.uniform(*box) for n, box in plant_class(plant).ranges.items()}
    else:
        plant, dilution, other = "am2", dice.uniform(0.2, 0.8), "bod"
        defaults = plant_class(plant).defaults
        parameters = {n: value * dice.uniform(0.85, 1.15) for n, value in defaults.items()}
        parameters["alpha"] = defaults["alpha"]
    has_gas, every = dice.random() < 0.85, dice.choice((0.0, 2 * HOUR, 8 * HOUR, 1.0, 1.0, 2.0))
    trial = Trial(
        plant,
        dilution,
        tuple(draw_events(dice, plant, has_gas)),
        every,
        signal=other if dice.random() < 0.15 else "vfa",
        parameters=parameters,
        onset=dice.uniform(2, 5),
        period=dice.choice((0.5, 1, 2)) * HOUR,
        noise=dice.choice((0.0, 0.03, 0.03, 0.08)),
        delay=dice.choice((0.0, 0.0, 0.4)) if every >= 1 else 0.0,
        gas=None,
        pump=dice.choice((1.5, 2.0, 2.0, 4.0)),
        seed=seed,
    )
    if has_gas:
        cutoff = dice.choice((0.0, 0.05)) * trial.rest[1]["methane"]
        trial = replace(trial, gas={"noise": dice.choice((0.0, 0.02, 0.05)), "cutoff": cutoff})
    return trial, dilution * dice.choice((1.0, 1.0, 1.0, 0.7, 1.4))


def both(seed: int) -> tuple[Outcome, Outcome]:
    trial, nominal = draw(seed)
    return (
        trials.outcome(trial, trials.balanced(trial, nominal)),
        trials.outcome(trial, trials.scaled_pi(trial, nominal)),
    )


def _words(event: Table) -> str:
    if "set" in event:
        return " ".join(f"{name} {value:.0f}" for name, value in event["set"].items())
    return event.get("mode") or f"{event['kind']} x{event['factor']:.2f}"


def describe(seed: int) -> str:
    trial, nominal = draw(seed)
    counted = Counter(map(_words, trial.events))
    events = ", ".join(what if n == 1 else f"{n} steps of {what}" for what, n in counted.items())
    return (
        f"{trial.plant} at {trial.dilution:.3f} (nominal {nominal:.3f}, pump x{trial.pump:g}), "
        f"{trial.signal} every {trial.every:.2g} d, {trial.length:g} d of {events}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=600)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.cases)
    pairs = trials.in_parallel(both, seeds, options.jobs)

    rows = [
        [name, sum(o.sour for o in outcomes), sum(o.starved for o in outcomes)]
        for name, outcomes in zip(
            ("`balanced`", "scaled PI"), zip(*pairs, strict=True), strict=True
        )
    ]
    print(markdown(["law", f"sour, of {len(pairs)}", "starved"], rows), end="\n\n")
    shares = np.array([ours.methane / pi.methane for ours, pi in pairs])
    print(
        f"Methane against the PI's: median {np.median(shares):.0%}, least {shares.min():.0%}, "
        f"below 95 % in {(shares < 0.95).sum()} cases\n"
    )
    for seed, (ours, pi) in zip(seeds, pairs, strict=True):
        if ours.sour or ours.starved:
            ends = ("sour" if o.sour else f"feed {o.feed:.0%}" for o in (ours, pi))
            print(f"case {seed}:", ", the PI ".join(ends) + ":", describe(seed))


if __name__ == "__main__":
    main()
