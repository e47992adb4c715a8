"""Modes, limits, transfers and time. Expected values follow from the PI's own equation."""

import json
import math

import numpy as np
import pytest
from pytest import approx

from controller_service.control import (
    CommandError,
    LosePlant,
    Reading,
    SetLaw,
    SetMode,
    SetSetpoint,
    Time,
    snapshot,
)
from controller_service.control.signals.readings import SignalState
from tests.control.scans import FIXED, PERIOD, PI, Scanner

ADAPTIVE = {"kind": "adaptive_gain", "signal": "bod", "setpoint": 20, "beta_min": 0.01}
ADAPTIVE["beta_max"] = 0.06


def test_the_law_steps_at_the_first_scan_and_then_each_period_with_the_time_that_passed():
    rig = Scanner(law=PI)
    stepped = [rig.scan(dt=0.4 * PERIOD, bod=10).stepped for _ in range(7)]
    assert stepped == [True, False, False, True, False, False, True]
    assert rig.terms["integral"] == approx(0.5 + 0.01 * 10 * 2.4 * PERIOD)


def test_a_rounded_clock_skips_no_step_and_a_short_scan_steps_no_sooner():
    rig = Scanner(law=PI)
    assert all(rig.scan(dt=0.995 * PERIOD).stepped for _ in range(5))
    assert [n for n in range(1, 901) if rig.scan(dt=PERIOD / 900).stepped] == [900]


@pytest.mark.parametrize("jump", [100.0, -100.0, math.inf, math.nan])
def test_a_jump_of_the_clock_is_not_integrated(jump):
    rig = Scanner(law=PI)
    rig.scan(2, bod=10)
    before = rig.terms["integral"]
    rig.scan(2, dt=jump)
    assert "clock" in rig.alarms
    assert rig.terms["integral"] - before <= 0.01 * 10 * 2 * PERIOD + 1e-12
    rig.scan(2)
    assert not rig.alarms


@pytest.mark.parametrize("garbage", [1e30, 1e300])
def test_time_goes_on_after_a_garbled_clock(garbage):
    rig = Scanner(law={"kind": "balanced", "signal": "bod", "setpoint": 20, "nominal": 0.5})
    rig.scan()
    rig.scan(dt=garbage)
    before = rig.controller.view.now
    assert rig.scan(4)[:3] == (approx(0.5), True, "auto")
    assert rig.controller.view.now - before == approx(4 * PERIOD)


def test_a_slow_cadence_that_keeps_up_is_believed():
    rig = Scanner(law=PI)
    rig.scan(4, dt=0.5, bod=19)
    before = rig.terms["integral"]
    rig.scan(dt=0.5)
    assert rig.terms["integral"] - before == approx(0.01 * 1 * 0.5)


@pytest.mark.parametrize(
    ("hold", "integral"), [("30 min", 0.5), ("2 h", approx(0.5 + 0.01 * 10 * PERIOD, abs=1e-15))]
)
def test_an_outage_counts_as_one_period_at_most_and_past_the_hold_as_nothing(hold, integral):
    rig = Scanner(law=PI, hold=hold)
    rig.scan(bod=10)
    rig.apply(LosePlant(reason="gone"))
    assert rig.controller.view.state == "connecting"
    assert rig.scan(dt=4 * PERIOD).state == "auto"
    assert rig.terms["integral"] == integral
    assert not rig.alarms


@pytest.mark.parametrize(
    ("restarted", "found"), [(False, None), (True, None), (False, 0.0)], ids=str
)
def test_a_link_that_drops_within_every_period_does_not_stop_the_integral(restarted, found):
    rig = Scanner(law=PI)
    rig.scan(bod=10)
    for _ in range(200):
        rig.apply(LosePlant(reason="gone", restarted=restarted))
        rig.scan(dt=PERIOD / 100, **({} if found is None else {"pump": found}))
        output = rig.scan(7, dt=0.07 * PERIOD).output
    assert rig.terms["integral"] == approx(0.5 + 0.1 * 100 * PERIOD, abs=0.1 * PERIOD)
    # Each take-over holds the feed, which so falls behind by a transfer: six periods, and a step.
    assert output == approx(0.6 + 0.1 * 100 * PERIOD, abs=0.1 * 7 * PERIOD)


def test_a_drop_that_missed_nothing_changes_no_decision():
    steady, dropping = Scanner(law=PI), Scanner(law=PI)
    for bod in range(10, 30):
        dropping.apply(LosePlant(reason="gone"))
        assert dropping.scan(dt=PERIOD / 3, bod=bod)[:3] == steady.scan(dt=PERIOD / 3, bod=bod)[:3]


