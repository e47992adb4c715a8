"""`planned`: by hand on set readings, and on ADM1 against its targets."""

import re
from dataclasses import replace

import pytest
from pytest import approx

from benchmarks import pilots
from benchmarks.planned import HEALTHY, START_UP_DAYS, cases
from controller_service.control import EnterSample, Reading, SetMode, WithdrawSample
from controller_service.control.signals.readings import PUMP
from tests.configs import dosed_reactor
from tests.extras import needs_adm1

PLAN = 0.025


class Digester:
    """Fed continuously. Readings stay as last given."""

    def __init__(self, manual=(), start=None, guard=None, **readings):
        signals = {name: {} for name in readings} | {name: {"manual": True} for name in manual}
        self.controller = dosed_reactor(
            "plant",
            pump={"dosing": None},
            signals={"ph": None, **signals},
            law={"start": start},
            guard=guard,
        ).controller()
        self.readings = {name: Reading(value) for name, value in {**readings, PUMP: PLAN}.items()}

    def run(self, days, **readings):
        """Return the last feed, over the plan."""
        for name, value in readings.items():
            self.readings[name] = Reading(0, "bad") if value is None else Reading(value)
        for _ in range(round(days * 24)):
            self.last = self.controller.step(self.readings, 1 / 24)
            assert self.last.output <= PLAN
            self.readings[PUMP] = Reading(self.last.output)
        return self.last.output / PLAN

    def enter(self, signal, value, **more):
        self.controller.apply(EnterSample(signal=signal, value=value, **more))


def test_missing_methane_counts_only_with_a_falling_ph_and_it_says_so():
    digester = Digester(methane=40, ph=7.3)
    digester.run(5)
    assert digester.last.reason == "Feeding the plan: no sign of souring from gas or pH"
    assert digester.run(1, methane=20) == 1
    assert digester.run(2, ph=7.18) < 0.9
    assert re.fullmatch(
        r"Feeding \d\d % of the plan: methane is \d\d % below what this feed should give, "
        r"and pH has fallen by 0\.1\d",
        digester.last.reason,
    )
    assert digester.controller.view.alarms["feed"].active
    assert digester.run(10, methane=40, ph=7.3) == 1


def test_a_drifting_probe_costs_no_feed_but_a_low_ph_does():
    digester = Digester(methane=40, ph=7.3)
    assert all(digester.run(1, ph=7.3 - day / 100) == 1 for day in range(30))
    assert digester.run(1, ph=6.3) == 0
    assert "pH is only 6.30" in digester.last.reason


@pytest.mark.parametrize(("signal", "usual", "high"), [("vfa", 5, 40), ("fos_tac", 0.2, 0.5)])
def test_a_lab_value_counts_the_same_by_hand_and_in_a_tag(signal, usual, high):
    by_hand, in_tag, feeds = Digester([signal]), Digester(**{signal: usual}), []
    for value in (usual, 1.1 * usual, high, 1.2 * high, *[usual, 1.1 * usual] * 9):
        by_hand.enter(signal, value)
        feeds.append(by_hand.run(1.5))
        assert in_tag.run(1.5, **{signal: value}) == approx(feeds[-1], abs=0.01)
    assert feeds[:2] == [1, 1]
    assert feeds[3] < 0.5
    assert feeds[-1] == 1


def test_a_digester_that_is_sour_from_the_start_is_not_taken_as_usual():
    assert Digester(vfa=90).run(1) == Digester(fos_tac=0.9).run(1) == Digester(ph=6.2).run(1) == 0


def test_an_old_result_does_not_clear_what_gas_and_ph_have_shown_since():
    digester = Digester(["vfa"], methane=40, ph=7.3)
    digester.enter("vfa", 5)
    digester.run(5)
    cut = digester.run(2, methane=15, ph=7.1)
    digester.enter("vfa", 5, age=2.9)
    assert digester.run(0.1) <= cut < 0.8


def test_a_typing_error_that_is_withdrawn_no_longer_cuts():
    digester = Digester(["vfa"], methane=40, ph=7.3)
    digester.enter("vfa", 5, age=1.5)
    digester.enter("vfa", 5, id=1)
    digester.run(2.8)
    digester.enter("vfa", 60, id=2, doubtful=False)
    assert digester.run(1 / 24) == 0
    digester.controller.apply(WithdrawSample(signal="vfa", id=2))
    assert digester.run(0.15) == 1


def test_with_any_signal_left_it_feeds_on_and_with_none_it_falls_to_safe():
    digester = Digester(["vfa"], methane=40, ph=7.3)
    digester.enter("vfa", 5)
    assert digester.run(21) == digester.run(2, ph=None) == 1
    assert digester.run(0.1, methane=None) == 0
    assert digester.last.state == "failsafe"


def test_a_start_up_rises_from_start_and_waits_while_the_lab_says_so():
    digester = Digester(start="0.4 gVS/L/d", vfa=5, ph=7.3)
    assert digester.run(1 / 24) == approx(0.2)
    assert 0.3 < (reached := digester.run(4)) < 0.5
    assert "starting up" in digester.last.reason
    assert digester.run(3, vfa=30) < reached
    assert digester.run(20, vfa=6) == 1


def test_after_a_stop_of_days_it_returns_along_a_ramp():
    digester = Digester(ph=7.3)
    digester.run(3)
    digester.controller.apply(SetMode(mode="stop"))
    digester.run(5)
    digester.controller.apply(SetMode(mode="auto"))
    assert digester.run(0.5) < 0.5
    assert digester.run(6) == 1


def test_the_guard_takes_fos_tac():
    digester = Digester(fos_tac=0.3, guard={"fos_tac_high": 0.2, "fos_tac_stop": 0.4})
    assert digester.run(1) == approx(0.5)
    assert digester.last.reason == "The guard cuts the feed back: FOS/TAC is high"


QUICK = {("inhibition", "food", 24)}
CASES = [
    pytest.param(key, id="-".join(map(str, key)), marks=() if key in QUICK else pytest.mark.slow)
    for key in cases(1)
    if key[0] not in ("calm", "weak feed") and (key[2] == 24 or key[0] == "sugar")
]


@pytest.mark.parametrize("key", CASES)
@needs_adm1
def test_on_adm1(key):
    (what, feed, _), outcome = key, pilots.run(cases(3)[key], "planned")
    assert outcome.fed.max() <= 1 + 1e-6
    if what in HEALTHY:
        assert outcome.on_plan.mean() >= 0.97
    elif what == "start-up":
        assert outcome.vfa < 60
        assert outcome.on_plan_from <= START_UP_DAYS[feed]
    else:
        assert not outcome.sour
        assert outcome.on_plan[-1]
        assert outcome.ph > 6.5 or what != "creeping"


@pytest.mark.slow
def test_a_constant_pump_sours_there():
    assert pilots.run(cases(3)["inhibition", "food", 24], "constant").sour


@pytest.mark.slow
@pytest.mark.parametrize("feed", pilots.FEEDS)
@pytest.mark.parametrize("hours", [2, 24])
def test_the_ekf_is_quiet_on_a_calm_dosed_digester_and_not_on_an_inhibited_one(feed, hours):
    calm = pilots.Pilot(pilots.FEEDS[feed], hours, seed=7, observers=("ekf",))
    assert pilots.run(calm, "planned").alarms == []
    alarms = pilots.run(replace(calm, events=pilots.inhibition(0.1), days=34), "constant").alarms
    assert any(name.startswith("ekf.") for name in alarms)
