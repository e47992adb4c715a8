import json
import math
import random

import numpy as np
import pytest

from benchmarks import ekf as study
from controller_service.control import EnterSample, LosePlant, Reading
from controller_service.control.component import Sample
from controller_service.control.numerics import HOUR, SECOND
from controller_service.errors import InputError
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop
from plant_models.am2 import AM2
from tests.configs import make_reactor

COLUMN = {name: index for index, name in enumerate(study.ESTIMATES)}
METHANE_AND_VFA = {"methane": 0, "vfa": 0}
CONSTANT = {"kind": "constant", "output": 0.7}


def reactor_with(signals=METHANE_AND_VFA, events=(), emulator=None, **changes):
    plant = {"start": {"dilution": 0.7}, "noise": 0.02, "events": list(events), **(emulator or {})}
    return study.build(signals, CONSTANT, plant, **changes)


def observer(reactor=None):
    return (reactor or reactor_with()).controller().view.observers["ekf"]


def feed_readings(ekf, values, days, dt=HOUR, fresh=()):
    for _ in range(round(days / dt)):
        estimates = ekf.step(Sample(values, dt, 0.7, fresh=set(fresh)))
    return estimates


def at_rest(**parameters):
    return AM2(parameters, {"dilution": 0.7}).measure()


def test_it_finds_the_published_operating_point_from_an_empty_table_and_no_model():
    reactor = make_reactor(observers={"ekf": {}}, model=None)
    run = study.trace(reactor, 25)
    # Dimitrova and Krastanov's plant at a BOD of 20; its fold is at 1.07185.
    expected = [3.40058, 0.778617, 10.76385, 0.140355, 1, 1, 1 - 0.777233 / 1.07185]
    assert run.value[-1] == pytest.approx(expected, rel=0.1)
    assert run.inside.mean() > 0.9
    assert not run.alarm.any()


def test_it_tells_a_richer_influent_from_an_inhibition():
    events = [
        {"at": 4, "kind": "influent", "factor": 1.5},
        {"at": 7, "kind": "toxic", "factor": 0.8},
    ]
    run = study.trace(reactor_with(events=events), 8)
    for day, influent, activity in ((3.9, 1, 1), (5, 1.5, 1), (8, 1.5, 0.8)):
        value = run.value[round(day * 96)]
        assert value[COLUMN["influent"]] == pytest.approx(influent, rel=0.05)
        assert value[COLUMN["activity"]] == pytest.approx(activity, rel=0.07)


def test_a_gas_meter_that_reads_low_is_not_taken_for_an_inhibition():
    fault = {"at": 6, "kind": "sensor", "signal": "methane", "fault": "gain", "factor": 0.8}
    run = study.trace(reactor_with(events=[fault]), 8)
    assert run.value[-1, COLUMN["activity"]] == pytest.approx(1, rel=0.07)
    assert not run.alarm.any()


def test_one_spike_moves_nothing_and_a_loss_of_all_gas_alarms():
    zero = {"kind": "sensor", "signal": "methane", "fault": "value", "value": 0}
    events = [{"at": 3, "duration": "30 min", **zero}, {"at": 4, **zero}]
    run = study.trace(reactor_with({"methane": 0}, events, period="30 min"), 4.2)
    before = (run.time > 2.5) & (run.time < 4)
    assert np.ptp(run.value[before, COLUMN["margin"]]) < 0.05
    assert 4 < run.time[run.alarm][0] < 4 + 2 * HOUR


def test_the_alarm_comes_before_vfa_rises_and_clears_once_by_itself():
    toxic = {"at": 3, "kind": "toxic", "factor": 0.4, "duration": 2}
    run = study.trace(reactor_with({"methane": 0, "vfa": 1}, [toxic]), 9)
    first = np.flatnonzero(run.alarm)[0]
    assert 3 < run.time[first] < 3 + 2 * HOUR
    assert run.truth[first, COLUMN["s2"]] < 15
    assert np.abs(np.diff(run.alarm.astype(int))).sum() == 2


