"""Doses, in the pure controller. The plan is 62.5 mL every six hours."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from controller_service.control import (
    CommandError,
    ConfirmDose,
    Controller,
    LosePlant,
    Reading,
    SetBatch,
    SetMode,
    Time,
)
from controller_service.control.commands import SetPlan
from controller_service.errors import InputError
from controller_service.store.feeds import FeedBooks
from controller_service.studies.simulate import simulate
from tests.configs import dosed_reactor

ML = 1e-4
"""In reactor volumes."""
BERLIN = ZoneInfo("Europe/Berlin")


class Plc:
    """Meters one dose for each change of its counter, and pumps while its switch is on."""

    def __init__(self, by, dosing=None, minutes=10, date=None, **changes):
        self.reactor, self.dt = dosed_reactor(by, dosing, **changes), minutes / 1440
        self.controller, self.scans, self.date = self.reactor.controller(), 0, date
        self.count, self.is_on, self.pumped, self.doses, self.events = 0, False, 0.0, [], []
        self.extra, self._passed = {}, 0.0

    def run(self, hours, connected=True):
        if not connected:
            self.controller.apply(LosePlant(reason="lost"))
        for _ in range(round(hours / 24 / self.dt)):
            if connected:
                self.scan()
            self.scans, self._passed = self.scans + 1, self._passed + self.dt
            self.pumped += 1500 * self.dt * self.is_on

    def scan(self):
        now, dt, self._passed = self.scans * self.dt, self._passed, 0.0
        tags = {"ph": 7.2, "dose_counter": self.count, "dose_switch": self.is_on, **self.extra}
        time = Time(calendar=self.date.timestamp() + now * 86400) if self.date else Time(now)
        decision = self.controller.step({n: Reading(x) for n, x in tags.items()}, dt, time)
        self.events += [event.message for event in decision.events if event.kind == "dose"]
        self.order = order = decision.dose
        self.is_on = bool(order and order.on)
        if order and order.counter not in (None, self.count):
            self.count = order.counter
            self.doses.append((round(now * 24, 6), round(order.amount / ML, 6)))

    def restart(self, saved):
        self.controller = self.reactor.controller()
        self.controller.restore(json.loads(json.dumps(saved)))
        self.controller.apply(LosePlant(reason="starting", restarted=True))

    @property
    def alarms(self):
        return {name for name, alarm in self.controller.view.alarms.items() if alarm.active}


def test_a_dose_covers_the_interval_that_it_opens():
    plc = Plc("amount")
    plc.run(24)
    assert plc.doses == [(0, 62.5), (6, 62.5), (12, 62.5), (18, 62.5)]
    doser = plc.controller.view.dose
    assert (doser.fed_today, doser.planned_today) == approx((250 * ML, 250 * ML))
    assert not plc.alarms


@pytest.mark.parametrize(
    ("dosing", "tag"), [({"step": "25 mL"}, {}), ({}, {"dose_step": 25 * ML})], ids=["key", "tag"]
)
def test_what_rounding_leaves_over_is_carried_on(dosing, tag):
    plc = Plc("amount", dosing)
    plc.extra = tag
    plc.run(48)
    assert {amount for _, amount in plc.doses} == {50, 75}
    assert sum(amount for _, amount in plc.doses) == 500


@pytest.mark.parametrize("minutes", [1, 8, 40])
def test_a_switch_gives_the_plan_however_coarse_the_scan(minutes):
    plc = Plc("switch", minutes=minutes)
    plc.run(240)
    assert plc.pumped == approx(2500, abs=1500 * minutes / 1440)


def test_stop_ends_a_running_dose_and_auto_does_not_start_it_again():
    plc = Plc("switch")
    plc.run(0.5)
    plc.controller.apply(SetMode(mode="stop"))
    plc.run(0.5)
    plc.controller.apply(SetMode(mode="auto"))
    plc.run(5)
    assert plc.pumped == approx(31.25)
    assert plc.events == ["Dose 1: 31.25 mL of 62.5 mL, as the feed was stopped"]


@pytest.mark.parametrize(("mode", "fed"), [("stop", 31.25), ("shadow", 62.5)])
def test_a_stop_ends_a_dose_that_the_plc_meters_and_shadow_does_not(mode, fed):
    plc = Plc("amount", {"flow": "1500 mL/d"})
    plc.run(0.5)
    plc.controller.apply(SetMode(mode=mode))
    plc.run(2)
    assert plc.controller.view.dose.given / ML == approx(fed)


def test_a_study_may_begin_long_after_a_dose_time():
    reactor = dosed_reactor("hand", {"every": None, "at": ["08:00"]})
    controller = Controller(reactor.control.for_study())
    order = controller.step({"ph": Reading(7.2)}, 0.0, Time(0.0)).dose
    assert (order.amount, order.interval) == (0, approx(1))


def test_a_missed_dose_is_reported_and_not_piled_on_the_next():
    plc = Plc("amount")
    plc.run(5)
    plc.run(10, connected=False)
    plc.run(1)
    assert "dose" in plc.alarms
    plc.run(7)
    assert plc.doses == [(0, 62.5), (18, 62.5)]
    assert plc.controller.view.dose.doses_missed == 2
    assert "dose" not in plc.alarms


@pytest.mark.parametrize(("how", "scans"), [("link", 1), ("restart", 1), ("refused", 2)])
@pytest.mark.parametrize(("plan", "dose"), [(100, 25), (400, 62.5)])
def test_a_dose_that_is_sent_again_follows_the_plan_down_but_not_up(how, scans, plan, dose):
    plc = Plc("amount")
    plc.run(6 + 1 / 6)
    plc.count, plc.doses = 1, []  # the write of the second dose has not arrived
    if how == "restart":
        plc.restart(plc.controller.save())
    elif how == "link":
        plc.run(1 / 6, connected=False)
    plc.controller.apply(SetPlan(plan=plc.reactor.units.amount(f"{plan} mL/d")))
    for _ in range(scans):
        plc.count, plc.doses = 1, []
        plc.run(1 / 6)
    assert plc.order.begins == (plan == 100)  # so the new amount is stored before it is sent
    plc.run(1)
    assert [amount for _, amount in plc.doses] == [dose]
    assert plc.controller.view.dose.fed_today == approx((62.5 + dose) * ML)


@pytest.mark.parametrize(("minutes", "scans"), [(10, 1), (0.1, 8)])
def test_a_dose_is_booked_whole_if_only_the_counter_was_slow_to_show_it(minutes, scans):
    plc, scan = Plc("amount", minutes=minutes), minutes / 60
    plc.run(1)
    plc.run(5.5, connected=False)
    plc.run(scan)  # the second dose begins, half an hour late
    plc.controller.apply(SetPlan(plan=plc.reactor.units.amount("100 mL/d")))
    plc.extra["dose_counter"] = 1
    plc.run(scans * scan)
    plc.extra.clear()
    plc.run(3 * scan)
    assert [amount for _, amount in plc.doses] == [62.5, 62.5]
    assert plc.controller.view.dose.fed_today == approx(2 * 62.5 * ML)


@pytest.mark.parametrize(("plan", "doses"), [(250, [150]), (40, [])])
def test_a_dose_that_is_sent_again_keeps_what_rounding_has_left_over(plan, doses):
    plc = Plc("amount", {"step": "150 mL"})
    plc.count = 7
    plc.run(6 + 1 / 6)
    assert plc.doses == [(6, 150)]  # of twice 62.5
    plc.count, plc.doses = 7, []
    plc.run(1 / 6, connected=False)
    plc.controller.apply(SetPlan(plan=plc.reactor.units.amount(f"{plan} mL/d")))
    plc.run(1)
    assert [amount for _, amount in plc.doses] == doses


def test_one_long_scan_at_a_switchs_dose_piles_nothing_on_the_next():
    plc = Plc("switch", minutes=5)
    plc.run(3.5)
    plc.dt *= 30  # the pump would give 156 mL in so long a scan
    plc.scans, plc._passed = 6 / 24 / plc.dt, plc.dt
    plc.scan()
    plc.dt /= 30
    plc.scans, plc.pumped = 73, 0.0
    plc.run(11)
    assert plc.pumped == approx(62.5, abs=1500 * plc.dt * 1.01)


@pytest.mark.parametrize("by", ["amount", "switch"])
def test_the_doses_that_an_outage_has_cost_are_booked_as_planned_and_not_fed(by):
    plc = Plc(by)
    books = FeedBooks(plc.reactor, {}, plc.controller.view)
    for hours, connected in ((5, True), (17, False), (1, True)):
        plc.run(hours, connected)
        books.follow_doses(0.0)
    entries = books.copies()
    assert [24 * each.plant_time for each in entries] == approx([0, 6, 12, 18], abs=1e-6)
    assert [each.planned for each in entries] == approx([0.0625] * 4)
    assert [each.fed for each in entries] == approx([0.0625, 0, 0, 0])


def test_after_days_without_a_link_the_doses_return_along_a_ramp():
    plc = Plc("amount", minutes=60)
    plc.run(24)
    plc.run(120, connected=False)
    plc.run(240)
    amounts = [amount for _, amount in plc.doses[4:]]
    assert amounts == sorted(amounts)
    assert amounts[0] < 62.5 / 2
    assert amounts[-1] == 62.5


@pytest.mark.parametrize("by", ["amount", "switch"])
@pytest.mark.parametrize("plc_forgets", [False, True])
def test_no_restart_from_any_earlier_state_gives_a_dose_twice(by, plc_forgets):
    for killed in range(1, 6):
        for stored in range(killed + 1):
            plc = Plc(by)
            plc.run(5 + 4 / 6)
            states = [plc.controller.save()]
            for _ in range(killed):
                plc.run(1 / 6)
                states.append(plc.controller.save())
            plc.restart(states[stored])
            if plc_forgets:
                plc.count, plc.is_on = 0, False
            plc.run(8 - killed / 6)
            intervals = [hours // 6 for hours, _ in plc.doses]
            assert len(intervals) == len(set(intervals))
            assert plc.pumped <= 3 * 62.5 + 1e-6
            assert intervals[-1:] == [2] or plc.pumped >= 2 * 62.5 - 1e-6  # and it goes on


def test_times_of_day_on_weekdays_follow_the_sites_clock_through_its_change():
    friday = datetime(2026, 10, 23, tzinfo=BERLIN)  # on Sunday the clocks go back
    plc = Plc("amount", {"at": ["08:00"], "days": ["mon", "tue", "fri"]}, date=friday)
    plc.run(24 * 5)
    assert plc.doses == [(8, 750), (8 + 73, 250), (8 + 97, 750)]


def test_the_hour_that_comes_twice_brings_one_dose():
    plc = Plc("amount", {"at": ["02:30"]}, date=datetime(2026, 10, 25, tzinfo=BERLIN))
    plc.run(12)
    assert plc.doses == [(2.5, 250)]


def test_by_hand_the_operator_confirms_amends_or_misses():
    plc = Plc("hand")
    plc.run(1)
    doser = plc.controller.view.dose
    assert (plc.order, doser.status, doser.amount) == (None, "due", approx(62.5 * ML))
    plc.controller.apply(ConfirmDose())
    plc.controller.apply(ConfirmDose(amount=60 * ML))
    doser = plc.controller.view.dose
    assert (doser.fed_today, doser.doses_given) == (approx(60 * ML), 1)
    plc.run(12)
    assert "nobody confirmed it" in plc.events[-1]
    assert plc.controller.view.dose.amount == approx(62.5 * ML)
    with pytest.raises(CommandError, match="number 3, not 2"):
        plc.controller.apply(ConfirmDose(number=2))
    plc.controller.apply(SetMode(mode="stop"))
    plc.run(1)
    assert plc.controller.view.dose.amount == 0


def test_a_new_batch_keeps_a_plan_in_vs_true_and_leaves_one_in_litres_alone():
    for feed, amount in (("2 gVS/L/d", 50), ("250 mL/d", 62.5)):
        plc = Plc("amount", law={"feed": feed})
        plc.run(6)
        plc.controller.apply(SetBatch(part="cattle_slurry", vs=100))
        plc.run(12)
        assert [dose for _, dose in plc.doses] == [62.5, amount, amount]
        figures = plc.controller.view.pilot_figures(plc.controller.view.output)
        assert figures["loading_rate"] == approx(4 * amount * 100 / 10_000)
        assert figures["retention_time"] == approx(10_000 / (4 * amount))


def test_a_readback_that_falls_short_of_a_dose_is_alarmed():
    plc = Plc("amount")
    plc.extra = {"feed": 100 * ML}
    plc.run(7)
    assert "25 mL of a dose of 62.5 mL" in plc.controller.view.alarms["pump"].message
    assert plc.controller.view.dose.last_given == approx(25 * ML)


def test_one_missed_dose_of_two_days_is_no_cut_also_after_a_restart():
    plc = Plc("amount", {"every": "2 d"}, minutes=60)
    plc.run(6 * 24 - 2)
    plc.restart(plc.controller.save())
    plc.run(5, connected=False)
    plc.run(3 * 24)
    assert plc.doses[-2:] == [(96, 500), (192, 500)]


@pytest.mark.parametrize("by", ["amount", "switch", "plant", "hand"])
def test_a_study_doses_in_every_way(by):
    run = simulate(dosed_reactor(by), 2)
    assert run.feed[1:].mean() == approx(0.025, rel=0.03)
    assert run.controller.view.dose.fed_total == approx(0.05 + 0.00625 * (by != "plant"))
    assert run.truth["ch"].max() > 1.01 * run.truth["ch"].min()  # it comes in pulses


@pytest.mark.parametrize(
    ("by", "dosing", "cause"),
    [
        ("hand", {"at": ["08:00"], "every": "1 d"}, "either every or at"),
        ("hand", {"every": "10 min"}, "shorter than the reactor's period"),
        ("hand", {"at": ["25:00"]}, "dosing.at"),
        ("hand", {"unit": "gVS"}, "weighed or measured"),
        ("hand", {"step": "5"}, "step needs its unit"),
        ("switch", {"flow": "100 mL/d"}, "could not end in time"),
        ("plant", {"start": "nsu=urn:plant;s=N"}, "no other does"),
    ],
)
def test_a_dosing_that_cannot_work_is_refused(by, dosing, cause):
    with pytest.raises(InputError, match=cause):
        dosed_reactor(by, dosing)


def test_a_stop_just_after_a_switchs_dose_does_not_rebook_it():
    plc = Plc("switch")
    plc.run(1 + 1 / 6)
    plc.controller.apply(SetMode(mode="stop"))
    plc.run(1)
    assert plc.controller.view.dose.fed_today == approx(62.5 * ML)


def test_a_stop_that_is_taken_back_before_the_next_scan_has_ended_the_dose_all_the_same():
    plc = Plc("amount", {"flow": "1500 mL/d"})
    plc.run(2 / 6)
    for mode in ("stop", "auto"):
        plc.controller.apply(SetMode(mode=mode))
    plc.run(1)
    assert (plc.order.amount, plc.controller.view.dose.given) == (0, approx(62.5 / 3 * ML))


def test_an_outage_after_a_stop_adds_no_more_than_a_scan_to_a_switchs_record():
    plc = Plc("switch")
    plc.run(0.5)
    plc.controller.apply(SetMode(mode="stop"))
    plc.is_on = False
    plc.run(3, connected=False)
    plc.run(1 / 6)
    assert plc.controller.view.dose.fed_total == approx(plc.pumped * ML)


def test_behind_a_watchdog_an_outage_adds_no_more_than_the_dose_to_a_switchs_record():
    plc = Plc("switch")
    plc.run(0.5)
    plc.run(5, connected=False)
    plc.run(1 / 6)
    assert plc.controller.view.dose.fed_total == approx(62.5 * ML)
