"""The law `predictive` in closed loop, mostly on plants that are not its model."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from benchmarks import pilots, planned
from benchmarks.papers.common import between, run
from benchmarks.papers.dimitrova import most_methane
from benchmarks.predictive import am2, timetable, tracking
from benchmarks.trials import balanced, outcome, standard
from controller_service.config import ConfigError
from controller_service.control import Controller, Reading
from controller_service.control.planner.horizon import horizon, mean_setpoints
from controller_service.control.planner.search import Wishes
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop
from controller_service.studies.simulate import simulate
from plant_models.am2 import AM2
from tests.configs import make_reactor
from tests.extras import needs_adm1

MOST_METHANE = {"kind": "predictive", "aim": "most_methane", "nominal": 0.6}
CALM = {"events": [], "noise": 0.0}


def predictive(days, events=(), **changes):
    emulator = {**CALM, "duration": days, "events": list(events), **changes.pop("emulator", {})}
    return run("predictive", **{"period": "1 h", **changes}, emulator=emulator)


def test_the_search_agrees_with_a_general_solver():
    dice = np.random.default_rng(1)
    slopes, wanted, limits = dice.normal(size=(8, 4)), dice.normal(size=8), dice.normal(size=(3, 4))
    wishes = Wishes(np.full(4, -0.2), np.full(4, 0.3))
    wishes.equal(slopes, wanted, 1.0)
    wishes.at_most(limits, np.full(3, -0.1), 3.0)

    def cost(x):
        return np.sum((slopes @ x - wanted) ** 2) + 9 * np.sum((limits @ x + 0.1).clip(0) ** 2)

    best = minimize(cost, np.zeros(4), bounds=[(-0.2, 0.3)] * 4, tol=1e-12).x
    assert wishes.best_plan() == approx(best, abs=1e-4)


def test_a_dose_goes_in_at_once_and_holds_its_whole_interval():
    ahead = horizon(days=5, first=1, next_dose=(0.25, 3), setpoint_moves=False)
    dose = np.array(ahead.moves) == 0
    assert (ahead.starts[0], ahead.starts[1]) == approx((0.25, 3.25))
    assert (ahead.lengths * ahead.pulse)[dose].tolist() == approx([3] + [0] * (dose.sum() - 1))


def test_set_points_are_means_over_each_step():
    corners = [[0, 1], [1, 1], [1, 3], [2, 5]]
    means = mean_setpoints(corners, np.array([-1.0, 0.5, 1.0, 2.0]), np.array([0.5, 1.5, 2.0, 9.0]))
    assert means == approx([1, (1 + 3.5) / 2, 4, 5])


def test_it_meets_the_tracking_target():
    assert tracking.track(tracking.ours("predictive"))[0] <= 1.0


@pytest.mark.parametrize(("signal", "setpoint"), [("vfa", 8), ("methane", 30)])
def test_a_wrong_model_leaves_no_offset(signal, setpoint):
    plant, law = am2.other_plant(7), {"signal": signal, "setpoint": setpoint}
    result = predictive(40, law=law, emulator={"parameters": plant})
    assert result.truth[signal][-1] == approx(setpoint, rel=0.003)
    at_rest = AM2(plant, {"dilution": result.output[-1]}).measure()[signal]
    assert at_rest == approx(setpoint, rel=0.02)


def test_it_keeps_to_the_pumps_range_and_rate_in_its_plans():
    pump = {"min": 0.3, "max": 0.8, "safe": 0.3, "rate_limit": 0.2}
    result = predictive(1.2, [{"at": 1, "kind": "setpoint", "value": 3.5}], pump=pump)
    assert np.abs(np.diff(result.output)).max() <= 0.2 / 24 + 1e-12
    state = result.controller.view.law.state
    assert 0.3 <= min(state.feeds) < max(state.feeds) <= 0.8
    assert np.abs(np.diff(state.feeds) / np.diff(state.starts)).max() == approx(0.2, rel=0.1)


def test_a_demand_for_more_gas_than_the_vfa_limit_allows_is_held_back():
    law = {"signal": "methane", "setpoint": 38, "vfa_max": 8}
    result = predictive(15, law=law, emulator={"parameters": {"mu2_max": 0.68}, "noise": 0.02})
    vfa = result.truth["vfa"][between(result, 3)]
    assert 7.5 < vfa.mean() < 8
    assert np.mean(vfa > 8) < 0.05  # two deviations leave one value in forty beyond it
    assert "limit on VFA" in result.controller.view.reason


def test_it_leaves_more_room_below_the_limit_when_it_knows_less():
    def level(noise):
        law, emulator = {**MOST_METHANE, "vfa_max": 10}, {"noise": noise, "parameters": None}
        result = predictive(15, law=law, emulator=emulator)
        return result.truth["vfa"][between(result, 8)].mean()

    assert level(0.15) < 0.98 * level(0.0) < 9.8


def test_the_limit_on_ph_holds_on_a_plant_with_less_buffer_than_the_model():
    def lowest_ph(**limit):
        reactor = make_reactor(
            "demand",
            period="6 h",
            hold="1 d",
            programme=None,
            pump={"dosing": None, "max": "45 m3/d"},
            law={**MOST_METHANE, "nominal": "10 m3/d", **limit},
            emulator={"parameters": {"ion_in": 0.01}},
        )
        return simulate(reactor, 30).truth["ph"].min()

    assert lowest_ph() < 7.15
    assert lowest_ph(ph_min=7.2) > 7.18


@pytest.mark.parametrize("signals", [{}, pytest.param({"vfa": None}, marks=pytest.mark.slow)])
def test_it_finds_the_most_methane_of_another_plant(signals):
    plant = {"mu2_max": 0.83, "ks2": 10.0}
    emulator = {"parameters": plant, "noise": 0.02}
    result = predictive(
        30, law=MOST_METHANE, signals=signals, pump={"max": 1.44}, emulator=emulator
    )
    assert result.truth["methane"][between(result, 25)].mean() > 0.99 * most_methane(plant)


def test_it_feeds_ahead_of_a_programmes_step():
    steps = [{"value": 25}, {"value": 30, "at": 5}]
    law = {"kind": "predictive", "signal": "methane", "nominal": 0.6}
    result = predictive(7, law=law, programme={"steps": steps})
    before, just_before = (result.output[between(result, *days)] for days in ((3, 4), (4.9, 5)))
    assert just_before.max() > 1.1 * before.mean()
    assert result.truth["methane"][-1] == approx(30, rel=0.02)


@pytest.mark.parametrize(
    ("law", "backup"), [({}, "balanced"), ({"signal": "methane", "setpoint": 28}, "planned")]
)
def test_it_hands_over_while_the_model_does_not_fit_says_so_and_comes_back(law, backup):
    meter = {"at": 5, "kind": "sensor", "signal": "methane", "fault": "gain", "factor": 0.3}
    emulator = {"events": [{**meter, "duration": 3}]}
    reactor = make_reactor("predictive", period="1 h", law=law, emulator=emulator)
    controller, twin, said = Controller(reactor.control), build_twin(reactor), {}
    for decision in closed_loop(reactor, controller, twin, 20):
        said[int(twin.time)] = decision.reason.split(",")[0], controller.view.is_active("feed")
        assert (decision.state, twin.truth["vfa"] < 30) == ("auto", True)
    assert said[4] == said[19] == ("Feeding to a plan for the set-point", False)
    assert said[6] == (f"The law {backup} sets the feed", True)


def test_the_feed_does_not_rise_with_a_hand_over(monkeypatch):
    reactor = make_reactor("predictive", law={"signal": "methane", "setpoint": 20}, emulator=CALM)
    outputs, twin = [], build_twin(reactor)
    for decision in closed_loop(reactor, Controller(reactor.control), twin, 6.5):
        outputs.append(decision.output)
        if twin.time > 6:
            monkeypatch.setattr(Wishes, "best_plan", lambda self: 1 / 0)
    assert "planned sets the feed" in decision.reason
    assert max(outputs[-48:]) < 1.12 * outputs[-50] < 0.68  # planned lets it grow by 20 % a day


def test_the_pump_comes_to_rest_when_only_noise_is_left():
    result = predictive(30, period="30 min", emulator={"noise": 0.02})
    early, late = (result.output[between(result, *days)] for days in ((1, 3), (28, 30)))
    assert np.abs(np.diff(late)).sum() < np.abs(np.diff(early)).sum() / 10
    assert result.truth["vfa"][between(result, 20)] == approx(8, rel=0.01)


def test_readings_that_no_digester_gives_lose_the_fit():
    controller, dice = make_reactor("predictive").controller(), np.random.default_rng(0)
    for _ in range(200):
        readings = {"vfa": Reading(8 * dice.lognormal()), "methane": Reading(40 * dice.lognormal())}
        decision = controller.step(readings, 1 / 48)
    assert "balanced sets the feed, as the model does not explain the readings" in decision.reason


def test_a_plan_that_cannot_be_found_is_no_failsafe(monkeypatch, with_alarms):
    monkeypatch.setattr(Wishes, "best_plan", lambda self: np.full(len(self._low), math.nan))
    result = predictive(2)
    assert (set(result.states), result.failures) == ({"auto"}, [])
    assert "balanced sets the feed, as the model gives no plan" in result.controller.view.reason
    assert result.controller.view.is_active("feed")


def test_it_takes_over_from_manual_without_a_bump():
    modes = [{"at": 0, "mode": "manual", "value": 0.5}, {"at": 3, "mode": "auto"}]
    result = predictive(8, [{"kind": "mode", **event} for event in modes])
    assert result.output[between(result, 3)][0] == approx(0.5)
    assert result.truth["vfa"][-1] == approx(8, rel=0.02)


def test_its_forecast_comes_true_on_its_own_model():
    step = [{"at": 5, "kind": "setpoint", "value": 11}]
    early, late = (predictive(days, step, emulator={"parameters": None}) for days in (5.05, 6))
    forecast = early.controller.view.forecast
    for name in ("vfa", "methane"):
        true = np.interp(early.time[-1] + np.array(forecast["time"]), late.time, late.truth[name])
        assert forecast[name] == approx(true, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": None}, "needs a .model."),
        ({"model": {"kind": "chemostat"}}, "needs a .model."),
        ({"law": {"setpoint": None}}, "needs signal and setpoint"),
        ({"law": {"signal": "ph", "setpoint": 7}, "signals": {"ph": {}}}, "holds one of vfa"),
        ({"law": {"vfa_max": 5}}, "below vfa_max"),
        ({"law": {"nominal": 1.3}}, "more than the pump's max"),
        ({"law": {"ph_min": 6.8}}, "needs the signal ph"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, cause):
    with pytest.raises(ConfigError, match=cause):
        make_reactor("predictive", **changes)


@pytest.mark.slow
def test_it_has_a_third_of_balanceds_error_on_steps():
    assert am2.steps("predictive", 100) < am2.steps("balanced", 100) / 3


@pytest.mark.slow
@pytest.mark.parametrize("upset", ["overload", "inhibition", "stop mode", "gas meter low"])
def test_it_rides_out_upsets_on_a_daily_sample(upset):
    trial = standard("am2", 0.8, upset, every=1.0)
    found = outcome(trial, balanced(trial) | {"kind": "predictive"}, {"kind": "am2"})
    assert (found.sour, found.starved) == (False, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "hours", "upset"), [("food", 24, "inhibition"), ("sludge", 2, "sugar")]
)
@needs_adm1
def test_a_demand_for_methane_neither_sours_nor_starves_an_upset_digester(feed, hours, upset):
    pilot = pilots.Pilot(pilots.FEEDS[feed], hours, planned.UPSETS[upset], days=55, seed=50)
    found = pilots.run(pilot, "predictive", timetable.fitted_model(feed, 50))
    assert (found.sour, found.fed[-7:].mean() > 0.7) == (False, True)


@pytest.mark.slow
@needs_adm1
def test_it_halves_a_constant_feeds_error_on_a_weeks_timetable():
    model = timetable.fitted_model("crop", 100)
    ours, constant = (timetable.week("crop", 100, model, law) for law in ("predictive", "constant"))
    assert ours.error < constant.error / 2
    assert ours.vfa < timetable.VFA_MAX
