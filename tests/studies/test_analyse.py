"""Equilibria, bifurcations and optima, against closed forms and the papers' figures."""

import math
import random

import numpy as np
import pytest

from controller_service.errors import InputError
from controller_service.studies.analyse.analysis import analyse
from controller_service.studies.analyse.assumptions import a4, regulability, start_condition
from controller_service.studies.analyse.branches import bifurcations
from controller_service.studies.analyse.diagram import columns, trace
from controller_service.studies.analyse.equilibria import eigenvalues, equilibria
from plant_models import plant_class
from plant_models.am2 import AM2
from tests.configs import make_reactor
from tests.extras import needs_adm1

RINCON = {"kind": "am2", "s1_in": 5.8, "s2_in": 52.0}
INFLUENT_BOD = 28.6 / 10.53 * 7.5 + 75


def write(name, value):
    return f"{value:g}"


def report(example="am2", dilution=None, **changes):
    return analyse(make_reactor(example, **changes), dilution).as_json()


def picked(point, *names):
    return [point[name] for name in names]


def kinds(result):
    return {e["name"]: e["stability"] for e in result["equilibria"] if e["physical"]}


def holds(result):
    return {name: assumption["holds"] for name, assumption in result["assumptions"].items()}


def test_the_most_methane():
    best = picked(report()["max_methane"], "methane", "dilution", "beta", "bod")
    assert best == pytest.approx([38.3852, 0.897663, 0.0233857, 27.3325], rel=3e-6)


def test_the_least_admissible_beta():
    # Equation (18) of the paper: the greatest k3, over the least influent and k4.
    worst = 1084 / ((27.6 / 11.5 * 7.5 + 75) * 650)
    expected = {"least": 0.0166835, "least_for_all_plants": worst}
    assert report()["admissible_beta"] == pytest.approx(expected, rel=3e-6)


def test_the_state_at_bod_20():
    point = report()["operating_point"]
    expected = [0.777233, 0.0211106, 3.40058, 0.778617, 10.76385, 0.140355, 36.8172]
    found = picked(point, "dilution", "beta", "s1", "x1", "s2", "x2", "methane")
    assert found == pytest.approx(expected, rel=4e-6)


@pytest.mark.parametrize(
    ("bod", "dilution", "beta"), [(15, 0.660857, 0.0197972), (30, 0.930229, 0.0243399)]
)
def test_a_set_point_and_its_beta_lead_to_the_same_point(bod, dilution, beta):
    by_setpoint = report(law={"setpoint": bod})["operating_point"]
    assert picked(by_setpoint, "dilution", "beta") == pytest.approx([dilution, beta], rel=3e-6)
    by_beta = report(law={"kind": "fixed_gain", "beta": beta})["operating_point"]
    assert picked(by_beta, "dilution", "bod") == pytest.approx([dilution, bod], rel=2e-5)


def test_rincons_bifurcations():
    result = report(model=RINCON)
    fold = result["fold"]
    assert picked(fold, "dilution", "x1", "x2") == pytest.approx(
        [1.071851, 0.013317, 0.006424], abs=1e-6
    )
    assert picked(fold, "s2", "s1") == pytest.approx([48.741, 5.7299], rel=1e-5)
    assert result["transcritical"]["dilution"] == pytest.approx(1.071153, abs=1e-6)
    assert result["acidogen_washout"]["dilution"] == pytest.approx(1.079070, abs=1e-6)
    assert result["washout"]["dilution"] == pytest.approx(fold["dilution"])


def test_rincons_starting_point():
    assert report(dilution=0.5, model=RINCON)["equilibria"][0]["s2"] == pytest.approx(
        4.78023, abs=1e-5
    )


SADDLES = dict.fromkeys(("no_acidogens", "washout"), "saddle")


@pytest.mark.parametrize(
    ("dilution", "physical", "count"),
    [
        (0.5, {"working": "stable", "no_methanogens": "saddle", **SADDLES}, 6),
        (
            1.0715,
            {"working": "stable", "no_methanogens": "stable", **SADDLES}
            | {"inhibited": "saddle", "no_acidogens_inhibited": "saddle"},
            6,
        ),
        (1.075, {"no_methanogens": "stable", "washout": "saddle"}, 2),
        (1.3, {"washout": "stable"}, 2),
    ],
)
def test_the_regions_that_rincon_describes(dilution, physical, count):
    result = report(dilution=dilution, model=RINCON)
    assert kinds(result) == physical
    assert len(result["equilibria"]) == 6
    assert sum(each["exists"] for each in result["equilibria"]) == count


