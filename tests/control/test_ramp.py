"""The feed in a trip, the way back after a long cut, and another hand on the pump."""

import numpy as np
import pytest
from pytest import approx

from controller_service.control import LosePlant, SetMode
from controller_service.control.feeding.ramp import ON_RAMP
from tests.codigestion import M3, Plant, pump
from tests.control.scans import BAD, FIXED, GUARDED, PERIOD, Scanner

DAY = 96
ONE_PUMP = {
    **{"feeds": None, "additives": None, "pump": pump("Feed", "m3/d", 40)},
    "law": {"kind": "planned", "feed": "20 m3/d"},
}
TRIP = {"law": FIXED, "alarms": {"vfa": {"trip": 40}}}


@pytest.mark.parametrize(("pump", "feed"), [({}, 0), ({"min": 0.1}, 0), ({"trip": 0.2}, 0.2)])
def test_a_trip_has_its_own_feed_and_safe_is_for_a_reactor_that_is_not_seen(pump, feed):
    rig = Scanner(GUARDED, TRIP, pump={"safe": 0.5, **pump})
    rig.scan()
    assert rig.scan(5, methane=BAD)[:3] == (0.5, True, "failsafe")
    assert rig.scan(vfa=50)[:3] == (feed, True, "failsafe")
    assert rig.controller.view.exit_feed == feed


def test_a_latched_trip_keeps_the_trips_feed():
    rig = Scanner(GUARDED, TRIP, pump={"safe": 0.5}, latch=True)
    rig.scan(vfa=50)
    assert rig.scan(5, vfa=10)[:3] == (0, True, "failsafe")
    rig.apply(SetMode(mode="auto"))
    assert rig.scan(5, methane=BAD).output == 0.5


def test_a_tripped_reactor_in_manual_is_not_left_at_safe():
    rig = Scanner(GUARDED, TRIP, pump={"safe": 0.5}, start_mode="manual", pump_at=0.3)
    rig.scan(vfa=50)
    assert rig.controller.view.exit_feed == 0


def stop(rig, days):
    rig.apply(SetMode(mode="stop"))
    rig.scan(round(days * DAY))
    rig.apply(SetMode(mode="auto"))


def outage(rig, days):
    rig.apply(LosePlant(reason="gone"))
    rig.scan(dt=days, pump=0.0)


@pytest.mark.parametrize(
    "cut",
    [
        stop,
        outage,
        lambda rig, days: rig.scan(days * DAY, methane=BAD),
        lambda rig, days: rig.scan(days * DAY, vfa=30),
    ],
    ids=["stop", "outage", "failsafe", "guard"],
)
def test_after_days_without_feed_it_returns_along_a_ramp_and_does_not_overshoot(cut):
    rig = Scanner(GUARDED, law=FIXED, guard={"vfa_high": 20}, pump_at=0.6)
    rig.scan(2 * DAY)
    cut(rig, 4)
    # The law now asks for 1.2, twice the usual feed.
    feeds = np.array([rig.scan(methane=60, vfa=10).output for _ in range(16 * DAY)])
    assert feeds[DAY // 4] == approx(0.6 * (0.25 + 0.25 / 4), abs=0.01)
    assert feeds[2 * DAY] == approx(0.6 * (0.25 + 2 / 4), abs=0.04)
    assert feeds[4 * DAY : 11 * DAY] == approx(0.6)
    assert feeds[-1] == approx(1.2)


def test_under_planned_the_ramp_is_told_and_a_brief_cut_does_not_end_it():
    plant = Plant(ONE_PUMP)

    def run(hours):
        for _ in range(hours):
            plant.run(pump=plant.controller.view.output or 0.0)
        return M3 * plant.decision.output

    run(24 * 3)
    plant.controller.apply(SetMode(mode="stop"))
    run(24 * 10)
    plant.controller.apply(SetMode(mode="auto"))
    assert run(24) == approx(20 * (1 / 4 + 1 / 7), abs=0.2)
    assert plant.alarm("feed") == plant.decision.reason == f"The feed {ON_RAMP}"
    plant.readings["ph"] = 6.0
    assert run(2) < 20 / 4
    plant.readings["ph"] = 7.2
    assert run(24) <= 20 * (1 / 4 + 2 / 7) + 0.2


def test_a_short_stop_needs_no_ramp():
    rig = Scanner(law=FIXED, pump_at=0.6)
    rig.scan(DAY)
    stop(rig, 0.5)
    assert rig.scan(7).output == approx(0.6)


def test_an_operator_is_not_held_to_the_ramp():
    rig = Scanner(law=FIXED, pump_at=0.6)
    rig.scan(DAY)
    stop(rig, 3)
    rig.apply(SetMode(mode="manual", output=0.55))
    assert rig.scan(3).output == 0.55
    rig.apply(SetMode(mode="auto"))
    assert rig.scan().output == approx(0.55)


@pytest.mark.parametrize("local", [0.1, 1.2])
@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_from_local_the_feed_returns_within_the_rate_limit(mode, local):
    rig = Scanner(law=FIXED, pump={"rate_limit": 96.0}, pump_at=0.6)
    rig.scan()
    rig.apply(SetMode(mode=mode))
    for _ in range(900):
        rig.scan(dt=PERIOD / 900, pump=local)
    assert rig.alarms == {"pump"}
    feeds = [rig.scan(dt=PERIOD / 900).output for _ in range(900)]
    # The tag must be 2 % of the pump's range off before that counts as another hand.
    assert abs(feeds[0] - local) <= 0.02 * 1.44 + 2 / 900
    assert np.abs(np.diff(feeds)).max() <= 1.000001 / 900
    assert feeds[-1] == approx(0.6)
    rig.scan(2)
    assert not rig.alarms


def test_a_stop_that_something_undoes_raises_an_alarm_within_a_minute():
    rig = Scanner(law=FIXED, start_mode="stop")
    for _ in range(60):
        rig.scan(dt=1 / 86400, pump=0.6)
    assert "second service" in rig.controller.view.alarms["pump"].message


def test_a_tag_that_rounds_what_we_write_is_no_other_hand():
    rig = Scanner(law=FIXED, pump={"rate_limit": 1.0})
    output = rig.scan(dt=0).output
    for _ in range(DAY):
        rounded = round(output / 0.15) * 0.15
        output = rig.scan(pump=rounded, pump_written=rounded).output
    assert output == approx(0.6)
