import math

import numpy as np
import pytest
from pytest import approx

from controller_service.control import Reading, SetMode
from controller_service.studies.simulate import simulate
from tests.configs import make_reactor
from tests.control.scans import FIXED, GUARDED, PERIOD, PI, Scanner

GUARD = {"vfa_high": 20, "vfa_stop": 40, "ph_low": 6.8}
RESTART = 0.05 * 1.44


@pytest.mark.parametrize(
    ("vfa", "ph", "share"), [(20, 7, 1), (30, 7, 0.5), (50, 7, 0), (10, 6.5, 0.25), (25, 6.6, 0.5)]
)
def test_the_cut_back_is_linear_and_the_stricter_signal_rules(vfa, ph, share):
    rig = Scanner(GUARDED, law=FIXED, guard=GUARD)
    assert rig.scan(vfa=vfa, ph=ph).output == approx(0.6 * share)
    assert ("guard" in rig.alarms) == (share < 1)


def test_the_law_cannot_wind_up_against_the_cut_back():
    rig = Scanner(GUARDED, law=PI, guard=GUARD)
    free = rig.scan(bod=10).output
    assert rig.scan(1000, vfa=30).output == approx(free / 2)
    assert rig.scan(vfa=10).output == approx(free, rel=0.01)


def test_a_cut_back_outlasts_its_sensor_and_acts_in_hold_but_not_in_manual():
    rig = Scanner(GUARDED, law=FIXED, guard=GUARD, hold="1 d")
    rig.scan()
    bad = Reading(math.nan, "bad")
    assert rig.scan(2, methane=bad, vfa=30)[:3] == (approx(0.3), True, "hold")
    assert rig.scan(5, methane=30, vfa=bad).output == approx(0.3)
    rig.apply(SetMode(mode="manual", output=1.0))
    assert rig.scan().output == 1.0


@pytest.mark.parametrize("cause", [{"vfa": 45}, {"methane": Reading(math.nan, "bad")}])
def test_failsafe_and_exit_do_not_feed_a_reactor_that_is_being_cut_back(cause):
    trip = {"vfa": {"trip": 44}}
    rig = Scanner(GUARDED, law=FIXED, guard=GUARD, alarms=trip, pump={"safe": 0.3})
    assert rig.scan(2, vfa=40).output == rig.controller.view.exit_feed == 0
    assert rig.scan(5, **cause)[:3] == (0, True, "failsafe")


def test_a_trip_never_raises_the_feed():
    rig = Scanner(GUARDED, law=FIXED, alarms={"vfa": {"trip": 44}}, pump={"trip": 0.3})
    rig.scan(methane=5)
    assert rig.scan(3, vfa=50)[:3] == (approx(0.1), True, "failsafe")


def test_noise_on_the_guards_level_is_one_alarm():
    rig = Scanner(GUARDED, law=FIXED, guard=GUARD)
    for scan in range(1000):
        rig.scan(dt=PERIOD / 100, vfa=20 + 0.1 * (-1) ** scan)
    assert [event.kind for event in rig.events if event.subject == "guard"] == ["alarm"]
    rig.scan(3, vfa=10)
    assert not rig.alarms


def after_a_pump_stop(**guard):
    events = [
        {"at": 1, "kind": "mode", "mode": "stop"},
        {"at": 6, "kind": "mode", "mode": "auto"},
    ]
    emulator = {"start": {"dilution": 0.777233}, "sensors": {"methane": {"cutoff": 0.368}}}
    reactor = make_reactor(
        law={"kind": "fixed_gain", "beta": 0.0211106},
        signals={"bod": None},
        guard=guard,
        emulator={**emulator, "events": events, "duration": 80},
    )
    return simulate(reactor)


def test_the_restart_feed_breaks_the_deadlock_of_a_law_that_follows_methane():
    assert after_a_pump_stop(restart=False).output[-1] == 0
    assert after_a_pump_stop().output[-1] == approx(0.777233, rel=1e-3)


@pytest.mark.parametrize("sign", [{"vfa": 80}, {"ph": 5.5}, {"vfa": Reading(math.nan, "bad")}])
def test_a_reactor_that_is_or_may_be_soured_gets_no_restart_feed(sign):
    rig = Scanner(GUARDED, law=FIXED)
    assert not any(rig.scan(methane=0, **sign).output for _ in range(1000))
    assert "restart" in rig.alarms
    assert rig.scan(vfa=3, ph=7.2).output == approx(RESTART)


def test_with_nothing_to_tell_sour_from_starved_it_tries_three_doses_and_then_asks():
    rig = Scanner(law=FIXED, signals={"bod": None})
    fed = np.array([rig.scan(methane=0).output for _ in range(round(30 / PERIOD))])
    assert fed.sum() * PERIOD == approx(3 * 0.5 * RESTART, rel=0.03)
    assert "check the reactor" in rig.controller.view.alarms["restart"].message
    rig.apply(SetMode(mode="auto"))
    assert rig.scan(12).output == approx(RESTART)


def test_a_law_that_rightly_asks_for_little_gets_no_restart_feed():
    rig = Scanner(law={"kind": "fixed_gain", "beta": 0.001}, signals={"bod": None})
    assert rig.scan(1000, methane=10).output == approx(0.01)
    assert not rig.alarms
