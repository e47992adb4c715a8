"""Plans, criteria and verdicts of the Monte Carlo check."""

import math
import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from controller_service.config.loader import ConfigError
from controller_service.config.verify import UPSETS
from controller_service.control.laws.constant import Constant
from controller_service.errors import InputError
from controller_service.studies.verify import cases
from controller_service.studies.verify.cases import (
    CURVE_POINTS,
    Outcome,
    record_case,
    run_case,
    running,
)
from controller_service.studies.verify.criteria import Finding, Trace, describe, judge
from controller_service.studies.verify.plan import make_plan
from controller_service.studies.verify.verdict import Verdict
from plant_models.am2 import AM2
from plant_models.base import PlantError
from tests.configs import make_reactor
from tests.extras import needs_adm1

FIXED_GAIN = {"kind": "fixed_gain", "beta": 0.0211106}
VFA = {"vfa": {"node": "nsu=urn:plant;s=VFA"}}


def plan_of(example="am2", **changes):
    return make_plan(make_reactor(example, **{"period": "2 h", **changes}))


def failures(plan, case=1):
    return [finding.check for finding in run_case(plan, case).failures]


def only(upset, **more):
    return {"upsets": [upset], **more}


def test_plants_fill_the_box_and_depend_on_seed_and_number_alone():
    plan = plan_of()
    drawn = [plan.twin(case).scenario.parameters for case in range(1, 201)]
    for name, (low, high) in AM2.ranges.items():
        values, edge = [plant[name] for plant in drawn], (high - low) / 10
        assert low <= min(values) < low + edge
        assert high - edge < max(values) <= high
    fewer = plan_of(verify=only("overload", plants=9))
    assert fewer.twin(7).scenario.parameters == drawn[6]
    assert plan_of(verify={"seed": 1}).twin(7).scenario.parameters != drawn[6]


def test_the_models_own_uncertainty_is_drawn_from():
    plan = plan_of(model={"kind": "am2", "ks1": 6.0, "uncertainty": {"s2_in": [60, 70]}})
    drawn = plan.twin(1).scenario.parameters
    assert 60 <= drawn["s2_in"] <= 70
    assert (drawn["ks1"], drawn["k1"]) == (6.0, 10.53)


def test_what_an_ensemble_sets_is_reported_as_drawn():
    plan = plan_of(model={"kind": "am2", "ensemble": {"s2_in": [0.8, 1.2]}})
    assert plan.ranges["s2_in"] == (60, 90)
    assert run_case(plan, 1).parameters["s2_in"] in (60, 90)


def test_without_a_model_the_box_moves_along_with_the_emulators_plant():
    plan = plan_of(model=None, emulator={"k_methane": 337.5})
    assert plan.model.ranges["k_methane"] == pytest.approx((325, 350))


def test_every_upset_meets_a_plant_however_few_are_asked_for():
    plan = plan_of(verify={"plants": 2})
    met = {plan.upset(case).name for case in range(1, plan.plants + 1)}
    of_dosed_solids = {"double_dose", "strong_batch", "ammonia", "heater_failed", "lab_closed"}
    of_several_pumps = {"lost_buffer", "feed_stop", "feed_strong"}
    on_request = {"trace_elements", "ammonia_creep", "buffer_creep", "lab_outliers"}
    assert met == set(UPSETS) - {"sugar_shock", *of_dosed_solids, *of_several_pumps, *on_request}


def test_the_manuals_example_is_a_valid_plan():
    manual = (Path(__file__).parents[2] / "docs" / "verify.md").read_text(encoding="utf-8")
    table = tomllib.loads(manual.split("```toml")[1].split("```")[0])
    plan = plan_of(**table["reactors"]["pilot"])
    assert [event.at for event in plan.twin(3).scenario.events] == [45, 55]


def test_sensor_faults_need_their_sensor():
    names = [upset.name for upset in plan_of("sulphate").upsets]
    assert "signal_stuck" in names
    assert not any(name.startswith("methane") for name in names)


