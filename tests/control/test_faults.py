"""Bad signals, failing laws and the alarms."""

import math

import pytest
from pytest import approx

from controller_service.control import (
    Acknowledge,
    CommandError,
    EnterSample,
    LosePlant,
    Reading,
    SetMode,
)
from tests.control.scans import BAD, FIXED, GUARDED, PERIOD, PI, Scanner


@pytest.mark.parametrize(
    ("reading", "quality"),
    [
        (BAD, "bad"),
        (Reading(19.0, "uncertain"), "uncertain"),
        (math.nan, "not_finite"),
        (math.inf, "not_finite"),
        (-1.0, "out_of_range"),
        (1e30, "out_of_range"),
    ],
)
def test_a_bad_needed_signal_holds_then_fails_safe_then_recovers(reading, quality):
    rig = Scanner(law=PI, hold="1 h", pump={"safe": 0.1, "ramp": 0})
    last = rig.scan(5, bod=15).output
    integral = rig.terms["integral"]
    held = [rig.scan(bod=reading) for _ in range(4)]
    assert {(d.state, d.output) for d in held} == {("hold", last)}
    assert "BOD" in held[0].reason
    assert rig.controller.view.signals["bod"].quality == quality
    assert rig.scan()[:3] == (0.1, True, "failsafe")
    assert rig.alarms == {"signal.bod", "failsafe"}
    rig.scan(500)
    assert rig.terms["integral"] == integral
    assert rig.scan(bod=15)[:3] == (approx(0.1), True, "auto")
    assert rig.scan(6).output == approx(last, rel=0.02)
    assert not rig.alarms


def test_a_signal_that_is_bad_from_the_start_holds_the_feed_that_was_found():
    assert Scanner(law=PI, pump_at=0.4).scan(bod=BAD)[:3] == (0.4, True, "hold")


def test_a_signal_that_flickers_between_steps_does_not_keep_the_law_from_integrating():
    rig = Scanner(law=PI)
    rig.scan(bod=10)
    for _ in range(10):
        rig.scan(dt=PERIOD / 2, bod=BAD)
        rig.scan(dt=PERIOD / 2, bod=10)
    assert rig.terms["integral"] == approx(0.5 + 0.01 * 10 * 10 * PERIOD)


def test_a_flat_signal_is_bad_until_it_moves():
    rig = Scanner(law=PI, signals={"bod": {"flat_for": "50 min"}})
    assert [rig.scan().state for _ in range(5)] == ["auto"] * 4 + ["hold"]
    assert "stuck" in rig.scan().reason
    assert rig.scan(bod=20.001).state == "auto"


def test_a_sensor_stuck_at_zero_stays_bad_when_failsafe_stops_the_pump():
    rig = Scanner(law=PI, signals={"bod": {"flat_for": "50 min"}})
    rig.scan(10, bod=0.0)
    assert {rig.scan().state for _ in range(100)} == {"failsafe"}


def test_a_signal_that_is_bad_at_every_step_but_good_between_still_steers():
    rig = Scanner(law=FIXED)
    rig.scan()
    for _ in range(9):
        rig.scan(dt=PERIOD / 10)
    rig.scan(dt=PERIOD / 10, methane=BAD)
    assert rig.scan(dt=PERIOD / 10, methane=5).output == approx(0.1)


@pytest.mark.parametrize("at_rest", [0.0, 0.05, -0.05])
def test_no_gas_from_an_unfed_reactor_is_not_a_failed_meter(at_rest):
    rig = Scanner(law=FIXED, signals={"methane": {"flat_for": "1 h"}}, start_mode="stop")
    rig.scan(500, methane=at_rest)
    assert not rig.alarms


def test_any_other_bad_signal_is_only_an_alarm():
    rig = Scanner(law=FIXED)
    assert rig.scan(100, bod=BAD)[:3] == (approx(0.6), True, "auto")
    assert rig.alarms == {"signal.bod"}
    assert [event.kind for event in rig.events].count("alarm") == 1


def test_the_filter_is_a_first_order_lag_whatever_the_scan():
    for scans in (1, 60):
        rig = Scanner(law=FIXED, signals={"methane": {"filter": "15 min"}})
        rig.scan(methane=10)
        assert rig.scan(scans, PERIOD / scans, methane=20).output == approx(
            0.02 * (20 - 10 / math.e)
        )


def test_a_reading_just_below_zero_and_within_its_range_is_zero():
    rig = Scanner(law=FIXED, signals={"methane": {"range": [-1, 100]}})
    assert rig.scan(methane=-0.2)[:3] == (0.0, True, "auto")


def test_a_latched_failsafe_waits_for_the_operator():
    rig = Scanner(law=PI, latch=True)
    rig.scan(5, bod=BAD)
    assert rig.scan(50, bod=20).state == "failsafe"
    rig.apply(SetMode(mode="auto"))
    assert rig.scan().state == "auto"


