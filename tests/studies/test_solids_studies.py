"""`solids` under the estimator, the preview, `analyse` and `fit`."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from benchmarks.fit_dosed import dosed_log, fit
from benchmarks.pilots import FEEDS
from controller_service.logs.types import Log
from controller_service.studies.analyse.analysis import analyse
from controller_service.studies.fit.baseline import load_filter, with_gas_timed
from controller_service.studies.fit.data import prepare
from controller_service.studies.fit.study import choose_kind
from controller_service.studies.preview import preview
from controller_service.studies.simulate import simulate
from plant_models.solids import Solids
from tests.configs import make_reactor

CONSTANT = {"kind": "constant", "output": "100 m3/d"}


def watched(*events, days):
    emulator = {"events": list(events)}
    reactor = make_reactor("sludge", law=CONSTANT, observers={"ekf": {}}, emulator=emulator)
    return reactor, simulate(reactor, days)


def test_the_ekf_tells_a_weak_feed_from_an_inhibition_and_warns_before_the_ph_falls(with_alarms):
    _, weak = watched({"at": 8, "kind": "influent", "factor": 0.6}, days=14)
    assert weak.estimates["ekf.influent"][-1] == approx(0.6, abs=0.05)
    assert not weak.controller.view.alarms
    _, toxic = watched({"at": 8, "kind": "toxic", "factor": 0.1}, days=11)
    assert toxic.estimates["ekf.activity"][-1] == approx(0.1, abs=0.03)
    assert toxic.controller.view.is_active("ekf.souring")
    assert toxic.truth["ph"][-1] > 6.8


@pytest.mark.slow
def test_a_preview_holds_the_truth_and_warns_of_a_feed_that_sours():
    reactor, run = watched(days=8)
    forecast = preview(reactor, run.controller.save(), output=0.075, days=10)
    plant = Solids(reactor.scenario.parameters, {"dilution": 0.05})
    plant.advance(10, 0.075)
    gas = forecast.series["methane"]
    assert gas.low[-1] < plant.measure()["methane"] < gas.high[-1]
    assert forecast.warning is None
    reactor, run = watched({"at": 5, "kind": "toxic", "factor": 0.3}, days=8)
    assert "sour" in preview(reactor, run.controller.save(), output=0.08, days=20).warning


@pytest.mark.slow
def test_analyse_finds_the_working_state_stable_and_where_it_ends():
    found = analyse(make_reactor("sludge"))
    (working,), (fold,) = found.equilibria, found.bifurcations
    assert (found.dilution, working.stability, fold.name) == (approx(0.05), "stable", "fold")
    assert found.greatest_range[0] < fold.point.dilution < found.greatest_range[1]


def lagged_log(days=70):
    """Daily means of gas that follows the load with lags of 1 and 4 days, exactly."""
    dice = np.random.default_rng(0)
    feed, vs = np.repeat(dice.uniform((0.02, 25), (0.08, 55), (days // 2, 2)), 2, axis=0).T
    load, gas = np.repeat(feed * vs, 100), 0.0
    usual = load[:700].mean()
    for lag, weight in ((1, 8), (4, 5)):
        kept = np.exp(-0.01 / lag)
        lagged = usual + lfilter([1 - kept], [1, -kept], load - usual)
        gas += weight * lagged.reshape(days, 100).mean(axis=1)
    values = {"feed": feed, "vs_in": vs, "methane": gas}
    return Log(np.arange(float(days)), values, daily=frozenset(["methane"]))


def test_the_filter_finds_lags_of_the_load_in_daily_totals():
    log = lagged_log()
    filtered = load_filter(prepare(make_reactor("sludge"), log, "solids", []), 50)
    assert filtered.gas == approx(log.values["methane"], abs=0.1)
    assert filtered.from_load == approx(1, abs=0.01)


def test_a_slow_log_is_fitted_with_solids_unless_the_config_names_a_plant():
    plain = make_reactor("am2", model=None, emulator=None)
    assert choose_kind(plain, None, lagged_log()) == "solids"
    assert choose_kind(make_reactor("am2"), None, lagged_log()) == "am2"


@pytest.mark.slow
def test_the_logged_load_drives_the_twin():
    found = fit(lagged_log())
    gas = found.held_out["methane"]
    assert gas.rmse < min(0.05 * gas.mean, gas.last_value_rmse / 3)
    assert found.status["vs_in"] == "logged"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["solids", "am2"])
def test_gas_that_does_not_follow_the_feed_gives_no_tight_limit(kind):
    log = lagged_log()
    gas = np.random.default_rng(1).normal(70, 0.7, 70)
    found = fit(Log(log.time, {"feed": log.values["feed"] / 4, "methane": gas}), kind)
    assert any("does not follow the feed" in warning for warning in found.warnings)
    assert not found.limit.shown
    assert found.limit.high > 3 * found.limit.low


@pytest.mark.slow
def test_a_twin_of_a_dosed_adm1_forecasts_its_gas_and_knows_what_it_cannot_see():
    found = fit(dosed_log(FEEDS["crop"], 120, 1, seed=20))
    gas = found.held_out["methane"]
    assert gas.rmse < 0.05 * gas.mean
    assert any("cannot show the souring limit" in warning for warning in found.warnings)


def test_gas_that_was_read_the_next_morning_is_moved_back_with_a_note():
    log, reactor = lagged_log(), make_reactor("sludge")
    for days_late in (0, 1):
        late = replace(
            log, values=log.values | {"methane": np.roll(log.values["methane"], days_late)}
        )
        experiment = with_gas_timed(prepare(reactor, late, "solids", notes := []), 50, notes)
        gas = experiment.measured["methane"]
        assert (gas.time[0], gas.values[0]) == (0.5, log.values["methane"][0])
        assert ["the day before's total" in note for note in notes] == [True] * days_late
