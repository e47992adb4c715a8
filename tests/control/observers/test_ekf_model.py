"""The filter's copy of AM2, against the emulator's and against difference quotients."""

import numpy as np
import pytest

from controller_service.control.observers import ekf_model as am2
from plant_emulator.models.am2 import AM2

MODEL = am2.Model(am2.DEFAULT)
POINTS = [(2.0, 0.1, 10.0, 0.05), (6.0, 1.5, 120.0, 0.2), (0.0, 1.0, 0.0, 0.15)]


def point_at(states):
    point = np.random.default_rng(0).normal(0, 0.1, am2.SIZE)
    point[:4] = np.array(am2.logarithms(states)) + 1e-3
    return point


def quotients(function, point):
    steps = 1e-6 * np.eye(am2.SIZE)
    return np.array([np.subtract(function(point + h), function(point - h)) for h in steps]).T / 2e-6


def test_the_defaults_are_the_emulators():
    assert list(am2.DEFAULT.parameters.items()) == list(AM2.defaults.items())
    assert am2.DEFAULT.ranges == AM2.ranges
    assert am2.Kinetics._fields == tuple(AM2.defaults)


@pytest.mark.parametrize("states", POINTS)
@pytest.mark.parametrize("dt", [1 / 72, 1 / 12, 1.0])
def test_it_moves_and_reads_as_the_emulator_does(states, dt):
    plant, p = AM2(start=dict(zip(AM2.start, states, strict=True))), am2.Kinetics(**AM2.defaults)
    plant.advance(dt, 0.7)
    assert am2.advance(states, p, 0.7, dt) == pytest.approx(plant.state, rel=0.01)
    for name, level in am2.log_levels(plant.state, p).items():
        assert np.exp(level) - am2.FLOORS[name] == pytest.approx(plant.measure()[name])


@pytest.mark.parametrize("states", POINTS)
def test_the_slopes_are_the_difference_quotients(states):
    point = point_at(states)

    def moved(x):
        return am2.logarithms(am2.advance(*MODEL.unpack(x), 0.7, 1 / 500))

    def critical(x):
        states, p = MODEL.unpack(x)
        return np.log(p.critical_feed(states[am2.S2]))

    states, p = MODEL.unpack(point)
    _, slopes = am2.linearise(states, p, 0.7, 1 / 500)
    assert slopes == pytest.approx(quotients(moved, point), rel=0.02, abs=2e-5)
    assert am2.critical_slope(states[2], p) == pytest.approx(quotients(critical, point), abs=1e-6)
    strength = quotients(lambda x: np.log(MODEL.strength(MODEL.unpack(x)[1])[0]), point)
    assert MODEL.strength(p)[1] == pytest.approx(strength, abs=1e-6)
    for name in am2.FLOORS:
        expected = quotients(lambda x, n=name: am2.log_levels(*MODEL.unpack(x))[n], point)
        assert am2.signal_slope(name, states, p) == pytest.approx(expected, abs=1e-6)


def test_the_margin_is_zero_at_the_fold_and_on_the_unstable_branch():
    p = am2.Kinetics(**AM2.defaults)
    # Rincon and others' fold.
    assert p.critical_feed(5.0) == pytest.approx(1.07185, abs=1e-5)
    assert p.best_vfa == pytest.approx(48.74, abs=0.01)
    # The two VFA levels at which growth matches a feed multiply to ks2 ki2; at D = 0.5 the
    # lower is their 4.78.
    assert am2.margin(0.5, p.critical_feed(9.28 * 256 / 4.78023)) == pytest.approx(0, abs=1e-5)