def rincons_eigenvalues(p, dilution, s1, x1, s2, x2):
    """The two blocks of the Jacobian, equation (3) of the paper."""
    below = p["ks2"] + s2 + s2**2 / p["ki2"]
    mu1, mu2 = p["mu1_max"] * s1 / (p["ks1"] + s1), p["mu2_max"] * s2 / below
    slope1 = p["mu1_max"] * p["ks1"] / (p["ks1"] + s1) ** 2
    slope2 = p["mu2_max"] * (p["ks2"] - s2**2 / p["ki2"]) / below**2
    for mu, slope, x, k in ((mu1, slope1, x1, p["k1"]), (mu2, slope2, x2, p["k3"])):
        grow, drain = mu - p["alpha"] * dilution, -dilution - k * slope * x
        yield from np.roots([1, -(grow + drain), grow * drain + slope * x * k * mu])


def test_am2s_eigenvalues_are_those_of_the_papers_jacobian():
    generator, model = random.Random(1), make_reactor().model
    for _ in range(20):
        plant, dilution = AM2(model.draw(generator)), generator.uniform(0.05, 0.85)
        for point in equilibria(plant, dilution).values():
            state = picked(point.values, *plant.start)
            expected = np.poly(list(rincons_eigenvalues(plant.parameters, dilution, *state)))
            assert np.poly(eigenvalues(plant, point)) == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("kind", ["am2", "chemostat", "sulphate", "aerobic"])
def test_equilibria_are_at_rest_and_bifurcations_have_a_zero_eigenvalue(kind):
    generator, cls = random.Random(kind), plant_class(kind)
    for _ in range(10):
        plant = cls({name: x * generator.uniform(0.5, 1.5) for name, x in cls.defaults.items()})
        dilution = plant.greatest_dilution() * generator.uniform(0.1, 1.2)
        found = bifurcations(plant)
        assert "transcritical" in [each.name for each in found]
        points = [*equilibria(plant, dilution).values(), *(each.point for each in found)]
        for point in filter(None, points):
            rates = plant.derivatives(picked(point.values, *plant.start), point.dilution)
            assert rates == pytest.approx([0] * len(rates), abs=1e-6)
        for each in found:
            assert min(map(abs, eigenvalues(plant, each.point))) < 1e-5


def test_with_a_weak_influent_the_methanogens_fade_out_before_the_fold():
    result = report(model={"kind": "am2", "s2_in": 20.0})
    assert not result["fold"]["physical"]
    assert result["washout"]["dilution"] == pytest.approx(result["transcritical"]["dilution"])


def test_the_greatest_feed_over_the_uncertainty():
    result = report(model={"kind": "am2", "uncertainty": {"mu2_max": [0.6, 0.8]}})
    assert result["washout"]["range"] == pytest.approx(
        [1.071851 * m / 0.74 for m in (0.6, 0.8)], rel=1e-6
    )


def test_a_fitted_models_bounds_come_from_its_plants_and_not_from_their_box():
    # The log tells only the ratio of k3 to k_methane, and beta depends only on that ratio.
    ensemble = {"k3": [0.5, 2.0], "k_methane": [0.5, 2.0]}
    model = {"kind": "am2", "uncertainty": {"k3": 0.9, "k_methane": 0.9}, "ensemble": ensemble}
    beta = report(model=model)["admissible_beta"]
    assert beta["least_for_all_plants"] == pytest.approx(0.0166835, rel=3e-6)


def test_the_sulphate_papers_steady_state_is_stable():
    working, washout = report("sulphate")["equilibria"]
    assert picked(working, "sulphate", "biomass") == pytest.approx([2.5, 0.6875])
    assert working["dilution"] / 24 == pytest.approx(0.025735, abs=1e-6)
    hourly = np.array(working["eigenvalues"]) / 24
    assert hourly[:, 0] == pytest.approx([-0.007494, -0.025735, -0.025735], abs=1e-6)
    assert (hourly[:, 1].any(), working["stability"]) == (False, "stable")
    assert washout["stability"] == "saddle"


def test_the_sulphate_reducers_feeds():
    result = report("sulphate", law={"setpoint": 0.55})
    assert result["dilution"] / 24 == pytest.approx(0.0132759, abs=1e-7)
    assert result["transcritical"]["dilution"] == pytest.approx(0.84 * 5.25 / 6.15)
    # The textbook optimum of a Monod chemostat.
    assert result["max_productivity"]["dilution"] == pytest.approx(
        0.84 * (1 - math.sqrt(0.9 / 6.15))
    )
    assert result["fold"] is result["max_methane"] is None


def test_a_haldane_chemostat_has_two_stable_states_and_a_monod_one_has_one():
    haldane = report("constant")
    assert kinds(haldane) == {"working": "stable", "inhibited": "saddle", "washout": "stable"}
    assert picked(haldane["fold"], "dilution", "substrate") == pytest.approx(
        [0.4 / 1.8, 1], rel=1e-6
    )
    assert haldane["transcritical"]["dilution"] == pytest.approx(4 / 50.4)
    monod = report("constant", emulator={"ki": 0})
    assert kinds(monod) == {"working": "stable", "washout": "saddle"}
    assert (monod["fold"], monod["source"]) == (None, "emulator")


