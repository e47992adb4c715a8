"""Against the stored results of Weinrich and Nelles' own example of ADM1-R3."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from controller_service.config.feedstock import KINDS, FeedstockSettings, solids_feed
from plant_models.chemistry import Constants, fos_and_tac, protons
from plant_models.solids import Solids

STEPS = {10: 0.08, 30: 0.04, 50: 0.02, 70: 0.04}
THEIRS = {
    # day: acetate, ammonium, acetate degraders, pH, m3/d of wet gas from 100 m3
    0: (0.04947, 0.96386, 0.52153, 7.3310, 81.511),
    28.949: (0.10142, 0.86453, 0.51788, 7.3063, 137.289),
    64.886: (0.02535, 1.01438, 0.53669, 7.3459, 47.527),
    100: (0.05121, 0.97269, 0.51035, 7.3331, 81.378),
}
WET_LITRES = 0.08315 * 311 / (1.0313 - 0.0657)
"""For a mole of dry gas, in their reactor."""


def test_it_follows_the_authors_example():
    plant, now, feed = Solids(start={"dilution": 0.04}), 0, 0.04
    for day in sorted({*STEPS, *THEIRS}):
        plant.advance(day - now, feed)
        now, feed = day, STEPS.get(day, feed)
        if day in THEIRS:
            state, shown = dict(zip(plant.start, plant.state, strict=True)), plant.measure()
            gas = shown["biogas"] * WET_LITRES / 10
            ours = state["ac"], state["ammonium"], state["x_ac"], shown["ph"]
            assert ours == approx(THEIRS[day][:4], rel=2e-3)
            # Theirs also has a headspace, and loses gas that is dissolved in the outflow.
            assert gas == approx(THEIRS[day][4], rel=5e-3)


def test_fos_is_mostly_bicarbonate_in_a_healthy_digester():
    plant = Solids(start={"dilution": 0.04})
    (ac, carbon, nitrogen, *_), shown = plant.state, plant.measure()
    fos, tac = fos_and_tac(10 ** -shown["ph"], ac / 60, carbon / 44, nitrogen / 17)
    assert (fos, tac) == approx((629, 4985), rel=0.005)  # by a separate calculation
    assert (shown["fos_tac"], shown["alkalinity"]) == approx((fos / tac, tac / 1000))


HEALTHY, MANURE = (0.001, 0.11, 0.057, 0.05), (0.05, 0.4, 0.35, 0.1)
SOURING, SOUR = (0.1, 0.03, 0.06, 0.05), (0.3, 0.02, 0.05, 0.05)


@pytest.mark.parametrize("mixture", [HEALTHY, MANURE, SOURING, SOUR])
def test_the_ph_solves_the_whole_charge_balance(mixture):
    (acid, carbon, nitrogen, ion), k = mixture, Constants()

    def excess(ph):
        h = 10**-ph
        pairs = zip((acid, carbon, nitrogen), k, strict=False)
        return ion + nitrogen + h - 2.08e-14 / h - sum(x * ka / (ka + h) for x, ka in pairs)

    assert -np.log10(protons(*mixture, k)) == approx(brentq(excess, 3, 10), abs=0.002)


@pytest.mark.parametrize("dose", [0.04, 0.3])
def test_its_own_steps_agree_with_a_stiff_solver_through_doses_and_souring(dose):
    plant = Solids({"vs_in": 80, "fast_share": 0.2}, {"dilution": 0.04})
    exact = Solids(plant.parameters)
    exact.state = plant.state
    for days, feed in [(0.01, 100 * dose), (0.1, 0), (0.89, 0)] * 6:
        plant.advance(days, feed)
        path = solve_ivp(
            lambda _, x, d=feed: exact.derivatives(x, d), (0, days), exact.state, "Radau", rtol=1e-8
        )
        exact.state = path.y[:, -1].tolist()
        assert plant.measure()["methane"] == approx(exact.measure()["methane"], rel=0.02, abs=1)
        assert plant.measure()["ph"] == approx(exact.measure()["ph"], abs=0.02)
    assert (plant.measure()["ph"] < 6) == (dose == 0.3)


def test_the_steady_states_are_at_rest_and_end_where_the_digester_sours():
    plant = Solids()
    greatest = plant.greatest_dilution()
    for dilution in (0.002, 0.04, greatest):
        state = plant.steady_state(dilution)
        assert plant.derivatives(state, dilution) == approx(
            [0] * len(state), abs=1e-4
        )  # of 10 g/L/d
    for factor, sours in ((0.98, False), (1.05, True)):
        plant.state = plant.steady_state(0.95 * greatest)
        plant.advance(150, factor * greatest)
        assert (plant.measure()["ph"] < 6) == sours


def test_ten_degrees_less_halve_the_rates_and_a_warmer_digester_has_more_free_ammonia():
    cold = Solids({"temperature": 28}, {"dilution": 0.02}).state
    assert cold[3:9] == approx(Solids(start={"dilution": 0.04}).state[3:9], rel=0.01)
    assert -np.log10(Constants().at(25).ammonium) == approx(9.25, abs=0.1)  # any table of pKa


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "grease"])
@pytest.mark.parametrize("load", [0.5, 2.0])
def test_each_feedstock_rests_healthy_and_yields_most_of_its_potential(kind, load):
    feed = solids_feed([FeedstockSettings(kind=kind)])
    shown = Solids(feed, {"dilution": load / feed["vs_in"]}).measure()
    assert 7 < shown["ph"] < 8
    # Biomass takes a tenth, and at 22 days up to a third leaves before it is hydrolysed.
    assert 0.6 < 22.414 * shown["methane"] / load / KINDS[kind].potential < 1.15


def test_grease_has_no_buffer_of_its_own_and_yields_most_of_its_potential_beside_sludge():
    sludge, grease = (
        FeedstockSettings(kind="sewage_sludge", share=9),
        FeedstockSettings(kind="grease"),
    )
    alone, both = (
        Solids(solids_feed(mix), {"dilution": 0.03}).measure()["methane"]
        for mix in ([sludge], [sludge, grease])
    )
    assert 0.6 < 22.414 * (both - 0.9 * alone) / (0.1 * 0.03 * 100) / KINDS["grease"].potential < 1


def test_biomass_that_is_held_back_bears_a_retention_of_twelve_hours():
    thin = {"vs_in": 5.0, "ion_in": 0.03}
    assert Solids(thin).steady_state(2.0) is None
    held = Solids(thin | {"alpha": 0.02}, {"dilution": 2.0})
    assert held.derivatives(held.state, 2.0) == approx([0] * 10, abs=1e-3 * 2 * 5)  # of the load