def test_shadow_writes_nothing_shows_the_demand_and_winds_nothing_up():
    rig = Scanner(law=PI, start_mode="shadow", pump_at=0.3)
    decisions = [rig.scan(bod=10) for _ in range(500)]
    assert not any(decision.write for decision in decisions)
    assert decisions[-1].output == approx(0.5 + 0.01 * 10)


@pytest.mark.parametrize("law", [PI, FIXED, ADAPTIVE, {"kind": "constant", "output": 0.9}])
@pytest.mark.parametrize("leaving", ["shadow", "manual", "stop"])
def test_auto_takes_over_from_the_feed_that_is_flowing(law, leaving):
    rig = Scanner(law=law, start_mode="shadow", pump_at=0.3)
    rig.apply(SetMode(mode=leaving))
    rig.scan(20, bod=15)
    rig.apply(SetMode(mode="auto"))
    assert rig.scan().output == approx(0.0 if leaving == "stop" else 0.3)


def test_a_static_law_reaches_its_own_value_in_a_straight_line():
    rig = Scanner(law=FIXED)
    rig.scan()
    rig.apply(SetMode(mode="manual", output=0.3))
    rig.scan()
    rig.apply(SetMode(mode="auto"))
    assert [rig.scan().output for _ in range(8)] == approx([*np.linspace(0.3, 0.6, 7), 0.6])


def test_switching_or_retuning_the_law_makes_no_bump():
    rig = Scanner(law=FIXED)
    before = rig.scan(3, bod=15).output
    table = {key: value for key, value in PI.items() if key != "kind"}
    rig.apply(SetLaw(kind="pi", parameters=table))
    assert rig.scan().output == approx(before)
    before = rig.scan(10).output
    rig.apply(SetLaw(kind="pi", parameters={**table, "gain": 0.1}))
    assert rig.scan().output == approx(before)


def test_manual_without_a_value_keeps_the_feed():
    rig = Scanner(law=FIXED)
    rig.scan()
    rig.apply(SetMode(mode="manual"))
    assert rig.scan(3, methane=5).output == approx(0.6)


def test_stop_passes_the_floor_and_the_rate_limit_at_the_next_scan():
    rig = Scanner(law=FIXED, pump={"min": 0.2, "safe": 0.3, "rate_limit": 0.1}, pump_at=0.6)
    rig.scan()
    rig.apply(SetMode(mode="stop"))
    assert rig.scan(dt=1e-6)[:3] == (0.0, True, "stop")


@pytest.mark.parametrize(("safe", "held"), [(0, 0), (0.3, 0.2)])
def test_a_hold_after_a_stop_is_within_the_limits_unless_off_is_the_safe_value(safe, held):
    rig = Scanner(law=FIXED, pump={"min": 0.2, "safe": safe}, start_mode="stop")
    rig.scan(methane=math.nan)
    rig.apply(SetMode(mode="auto"))
    assert rig.scan(dt=0)[:3] == (held, True, "hold")


def test_the_rate_limit_ramps_from_where_the_pump_was_found():
    rig = Scanner(law=FIXED, pump={"rate_limit": "0.04 1/d/h"}, pump_at=0.1)
    rig.scan(dt=0)
    decision = rig.scan(8)
    assert (decision.output, decision.limit) == (approx(0.1 + 0.04 * 2), "rate")


@pytest.mark.parametrize("law", [PI, ADAPTIVE])
def test_a_long_saturation_winds_nothing_up_and_raises_an_alarm(law):
    rig = Scanner(law=law, pump={"max": 0.55})
    assert rig.scan(2000, bod=10).output == 0.55
    assert "saturation" in rig.alarms
    assert rig.scan(200, bod=30).output < 0.55
    assert not rig.alarms


def test_a_law_that_rests_exactly_on_the_limit_counts_as_saturated():
    rig = Scanner(law=PI, pump={"max": 0.7})
    assert rig.scan(2000, bod=10).limit == "max"


def test_the_integral_does_not_run_ahead_of_the_rate_limit():
    rig = Scanner(
        law={**PI, "gain": 0.001, "integral_time": 0.01}, pump={"rate_limit": 0.01}, pump_at=0.5
    )
    output = rig.scan(500, bod=10).output
    assert rig.terms["integral"] + rig.terms["proportional"] == approx(output, abs=0.01)


def test_a_blocked_pump_raises_an_alarm_and_freezes_the_integral():
    rig = Scanner(law=PI)
    rig.scan(10, bod=10, feed=0.0)
    frozen = rig.terms["integral"]
    assert rig.alarms == {"pump"}
    rig.scan(100)
    assert rig.terms["integral"] == frozen
    rig.scan(2, feed=0.6)
    assert not rig.alarms
    assert rig.terms["integral"] > frozen


