"""Fits to logs from known plants. The expected steady states are the plants' closed forms."""

import json
import random
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from benchmarks.fit_recovery import noisy_log, random_plant, steady
from controller_service.cli.main import make_app
from controller_service.config import parse_config
from controller_service.config.loader import ConfigError
from controller_service.errors import InputError
from controller_service.logs.types import Log
from controller_service.studies.fit.batch import run_batch
from controller_service.studies.fit.data import MAX_POINTS, prepare
from controller_service.studies.fit.study import fit_log
from controller_service.studies.fit.table import model_table, with_model
from plant_models.am2 import AM2
from plant_models.sulphate import SulphateReducer
from tests.configs import make_reactor

SULPHATE = {"mu_max": 1.1, "ks": 0.6, "sulphate_in": 4.0}


def sulphate_log(feeds=(0.3, 0.7, 0.5, 0.8, 0.4), spoil_tail=1.0):
    feed = np.repeat(feeds, 24)
    plant, values = SulphateReducer(SULPHATE, {"dilution": 0.3}), []
    for dilution in feed.tolist():
        values.append(plant.measure()["sulphate"])
        plant.advance(0.5, dilution)
    sulphate = values * np.random.default_rng(0).normal(1, 0.02, len(feed))
    sulphate[[10, 50]] *= 20
    sulphate[96:] *= spoil_tail
    return Log(np.arange(len(feed)) / 2, {"sulphate": sulphate, "feed": feed})


def fit_sulphate(log, **options):
    return fit_log(make_reactor("sulphate"), log, "sulphate", **options)


@pytest.fixture(scope="module")
def fit():
    return fit_sulphate(sulphate_log())


def steady_sulphate(parameters, dilution):
    return parameters["ks"] * dilution / (parameters["mu_max"] - dilution)


def test_recovers_the_kinetics_despite_outliers(fit):
    for name in ("mu_max", "ks"):
        assert fit.model.values[name] == pytest.approx(SULPHATE[name], rel=0.05)
        assert fit.status[name] == "determined"
    assert fit.noise["sulphate"] == pytest.approx(0.02, abs=0.007)
    assert fit.held_out["sulphate"].rmse < fit.held_out["sulphate"].last_value_rmse / 5


def test_says_what_the_data_cannot_determine(fit):
    # Sulphate does not depend on the sulphide yield, and a yield only rescales the unseen biomass.
    assert fit.status["sulphide_yield"] == "little information"
    assert fit.status["biomass_yield"] != "determined"
    low, high = fit.model.ranges["sulphide_yield"]
    assert high > 4 * low


@pytest.mark.slow
def test_the_tail_is_really_held_out(fit):
    spoilt = fit_sulphate(sulphate_log(spoil_tail=3))
    assert_allclose(spoilt.forecast["sulphate"], fit.forecast["sulphate"])
    values = sulphate_log().values["sulphate"]
    naive = np.sqrt(np.mean((values[96:] - values[95]) ** 2))
    assert fit.held_out["sulphate"].last_value_rmse == pytest.approx(naive)


@pytest.mark.slow
def test_draws_keep_to_the_log_where_independent_ranges_would_not():
    fit = fit_sulphate(sulphate_log([0.3] * 5), holdout=0)
    assert any("hardly varies" in warning for warning in fit.warnings)

    def worst(model):
        draws = [model.draw(random.Random(seed)) for seed in range(100)]
        true = steady_sulphate(SULPHATE, 0.3)
        return max(abs(steady_sulphate(drawn, 0.3) / true - 1) for drawn in draws)

    assert worst(fit.model) < 0.05
    assert worst(fit.model.model_copy(update={"ensemble": {}})) > 0.5


@pytest.mark.parametrize(
    "config",
    [
        '[reactors.pilot]\nmodel.kind = "am2"\npump.max = 1\nlaw = {kind = "constant", output = 1}',
        '[reactors]\npilot = {pump = {max = 1}, law = {kind = "constant", output = 1}}',
        '[reactors.pilot.model]\nkind = "am2"\n[reactors.pilot.pump]\nmax = 1  # kept\n'
        '[reactors.pilot.model.uncertainty]\nk1 = 0.1\n[reactors.pilot.law]\nkind = "constant"\n'
        "output = 1\n[service]",
    ],
)
def test_the_table_replaces_any_old_one_and_loads(fit, config):
    text = with_model(config, "pilot", model_table("pilot", fit))
    reactor = parse_config(tomllib.loads(text), Path.cwd()).reactors["pilot"]
    assert reactor.model == fit.model
    assert reactor.scenario.parameters == fit.model.values
    assert ("# kept" in text) == ("# kept" in config)


