"""Wrong clocks, PLCs that restart, and daylight saving. The plan is 240 mL a day."""

import json
from datetime import UTC, datetime

import pytest
from pytest import approx

from controller_service.control import (
    CommandError,
    ConfirmDose,
    LosePlant,
    Reading,
    SetMode,
    SteerProgramme,
    Time,
)
from controller_service.control.commands import NoteRealTime, StandBy
from tests.configs import dosed_reactor

ML, HOUR, DAY, YEAR = 1e-4, 3600, 86400, 365 * 86400
MONDAY = "2027-01-11T06:50"
"""In UTC: ten minutes before the dose of 08:00 in Berlin."""


class Site:
    """Scans every ten minutes. `error` is that of the computer's clock, in seconds."""

    def __init__(self, by="amount", dosing=None, start=MONDAY, run_time=None, **changes):
        changes = {"law": {"kind": "constant", "output": "240 mL/d"}, "pump": {"ramp": 0}} | changes
        dosing = dosing or {"at": ["08:00"]}
        self.reactor = dosed_reactor(by, dosing, **changes)
        self.controller, self.error, self.count, self.doses = self.reactor.controller(), 0, 0, []
        self.now = self.start = datetime.fromisoformat(start).replace(tzinfo=UTC).timestamp()
        self.plc_started = None if run_time is None else self.now - run_time
        self._last, self._restarted = None, False
        self._scan()

    def _scan(self):
        plant = None if self.plc_started is None else (self.now - self.plc_started) / DAY
        clocks = {"real": self.now / DAY, "computer": (self.now + self.error) / DAY, "plc": plant}
        by = "plc" if plant is not None else "computer" if self._restarted else "real"
        dt = clocks[by] - self._last[by] if self._last else 0.0
        self._last, self._restarted = clocks, False
        readings = {"ph": Reading(7.2), "dose_counter": Reading(self.count)}
        order = self.controller.step(readings, dt, Time(plant, self.now + self.error)).dose
        if order and order.counter not in (None, self.count):
            self.count = order.counter
            self.doses.append((round((self.now - self.start) / HOUR, 1), round(order.amount / ML)))

    def run(self, hours):
        for _ in range(round(6 * hours)):
            self.now += 600
            self._scan()
        return self

    def outage(self, hours):
        self.controller.apply(LosePlant(reason="lost"))
        self.now += hours * HOUR

    def restart(self, hours=0):
        saved, self.controller = json.dumps(self.controller.save()), self.reactor.controller()
        self.controller.restore(json.loads(saved))
        self.controller.apply(LosePlant(reason="starting", restarted=True))
        self.now, self._restarted = self.now + hours * HOUR, True

    @property
    def plan(self):
        return round(self.controller.view.plan / ML)

    @property
    def dose(self):
        return self.controller.view.dose


DAILY = [(0.2, 240), (24.2, 240), (48.2, 240), (72.2, 240)]
ERRORS = [-57 * YEAR, -YEAR / 2, -DAY, -HOUR, 5 * HOUR, DAY - 1200, DAY, 3 * DAY, 9 * YEAR]


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("hours", [1 / 6, 0.5, 5])
def test_a_clock_that_is_wrong_for_a_while_changes_no_dose(error, hours):
    site = Site().run(1 / 3)
    site.error = error
    site.run(hours).error = 0
    assert site.run(74 - hours).doses == DAILY


@pytest.mark.parametrize("error", [*ERRORS, -13 * HOUR, 11 * HOUR, 13 * HOUR])
@pytest.mark.parametrize("after", [1, 9, 20])
def test_a_clock_that_stays_wrong_loses_a_dose_at_most_and_gains_none(error, after):
    site = Site().run(after)
    site.error = error
    site.run(24 * 5)
    for number, (hours, _) in enumerate(site.doses):
        assert sum(amount for _, amount in site.doses[: number + 1]) <= 10 * hours + 240
    assert sum(amount for _, amount in site.doses) >= 10 * (after + 24 * 5) - 240


@pytest.mark.parametrize("error", ERRORS)
def test_a_start_under_a_wrong_clock_gives_no_dose_twice(error):
    site = Site().run(1 / 3)
    site.error = error
    site.restart()
    site.run(1 / 3).error = 0
    site.run(74)
    is_far_ahead = error > 4 * DAY and len(site.doses) == 5  # nothing tells that from downtime
    assert sum(amount for _, amount in site.doses) == 4 * 240 or is_far_ahead


def test_a_dose_that_a_full_disk_kept_out_of_the_state_is_not_given_again():
    site = Site().run(23.5)
    saved = site.controller.save()
    site.run(1).controller.restore(json.loads(json.dumps(saved)))
    site.error = -HOUR  # so it is 07:20 again
    site.restart()
    until = site.now + site.error + DAY
    site.controller.apply(LosePlant(reason="starting", restarted=True, dosed_until=until))
    assert site.run(30).doses == [(0.2, 240), (24.2, 240), (49.2, 240)]


