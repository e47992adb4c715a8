"""What the logbook's facts do to a controller. The plan is 240 mL a day, at 08:00."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller_service.control import Reading, SetMode, Time
from controller_service.control.commands import SetRecord
from controller_service.control.record.facts import Fact
from tests.configs import dosed_reactor
from tests.control.test_clocks import DAY, HOUR, ML, Site

LAB = {"signals": {"vfa": {"manual": True, "unit": "mg/L", "expires": "5 d"}}}


def fact(site, kind, hours_ago, value=0.0, subject="", **more):
    at = site.now - hours_ago * HOUR
    return Fact(kind, subject, (at - site.start) / DAY, value, at, round(at), **more)


def tell(site, *facts):
    site.controller.apply(SetRecord(facts=facts))
    return site.run(1 / 6)


def test_a_dose_of_another_day_leaves_the_one_that_is_due():
    site = Site("hand").run(50)
    dose = tell(site, fact(site, "dose", 40, 240 * ML)).dose
    assert (dose.status, dose.amount, dose.fed_today) == ("due", approx(240 * ML), 0)


def test_a_dose_of_today_settles_it_and_withdrawing_that_asks_for_nothing():
    site = Site("hand").run(3)
    dose = tell(site, fact(site, "dose", 1, 200 * ML)).dose
    assert (dose.status, dose.fed_today) == ("given", approx(200 * ML))
    assert (tell(site).dose.status, site.dose.fed_today) == ("missed", 0)
    assert site.run(22).dose.amount == approx(240 * ML)


@pytest.mark.parametrize(("early", "status"), [(2, "given"), (10, "due")])
def test_a_dose_that_is_fed_a_little_early_is_not_asked_for(early, status):
    site = Site("hand").run(24 - early)
    assert tell(site, fact(site, "dose", 0, 240 * ML)).run(early + 1).dose.status == status


def test_yesterdays_dose_is_not_asked_for_just_before_todays():
    site = Site("hand")
    assert [site.run(hours).dose.status for hours in (18, 1, 6)] == ["due", "missed", "due"]


def test_an_entry_beside_a_pump_moves_none_of_its_doses():
    site = Site().run(3)
    tell(site, fact(site, "dose", 1, 500 * ML), fact(site, "dose", 30, 500 * ML)).run(24)
    assert [amount for _, amount in site.doses] == [240, 240]


@pytest.mark.parametrize(("hours", "status"), [(8, "due"), (13, "missed")])
def test_by_hand_a_dose_is_due_if_the_computer_is_on_within_half_its_interval(hours, status):
    site = Site("hand").run(12)
    site.restart(hours=12 + hours)
    assert (site.run(1 / 6).dose.status, site.controller.view.mode) == (status, "auto")


def test_a_weekend_with_the_computer_off_counts_for_a_hold():
    steps = [{"value": "240 mL/d", "hold": "2 d"}, {"value": "120 mL/d"}]
    site = Site("hand", programme={"steps": steps}).run(8)
    site.restart(hours=65)
    assert site.run(2).dose.amount == approx(120 * ML)


def test_a_step_that_fell_due_with_the_computer_off_gets_its_whole_hold():
    steps = [{"value": f"{ml} mL/d", "hold": "2 d"} for ml in (100, 200, 300)]
    site = Site("hand", programme={"steps": steps}).run(8)
    site.restart(hours=90)
    assert (site.run(44).plan, site.run(6).plan) == (200, 300)


def test_a_wrong_clock_during_a_stop_takes_nothing_off_a_hold():
    steps = [{"value": "240 mL/d", "hold": "2 d"}, {"value": "120 mL/d"}]
    site = Site("hand", programme={"steps": steps}).run(2)
    site.controller.apply(SetMode(mode="stop"))
    site.restart()
    site.error = 200 * DAY
    site.run(2).error = 0
    site.run(2).controller.apply(SetMode(mode="auto"))
    assert (site.run(40).plan, site.run(10).plan) == (240, 120)


def test_a_result_counts_only_while_it_is_believed_and_of_this_digester():
    site = Site("hand", **LAB).run(1)
    results = [fact(site, "result", hours, value, "vfa") for hours, value in ((40, 8), (10, 12))]
    fault = fact(site, "signal_fault", 12, subject="vfa", lasts=0.2)
    for others, value in (([], 12), ([fault], 8), ([fact(site, "reseeded", 5)], None), ([], 12)):
        signal = tell(site, *results, *others).controller.view.signals["vfa"]
        assert (signal.value if signal.quality == "good" else None) == value


def test_a_tag_is_not_believed_until_its_fault_has_an_end():
    site = Site("hand").run(1)
    leak = fact(site, "signal_fault", 0.5, subject="ph")
    assert tell(site, leak).controller.view.signals["ph"].quality == "excluded"
    assert tell(site, leak._replace(lasts=0.01)).controller.view.signals["ph"].quality == "good"


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.permutations(range(5)), st.floats(0.1, 90))
def test_the_order_of_entry_and_a_withdrawn_slip_leave_the_same_result(order, slip):
    site = Site("hand", **LAB)
    results = [fact(site, "result", 80 - 15 * n, (8, 9, 40, 10, 2)[n], "vfa") for n in range(5)]
    wrong = fact(site, "result", 1, slip, "vfa")
    for count in range(1, 6):
        tell(site, wrong, *(results[place] for place in order[:count]))
    assert tell(site, *results).controller.view.signals["vfa"].value == 10  # 2 is too good


def test_the_yield_is_a_weeks_methane_over_its_vs():
    pump, signals = {"dosing": None}, {"methane": {"node": "ns=2;s=Gas"}}
    law = {"kind": "constant", "output": "2 gVS/L/d"}
    controller = dosed_reactor("plant", pump=pump, signals=signals, law=law).controller()
    for hour in range(7 * 24 + 1):
        assert controller.view.loading(None)["methane_yield"] is None
        readings = {"methane": 10.0 + 20 * (hour % 2), "ph": 7.2, "pump": 0.025}
        readings = {name: Reading(value) for name, value in readings.items()}
        controller.step(readings, (hour > 0) / 24, Time(hour / 24, None))
    assert controller.view.loading(None)["methane_yield"] == approx(20 * 22.414 / 2)


@pytest.mark.parametrize("hours_on", [24, 8, 1])
@pytest.mark.parametrize(("later_gas", "is_cut"), [(20, False), (4, True)])
def test_the_law_follows_the_meter_however_long_the_computer_is_on(hours_on, later_gas, is_cut):
    meter = {"manual": True, "unit": "NL", "counter": "total", "expires": "4 d"}
    law = {"kind": "planned", "feed": "240 mL/d"}
    site = Site("hand", law=law, opcua=None, signals={"ph": None, "methane": meter})
    total, facts = 0.0, []
    for day in range(16):
        total += (20 if day < 10 else later_gas) / 0.22414
        facts.append(fact(site.run(1 / 6), "result", 0, total, "methane"))
        asked = tell(site, *facts).dose.amount
        facts.append(fact(site, "dose", 0, asked))
        tell(site, *facts).run(hours_on - 1 / 2)
        if hours_on < 24:
            site.restart(24 - hours_on)
    assert asked < 120 * ML if is_cut else asked == approx(240 * ML)


def planned_by_the_lab():
    signals = {"ph": None, "fos_tac": {"manual": True, "expires": "9 d"}}
    return Site("hand", law={"kind": "planned", "feed": "240 mL/d"}, opcua=None, signals=signals)


def test_a_first_result_that_is_corrected_is_not_taken_for_the_usual():
    site = planned_by_the_lab()
    first = fact(site, "result", 0, 0.3, "fos_tac")
    tell(site, first._replace(value=0.03)).run(1)
    tell(site, first).run(48)
    assert tell(site, first, fact(site, "result", 0, 0.3, "fos_tac")).dose.amount == approx(
        240 * ML
    )


def test_a_result_that_is_withdrawn_cuts_no_more_and_one_that_stands_still_does():
    site = planned_by_the_lab()
    usual = [fact(site, "result", 24 * days, 0.2, "fos_tac") for days in (9, 6, 3)]
    bad = fact(site, "result", 0, 0.9, "fos_tac", is_confirmed=True)
    assert tell(tell(site, *usual), *usual, bad).dose.amount == 0
    assert tell(site, *usual[1:], bad).dose.amount == 0
    assert tell(site, *usual).dose.amount == approx(240 * ML, rel=0.02)


def test_a_clock_that_leaps_ahead_ends_no_cut():
    site = planned_by_the_lab()
    tell(site, *(fact(site, "result", 24 * days, 0.9, "fos_tac") for days in (1, 0))).run(2)
    site.error = 30 * DAY
    assert site.run(24).controller.view.condition.verdict == "sour"


def test_a_cut_goes_on_after_an_upgrade_from_format_8():
    signals = {"methane": {"node": "ns=2;s=Gas"}}
    controller = dosed_reactor("plant", pump={"dosing": None}, signals=signals).controller()
    saved = controller.save() | {"version": 8, "vitals": {}}
    usual = {"usual_gas": 40.0, "usual_load": 0.025, "usual_ph": 7.25}
    saved["law"]["state"] = usual | {"acid": 30.0, "gas": 10.0, "load": 0.01, "ph": 7.1}
    controller.restore(saved)
    assert controller.view.condition.verdict == "strained"


def test_an_imported_past_shows_that_the_last_result_is_not_usual():
    site = planned_by_the_lab()
    past = [
        fact(site, "result", 24 * (9 - day), 0.15 + 0.3 * (day > 7), "fos_tac") for day in range(10)
    ]
    assert tell(site, *past[-2:]).dose.amount == approx(240 * ML)
    assert tell(site, *past).dose.amount < 230 * ML


@pytest.mark.parametrize("hours_on", [0.2, 1, 23])
@pytest.mark.parametrize("seconds", [1, 300])
def test_a_first_dose_at_the_end_of_a_period_teaches_no_wrong_yield(seconds, hours_on):
    flow = {"manual": True, "expires": "9 d"}
    law = {"kind": "planned", "feed": "240 mL/d"}
    site = Site("hand", law=law, opcua=None, signals={"ph": None, "methane": flow})
    facts = [fact(site, "result", 0, 30.0, "methane")]
    tell(site, *facts).run(25 + 2 / 3)
    site.now += 600 - seconds
    site._scan()
    for _ in range(4):
        assert site.dose.amount == approx(240 * ML)
        facts.append(fact(site, "dose", 0, 240 * ML))
        site.controller.apply(SetRecord(facts=tuple(facts)))
        site.now += seconds
        site._scan()
        site.run(hours_on).restart(24 - hours_on - 1 / 3)
        site.run(1 / 3)


def test_a_round_that_is_a_little_later_each_day_is_no_cut_also_after_a_real_one():
    site, facts = Site("hand", law={"feed": "240 mL/d"}, pump={}), []
    for day in range(16):
        dose = site.run(1 / 6).dose
        assert dose.amount == approx(240 * ML) or 2 <= day < 12
        facts += [fact(site, "dose", 0, dose.amount)] * (day not in (2, 3, 4))
        tell(site, *facts).restart(24)


def test_doses_that_are_entered_days_late_starve_no_healthy_reactor():
    law, signals = (
        {"kind": "planned", "feed": "240 mL/d"},
        {"methane": {"manual": True, "expires": "40 d"}},
    )
    site = Site("hand", law=law, opcua=None, signals={"ph": None, **signals})
    facts = [fact(site, "result", 0, 60.0, "methane")]
    tell(site, *facts)
    for day in range(10):
        assert site.dose.amount == approx(240 * ML)
        facts.append(fact(site, "dose", 0, 240 * ML))
        (site.run(1 / 6) if day in (1, 2, 3) else tell(site, *facts)).run(24 - 1 / 6)