def test_an_uneven_ensemble_is_refused():
    with pytest.raises(ConfigError, match="same length"):
        make_reactor(model={"kind": "am2", "ensemble": {"k1": [1, 1.1], "k2": [1]}})


def test_a_batch_agrees_with_the_emulator_under_a_changing_influent():
    feed, inlet = np.repeat([[0.3, 0.3, 0.7, 0, 0.5], np.arange(5.0, 10)], 200, axis=1)
    log = Log(np.arange(1000) / 200, {"methane": np.ones(1000), "feed": feed, "cod_in": inlet})
    experiment = prepare(make_reactor(signals={"cod_in": {}}), log, "am2", [])
    scales, start = np.array([1.0, 1.2]), np.tile(list(AM2.start.values()), (2, 1))
    found = run_batch(experiment, {n: v * scales for n, v in AM2.defaults.items()}, start)
    for index, scale in enumerate(scales.tolist()):
        plant = AM2({name: value * scale for name, value in AM2.defaults.items()})
        for day in range(5):
            plant.set_parameters({**plant.parameters, "s1_in": float(inlet[200 * day])})
            plant.advance(0.5, float(feed[200 * day]))
            at_noon = found.at("methane", np.array([day + 0.5]))[0, index]
            assert at_noon == pytest.approx(plant.measure()["methane"], 1e-3)
            plant.advance(0.5, float(feed[200 * day]))


def test_a_long_log_is_thinned_and_keeps_what_was_fed():
    time = np.arange(20_001) / 1000
    feed = (np.arange(20_001) % 10 == 0) * 4.0
    log = Log(time, {"methane": 10 + time, "feed": feed})
    experiment = prepare(make_reactor(), log, "am2", [])
    methane = experiment.measured["methane"]
    assert len(methane.time) == len(experiment.feed) == MAX_POINTS
    assert_allclose(methane.values, 10 + methane.time)
    assert np.average(experiment.feed, weights=np.diff(experiment.edges)) == pytest.approx(
        0.4, 0.01
    )


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"feed": np.full(120, np.nan)}, "no values of feed"),
        ({"feed": np.zeros(120)}, "feed is zero throughout"),
        ({"sulphate": np.full(120, -1.0)}, "at least 4 values"),
    ],
)
def test_a_log_that_cannot_be_fitted(values, cause):
    log = sulphate_log()
    with pytest.raises(InputError, match=cause):
        fit_sulphate(replace(log, values=log.values | values))


@pytest.mark.slow
def test_the_command(tmp_path):
    log, path = sulphate_log(), tmp_path / "log.csv"
    rows = np.column_stack([log.time, log.values["sulphate"], log.values["feed"] / 24])
    np.savetxt(path, rows, delimiter=",", header="time,sulphate,feed")

    def run(*options):
        return CliRunner().invoke(
            make_app(["fit"]), ["fit", "sulphate", str(path), *map(str, options)]
        )

    plot = tmp_path / "fit.svg"
    result = run("--json", "--fix", "sulphate_in=4", "--fix", "biomass_yield", "--plot", plot)
    report = json.loads(result.stdout)["sulphate"]
    assert report["model"]["mu_max"] == pytest.approx(1.1, rel=0.05)
    assert (report["model"]["sulphate_in"], report["model"]["biomass_yield"]) == (4, 0.25)
    assert report["undetermined"] == ["sulphide_yield"]
    assert "held-out forecast" in plot.read_text()
    assert "no parameter 'mu'" in str(run("--fix", "mu").exception)
    assert "is an input" in str(run("--out", path).exception)
    assert "cannot be fitted" in str(run("--model", "adm1").exception)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [100, 101, 102])
def test_a_random_am2_plant_is_recovered_within_five_percent(seed):
    generator = np.random.default_rng(seed)
    truth = random_plant(generator, 0.3)
    log = noisy_log(truth, generator, noise=0.05, vfa_every=1)
    model = fit_log(make_reactor(signals={"vfa": {}}), log, "am2").model
    dilutions = np.linspace(log.values["feed"].min(), log.values["feed"].max(), 11)
    assert_allclose(steady(model.values, dilutions), steady(truth, dilutions), rtol=0.05)