def test_a_readback_that_fails_is_alarmed_but_control_goes_on():
    rig = Scanner(law=PI)
    rig.scan(11, bod=10, feed=Reading(math.nan, "bad"))
    assert rig.alarms == {"pump"}
    assert rig.terms["integral"] == approx(0.5 + 0.01 * 10 * 10 * PERIOD)


@pytest.mark.parametrize("mode", ["manual", "shadow"])
def test_observers_learn_from_the_feed_that_really_flows(mode):
    observers = {"uptake": {"signal": "bod", "influent": 95.0}}
    rig = Scanner(law=FIXED, observers=observers, start_mode=mode, pump_at=0.2)
    rig.scan(1000, feed=0.22)
    # At steady state the uptake is D (S_in - S).
    assert rig.controller.view.estimates["uptake"]["uptake"].value == approx(0.22 * 75)


@pytest.mark.parametrize(
    ("found", "days", "restarted", "first"),
    [
        (0.0, PERIOD, False, 0.6),
        (0.45, PERIOD, False, 0.45),
        (0.0, 3, False, 0),
        (0.6, 3, False, 0.6),
        (0.6, PERIOD, True, 0.6),
    ],
)
def test_after_an_outage_the_law_takes_over_from_a_feed_and_not_with_a_leap(
    found, days, restarted, first
):
    rig = Scanner(law=FIXED, pump={"ramp": 0})  # test_ramp.py has the same outage with a ramp
    rig.scan(3)
    rig.apply(LosePlant(reason="gone", restarted=restarted))
    assert rig.scan(dt=days, pump=found, methane=60).output == approx(first)
    assert rig.scan(6).output == approx(1.2)


@pytest.mark.parametrize(("tag", "readback", "first"), [(0.0, 0.5, 0.5), (0.5, 0.52, 0.5)])
def test_a_pump_in_local_is_taken_over_from_its_readback(tag, readback, first):
    rig = Scanner(law=FIXED, start_mode="shadow", pump_at=tag)
    rig.scan(3, feed=readback)
    rig.apply(SetMode(mode="auto"))
    assert rig.scan().output == approx(first)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (SetMode(mode="manual", output=2.0), "from 0 to 1.44"),
        (SetMode(mode="auto", output=0.5), "manual only"),
        (SetSetpoint(value=-1), "greater than 0"),
        (SetSetpoint(value=1e-308), "greater than 0"),
        (SetSetpoint(value=41), "from 5 to 40"),
        (SetLaw(kind="pid", parameters={}), "did you mean 'pi'"),
        (SetLaw(kind="constant", parameters={"output": 1, "outpt": 1}), "outpt"),
        (
            SetLaw(kind="linearizing", parameters={"signal": "cod", "setpoint": 1, "influent": 5}),
            "cod",
        ),
    ],
)
def test_a_refused_command_names_the_cause_and_changes_nothing(command, cause):
    rig = Scanner(law=PI, signals={"bod": {"setpoint_range": [5, 40]}})
    rig.scan(3)
    before = rig.controller.save()
    with pytest.raises(CommandError, match=cause):
        rig.apply(command)
    assert rig.controller.save() == before


def test_a_state_from_another_release_loads_by_name():
    assert snapshot.load(SignalState, {"age": 0.4, "gone": 1}) == SignalState(age=0.4)
    state = SignalState(flat=2.0)
    snapshot.load_into(state, {"age": 0.4, "gone": 1})
    assert state == SignalState(age=0.4)


def test_numpy_values_in_a_state_are_saved_as_json():
    state = SignalState(value=np.float32(0.5), fresh=np.bool_(True), raw=np.arange(2))
    saved = json.loads(json.dumps(snapshot.dump(state)))
    assert (saved["value"], saved["fresh"], saved["raw"]) == (0.5, True, [0, 1])


def test_a_law_is_told_the_plants_clock_and_the_calendar_or_else_the_time_since_the_start():
    rig, told = Scanner(law=PI), []
    rig.controller.view.law.step = lambda s: told.append((s.plant_time, s.calendar_time)) or 0.5
    rig.scan(2)
    rig.scan(time=Time(plant=700.25, calendar=1.8e9))
    rig.scan(time=Time(plant=math.nan, calendar=math.inf))
    assert told == [(PERIOD, None), (2 * PERIOD, None), (700.25, 1.8e9), (4 * PERIOD, None)]
