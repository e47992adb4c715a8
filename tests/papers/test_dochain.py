import pytest

from benchmarks.papers import dochain
from benchmarks.papers.common import between


@pytest.mark.parametrize("noise", [0.0, pytest.param(0.02, marks=pytest.mark.slow)])
def test_self_tuning_survives_the_pulse_that_washes_out_constant_feed(noise):
    runs = dochain.toxic_pulse(noise)
    assert runs["constant"].truth["biomass"][-1] < 0.01 * runs["constant"].truth["biomass"][0]
    tuned = runs["self_tuning"]
    assert tuned.truth["substrate"][between(tuned, 50)].mean() == pytest.approx(0.4, rel=0.005)
    assert tuned.truth["biomass"].min() > 0.35
    assert tuned.controller.view.law.terms()["ratio"] == pytest.approx(27 / 20, rel=0.005)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_regulated_batch_makes_40_percent_more_from_the_same_substrate(noise):
    runs = dochain.fed_batch(noise)
    # What was fed is in the tank, as substrate or as biomass.
    regulated, constant = (
        r.truth["substrate"][-1] + 2 * r.truth["biomass"][-1] for r in runs.values()
    )
    assert regulated == pytest.approx(constant, rel=1e-6)
    assert dochain.product_gain(runs) > 0.4


def test_regulation_loses_where_more_substrate_grows_much_more_biomass():
    assert dochain.product_gain(dochain.fed_batch(ks=2.0, mu_max=0.5)) < 0
