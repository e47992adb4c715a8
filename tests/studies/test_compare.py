"""Several controllers on one scenario."""

from dataclasses import replace

import numpy as np
import pytest

from controller_service.errors import InputError
from controller_service.studies.compare import compare, name_runs
from controller_service.studies.scores import score
from controller_service.studies.simulate import simulate
from tests.configs import make_reactor

AT_REST = {"start": {"dilution": 0.777233}, "duration": 10}  # BOD 20
STEP = {**AT_REST, "events": [{"at": 4, "kind": "setpoint", "value": 30}]}
CONSTANT = {"kind": "constant", "output": 0.777233}
ON_VFA = {
    "law": {"kind": "pi", "signal": "vfa", "setpoint": 8, "gain": 0.1, "integral_time": 1},
    "signals": {"vfa": {"node": "nsu=urn:plant;s=VFA"}},
}


def test_the_two_feedbacks_settle_as_computed_independently():
    runs = compare({"adaptive": make_reactor(), "fixed": make_reactor("fixed_gain")}, 20).runs
    times = [score(run).settling_time for run in runs.values()]
    assert times == pytest.approx([11.4, 6.4], abs=0.07)


def test_the_first_run_is_what_simulate_gives_and_the_others_own_scenarios_do_not_count():
    host = make_reactor(emulator={**STEP, "noise": 0.05, "seed": 3, "pump_gain": 1.1})
    guest = make_reactor(start_mode="stop", emulator={"mu2_max": 0.5, "noise": 0.2, "seed": 4})
    comparison, alone = compare({"a": host, "b": guest}), simulate(host)
    assert all(np.array_equal(run.output, alone.output) for run in comparison.runs.values())
    assert score(comparison.runs["b"]) == score(alone)
    assert not comparison.notes


@pytest.mark.parametrize("order", [("law", "open"), ("open", "law")])
def test_a_law_without_a_set_point_is_scored_against_the_same_target(order):
    both = {
        "law": make_reactor(emulator=STEP),
        "open": make_reactor(
            law=CONSTANT, period="2 h", emulator=STEP | {"score": {"signal": "bod"}}
        ),
    }
    comparison = compare({name: both[name] for name in order})
    assert comparison.target == "law"
    # It stays at 20, so it is 10 off for six days.
    assert score(comparison.runs["open"]).iae == pytest.approx(60, abs=0.01)
    assert "period" in comparison.notes[0]


def test_a_law_on_another_signal_keeps_its_set_point_and_gets_the_hosts_noise():
    host = make_reactor(emulator={**STEP, "noise": 0.05})
    comparison = compare({"bod": host, "vfa": make_reactor(**ON_VFA)})
    run = comparison.runs["vfa"]
    assert (run.controller.view.law.setpoint, run.signal, run.setpoint[-1]) == (8, "bod", 30)
    assert np.std(run.measured["vfa"] / run.truth["vfa"]) == pytest.approx(0.05, rel=0.1)
    assert comparison.notes == ["vfa holds vfa at 8 mmol/L, not at the target."]


def test_with_no_set_point_at_all_there_are_no_errors_to_score():
    open_loop = make_reactor(law=CONSTANT, emulator=AT_REST)
    comparison = compare({"a": open_loop, "b": make_reactor("max_methane")}, 2)
    scores = score(comparison.runs["a"])
    assert (comparison.target, scores.iae) == (None, None)
    assert scores.methane == pytest.approx(2 * 36.8172, rel=1e-5)


@pytest.mark.parametrize(
    ("guest", "cause"), [("sulphate", "needs sulphate"), ("fed_batch", "pump takes g/L")]
)
def test_a_law_that_does_not_fit_the_plant_is_refused_by_name(guest, cause):
    with pytest.raises(InputError, match=f"guest, on the scenario of host: .*{cause}"):
        compare({"host": make_reactor(), "guest": make_reactor(guest)}, 1)


def test_names_are_the_reactors_unless_they_repeat():
    pilot = make_reactor()
    other = replace(pilot, name="other")

    def names(*entrants):
        return list(name_runs(entrants))

    assert names(("a.toml", pilot), ("b", other)) == ["pilot", "other"]
    assert names(("x/a.toml", pilot), ("b", pilot), ("b", other)) == ["a", "b:pilot", "b:other"]
    assert names(("x/a.toml", pilot), ("y/a.toml", pilot)) == ["x/a.toml", "y/a.toml"]
    with pytest.raises(InputError, match="twice"):
        names(("a", pilot), ("a", pilot))