def test_with_no_start_a_plant_begins_where_the_law_would_hold_it():
    plan = plan_of(emulator={"start": None})
    assert plan.base.start["dilution"] == pytest.approx(0.777233, abs=0.003)


def test_a_plant_that_has_no_steady_state_at_the_start_begins_in_the_believed_ones():
    model = {"kind": "am2", "uncertainty": {"mu2_max": [0.5, 0.55]}}  # folds below D = 0.8
    plan = plan_of(model=model, emulator={"start": {"dilution": 0.897663}})
    assert plan.twin(1).truth["bod"] == pytest.approx(27.3325, abs=1e-3)


@pytest.mark.parametrize("mode", ["shadow", "manual", "stop"])
def test_any_start_mode_is_verified_as_auto(mode):
    other, auto = (run_case(plan_of(start_mode=m), 2) for m in (mode, "auto"))
    assert other.findings == auto.findings


def test_an_unguarded_fixed_gain_sours_under_overload_and_a_guard_saves_it():
    settings = {"law": FIXED_GAIN, "signals": VFA, "period": "30 min", "verify": only("overload")}
    bare, guarded = plan_of(**settings), plan_of(**settings, guard={"vfa_high": 25})
    assert [failures(bare, case) for case in (1, 2, 3)] == [["soured"]] * 3
    assert [failures(guarded, case) for case in (1, 2, 3)] == [[]] * 3


def test_a_short_run_can_still_sour():
    assert "soured" in failures(plan_of(law=FIXED_GAIN, verify=only("overload", days=10)))


def test_the_overload_doubles_the_influent_from_day_30_to_50():
    law, model = {"kind": "fixed_gain", "setpoint": 20}, {"kind": "am2", "uncertainty": 0}
    plan = plan_of(law=law, model=model, period="15 min", verify=only("overload", noise=0))
    # Under D = beta Q the BOD settles a fixed amount below the influent's, which is 95.37.
    bod = run_case(plan, 1).curves["bod"][[4 * 30, 4 * 50, 4 * 100]]
    assert bod == pytest.approx([20, 20 + 95.37, 20], abs=0.01)


def test_a_deadlocked_law_starves_and_the_restart_feed_saves_it():
    dead_meter = {"at": 0, "kind": "sensor", "signal": "methane", "fault": "value", "value": 0}
    settings = {
        "law": FIXED_GAIN,
        "signals": VFA,
        "emulator": {"sensors": {"methane": {"cutoff": 0.4}}},
        "verify": only("dead", custom={"dead": [{**dead_meter, "duration": 5}]}),
    }
    assert failures(plan_of(**settings, guard={"restart": False})) == ["starved"]
    assert failures(plan_of(**settings)) == []


def test_a_feed_above_the_greatest_growth_rate_washes_out():
    plan = plan_of(
        "sulphate", law={"kind": "constant", "output": 1.0}, observers=None, emulator=None
    )
    assert failures(plan) == ["washed_out"]


def test_a_gain_range_that_excludes_the_set_point_is_off_target():
    # By equation (8), beta = 0.03 holds BOD at 42.
    plan = plan_of(law={"beta_min": 0.03, "beta": 0.04}, verify=only("calm", checks=["off_target"]))
    assert failures(plan) == ["off_target"]


def test_a_latch_is_released_after_the_fault():
    plan = plan_of(latch=True, verify=only("signal_lost"))
    states = record_case(plan, 1).states
    assert (states[round(32.5 * 12)], states[round(33.5 * 12)]) == ("failsafe", "auto")
    assert failures(plan) == []


def test_a_law_that_raises_even_once_fails(monkeypatch):
    steps = iter(range(-100, 10_000))
    monkeypatch.setattr(Constant, "step", lambda self, sample: 0.5 + 0 / next(steps))
    assert failures(plan_of(law={"kind": "constant", "output": 0.5})) == ["error"]