def test_real_downtime_counts_also_if_the_clock_comes_late():
    site = Site().run(1)
    site.error = -57 * YEAR
    site.restart(hours=20)
    site.run(1).error = 0
    assert site.run(52).doses == DAILY


@pytest.mark.parametrize(("after", "second"), [(1, (25.7, 240)), (18, (18.7, 180))])
def test_a_plc_whose_run_time_begins_anew_gives_only_what_is_not_covered(after, second):
    site = Site(dosing={"every": "1 d"}, run_time=30 * DAY - 600).run(after)
    site.outage(0.5)
    site.plc_started = site.now + 600
    assert site.run(25).doses[:2] == [(0.2, 240), (second[0], approx(second[1], abs=6))]


def test_times_of_day_go_by_the_calendar_if_the_plcs_clock_is_its_run_time():
    site = Site(run_time=1234 * HOUR).run(30)
    site.outage(1)
    site.plc_started = site.now
    assert site.run(43).doses == DAILY


def test_a_plcs_clock_that_leaps_by_less_than_a_jump_is_no_time():
    site = Site(dosing={"every": "2 h"}, run_time=10 * DAY).run(2.5)
    site.plc_started -= 2 * HOUR
    assert site.run(4).doses == [(0, 20), (2, 20), (4, 20), (6, 20)]


@pytest.mark.parametrize(
    "times", [["02:00"], ["02:30"], ["01:50", "02:10", "02:50", "03:00"], ["02:00", "14:00"]]
)
@pytest.mark.parametrize("start", ["2027-03-26T23:00", "2027-10-29T22:00"])
def test_a_change_of_daylight_saving_loses_no_dose_and_gains_none(times, start):
    site = Site(dosing={"at": times}, start=start).run(3 * 24 - 2)
    assert sum(amount for _, amount in site.doses) == approx(3 * 240, abs=3)
    assert site.dose.doses_missed == 0


def test_by_hand_nothing_is_due_for_an_interval_that_began_before_the_first_start():
    site = Site("hand", {"at": ["08:00"], "days": "mon-fri"})
    assert (site.dose.status, site.dose.planned_today) == ("none", 0)
    assert (site.run(1).dose.status, site.dose.amount) == ("due", approx(240 * ML))


def test_by_hand_a_dose_that_is_late_or_was_stopped_at_its_time_is_not_made_up_for():
    site = Site("hand")
    site.controller.apply(SetMode(mode="stop"))
    site.run(3).controller.apply(SetMode(mode="auto"))
    assert site.run(20).dose.status == "none"
    site.outage(16)  # over half of its interval has passed
    assert site.run(1).dose.status == "missed"
    with pytest.raises(CommandError, match="give its amount"):
        site.controller.apply(ConfirmDose())
    site.controller.apply(ConfirmDose(amount=200 * ML))
    site.controller.apply(ConfirmDose())
    assert (site.dose.fed_today, site.dose.doses_missed) == (approx(200 * ML), 0)


def test_by_hand_a_dose_stays_due_through_a_wrong_clock_and_belongs_to_its_own_day():
    site = Site("hand").run(2)
    site.error = -YEAR / 2
    site.run(0.5).error = 0
    site.run(20).controller.apply(ConfirmDose(number=site.dose.number))
    assert (site.dose.given, site.dose.fed_today) == (approx(240 * ML), 0)


def with_programme(*steps):
    law = {"kind": "constant"}
    steps = [{**step, "value": f"{step['value']} mL/d"} for step in steps]
    return Site(law=law, programme={"steps": steps}).run(1)


def test_a_programme_that_waits_for_its_first_step_says_so_and_is_thereby_stored():
    programme = {"steps": [{"value": "100 mL/d", "at": "3 d"}]}
    controller = dosed_reactor("amount", programme=programme).controller()
    events = [e for _ in range(3) for e in controller.step({"ph": Reading(7.2)}, 1 / 24).events]
    assert [e.message for e in events if e.kind == "programme"] == ["Waiting for step 1"]


def test_what_a_wrong_clock_has_added_before_is_not_taken_off_a_new_programme():
    steps = [{"value": "100 mL/d", "hold": "12 h"}, {"value": "200 mL/d"}]
    site = Site("hand", law={"kind": "constant"}, programme={"steps": steps}).run(13)
    site.error = 3 * DAY
    site.restart()
    site.run(2).error = 0
    site.run(2).controller.apply(SteerProgramme(action="start"))
    assert (site.run(11).plan, site.run(3).plan) == (100, 200)


BY_CLOCK = [{"at": "3 d"}, {"at": "2027-01-14T07:50"}]


