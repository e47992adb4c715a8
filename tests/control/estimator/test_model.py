"""The filter's view of a plant; and a plant that the estimator was not written for."""

import math
import sys
from typing import ClassVar

import numpy as np
import pytest
from pytest import approx

from controller_service.control.component import Belief
from controller_service.control.estimator.am2 import Am2Model
from controller_service.control.estimator.warnings import margin
from controller_service.logs.types import Log
from controller_service.studies.fit.study import choose_kind, fit_log
from controller_service.studies.preview import preview
from controller_service.studies.simulate import simulate
from plant_models import PLANTS
from plant_models.am2 import AM2
from plant_models.digester import Digester
from plant_models.kinetics import haldane_peak, haldane_substrates
from tests.configs import make_reactor

MODEL = Am2Model(AM2, Belief("am2", AM2.defaults, AM2.ranges))
POINTS = [(2.0, 0.1, 10.0, 0.05), (6.0, 1.5, 120.0, 0.2), (0.0, 1.0, 0.0, 0.15)]


def quotients(function, point):
    steps = 1e-6 * np.eye(MODEL.size)
    return np.array([np.subtract(function(point + h), function(point - h)) for h in steps]).T / 2e-6


def am2_at(state):
    return AM2(start=dict(zip(AM2.start, state, strict=True)))


@pytest.mark.parametrize("state", POINTS)
@pytest.mark.parametrize("dt", [1 / 72, 1 / 12, 1.0])
def test_its_coarse_steps_follow_runge_kutta(state, dt):
    fine, coarse = am2_at(state), am2_at(state)
    fine.advance(dt, 0.7)
    MODEL.advance(coarse, 0.7, dt)
    assert coarse.state == approx(fine.state, rel=0.01)


@pytest.mark.parametrize("state", POINTS)
def test_the_slopes_are_the_central_differences(state):
    point = np.random.default_rng(0).normal(0, 0.1, MODEL.size)
    point[:4] = np.array(MODEL.logarithms(state)) + 1e-3

    def moved(x):
        plant = MODEL.plant(x)
        MODEL.advance(plant, 0.7, 1 / 500)
        return MODEL.logarithms(plant.state)

    _, slopes = MODEL.linearise(point, 0.7, 1 / 500)
    assert slopes == approx(quotients(moved, point), rel=0.02, abs=2e-5)
    expected = quotients(lambda x: np.log(MODEL.health(x)[0]), point)
    assert MODEL.health(point)[1] == approx(expected, abs=1e-6)
    for name in ("methane", "vfa", "cod", "bod"):
        expected = quotients(lambda x, n=name: MODEL.log_levels(MODEL.plant(x))[n], point)
        assert MODEL.signal_slopes(point, [name])[name] == approx(expected, abs=1e-6, rel=1e-6)


def test_the_margin_is_zero_at_the_fold_and_on_the_unstable_branch():
    # Rincon and others' fold.
    assert am2_at((1, 1, 5.0, 1)).critical_feed() == approx(1.07185, abs=1e-5)
    assert AM2().inhibiting_vfa == approx(48.74, abs=0.01)
    # The two VFA levels at which growth matches a feed multiply to ks2 ki2; at D = 0.5 the
    # lower is their 4.78.
    upper = am2_at((1, 1, 9.28 * 256 / 4.78023, 1))
    assert margin(0.5, upper.critical_feed()) == approx(0, abs=1e-5)


class OneStep(Digester):
    """Methanogens on acetate alone. They wash out above 0.8 / (1 + 2 sqrt(4 / 100)) = 4/7 a day."""

    kind = "one_step"
    defaults: ClassVar = {"mu": 0.8, "ks": 4.0, "ki": 100.0, "k": 500.0, "acid_in": 120.0}
    ranges: ClassVar = {"mu": (0.7, 0.9), "ks": (3.5, 4.5)}
    influent, growth, outputs = ("acid_in",), ("mu",), ("methane", "vfa")
    start: ClassVar = {"acid": 3.0, "cells": 0.2}
    units: ClassVar = {"acid": "mmol/L", "cells": "g/L"}
    floors: ClassVar = {"acid": 0.05}

    def per_acid(self, acid):
        p = self.parameters
        return p["mu"] / (p["ks"] + acid + acid**2 / p["ki"])

    def derivatives(self, state, feed):
        p, (acid, cells) = self.parameters, state
        grown = self.per_acid(acid) * acid * cells
        return feed * (p["acid_in"] - acid) - p["k"] * grown, grown - feed * cells

    def measure(self):
        acid, cells = self.state
        return {"methane": self.parameters["k"] * self.per_acid(acid) * acid * cells, "vfa": acid}

    def steady_state(self, dilution):
        p = self.parameters
        roots = haldane_substrates(dilution, p["mu"], p["ks"], p["ki"])
        return roots and [roots[0], max(p["acid_in"] - roots[0], 1e-9) / p["k"]]

    def greatest_dilution(self):
        return haldane_peak(*(self.parameters[name] for name in ("mu", "ks", "ki")))

    @property
    def inhibiting_vfa(self):
        return math.sqrt(self.parameters["ks"] * self.parameters["ki"])

    def critical_feed(self):
        acid = np.maximum(self.state[0], np.sqrt(self.parameters["ks"] * self.parameters["ki"]))
        return self.per_acid(acid) * acid

    def loss_rates(self, state, feed):
        return feed + self.parameters["k"] * self.per_acid(state[0]) * state[1], 0.0

    def fastest_rate(self, feed):
        return self.loss_rates((0.0, self.state[1]), feed)[0]


@pytest.fixture
def one_step(monkeypatch):
    module = type(sys)("plant_models.one_step")
    module.OneStep = OneStep
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(PLANTS, "one_step", "OneStep")
    emulator = {"plant": "one_step", "start": {"dilution": 0.3}, "noise": 0.02, "acid_in": 150}
    law = {"kind": "constant", "output": 0.3}
    return make_reactor("balanced", model={"kind": "one_step"}, emulator=emulator, law=law)


@pytest.mark.slow
def test_the_estimator_and_the_preview_work_on_another_model(one_step):
    run = simulate(one_step, 15)
    assert run.estimates["ekf.critical_feed"][-1] == approx(4 / 7, rel=0.08)
    assert run.estimates["ekf.influent"][-1] == approx(150 / 120, rel=0.05)
    assert run.estimates["ekf.cells"][-1] == approx(run.truth["cells"][-1], rel=0.1)
    saved = run.controller.save()
    assert preview(one_step, saved, output=0.35, days=5).souring_risk == 0
    assert preview(one_step, saved, output=0.7, days=5).souring_risk > 0.9


def test_fit_works_on_another_model(one_step):
    feed, plant = np.repeat([0.2, 0.4, 0.3, 0.45], 16), OneStep({"mu": 1.0}, {"dilution": 0.2})
    rows = []
    for dilution in feed.tolist():
        rows.append(list(plant.measure().values()))
        plant.advance(0.5, dilution)
    methane, vfa = np.transpose(rows)
    log = Log(np.arange(len(feed)) / 2, {"methane": methane, "vfa": vfa, "feed": feed})
    fit = fit_log(one_step, log, choose_kind(one_step, None), holdout=0)
    assert fit.model.plant().steady_state(0.4)[0] == approx(plant.steady_state(0.4)[0], rel=0.02)