def test_the_model_is_analysed_and_not_the_emulated_truth():
    assert report(emulator={"mu2_max": 0.5})["fold"]["dilution"] == pytest.approx(1.071851)


def test_the_reach_ends_at_the_pumps_limits():
    assert report(pump={"min": 0.660857, "max": 0.930229})["reach"]["bod"] == pytest.approx(
        (15, 30), 1e-5
    )


def test_feedback_can_rest_on_the_inhibited_branch():
    result = report(law={"kind": "fixed_gain", "beta": 0.1})
    assert result["operating_point"]["bod"] == pytest.approx(INFLUENT_BOD - 1074 / 67.5)
    assert result["equilibria"][1]["bod"] == pytest.approx(result["operating_point"]["bod"])


def test_a_law_that_rests_nowhere_is_said_to():
    starving = report(law={"kind": "fixed_gain", "beta": 0.016})
    assert starving["operating_point"] is None
    assert not holds(starving)["admissible_beta"]
    assert not holds(starving)["regulability"]
    flooding = report(law={"kind": "constant", "output": 1.3})
    assert (flooding["operating_point"], kinds(flooding)) == (None, {"washout": "stable"})


def test_the_example_meets_the_papers_conditions():
    names = ("regulability", "a4", "start_condition", "beta_interval")
    assert holds(report()) == dict.fromkeys(names, True)


def test_a_gain_range_must_hold_what_the_law_seeks():
    assert not holds(report(law={"beta_min": 0.021}))["beta_interval"]
    assert holds(report("max_methane"))["beta_interval"]
    assert not holds(report("max_methane", law={"beta_min": 0.024}))["beta_interval"]
    assert not holds(report("max_methane", law={"beta_min": 0.017}))["admissible_beta"]


def test_regulability_fails_where_the_acidogens_cannot_keep_up():
    # They grow at 0.2055/d at most. The methanogens do so at VFA 3.59, which makes BOD 23.96.
    slow = {**AM2.defaults, "mu1_max": 0.4}
    assert (regulability(slow, 23.8, write).holds, regulability(slow, 24.1, write).holds) == (
        True,
        False,
    )
    assert not regulability(AM2.defaults, INFLUENT_BOD + 1, write).holds


def test_a4_holds_below_haldanes_peak_and_can_fail_above_it():
    inhibited = {**AM2.defaults, "ki2": 2.0, "ks2": 2.0, "mu2_max": 3.0}
    assert (a4(inhibited, 2.0).holds, a4(inhibited, 6.0).holds) == (True, False)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.38, 0.39, 0.9])
def test_the_start_condition_in_the_papers_simplified_form(share):
    expected = share > (1 - 20 / INFLUENT_BOD) * math.log(1 + share / (1 - share))
    start = {"s1": 1e-9, "x1": 0.1, "s2": share * INFLUENT_BOD, "x2": 0.1}
    assert start_condition(AM2.defaults, 20, start, write).holds == expected == (share < 0.385)
    assert not start_condition(AM2.defaults, 20, {**start, "x2": 0}, write).holds
    assert not start_condition(AM2.defaults, 20, {**start, "s2": 200}, write).holds


def test_the_diagram_changes_stability_at_the_bifurcations():
    table = columns(trace(analyse(make_reactor(model=RINCON))))
    rows = list(zip(table["branch"], table["stability"], table["dilution"], strict=True))

    def ends(branch):
        rates = [rate for *kind, rate in rows if kind == [branch, "stable"]]
        return min(rates), max(rates)

    assert ends("working")[1] == pytest.approx(1.071851, abs=1e-5)
    assert ends("no_methanogens") == pytest.approx((1.071153, 1.079070), abs=1e-5)
    assert min(table["x2"]) >= 0


def test_what_has_no_steady_state_is_refused():
    with pytest.raises(InputError, match="continuous"):
        report("fed_batch")
    with pytest.raises(InputError, match="no feed keeps"):
        report(model=None, emulator={"s1_in": 0})


def test_a_plant_without_closed_forms_is_explored_numerically(monkeypatch):
    monkeypatch.delattr(AM2, "equilibria")
    monkeypatch.delattr(AM2, "greatest_dilution")
    result = report()
    assert 0.98 * 1.071851 < result["washout"]["dilution"] < 1.071851
    assert result["operating_point"]["dilution"] == pytest.approx(0.777233, abs=1e-4)
    assert result["max_methane"]["methane"] == pytest.approx(38.3852, rel=0.01)
    assert (result["fold"], kinds(result)) == (None, {"working": "stable"})


@pytest.mark.slow
@needs_adm1
def test_adm1_rests_where_the_benchmark_says():
    result = report("adm1", 0.05)
    # Rosen and Jeppsson's steady state.
    assert result["equilibria"][0]["s_ac"] == pytest.approx(0.19763, rel=1e-3)
    assert result["operating_point"]["vfa"] == pytest.approx(910 / 60.052, rel=1e-3)