@pytest.mark.parametrize("at", BY_CLOCK)
@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize(("hours", "restarts"), [(0.5, False), (5, False), (5, True)])
def test_no_wrong_clock_moves_a_programme_for_good(at, error, hours, restarts):
    site = with_programme({"value": 100}, {"value": 200, "hold": "1 h", **at}, {"value": 300})
    site.error = error
    if restarts:
        site.restart()
    site.run(hours).error = 0
    assert restarts or hours > 1 or site.plan == 100
    assert site.run(70 - hours).plan == 100
    assert (site.run(1.5).plan, site.run(2).plan) == (200, 300)


@pytest.mark.parametrize("hours", [3.5, 6])
def test_a_hold_counts_from_its_date_if_the_clock_is_put_right_around_then(hours):
    dated = {"value": 200, "hold": "8 h", "at": "2027-01-11T12:50"}  # in four hours
    site = with_programme({"value": 100}, dated, {"value": 300})
    site.error = DAY
    site.run(hours).error = 0
    assert site.run(1 / 3).plan == (100 if hours < 4 else 200)
    assert site.run(11.5 - hours - 1 / 3).plan == 200
    assert site.run(1.5).plan == 300  # the law steps once an hour


@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_that_was_behind_takes_no_step_back_as_it_is_put_right(restarts):
    dated = {"value": 200, "hold": "9 d", "at": "2027-01-11T12:50"}
    site = with_programme({"value": 100}, dated).run(6)
    site.error = -2 * DAY
    if restarts:
        site.restart()
    site.run(3).error = 0
    assert {site.run(1 / 6).plan for _ in range(18)} == {200}


@pytest.mark.parametrize("at", BY_CLOCK)
def test_a_clock_that_falls_back_after_real_downtime_loses_nothing_of_a_programme(at):
    site = with_programme({"value": 100}, {"value": 200, "hold": "1 d", **at}, {"value": 300})
    site.restart(hours=4 * 24)
    assert site.run(12).plan == 200
    site.error = -2 * DAY
    site.run(1 / 6).error = 0
    assert (site.run(10).plan, site.run(4).plan) == (200, 300)


@pytest.mark.parametrize("timing", [{"hold": "1 d"}, {}])
def test_a_step_that_is_due_at_a_dose_time_comes_before_that_dose(timing):
    steps = [{"value": f"{n}00 mL/d", **(timing or {"at": f"{n - 1} d"})} for n in range(1, 5)]
    changes = {"law": {"kind": "constant"}, "programme": {"steps": steps}, "period": "50 min"}
    site = Site(start="2027-01-11T07:04", **changes).run(73)
    assert site.doses == [(0, 100), (24, 200), (48, 300), (72, 400)]


def test_a_dose_time_that_is_moved_later_gives_no_second_dose_and_misses_none():
    site = Site().run(1)
    site.reactor = Site(dosing={"at": ["10:00"]}).reactor
    site.restart()
    site.controller.apply(StandBy(is_same_pump=True))
    site.controller.apply(SetMode(mode="auto"))
    assert (site.run(8).dose.planned_today, site.dose.doses_missed) == (approx(240 * ML), 0)
    assert site.run(20).doses == [(0.2, 240), (26.2, 240)]


def test_an_outage_in_which_the_plcs_clock_is_put_back_counts_as_long_as_it_was():
    site = Site(run_time=20 * DAY, programme={"steps": [{"value": "100 mL/d", "hold": "9 d"}]})
    site.run(1).outage(30)
    site.plc_started += DAY
    site.controller.apply(NoteRealTime(days=(30 + 1 / 6) / 24))
    assert site.run(5).controller.view.programme.elapsed == approx(1.5)


@pytest.mark.parametrize("who_is_right", ["PLC", "computer"])
def test_downtime_on_which_the_clocks_differ_counts_once_they_agree(who_is_right):
    steps = [{"value": "240 mL/d"}, {"at": "9 d", "value": "480 mL/d"}]
    site = Site(run_time=20 * DAY, programme={"steps": steps}).run(12)
    site.restart(hours=36)
    if who_is_right == "PLC":
        site.error = -DAY
        site.run(3).error = 0
    else:
        site.plc_started -= DAY
        site.run(3).plc_started += DAY
    assert site.run(21).controller.view.programme.elapsed == approx(3, abs=0.01)


def test_a_dose_covers_up_to_a_dose_time_that_summer_time_skips():
    site = Site(dosing={"at": ["00:00", "02:00", "02:30", "12:00"]}, start="2027-03-27T22:50")
    site.run(0.5).error = DAY
    # The dose of 02:00 is passed over, and half an hour of the next one is covered too.
    assert site.run(1.3).doses == [(0.2, 20), (1.7, 95 - 5)]


def test_a_dose_that_the_plc_has_taken_is_booked_also_after_a_stand_by():
    site = Site().run(1 / 6)
    assert site.dose.status == "sending"
    site.restart()
    site.controller.apply(StandBy())
    assert (site.run(2).dose.fed_today, len(site.doses)) == (approx(240 * ML), 1)
