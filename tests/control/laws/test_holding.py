"""With only its required keys, each law holds its set-point under noise, at any period."""

import numpy as np
import pytest

from benchmarks.papers.common import between, run

BETAS = {"beta_min": 0.017, "beta_max": 0.06}
FOLD = {"fold_dilution": 1.07185, "fold_vfa": 48.75}
STEP = {"step_gain": 17.8, "step_time_constant": "178 h"}

# The example that lends the plant, the law's keys, the signal, its set-point, the days to get
# there, and the feed that holds it.
LAWS = {
    "constant": ("am2", {"output": 0.777233}, "bod", 20, 40, 0.777233),
    "fixed_gain": ("am2", {"setpoint": 20}, "bod", 20, 20, 0.777233),
    "adaptive_gain": ("am2", BETAS, "bod", 20, 25, 0.777233),
    "self_tuning": ("self_tuning", {"influent": 10}, "substrate", 0.4, 12, 0.185185),
    "fed_batch": ("fed_batch", {}, "substrate", 1.0, 12, None),
    "normal_form": ("normal_form", FOLD, "vfa", 20, 30, 0.959715),
    "pole_placement": ("normal_form", {}, "vfa", 20, 20, 0.959715),
    "linearizing": ("sulphate", {"influent": 5.25}, "sulphate", 2.5, 12, 0.617647),
    "pi": ("pi", STEP, "sulphate", 2.5, 40, 0.617647),
}
slow = pytest.mark.slow


def errors(kind, period, settled, more=(), **emulator):
    """Return the true signal's relative error from day `settled` on."""
    example, keys, signal, setpoint, _, _ = LAWS[kind]
    if kind not in ("constant", "fixed_gain"):
        keys = {**keys, "signal": signal, "setpoint": setpoint}
    result = run(
        example,
        period=period,
        law={"kind": kind, **keys, **dict(more)},
        emulator={"noise": 0.02, "events": [], **emulator},
        **({} if kind == "fixed_gain" else {"model": None}),
    )
    assert set(result.states) == {"auto"}
    return result.truth[signal][between(result, settled)] / setpoint - 1


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize("period", [pytest.param("1 min", marks=slow), "1 h", "2 h"])
def test_it_finds_and_holds_its_set_point(kind, period):
    days = LAWS[kind][4]
    error = errors(kind, period, days, duration=days + 6, feed=0)
    assert abs(error.mean()) < 0.02
    assert error.std() < 0.025


@slow
@pytest.mark.parametrize("kind", LAWS)
def test_it_stays_there_when_stepped_every_second(kind):
    feed = LAWS[kind][5]
    at_rest = {"start": {"dilution": feed}, "feed": feed} if feed else {"feed": 2.7}
    # The adaptive gain would start from the middle of its range, whatever the feed.
    first = {"beta": 0.0211106} if kind == "adaptive_gain" else {}
    assert np.abs(errors(kind, "1 s", 0, first, duration="2 h", **at_rest)).max() < 0.02


@pytest.mark.parametrize("period", [pytest.param("1 min", marks=slow), "2 h"])
def test_max_methane_holds_the_peak(period):
    law = {"kind": "max_methane", **BETAS}
    result = run("max_methane", period=period, law=law, emulator={"duration": 110, "events": []})
    assert result.truth["methane"][between(result, 100)].mean() > 0.99 * 38.3852


@slow
def test_max_methane_finishes_a_probe_when_stepped_every_second():
    law = {"kind": "max_methane", **BETAS, "beta": 0.0233857, "window": "1 h"}
    emulator = {"duration": "6 h", "events": [], "start": {"dilution": 0.897663}}
    result = run("max_methane", period="1 s", law=law, emulator=emulator)
    assert result.controller.view.law.terms()["probes"] == 1
    assert result.truth["methane"] == pytest.approx(38.3852, rel=0.05)


@pytest.mark.parametrize(
    ("example", "signal", "level"), [("pi", "sulphate", 2.5), ("self_tuning", "substrate", 0.4)]
)
def test_pole_placement_learns_a_plant_that_it_was_not_made_for(example, signal, level):
    law = {"kind": "pole_placement", "signal": signal, "setpoint": level}
    result = run(example, period="2 h", law=law, emulator={"events": [], "feed": 0, "duration": 40})
    assert result.truth[signal][between(result, 30)] == pytest.approx(level, rel=0.002)
