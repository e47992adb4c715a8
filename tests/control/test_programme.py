"""Programmes. Feeds are in gVS/L/d, of which 80 are a reactor volume a day."""

import json
from datetime import UTC, datetime

import pytest
from pytest import approx

from controller_service.control import (
    CommandError,
    Reading,
    SetMode,
    SetSetpoint,
    SteerProgramme,
    Time,
)
from controller_service.errors import InputError
from controller_service.studies.simulate import simulate
from tests.configs import dosed_reactor, make_reactor


def step(value, **keys):
    return {"value": f"{value} gVS/L/d", **keys}


class Follower:
    def __init__(self, *steps):
        changes = {"pump": {"dosing": None}, "signals": {"methane": {}}, "transfer": 0}
        law = {"kind": "constant"}
        self.reactor = dosed_reactor("plant", law=law, programme={"steps": [*steps]}, **changes)
        self.controller, self.hours, self.feed = self.reactor.controller(), 0, 0.0
        self.run(1 / 24)

    def run(self, days, methane=20.0):
        for _ in range(round(days * 24)):
            date = datetime(2027, 1, 1, tzinfo=UTC).timestamp() + 3600 * self.hours
            readings = {"methane": Reading(methane), "pump": Reading(self.feed)}
            decision = self.controller.step(readings, bool(self.hours) / 24, Time(calendar=date))
            self.feed, self.hours = decision.output, self.hours + 1
        return approx(80 * self.feed)

    def steer(self, action):
        self.controller.apply(SteerProgramme(action=action))


def test_steps_ramps_days_and_dates():
    plan = Follower(
        step(1, hold="2 d"), step(3, ramp="4 d"), step(2, at="8 d"), step(4, at="2027-01-11")
    )
    assert [plan.run(1) for _ in range(9)] == [1, 1, 1.5, 2, 2.5, 3, 3, 2, 2]
    assert plan.run(22 / 24) == 2
    assert plan.run(1 / 24) == 4  # midnight in Berlin
    assert plan.controller.view.programme.status == "done"


def test_a_hold_of_retention_times_counts_what_was_fed():
    plan = Follower(step(4, retention_times=0.5), step(5))
    plan.run(5)
    plan.controller.apply(SetMode(mode="stop"))
    plan.run(0.5)
    plan.controller.apply(SetMode(mode="auto"))
    assert plan.run(4.9) == 4
    assert plan.run(0.2) == 5


def test_a_hold_until_the_yield_is_steady():
    plan = Follower(step(2, until="steady_yield"), step(3))
    for day in range(21):
        assert plan.run(1, methane=10 + day / 2) == 2
    assert plan.run(7) == 2
    assert plan.run(7) == 3


def test_a_pause_and_a_restart_keep_its_place():
    plan = Follower(step(1), step(5, at="1 d", ramp="4 d"))
    assert plan.run(2) == 2
    plan.steer("pause")
    assert plan.run(3) == 2
    saved, plan.controller = json.dumps(plan.controller.save()), plan.reactor.controller()
    plan.controller.restore(json.loads(saved))
    assert plan.run(1) == 2
    plan.steer("resume")
    assert plan.run(1) == 3
    plan.steer("end")
    assert plan.run(5) == 3
    with pytest.raises(CommandError, match="there is none"):
        plan.steer("resume")


def test_a_set_point_follows_one_too_and_cannot_be_moved_meanwhile():
    reactor = make_reactor(programme={"steps": [{"value": 20}, {"at": 1, "value": 16, "ramp": 2}]})
    run = simulate(reactor, 2)
    assert run.setpoint[[0, 96, 192]] == approx([20, 20, 18])
    with pytest.raises(CommandError, match="pause or end it first"):
        run.controller.apply(SetSetpoint(value=15))


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([step(2), step(3)], "step 1 would last no time"),
        ([step(2, hold=1), step(9)], "step 2: its feed is more than the pump's max"),
        ([step(2, at="5 d"), step(3, at="4 d")], "after that of the one before"),
        ([step(0, retention_times=1), step(3)], "no retention time ever passes"),
        ([step(2, hold=1), {"value": "3 mg/L"}], "step 2"),
        ([step(2, hold=1), step(-1)], "step 2"),
        ([step(2, hold=1), step(3, at="2027-02-30")], r"steps\[2\]\.at: is no date that can"),
    ],
)
def test_it_is_checked_before_it_starts(steps, cause):
    with pytest.raises(InputError, match=cause):
        Follower(*steps)


WEEK = [
    {"at": "7:00", "days": ["mon", "Friday"], "value": "3 gVS/L/d"},
    {"at": "19:30", "value": "1 gVS/L/d"},
]


def weekly(steps=WEEK):
    changes = {"pump": {"dosing": None}, "transfer": 0, "programme": {"steps": steps}}
    return dosed_reactor("plant", law={"kind": "constant"}, **changes)


def test_a_weekly_programme_follows_the_sites_clock_through_the_change_to_summer_time():
    controller, changes, last = weekly().controller(), [], None
    thursday = datetime(2027, 3, 25, tzinfo=UTC).timestamp()
    for scan in range(2 * 24 * 9):
        now = thursday + 1800 * scan
        feed = 80 * controller.step({"ph": Reading(7.0)}, 1 / 48, Time(None, now)).output
        if last is not None and feed != approx(last):
            changes.append((f"{datetime.fromtimestamp(now, UTC):%a %H}", round(feed)))
        last = feed
    # The law steps on the hour, and Berlin goes from UTC+1 to UTC+2 on the Sunday.
    assert changes == [
        *(("Fri 06", 3), ("Fri 19", 1), ("Mon 05", 3)),
        *(("Mon 18", 1), ("Fri 05", 3), ("Fri 18", 1)),
    ]


def test_the_pauses_of_a_weekly_programme_set_off_no_ramp():
    steps = [{"at": "06:00", "value": 12}, {"at": "12:00", "value": 2}]
    law = {"kind": "balanced", "signal": "vfa", "nominal": 0.6, "gain": 5}
    controller = make_reactor(
        "balanced", law=law, observers=None, programme={"steps": steps}
    ).controller()
    readings, limits, outputs = {"vfa": Reading(7.0)}, set(), []
    for scan in range(96 * 6):
        decision = controller.step(readings, 1 / 96, Time(scan / 96))
        readings = {"vfa": Reading(7.0 + scan % 2 / 100), "pump": Reading(decision.output)}
        limits.add(decision.limit)
        outputs.append(decision.output)
    assert sum(output < 0.1 for output in outputs) > 96 * 3
    assert "ramp" not in limits


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([WEEK[0], step(2)], "to every step, or to none"),
        ([WEEK[0], step(2, at="07:00")], "at the same time"),
        ([step(2, at="07:00", ramp="1 h")], "no ramp or hold"),
        ([step(2, days=["mon"])], "times of day in at"),
        ([step(2, at="25:00")], "no time of day"),
        ([step(2, at="07:00", days=["holiday"])], "days"),
    ],
)
def test_a_weekly_programme_that_makes_no_sense_is_refused(steps, cause):
    with pytest.raises(InputError, match=cause):
        weekly(steps)
