"""The plants of Dochain and Bastin and of Neria-González, against closed forms."""

import math

import numpy as np
import pytest

from plant_models import plant_class
from plant_models.base import PlantError

CONTINUOUS = [
    ("chemostat", {}),
    ("chemostat", {"ki": 0.0}),
    ("chemostat", {"substrate_in": 0.5}),
    ("aerobic", {}),
    ("aerobic", {"air_flow": 60.0}),
    ("sulphate", {}),
]


def plant(kind, start=None, **parameters):
    return plant_class(kind)(parameters, start)


@pytest.mark.parametrize(("kind", "parameters"), CONTINUOUS)
@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_a_disturbed_plant_returns_to_its_steady_state(kind, parameters, share):
    culture = plant(kind, **parameters)
    dilution = share * culture.greatest_dilution()
    steady = culture.steady_state(dilution)
    culture.state = [1.02 * value for value in steady]
    culture.advance(200 / dilution, dilution)
    assert culture.state == pytest.approx(steady, rel=1e-5)
    assert tuple(culture.measure()) == culture.outputs


@pytest.mark.parametrize(("kind", "parameters"), CONTINUOUS)
def test_past_the_greatest_dilution_the_culture_washes_out(kind, parameters):
    culture = plant(kind, **parameters)
    greatest = culture.greatest_dilution()
    assert culture.steady_state(0.999 * greatest)
    assert culture.steady_state(1.001 * greatest) is None
    culture.advance(1000 / greatest, 1.02 * greatest)
    assert culture.measure()["biomass"] < 1e-6


def test_the_chemostat_starts_at_rest_and_folds_at_the_haldane_peak():
    chemostat = plant("chemostat")
    rate = 0.4 * 0.4 / (0.4 + 0.4 + 0.4**2 / 2.5)
    assert chemostat.derivatives(chemostat.state, rate) == pytest.approx([0, 0], abs=1e-12)
    assert chemostat.measure()["methane"] == pytest.approx(rate * 9.6 / 1.35)
    assert chemostat.greatest_dilution() == pytest.approx(0.4 / 1.8)


def test_without_air_the_oxygen_runs_out_and_growth_stops():
    culture = plant("aerobic", air_flow=0.0)
    culture.advance(1.0, 0.0)
    # 5 mg/L of oxygen grow at most 5 / k3 g/L.
    assert 2.0 < culture.measure()["biomass"] < 2.01
    assert culture.measure()["oxygen"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("steps", [1, 7, 100])
def test_a_batch_fills_to_the_brim_and_keeps_all_that_it_was_fed(steps):
    batch = plant("fed_batch")
    for _ in range(steps):
        batch.advance(30 / steps, 10.0)
    biomass, substrate, _, volume = batch.state
    assert volume == pytest.approx(10.0)
    assert (substrate + 2 * biomass) * volume == pytest.approx((1 + 2 * 1) * 2 + 8 * 10, rel=1e-6)


def test_a_batch_needs_a_volume():
    with pytest.raises(PlantError, match="volume above zero"):
        plant("fed_batch", {"volume": 0.0})


def test_the_sulphate_papers_steady_state_is_stable():
    culture, dilution = plant("sulphate"), 24 * 0.035 * 2.5 / 3.4
    steady = np.array(culture.steady_state(dilution))
    assert dilution / 24 == pytest.approx(0.025735, abs=1e-6)
    assert steady[:2] == pytest.approx([2.5, 0.6875])
    columns = [culture.derivatives(steady + 1e-7 * unit, dilution) for unit in np.eye(3)]
    hourly = np.sort(np.linalg.eigvals(np.array(columns) / 1e-7).real) / 24
    assert hourly == pytest.approx([-0.025735, -0.025735, -0.007494], abs=1e-6)
    assert culture.steady_state(24 * 0.0132759)[0] == pytest.approx(0.55, abs=1e-5)


def test_no_feed_settles_sulphate_as_fast_as_its_paper_shows():
    culture, levels = plant("sulphate", sulphate_in=5.0), []
    for hour in range(130):
        levels.append(culture.state[0])
        culture.advance(1 / 24, 24 * 0.025 if hour < 35 else 0.0)
    assert levels[50] == pytest.approx(4.3, abs=0.05)
    assert math.isclose(next(h for h, s in enumerate(levels) if s <= 0.55), 117, abs_tol=1)
