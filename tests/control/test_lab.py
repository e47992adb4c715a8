"""Lab results: their order, their age, doubt, and what happens when they expire."""

import pytest
from pytest import approx

from controller_service.control import EnterSample, LosePlant, SetMode, Time, WithdrawSample
from tests.control.scans import BAD, PERIOD, PI, Scanner

NOON = 1.8e9
DAY = 96
BALANCED = {"kind": "balanced", "signal": "vfa", "setpoint": 10, "nominal": 0.5}


def lab(law=BALANCED, signals=(), **changes):
    manual = {"vfa": {"manual": True, "expires": "3 d"}, **dict(signals)}
    rig = Scanner(law=law, signals=manual, pump_at=0.5, **changes)
    del rig.readings["vfa"]
    return rig


def enter(rig, value, number=None, **details):
    rig.apply(EnterSample(signal="vfa", value=value, id=number, **details))


def vfa(rig):
    return rig.controller.view.signals["vfa"]


def test_the_last_one_sampled_counts_whatever_the_order_of_entry():
    rig = lab()
    enter(rig, 11, 1, age=1.0)
    enter(rig, 12, 2, age=2.0)
    assert (vfa(rig).value, vfa(rig).age) == (11, 1.0)
    enter(rig, 13, 1, age=2.5)
    assert (vfa(rig).value, vfa(rig).age) == (12, 2.0)
    rig.scan(dt=PERIOD)
    rig.apply(WithdrawSample(signal="vfa", id=2))
    assert (vfa(rig).value, vfa(rig).age) == (13, approx(2.5 + PERIOD))
    rig.apply(WithdrawSample(signal="vfa", id=1))
    assert (rig.scan().state, vfa(rig).quality) == ("hold", "missing")


@pytest.mark.parametrize(
    ("lost", "plant_moves", "calendar_moves", "age"),
    [
        pytest.param(True, -500, 2, 2, id="the PLC restarts with its clock at zero"),
        pytest.param(False, 9000, 0, 0, id="somebody sets the PLC's clock"),
        pytest.param(True, 2, 0, 2, id="we reboot with no clock, and the PLC has one"),
        pytest.param(False, 0, 10, 10, id="our clock is set ten days on"),
        pytest.param(True, 0, -20000, 0, id="we reboot in 1970"),
    ],
)
def test_age_survives_what_happens_to_either_clock(lost, plant_moves, calendar_moves, age):
    rig = lab()
    enter(rig, 10, age=0.5, sampled_at=NOON - 43200)
    rig.scan(dt=0, time=Time(500, NOON))
    if lost:
        rig.apply(LosePlant(reason="gone"))
    rig.scan(dt=plant_moves, time=Time(500 + plant_moves, NOON + 86400 * calendar_moves))
    assert vfa(rig).age == approx(0.5 + age)
    assert ("clock" in rig.alarms) == (not lost or calendar_moves < 0)


def test_a_result_from_within_an_outage_is_not_as_old_as_the_outage():
    rig = lab()
    rig.scan(dt=0, time=Time(None, NOON))
    rig.apply(LosePlant(reason="gone"))
    enter(rig, 10, sampled_at=NOON + 4 * 86400)
    assert rig.scan(dt=5, time=Time(None, NOON + 5 * 86400)).state == "auto"
    assert vfa(rig).age == approx(1)


@pytest.mark.parametrize("gain", [0.01, -0.01])
@pytest.mark.parametrize("typo", [1.0, 100.0])
def test_a_doubtful_result_never_raises_the_feed_until_it_is_confirmed(typo, gain):
    rig = lab({**PI, "signal": "vfa", "setpoint": 10, "gain": gain})
    enter(rig, 10, 1)
    rig.scan(8)
    enter(rig, typo, 2)
    assert max(rig.scan().output for _ in range(DAY)) <= 0.5
    assert "doubt.vfa" in rig.alarms
    enter(rig, typo, 2, doubtful=False)
    assert (rig.scan(8).output > 0.55) == (gain * (10 - typo) > 0)
    assert "doubt.vfa" not in rig.alarms


def test_a_doubtful_high_result_cuts_the_feed_at_once_and_a_low_one_ends_no_trip():
    rig = lab(alarms={"vfa": {"trip": 60}})
    enter(rig, 10)
    rig.scan()
    enter(rig, 100, 1)
    assert rig.scan(8)[:3] == (0, True, "failsafe")
    enter(rig, 100, 1, doubtful=False)
    enter(rig, 1)
    assert rig.scan(8)[:3] == (0, True, "failsafe")


@pytest.mark.parametrize(("hours", "believed"), [(0.25, False), (6, True)])
def test_a_second_sample_that_agrees_is_believed_but_not_a_repeated_entry(hours, believed):
    rig = lab()
    enter(rig, 10, age=1)
    enter(rig, 2, age=hours / 24)
    enter(rig, 2.2)
    assert vfa(rig).value == (2.2 if believed else 10)


def closed_lab(signals=(), **changes):
    """Return a healthy reactor whose last result is about to expire."""
    rig = lab(signals=signals, **changes)
    enter(rig, 8)
    assert rig.scan(3 * DAY - 1).output > 0.5
    return rig


@pytest.mark.parametrize("meters", [{}, {"ph": {}}, {"ph": {}, "methane": None}])
def test_without_the_lab_a_healthy_reactor_gets_its_usual_feed_and_no_more(meters):
    rig = closed_lab(meters)
    rig.scan(2)
    assert {rig.scan()[:3] for _ in range(14 * DAY)} == {(0.5, True, "hold")}
    assert rig.alarms == {"signal.vfa"}


def test_without_the_lab_a_feed_that_the_law_had_cut_is_not_raised():
    rig = lab()
    enter(rig, 20)
    cut = rig.scan(3 * DAY - 1).output
    assert cut < 0.45
    assert rig.scan(5 * DAY)[:3] == (approx(cut, rel=0.01), True, "hold")


@pytest.mark.parametrize(
    ("meters", "readings", "state", "feed"),
    [
        ({}, {"methane": 10}, "failsafe", 0),
        ({}, {"methane": 90}, "failsafe", 0),
        ({"ph": {}}, {"ph": 6.6}, "failsafe", 0),
        ({"ph": {}}, {"methane": 0}, "hold", 0.25),
        ({}, {"methane": BAD}, "failsafe", 0.4),
    ],
)
def test_without_the_lab_unwell_gets_the_trip_feed_and_unseen_the_safe_one(
    meters, readings, state, feed
):
    rig = closed_lab(meters, pump={"safe": 0.4})
    rig.scan(DAY)
    assert rig.scan(DAY // 4, **readings)[:3] == (feed, True, state)


def test_an_hours_stop_while_the_lab_is_closed_does_not_end_the_feeding():
    rig = closed_lab()
    rig.scan(DAY)
    rig.apply(SetMode(mode="stop"))
    rig.scan(4)
    rig.apply(SetMode(mode="auto"))
    assert rig.scan()[:3] == (0.5, True, "hold")
