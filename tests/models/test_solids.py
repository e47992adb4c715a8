"""Against the stored results of Weinrich and Nelles' own example of ADM1-R3."""

from pytest import approx

from plant_models.solids import Solids
from plant_models.titration import fos_and_tac

STEPS = {10: 0.08, 30: 0.04, 50: 0.02, 70: 0.04}
THEIRS = {
    # day: acetate, ammonium, acetate degraders, pH, m3/d of wet gas from 100 m3
    0: (0.04947, 0.96386, 0.52153, 7.3310, 81.511),
    28.949: (0.10142, 0.86453, 0.51788, 7.3063, 137.289),
    64.886: (0.02535, 1.01438, 0.53669, 7.3459, 47.527),
    100: (0.05121, 0.97269, 0.51035, 7.3331, 81.378),
}


def test_it_follows_the_authors_example():
    plant, now, feed = Solids(start={"dilution": 0.04}), 0, 0.04
    for day in sorted({*STEPS, *THEIRS}):
        plant.advance(day - now or 1e-6, feed)
        now, feed = day, STEPS.get(day, feed)
        if day in THEIRS:
            state, shown = dict(zip(plant.start, plant.state, strict=True)), plant.measure()
            dry = state["gas_ch4"] / 16 + state["gas_co2"] / 44  # mol/L in the headspace
            ours = state["ac"], state["ammonium"], state["x_ac"], shown["ph"]
            assert (*ours, shown["biogas"] / dry / 10) == approx(THEIRS[day], rel=1e-3)


def test_fos_is_mostly_bicarbonate_in_a_healthy_digester():
    plant = Solids(start={"dilution": 0.04})
    ac, _, carbon, nitrogen, *_ = plant.state
    fos, tac = fos_and_tac(plant.measure()["ph"], ac / 60, carbon / 44, nitrogen / 17)
    assert (fos, tac) == approx((629, 4985), rel=0.005)  # by a separate calculation
    assert plant.measure()["fos_tac"] == approx(fos / tac)