def test_the_example_alarms_only_for_the_upset_that_sours_it():
    reactor = make_reactor("ekf")
    run = study.trace(reactor, 32)
    assert 26 < run.time[run.alarm][0] < run.time[run.inhibited][0] - 1


def test_it_comes_through_a_pump_stop_with_a_meter_that_reads_zero():
    events = [{"at": 2, "kind": "mode", "mode": "stop"}, {"at": 7, "kind": "mode", "mode": "auto"}]
    sensors = {"sensors": {"methane": {"cutoff": 0.4}}}
    run = study.trace(reactor_with(events=events, emulator=sensors, period="1 h"), 10)
    assert run.inside.mean() > 0.9
    assert not run.alarm.any()


def test_a_held_value_is_no_new_measurement():
    """Beside a live gas meter, a VFA tag that holds its value counts as if it were not there."""
    level, noise = at_rest(), random.Random(1)
    held, absent = observer(), observer()
    for step in range(200):
        methane = {"methane": level["methane"] * noise.gauss(1, 0.02)}
        both = {**methane, "vfa": level["vfa"]}
        fresh = set(methane if step else both)
        with_held = held.step(Sample(both, HOUR if step else 0, 0.7, fresh=fresh))
        without = absent.step(
            Sample(methane if step else both, HOUR if step else 0, 0.7, fresh=fresh)
        )
    assert with_held == without


def test_a_noise_free_plant_at_rest_is_still_learned():
    level = at_rest(mu2_max=0.64, s2_in=100)
    estimates = feed_readings(observer(), {name: level[name] for name in METHANE_AND_VFA}, 20)
    assert estimates["s2"].value == pytest.approx(level["vfa"], rel=0.02)
    assert estimates["activity"].value == pytest.approx(0.64 / 0.74, rel=0.05)
    assert estimates["influent"].value == pytest.approx(level["bod_in"] / at_rest()["bod_in"], 0.05)


def test_without_a_model_a_much_slower_digester_gets_its_own_margin_at_once():
    plant = AM2({"mu2_max": 0.12, "s2_in": 400}, {"dilution": 0.1})
    level, ekf = plant.measure(), observer(reactor_with(model=None))
    for _ in range(24):
        margin = ekf.step(Sample({n: level[n] for n in METHANE_AND_VFA}, HOUR, 0.1))["margin"]
    assert margin.value == pytest.approx(1 - 0.1 / plant.greatest_dilution(), abs=0.1)