def test_a_plant_that_cannot_be_integrated_fails_and_stops_nothing(monkeypatch):
    def advance(self, dt, feed):
        raise PlantError("too stiff")

    monkeypatch.setattr(AM2, "advance", advance)
    (finding,) = run_case(plan_of(), 1).failures
    assert (finding.check, "too stiff" in finding.text) == ("error", True)


def test_the_recorded_case_is_the_judged_one():
    plan = plan_of()
    assert record_case(plan, 2).truth["vfa"].max() == run_case(plan, 2).peak_vfa


@pytest.mark.parametrize(
    ("example", "observers"),
    [("balanced", {"ekf": {}}), ("sulphate", {"uptake": {"biomass": 1.0}})],
)
def test_leaving_out_the_observers_that_only_watch_changes_no_feed(example, observers):
    plan = plan_of(example, observers=observers, verify={"days": (CURVE_POINTS - 1) / 12})
    whole = record_case(plan, 2)
    assert whole.estimates
    assert run_case(plan, 2).curves["feed"] == pytest.approx(whole.feed, abs=1e-9)


@pytest.mark.parametrize("platform", [sys.platform, pytest.param("win32", marks=pytest.mark.slow)])
def test_one_core_and_two_give_the_same_outcomes(monkeypatch, platform):
    """Away from Linux the workers start afresh, and the plan has to travel to them."""
    monkeypatch.setattr(cases, "sys", SimpleNamespace(platform=platform))
    plan, results = plan_of(verify={"days": 30}), []
    for jobs in (1, 2):
        with running(plan, range(1, 12), jobs) as outcomes:
            results.append([(o.case, o.findings, o.curves["feed"].tolist()) for o in outcomes])
    assert results[0] == results[1]


TIME = np.linspace(0, 100, 1001)


def during(start, end, value, otherwise):
    return np.where((start < TIME) & (end >= TIME), value, otherwise)


def judged(verify=None, travel=0.0, **series):
    calm = {"feed": 0.8, "vfa": 10.0, "bod": 20.0, "x1": 0.8, "x2": 0.1}
    series = {name: np.broadcast_to(v, TIME.shape) for name, v in {**calm, **series}.items()}
    trace = Trace(TIME, series, AM2.defaults, 20.0, travel)
    return [f.check for f in judge(plan_of(verify=verify or {}), trace, 50.0) if f.failed]


@pytest.mark.parametrize(
    ("check", "verify", "inside", "outside"),
    [
        ("soured", {}, {"vfa": during(30, 50, 48.7, 10)}, {"vfa": during(30, 50, 48.8, 10)}),
        ("soured", {}, {"vfa": during(30, 31.85, 99, 10)}, {"vfa": during(30, 32.15, 99, 10)}),
        ("soured", {}, {"ph": during(30, 50, 6.01, 7)}, {"ph": during(30, 50, 5.99, 7)}),
        ("soured", {"sour_vfa": "1200 mg/L"}, {"vfa": 19.9}, {"vfa": 20.1}),
        ("washed_out", {}, {"x1": during(60, 100, 0.11, 1)}, {"x1": during(60, 100, 0.09, 1)}),
        ("starved", {}, {"feed": during(30, 100, 0.71, 1)}, {"feed": during(30, 100, 0.69, 1)}),
        ("starved", {}, {"feed": during(30, 70, 0, 1)}, {"feed": during(30, 73, 0, 1)}),
        ("starved", {}, {"feed": during(99, 100, 0, 1)}, {"feed": during(97, 100, 0, 1)}),
        ("starved", {}, {"feed": 0.015}, {"feed": 0.0}),
        ("off_target", {}, {"bod": 24.9}, {"bod": 25.1}),
        ("off_target", {}, {"bod": 20 + 7 * np.sin(9 * TIME)}, {"bod": 20 + 9 * np.sin(9 * TIME)}),
        ("off_target", {}, {"bod": during(30, 90, 40, 20)}, {"bod": math.nan}),
        ("restless", {"most_travel": 2}, {"travel": 287}, {"travel": 289}),
        (
            "out_of_limits",
            {"limits": {"vfa": [0, "1.2 g/L"]}},
            {"vfa": during(0, 29, 30, 19.9)},
            {"vfa": during(40, 40.1, 20.1, 10)},
        ),
    ],
)
def test_each_criterion_at_its_edge(check, verify, inside, outside):
    assert judged(verify, **inside) == []
    assert judged(verify, **outside) == [check]