@pytest.mark.parametrize("failure", [lambda _: 1 / 0, lambda _: math.nan, lambda _: math.inf])
def test_a_failing_law_fails_safe_and_is_tried_again(failure):
    rig = Scanner(law=PI, pump={"safe": 0.1})
    rig.scan()
    rig.controller.view.law.step = failure
    decision = rig.scan(3)
    assert decision[:3] == (0.1, True, "failsafe")
    assert "the law pi failed" in decision.reason
    assert "law" in rig.alarms
    del rig.controller.view.law.step
    assert rig.scan(8)[:3] == (approx(0.5), True, "auto")


def test_a_law_whose_state_is_poisoned_starts_afresh():
    rig = Scanner(law=PI)
    rig.scan()
    rig.controller.view.law.state.integral = math.nan
    assert rig.scan().state == "failsafe"
    assert rig.scan(8)[:3] == (approx(0.5), True, "auto")


def test_a_failing_observer_is_an_alarm_and_nothing_more():
    rig = Scanner(law=FIXED, observers={"uptake": {"signal": "bod", "influent": 95.0}})
    rig.scan(2)
    rig.controller.view.observers["uptake"].state.substrate = math.nan
    assert rig.scan().state == "auto"
    assert rig.alarms == {"uptake.failed"}
    rig.scan()
    assert not rig.alarms


LEVELS = {"vfa": {"warning": 20, "trip": 40, "delay": "30 min", "hysteresis": 5}}


def test_a_level_alarm_has_a_delay_two_levels_and_hysteresis():
    rig = Scanner(GUARDED, law=FIXED, alarms=LEVELS)
    rig.scan(2, vfa=25)
    rig.scan(vfa=10)
    rig.scan(2, vfa=25)
    assert not rig.alarms
    assert rig.scan().state == "auto"
    assert rig.controller.view.alarms["level.vfa"].severity == "warning"
    assert rig.scan(3, vfa=45).state == "failsafe"
    assert rig.scan(5, vfa=36).state == "failsafe"
    assert rig.scan(5, vfa=BAD).state == "failsafe"
    assert rig.scan(vfa=34).state == "auto"
    rig.scan(vfa=16)
    assert rig.alarms == {"level.vfa"}
    rig.scan(vfa=14)
    assert not rig.alarms


def test_a_low_alarm_looks_the_other_way():
    rig = Scanner(
        GUARDED, law=FIXED, alarms={"acid": {"signal": "ph", "direction": "low", "trip": 6}}
    )
    assert rig.scan(ph=8).state == "auto"
    assert "pH went below" in rig.scan(ph=5.9).reason


def test_an_alarm_is_listed_until_it_has_cleared_and_been_seen_and_an_escalation_is_new():
    rig = Scanner(GUARDED, law=FIXED, alarms=LEVELS, start_mode="manual")
    view = rig.controller.view
    rig.scan(3, vfa=25)
    rig.apply(Acknowledge(alarm="level.vfa"))
    assert view.alarms["level.vfa"].acknowledged
    rig.scan(3, vfa=45)
    assert not view.alarms["level.vfa"].acknowledged
    rig.scan(vfa=5)
    assert not view.alarms["level.vfa"].active
    rig.apply(Acknowledge(alarm="level.vfa"))
    assert "level.vfa" not in view.alarms


def lab():
    rig = Scanner(law=PI, signals={"bod": {"node": None, "manual": True, "expires": "1 d"}})
    del rig.readings["bod"]
    return rig


def test_a_lab_result_counts_from_its_sampling_until_it_expires():
    rig = lab()
    assert rig.scan().state == "hold"
    rig.apply(EnterSample(signal="bod", value=18, age=0.5))
    assert rig.scan(47).state == "auto"
    assert "expired" in rig.scan(2).reason


def test_the_next_lab_result_is_asked_for_while_the_last_still_counts():
    rig = lab()
    rig.apply(EnterSample(signal="bod", value=20, age=0.5))
    assert (rig.scan(23).state, rig.alarms) == ("auto", set())
    assert (rig.scan(2).state, rig.alarms) == ("auto", {"sample.bod"})
    rig.apply(EnterSample(signal="bod", value=20))
    assert (rig.scan().state, rig.alarms) == ("auto", set())
    assert (rig.scan(96).state, rig.alarms) == ("hold", {"signal.bod"})


def test_a_lab_result_ages_while_the_service_is_away():
    rig = lab()
    rig.apply(EnterSample(signal="bod", value=18))
    rig.scan()
    rig.apply(LosePlant(reason="down"))
    assert "expired" in rig.scan(dt=3).reason


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"signal": "methane", "value": 1}, "manual = true"),
        ({"signal": "bod", "value": -1}, "must be from 0"),
    ],
)
def test_a_lab_result_that_cannot_count_is_refused(entry, cause):
    rig = lab()
    rig.apply(EnterSample(signal="bod", value=18))
    with pytest.raises(CommandError, match=cause):
        rig.apply(EnterSample(**entry))
