"""Rincon, Angulo and Olivar: 1000 days of upsets on AM2."""

from benchmarks.papers.common import run, side_by_side
from controller_service.studies.scores import score
from tests.configs import reactor_table

# The paper's wave, lifted so that it stays above zero.
_TRAINING = {"training": 150, "training_mean": 0.6, "training_amplitude": 0.6}

LAWS = {
    "normal_form": ("rincon", {}),
    "normal_form, gain 0.2": ("rincon", {"gain": 0.2}),
    "normal_form, gain 1": ("rincon", {"gain": 1.0}),
    "normal_form, trained": ("rincon", _TRAINING),
    "pole_placement": ("rincon_linear", {}),
    "pole_placement, trained": ("rincon_linear", _TRAINING),
    "pi": ("rincon_pi", {}),
    "pi, gain 1 and 0.5 d": ("rincon_pi", {"gain": 1.0, "integral_time": 0.5}),
}


def scenario(name, noise=0.0):
    """Run one of `LAWS`."""
    example, law = LAWS[name]
    events = reactor_table(example)["emulator"]["events"]
    if "training" in law:
        # The law itself keeps the loop open until day 150.
        events = [event for event in events if event["kind"] != "mode"]
    return run(example, law=law, emulator={"noise": noise, "events": events})


def report():
    """Yield lines of text, and figures with their names."""
    runs = {name: scenario(name) for name in LAWS}
    for name, result in runs.items():
        quiet, noisy = score(result), score(scenario(name, 0.02))
        yield (
            f"{name}: IAE {quiet.iae:.1f}, ISE {quiet.ise:.0f}; with 2 % noise "
            f"IAE {noisy.iae:.1f}, pump travel {noisy.pump_travel:.0f}"
        )
    shown = {name: runs[name] for name in ("normal_form", "pole_placement", "pi")}
    yield "rincon", side_by_side("Rincon's scenario", shown, {"vfa": "mmol/L", "feed": "1/d"})