def test_a_soured_plant_is_not_called_starved_unless_souring_does_not_count():
    ruined = {"vfa": during(30, 100, 99, 10), "feed": during(30, 100, 0, 1)}
    assert judged(**ruined) == ["soured"]
    assert judged({"checks": ["starved"]}, **ruined) == ["starved"]


def test_only_the_criteria_that_can_fail_are_claimed():
    plan = plan_of(
        "sulphate", law={"kind": "constant", "output": 0.3}, observers=None, emulator=None
    )
    assert list(describe(plan)) == ["washed_out", "starved", "error"]


def test_the_pass_rate_counts_by_upset_and_the_gravest_failure_is_the_worst():
    plan = plan_of(verify={"upsets": ["calm", "overload"], "pass_rate": 0.9})
    outcomes = [Outcome(n, plan.upset(n).name, {}, [Finding("soured", 0.5, "")]) for n in range(20)]
    outcomes[1] = replace(outcomes[1], findings=[Finding("off_target", 9.0, "")])
    outcomes[2] = replace(outcomes[2], findings=[Finding("soured", 1.1, "")])
    assert Verdict(plan, outcomes, "am2").passed
    assert Verdict(plan, outcomes, "am2").worst.case == 2
    outcomes[2], outcomes[3] = (
        replace(outcomes[n], findings=outcomes[5 - n].findings) for n in (2, 3)
    )
    assert not Verdict(plan, outcomes, "am2").passed


@pytest.mark.parametrize(
    ("example", "verify", "cause"),
    [
        ("am2", {"upsets": ["overlaod"]}, "overload"),
        ("am2", {"upsets": []}, "upsets"),
        ("am2", {"plants": 0}, "plants"),
        ("am2", {"plants": True}, "plants"),
        ("am2", {"checks": ["sour"]}, "soured"),
        ("am2", {"limits": {"vfa": [5, 1]}}, "limits"),
        ("am2", {"limits": {"vfa": [0, "3 h"]}}, "wrong kind of unit"),
        ("am2", {"custom": {"calm": [{"at": 0, "kind": "toxic", "factor": 0}]}}, "standard"),
        ("am2", {"custom": {"<b>": [{"at": 0, "kind": "toxic", "factor": 0}]}}, "<b>"),
        ("am2", {"custom": {"x": [{"at": 0, "kind": "parameters", "set": {"k9": 1}}]}}, "k9"),
        ("am2", {"custom": {"x": [{"at": 60, "kind": "toxic", "factor": 0}]}}, "raise days"),
        ("am2", {"custom": {"x": [{"at": 0, "kind": "setpoint", "value": -1}]}}, "custom.x"),
        ("am2", {"limits": {"ph": [6, 8]}}, "am2 has no output 'ph'"),
        ("am2", {"upsets": ["sugar_shock"]}, "does not apply"),
        ("am2", {"days": "1 d"}, "12 periods"),
        ("sulphate", {"sour_vfa": 20}, "could never fail"),
    ],
)
def test_bad_settings_name_their_cause(example, verify, cause):
    with pytest.raises((ConfigError, InputError), match=cause):
        plan_of(example, verify=verify)


@pytest.mark.slow
@needs_adm1
def test_on_adm1_overload_sours_a_fixed_gain_and_not_balanced():
    settings = {"guard": None, "verify": only("overload")}
    assert failures(plan_of("adm1", **settings)) == []
    # The steady state at the example's feed makes 39.6 mmol/L/d.
    law = {"kind": "fixed_gain", "beta": 0.1 / 39.6}
    plan = plan_of("adm1", law=law, model={"kind": "adm1", "uncertainty": 0}, **settings)
    assert failures(plan)[0] == "soured"
