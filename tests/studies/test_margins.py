"""The margins of `verify`, and the upsets that come with them."""

import math

import numpy as np
import pytest

from controller_service.config.loader import ConfigError
from controller_service.studies.emulation import Lab
from controller_service.studies.verify import margin_search
from controller_service.studies.verify.cases import run_case
from controller_service.studies.verify.margin_search import most_feed, searching, with_constant_pump
from controller_service.studies.verify.margins import Margin, Margins
from controller_service.studies.verify.plan import make_plan
from controller_service.studies.verify.upsets import at_size, sized_upsets
from controller_service.studies.verify.verdict import Verdict
from tests.configs import make_reactor

AM2_PEAK = 0.74 / (1 + 2 * math.sqrt(9.28 / 256))
"""The top of Haldane's curve, in 1/d. Half of the biomass leaves with the flow."""


def plan_of(example, **changes):
    return make_plan(make_reactor(example, **{"period": "2 h", **changes}))


def margins_of(plan, jobs=1):
    with searching(plan, jobs) as searches:
        return searches.finish()


def constant_am2(feed, **verify):
    law = {"kind": "constant", "output": feed}
    return plan_of("am2", law=law, emulator={"start": {"dilution": feed}}, verify=verify)


def test_a_constant_pump_is_lost_where_its_methanogens_can_no_longer_keep_up():
    # With no time to be sour, it is lost once the peak over (1 + size) is below half the feed.
    feed = 2 * AM2_PEAK / (1 + 0.55)
    (margin,) = margins_of(constant_am2(feed, upsets=["inhibition"], sour_for=0)).found
    assert margin == ("inhibition", 0.5, 0.5)


@pytest.mark.parametrize("checks", [["starved"], ["washed_out", "starved"]])
def test_a_soured_plant_has_not_survived_though_the_checks_leave_souring_out(checks):
    feed = 2 * AM2_PEAK / (1 + 0.55)
    plan = constant_am2(feed, upsets=["inhibition"], sour_for=0, checks=checks, min_margin=4)
    assert margins_of(plan).too_small == [("inhibition", 0.5, 0.5)]


def test_the_most_feed_is_the_fold_of_the_closed_form():
    plan = plan_of("am2", model={"kind": "am2", "s1_in": 20.0}, emulator=None)
    for feed in (0.1, 1.4):
        assert most_feed(plan, feed) == pytest.approx(2 * AM2_PEAK, rel=0.01)


@pytest.mark.parametrize(
    ("is_lost", "least", "found"),
    [
        (lambda size: size > 2.7, None, 2.5),
        (lambda size: size > 2.7, 2.6, 2.6),
        (lambda size: size > 2.7, 4, 2.5),
        (lambda size: size > 7.5, 2, 7),
        (lambda size: False, None, 8),
        (lambda size: False, 20, 20),
        (lambda size: True, 4, 0),
        (lambda size: 3.2 < size < 6, 4, 3),
    ],
)
def test_the_search_finds_the_largest_size(monkeypatch, is_lost, least, found):
    def survives(plan, case):
        return not is_lost(plan.upset(case).events[0].factor - 1)

    monkeypatch.setattr(margin_search, "survives", survives)
    margins = margins_of(constant_am2(0.5, upsets=["overload"], min_margin=least))
    row = margins.as_json()["margins"]["overload"]
    assert (row["law"], row["constant"]) == (found, found)
    assert row["law_at_end"] == row["constant_at_end"] == (found in (0, 8, 20))
    assert row["passed"] == (found >= (least or 0))
    assert ("reached its end" in " ".join(margins.conclusions())) == row["law_at_end"]


@pytest.mark.parametrize(
    ("law", "constant", "said"),
    [
        (2, 2, "do not tell this config from a constant pump at 100 m3/d"),
        (3, 0.5, "survives more than a constant pump at 100 m3/d under overload. A feed"),
        (3, 2, "At their standard size these upsets do not tell the two apart"),
        (1, 2, "survives less than a constant pump"),
        (1, 2, "100 m3/d is 25 % of the most that this plant can bear for good, 400 m3/d"),
    ],
)
def test_the_conclusions_are_plain(law, constant, said):
    margins = Margins(plan_of("sludge"), [Margin("overload", law, constant)], 0.05, 0.2)
    assert said in " ".join(margins.conclusions())


def test_min_margin_says_when_it_has_nothing_to_check_and_refuses_nonsense():
    margins = margins_of(constant_am2(0.5, upsets=["calm"], min_margin=2))
    assert "min_margin is not checked" in margins.conclusions()[0]
    with pytest.raises(ConfigError, match="min_margin"):
        constant_am2(0.5, min_margin=0)


