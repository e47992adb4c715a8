"""A law whose answer comes some scans after its step has begun."""

import json
import random

import pytest
from pytest import approx

from controller_service.control import LosePlant, Reading, SetLaw, SetMode, SetSetpoint
from controller_service.control.stepping.strategy import Strategy
from tests.configs import dosed_reactor, make_reactor
from tests.control.scans import BAD, PERIOD, PI

SCAN = PERIOD / 10


def not_yet(strategy, task):
    return None


def started(**changes):
    controller = make_reactor(**{"law": PI, "model": None, **changes}).controller()
    readings = {"methane": Reading(30.0), "bod": Reading(20.0), "pump": Reading(0.2)}

    def scan(runner=Strategy.run, dt=SCAN, **values):
        readings.update({n: x if x is BAD else Reading(x) for n, x in values.items()})
        decision = controller.step(readings, dt, None, runner)
        readings["pump"] = Reading(decision.output)
        return decision

    return controller, scan


def test_the_last_demand_stands_and_the_late_answer_is_that_to_the_old_readings():
    (_, late), (_, prompt) = started(), started()
    assert late().output == prompt().output == 0.5
    expected = prompt(dt=PERIOD, bod=15).output
    assert late(not_yet, dt=PERIOD, bod=15)[:3] == (0.5, True, "auto")
    assert not late(not_yet, bod=30).stepped
    decision = late()
    assert (decision.output, decision.stepped) == (expected, True)
    assert expected == approx(0.5 + 0.01 * 5 * (1 + PERIOD))


def test_stop_trip_and_a_bad_signal_wait_for_no_answer():
    controller, scan = started(alarms={"bod": {"trip": 40}})
    scan()
    scan(not_yet, dt=PERIOD)
    assert scan(not_yet, bod=BAD).state == "hold"
    assert scan(not_yet, bod=50)[:3] == (0, True, "failsafe")
    controller.apply(SetMode(mode="stop"))
    assert scan(not_yet, bod=20)[:3] == (0, True, "stop")


def test_an_answer_from_before_auto_was_chosen_makes_no_bump():
    controller, scan = started()
    controller.apply(SetMode(mode="manual", output=0.3))
    scan()
    scan(not_yet, dt=PERIOD)
    controller.apply(SetMode(mode="auto"))
    decisions = [scan(not_yet), scan(), scan(not_yet), scan()]
    assert [d.state for d in decisions] == ["hold", "hold", "hold", "auto"]
    assert [d.output for d in decisions] == approx([0.3] * 4)


def test_a_new_law_is_not_shown_a_sample_that_lacks_its_signal():
    controller, scan = started()
    scan()
    scan(not_yet, dt=PERIOD, methane=BAD)
    controller.apply(SetLaw(kind="fixed_gain", parameters={"beta": 0.02}))
    assert [scan(methane=30)[:3], scan()[:3]] == [(0.5, True, "hold"), (0.5, True, "auto")]


def test_the_first_dose_waits_for_the_laws_first_answer():
    controller = dosed_reactor("amount").controller()
    readings = {"ph": Reading(7.0), "dose_counter": Reading(3.0)}
    for _ in range(3):
        decision = controller.step(readings, 0.03, None, not_yet)
        assert (decision.state, decision.dose.amount, decision.dose.counter) == ("hold", 0, None)
    dose = controller.step(readings, 0.03).dose  # over an hour after its time
    assert (dose.amount, dose.counter) == (approx(0.250 / 4 / 10), 4)


def test_a_transfer_of_no_length_leaves_the_laws_limits_alone():
    """Its offset once stayed, and stopped the integrator that far from the pump's minimum."""
    controller, scan = started(transfer=0)
    scan()
    controller.apply(SetMode(mode="stop"))
    scan()
    controller.apply(SetMode(mode="auto"))
    assert [scan(dt=PERIOD, bod=25).output for _ in range(2000)][-1] == approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_restore_while_an_answer_is_awaited_changes_no_decision(seed):
    dice, reactor = random.Random(seed), make_reactor("balanced")
    original, copy = reactor.controller(), reactor.controller()
    commands = [SetMode(mode=mode) for mode in ("auto", "auto", "manual", "stop", "shadow")]
    commands += [SetSetpoint(value=6), LosePlant(reason="lost")]
    waited, output = 0, 0.6
    for _ in range(300):
        if dice.random() < 0.05:
            command = dice.choice(commands)
            original.apply(command)
            copy.apply(command)
        readings = {"methane": dice.gauss(40, 1), "vfa": dice.gauss(8, 0.2), "pump": output}
        readings = {
            name: BAD if dice.random() < 0.03 else Reading(x) for name, x in readings.items()
        }
        runner = dice.choice([not_yet, Strategy.run])
        decision = original.step(readings, PERIOD / 3, None, runner)
        assert copy.step(readings, PERIOD / 3, None, runner)[:6] == decision[:6]
        output, waited = decision.output, waited + (original.view.awaits_answer)
        saved, copy = json.dumps(copy.save()), reactor.controller()
        copy.restore(json.loads(saved))
    assert waited > 30
