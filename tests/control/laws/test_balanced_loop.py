"""The law in closed loop, against the targets that docs/balanced.md states."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from benchmarks import trials
from benchmarks.slow_lab import furthest
from benchmarks.trials import HOUR, UPSETS, Trial, balanced, outcome, scaled_pi, standard
from benchmarks.upsets import rincon
from controller_service.config import parse_config
from controller_service.studies.simulate import simulate
from tests.configs import make_reactor
from tests.extras import needs_adm1


def check_targets(plant, dilution, name, every):
    trial = standard(plant, dilution, name, every)
    ours, pi = outcome(trial, balanced(trial)), outcome(trial, scaled_pi(trial))
    assert not ours.sour
    assert ours.feed > 0.7
    assert ours.methane >= 0.95 * pi.methane
    if name == "inhibition" and every == 1:
        assert ours.rise <= 0.75 * pi.rise


@pytest.mark.parametrize(("name", "every"), list(product(UPSETS, (2 * HOUR, 1.0))))
def test_the_listed_upsets_on_am2(name, every):
    check_targets("am2", 0.8, name, every)


@needs_adm1
@pytest.mark.parametrize(("dilution", "name"), [(0.15, "inhibition"), (0.05, "overload")])
@pytest.mark.slow
def test_the_tightest_cases_on_adm1(dilution, name):
    check_targets("adm1", dilution, name, 1.0)


@needs_adm1
@pytest.mark.slow
@pytest.mark.parametrize("every", [2 * HOUR, 1.0])
@pytest.mark.parametrize("name", [name for name in UPSETS if name != "gas meter high"])
@pytest.mark.parametrize("dilution", [0.05, 0.10, 0.15])
def test_the_listed_upsets_on_adm1(dilution, name, every):
    check_targets("adm1", dilution, name, every)


@needs_adm1
def test_the_judge_can_tell_sour_and_starved():
    shock = standard("adm1", 0.15, "sugar shock", 1.0, period=4 * HOUR)
    assert outcome(shock, {"kind": "constant", "output": 0.15}).sour
    assert outcome(shock, {"kind": "constant", "output": 0.05}).starved


@pytest.mark.slow
def test_rincons_scenario():
    iae, travel = rincon({"kind": "balanced", "nominal": 0.5}, methane=True)
    assert iae <= 120
    assert travel < 1.44 / 5  # a fifth of the pump's range a day, in 48 moves


@pytest.mark.parametrize("nominal", [0.35, 1.0])
@pytest.mark.parametrize(
    ("period", "every"), [(5 / 1440, 0.0), (2 * HOUR, 0.0), (HOUR, 1.0), (HOUR, 3.0)]
)
@pytest.mark.parametrize("signal", ["vfa", "bod", "cod"])
@pytest.mark.slow
def test_it_settles_from_a_wrong_nominal(signal, period, every, nominal):
    calm = ({"at": 0.0, "kind": "influent", "factor": 1.0, "duration": 20.0 + 20 * every},)
    trial = Trial("am2", 0.7, calm, every, signal, period=period, noise=0.0, gas=None)
    run = trials.run(trial, balanced(trial, nominal))
    # The feed that holds this set-point is known: the plant was at rest under it.
    assert run.feed[run.time > run.time[-1] - 3] == pytest.approx(0.7, rel=0.02)


@pytest.mark.parametrize("every", [0.0, 1.0])
def test_a_gas_meter_that_dies_does_not_starve_the_plant(every):
    trial = Trial("am2", 0.8, trials.upset("meter", 0.0, 40.0, "am2"), every)
    run = trials.run(trial, balanced(trial))
    assert run.feed[(run.time > 12) & (run.time < 41.9)].min() > 0.7 * 0.8
    assert run.feed[run.time > 41.9].min() > 0.4 * 0.8  # nor does its return


def test_a_gas_meter_with_a_cutoff_cannot_keep_the_pump_off():
    trial = standard("am2", 0.5, "stop mode", 1.0, gas={"cutoff": 3.0})
    assert outcome(trial, balanced(trial)).feed == pytest.approx(1, abs=0.1)


def test_a_declared_delay_steadies_a_slow_analyser():
    travel = {}
    for delay in (0, "4 h"):
        emulator = {"events": [], "duration": 20, "sensors": {"vfa": {"delay": "4 h"}}}
        law = {"setpoint": 15.0, "nominal": 0.85, "delay": delay}
        run = simulate(make_reactor("balanced", law=law, emulator=emulator, observers=None))
        travel[delay] = np.abs(np.diff(run.output[run.time > 10])).sum()
    assert travel["4 h"] < travel[0] / 10


def test_it_holds_sulphate():
    # 0.55 g/L takes 0.0132759 1/h, from the model's closed form.
    law = {"kind": "balanced", "signal": "sulphate", "setpoint": 0.55, "nominal": 0.4}
    emulator = {"events": [], "duration": 40}
    run = simulate(make_reactor("sulphate", law=law, observers=None, emulator=emulator))
    assert run.feed[run.time > 38].mean() == pytest.approx(24 * 0.0132759, rel=0.01)


@needs_adm1
@pytest.mark.parametrize(
    ("dilution", "every"),
    [
        (0.081, 7.0),
        *(pytest.param(*c, marks=pytest.mark.slow) for c in product((0.1, 0.15), (1, 3.5, 7))),
    ],
)
def test_a_calm_digester_with_a_slow_lab_is_fed_near_nominal(dilution, every):
    assert furthest((dilution, every, 7)) <= 0.2


def sludge_digester(events, days, **changes):
    """ADM1 at rest at 0.05 1/d, with a weekly lab whose results last ten days."""
    table = {
        "period": "1 h",
        "signals": {"methane": {}, "vfa": {"manual": True, "expires": 10}},
        "pump": {"max": 0.1, "safe": changes.pop("safe", 0)},
        "law": {"kind": "balanced", "signal": "vfa", "setpoint": 3.4, "nominal": 0.05},
        "emulator": {"plant": "adm1", "start": {"dilution": 0.05}, "events": events},
    }
    table["emulator"]["sensors"] = {"vfa": {"every": 7}}
    config = parse_config({"reactors": {"d": table | changes}}, Path())
    return simulate(config.reactors["d"], days)


LAB_CLOSED = {"at": 8, "kind": "sensor", "signal": "vfa", "fault": "bad", "duration": 25}


@needs_adm1
def test_a_healthy_digester_is_fed_as_usual_while_the_lab_is_closed():
    run = sludge_digester([LAB_CLOSED], 50)
    assert "hold" in run.states
    assert run.output == pytest.approx(0.05, rel=0.03)


@needs_adm1
def test_one_that_is_poisoned_meanwhile_is_cut_and_does_not_sour():
    run = sludge_digester([LAB_CLOSED, {"at": 19, "kind": "toxic", "factor": 0.1}], 33, safe=0.05)
    assert run.output[run.time > 20].mean() < 0.025
    assert run.truth["ph"].min() > 6.5


@needs_adm1
def test_a_tripped_digester_is_not_fed_although_safe_is_its_usual_feed():
    toxic = {"at": 8, "kind": "toxic", "factor": 0.3}
    run = sludge_digester([toxic], 30, safe=0.05, alarms={"vfa": {"trip": 16}})
    assert set(run.output[np.array(run.states) == "failsafe"]) == {0}


@needs_adm1
def test_after_a_fortnights_stop_it_is_not_overfed_to_make_up():
    modes = [
        {"at": at, "kind": "mode", "mode": mode}
        for at, mode in ((0, "auto"), (8, "stop"), (22, "auto"))
    ]
    run = sludge_digester(modes, 80)
    assert run.output.max() <= 1.1 * 0.05
    assert run.output[run.time > 32].min() >= 0.85 * 0.05