@pytest.mark.parametrize("example", ["sludge", "codigestion"])
def test_the_constant_pump_has_no_law_guard_or_trip(example):
    watchful = {"guard": {"ph_low": 7.9}, "alarms": {"ph": {"direction": "low", "trip": 7.8}}}
    plan = plan_of(example, verify={"upsets": ["inhibition"], "days": 10}, **watchful)
    feed = plan.base.start["dilution"]
    assert run_case(plan, 1).curves["feed"][-1] == 0
    assert run_case(with_constant_pump(plan, feed), 1).curves["feed"][10:] == pytest.approx(feed)


def test_a_law_with_no_usual_feed_is_set_against_what_it_feeds_when_calm():
    law = {"kind": "fixed_gain", "setpoint": 20}
    plan = plan_of("am2", law=law, verify={"upsets": ["calm"], "noise": 0})
    assert margins_of(plan).feed == pytest.approx(0.777233, abs=0.003)  # where BOD is 20


def test_the_new_upsets_have_margins_but_meet_no_drawn_plant_unasked():
    plan = plan_of("sludge")
    new = {"trace_elements", "ammonia_creep", "lab_outliers"}
    assert not new & {upset.name for upset in plan.upsets}
    assert new < set(sized_upsets(plan.reactor, plan.settings))
    assert "buffer_creep" not in sized_upsets(plan.reactor, plan.settings)
    with_alkali = plan_of("codigestion")
    assert "buffer_creep" in sized_upsets(with_alkali.reactor, with_alkali.settings)


@pytest.mark.parametrize(
    ("name", "size", "factor"),
    [("overload", 3, 4), ("strong_batch", 3, 2.5), ("inhibition", 3, 0.25), ("lost_buffer", 2, -1)],
)
def test_a_size_multiplies_the_departure_from_the_usual(name, size, factor):
    plan = plan_of("sludge")
    (event,) = at_size(plan.reactor, plan.settings, name, size).events
    assert event.factor == pytest.approx(factor)


@pytest.mark.parametrize(
    ("name", "parameter", "change"),
    [
        ("trace_elements", "k_m_ac", lambda usual, twin: -0.65 * usual),
        ("ammonia_creep", "ammonium_in", lambda usual, twin: 5.0),
        # As CaCO3, an equivalent weighs 50 g.
        ("buffer_creep", "ion_in", lambda usual, twin: -twin.truth["alkalinity"] / 50.04),
    ],
)
def test_a_creeping_upset_grows_evenly_and_then_ends(name, parameter, change):
    twin = plan_of("sludge", verify={"upsets": [name]}).twin(1)
    usual, found = twin.plant.parameters[parameter], []
    whole = change(usual, twin)
    twin.plant.advance = lambda dt, feed: None
    for day in (29, 49, 69, 71):
        twin.advance(day - twin.time)
        found.append(twin.plant.parameters[parameter] - usual)
    assert found == pytest.approx([0, whole / 2, whole, 0], rel=1e-3)


def test_the_lab_has_one_result_too_high_and_one_too_low():
    quiet = {"sensors": {"vfa": {"noise": 0}}}
    plan = plan_of("sludge", emulator=quiet, verify={"upsets": ["lab_outliers"], "noise": 0})
    twin, results = plan.twin(1), []
    twin.plant.advance = lambda dt, feed: None
    lab = Lab(plan.reactor, twin)
    while twin.time < 70:
        results += [result.value / twin.truth["vfa"] for result in lab.results()]
        twin.advance(plan.reactor.period)
    assert [x for x in results if not np.isclose(x, 1)] == pytest.approx([3, 1 / 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "passes"),
    [
        ({}, True),
        ({"law": {"kind": "constant", "output": "100 m3/d"}}, False),
        ({"law": {"feed": "200 m3/d"}, "pump": {"max": "320 m3/d"}}, False),
    ],
    ids=["planned", "constant", "doubled plan"],
)
def test_on_a_sludge_pilot_only_the_margins_tell_a_good_config_from_a_bad_one(changes, passes):
    plan = plan_of("sludge", **changes)
    outcomes = [run_case(plan, case) for case in range(1, len(plan.upsets) + 1)]
    assert Verdict(plan, outcomes, "sludge").passed
    verdict = Verdict(plan, outcomes, "sludge", margins_of(plan))
    assert verdict.passed == passes
    assert bool(verdict.margins.better) == (plan.reactor.control.law == "planned")