def test_a_late_lab_result_is_held_against_the_time_at_which_it_was_sampled():
    """VFA doubles after a feed step; a sample from before it must not pull the estimate back."""

    def error(stated_age):
        reactor = make_reactor(
            "ekf",
            signals={"vfa": {"manual": True, "node": None, "unit": None}},
            observers={"ekf": {"delays": None}},
            start_mode="shadow",
        )
        controller, plant = reactor.controller(), AM2(start={"dilution": 0.5})
        sampled = plant.measure()["vfa"]
        for step in range(4 * 96 + 50):
            feed = 0.5 if step < 4 * 96 else 0.9
            plant.advance(1 / 96, feed)
            if step in (0, 96, 192, 4 * 96 + 47):
                age = stated_age if step > 192 else 0
                controller.apply(EnterSample(signal="vfa", value=sampled, age=age))
            methane = plant.measure()["methane"] * (1 + 0.01 * (-1) ** (step // 2))
            controller.step({"methane": Reading(methane), "pump": Reading(feed)}, 1 / 96)
        assert plant.measure()["vfa"] > 2 * sampled
        return abs(controller.view.estimates["ekf"]["s2"].value / plant.measure()["vfa"] - 1)

    assert error(stated_age=16 * HOUR) < 0.1
    assert error(stated_age=0) > 0.2


def test_a_mistyped_sample_is_flagged_and_its_correction_is_taken():
    level, ekf = at_rest(), observer(reactor_with({"vfa": 1}))
    for value in (1.01, 0.99, 1.02, 1, 10):
        feed_readings(ekf, {}, 23 * HOUR)
        feed_readings(ekf, {"vfa": value * level["vfa"]}, HOUR, fresh=["vfa"])
    assert "VFA sample is far from" in ekf.warnings()["mismatch"]
    for days in (HOUR, 1, 1):
        estimates = feed_readings(ekf, {"vfa": level["vfa"]}, HOUR, fresh=["vfa"])
        assert estimates["s2"].value == pytest.approx(level["vfa"], rel=0.1)
        feed_readings(ekf, {}, days)
    assert not ekf.warnings()


def test_it_learns_each_sensors_noise_and_says_when_the_model_explains_nothing():
    level, noise, ekf = at_rest(), random.Random(2), observer()

    def run(spread):
        for _ in range(400):
            values = {n: level[n] * noise.lognormvariate(0, spread[n]) for n in spread}
            ekf.step(Sample(values, HOUR / 2, 0.7, fresh=set(values)))

    run({"methane": 0.015, "vfa": 0.08})
    assert ekf.state.sensors["methane"]["noise"] == pytest.approx(0.015, rel=0.25)
    assert ekf.state.sensors["vfa"]["noise"] == pytest.approx(0.08, rel=0.25)
    assert not ekf.warnings()
    run({"methane": 0.015, "vfa": 0.6})
    assert "does not explain VFA" in ekf.warnings()["mismatch"]


def test_the_bands_widen_without_readings_after_a_gap_and_with_a_vaguer_model():
    def settled(**changes):
        reactor = reactor_with(period="1 h", **changes)
        controller = reactor.controller()
        list(closed_loop(reactor, controller, build_twin(reactor), 10))
        return controller, controller.view.estimates["ekf"]

    controller, usual = settled()
    _, vague = settled(model={"kind": "am2", "uncertainty": 0.3})
    assert vague["x2"].deviation > 2 * usual["x2"].deviation
    for _ in range(48):
        controller.step({"pump": Reading(0.7)}, HOUR)
    blind = controller.view.estimates["ekf"]["s2"].deviation
    assert blind > 1.3 * usual["s2"].deviation
    controller.apply(LosePlant(reason="cable"))
    controller.step({"pump": Reading(0.7)}, 3.0)
    assert controller.view.estimates["ekf"]["s2"].deviation > 5 * blind


@pytest.mark.parametrize(("period", "days"), [("5 s", 0.5), ("2 h", 10), ("1 d", 30)])
def test_any_period_will_do(period, days):
    event = {"at": days / 4, "kind": "influent", "factor": 1.3}
    run = study.trace(reactor_with(events=[event], period=period), days)
    assert run.value[-1, COLUMN["s2"]] == pytest.approx(run.truth[-1, COLUMN["s2"]], rel=0.05)
    assert np.all(np.abs(run.value - run.truth)[-1] < 3 * run.deviation[-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_wild_readings_leave_it_finite_and_able_to_recover(seed):
    generator, level = random.Random(seed), at_rest()
    names = [*generator.sample(["methane", "bod", "cod"], seed % 4), "vfa"]
    ekf = observer(reactor_with(dict.fromkeys(names, 0)))
    for _ in range(150):
        values = {
            name: generator.choice([0, 1e-300, 1e7, 10 ** generator.uniform(-3, 4)])
            for name in names
            if generator.random() < 0.8
        }
        sample = Sample(
            values,
            dt=generator.choice([0, SECOND, HOUR, 2 * HOUR, 10]),
            feed=generator.choice([0, 0.7, 144]),
            resumed=generator.random() < 0.1,
            fresh=set(values),
            ages={name: generator.choice([0, 0.5, 100]) for name in values},
        )
        for estimate in ekf.step(sample).values():
            assert math.isfinite(estimate.value)
            assert 0 <= estimate.deviation < math.inf
    for _ in range(30 * 12):
        values = {name: level[name] * generator.gauss(1, 0.02) for name in names}
        estimates = ekf.step(Sample(values, 2 * HOUR, 0.7, fresh=set(names)))
    assert estimates["s2"].value == pytest.approx(level["vfa"], rel=0.1)
    assert estimates["margin"].value == pytest.approx(1 - 0.7 / 1.07185, abs=0.15)


def test_a_restart_from_json_changes_nothing():
    reactor = make_reactor("ekf", emulator={"events": [{"at": 1, "kind": "toxic", "factor": 0.5}]})
    kept, restarted, twin = reactor.controller(), reactor.controller(), build_twin(reactor)
    for step, _ in enumerate(closed_loop(reactor, kept, twin, 1.5)):
        restarted.step(twin.readings, reactor.period if step else 0)
        saved = json.loads(json.dumps(restarted.save(), allow_nan=False))
        assert "np." not in repr(restarted.save())
        restarted = reactor.controller()
        restarted.restore(saved)
        for name, estimate in kept.view.estimates["ekf"].items():
            # The loop's own dt is a difference of sums, and off in its last digit.
            assert restarted.view.estimates["ekf"][name].value == pytest.approx(estimate.value)
    assert restarted.view.alarms["ekf.souring"].active


def test_the_alarm_quotes_the_feed_in_the_plants_own_unit():
    changes = {"volume": "240 L", "pump": {"unit": "L/h"}, "law": {"output": "13 L/h"}}
    reactor = make_reactor("ekf", period="1 h", **changes)
    controller = reactor.controller()
    list(closed_loop(reactor, controller, build_twin(reactor), 1))
    assert "it is 13 L/h" in controller.view.alarms["ekf.souring"].message


def test_a_new_model_starts_it_afresh():
    level = at_rest(s1_in=15, s2_in=150)
    values, old = {name: level[name] for name in METHANE_AND_VFA}, observer()
    assert feed_readings(old, values, 10)["influent"].value == pytest.approx(2, rel=0.1)
    new = observer(reactor_with(model={"kind": "am2", "s1_in": 15, "s2_in": 150}))
    new.state = old.state
    assert feed_readings(new, values, HOUR)["influent"].value == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("example", "table", "message"),
    [
        ("sulphate", {}, "ekf needs one of the signals"),
        ("am2", {"signals": ["vfa"]}, "'vfa', which is not under"),
        ("am2", {"delays": {"cod": "1 h"}}, "'cod', which is not under"),
        ("am2", {"signals": ["ph"]}, "signals"),
        ("am2", {"warn_margin": 5}, "warn_margin"),
    ],
)
def test_settings_that_do_not_fit_are_refused(example, table, message):
    with pytest.raises(InputError, match=message):
        make_reactor(example, observers={"ekf": table})


@pytest.mark.slow
def test_the_bands_hold_the_truth_90_to_99_percent_of_the_time():
    shares = [
        study.coverage(study.INSTRUMENTS[name], plants=24, seed=seed)[0]
        for seed, name in enumerate(
            ("methane, BOD", "methane, VFA every 2 h", "methane, daily VFA")
        )
    ]
    for name in study.ESTIMATES:
        assert 0.90 <= np.mean([share[name] for share in shares]) <= 0.99, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("upset", "least"), [("overload", 2), ("inhibition", 24), ("too much feed", 24)]
)
def test_it_warns_hours_ahead_and_not_for_harmless_upsets(upset, least):
    hours, harmless, _ = study.warning(study.INSTRUMENTS["methane, VFA every 2 h"], upset, 10, 2)
    assert hours
    assert None not in hours
    assert min(hours) > 0
    assert np.median(hours) >= least
    assert not any(harmless)
