"""One load, shared out over several feeds; and the additives that follow them."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller_service.control import CommandError, ConfirmDose, EnterSample, SetBatch, SetMode
from controller_service.control.commands import SetMix, SetPlan, SetProgramme, SteerProgramme
from controller_service.control.feeding.ramp import ON_RAMP
from controller_service.control.feeding.sharing import share_out
from tests.codigestion import M3, Plant, by_hand, pump

NO_SODA = {"additives": None}
GUARDED = {"law": {"kind": "constant"}, "guard": {"ph_low": 6.8, "ph_stop": 6.4}, **NO_SODA}
UNMARKED = {"feeds": {"grease": {"cut_first": False}}}


def amounts(plant, **texts):
    return {name: plant.reactor.feeds[name].units.amount(text) for name, text in texts.items()}


@settings(max_examples=100, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.floats(0.01, 9), st.floats(1, 300), st.booleans()), min_size=1),
    st.floats(0, 1),
)
def test_the_shares_carry_the_load_and_no_steady_feed_is_cut_before_a_risky_one(feeds, fraction):
    uncut, contents = ({n: feed[i] for n, feed in enumerate(feeds)} for i in (0, 1))
    risky = {n for n, feed in enumerate(feeds) if feed[2]}
    flows = share_out(uncut, contents, risky, fraction)
    load, whole = (sum(each[n] * contents[n] for n in each) for each in (flows, uncut))
    assert load == approx(fraction * whole, abs=1e-6 * whole)
    assert all(0 <= flows[n] <= uncut[n] for n in flows)
    assert not any(flows[n] for n in risky) or all(
        flows[n] == uncut[n] for n in uncut.keys() - risky
    )


@pytest.mark.parametrize(
    ("ph", "mark", "sludge", "grease"),
    [
        (7.0, {}, 20, 4),
        (6.7, {}, 20, 2),
        (6.6, {}, 20, 0),
        (6.5, {}, 10, 0),
        (6.6, UNMARKED, 10, 2),
    ],
)
def test_the_guard_cuts_the_marked_feed_first_or_else_all_alike(ph, mark, sludge, grease):
    assert Plant(GUARDED, mark).run(2, ph=ph) == approx({"sludge": sludge, "grease": grease})


def test_the_law_cuts_grease_first_and_brings_it_back_last():
    plant = Plant(NO_SODA)
    plant.run(24 * 10)
    down = [plant.run(ph=6.6) for _ in range(24 * 6)]
    up = [plant.run(ph=7.2) for _ in range(24 * 40)]
    assert down[-1]["sludge"] < 15
    assert up[-1] == approx({"sludge": 20, "grease": 4})
    assert all(flows["sludge"] == approx(20) for flows in down + up if flows["grease"])


@pytest.mark.parametrize(("hours", "first", "later"), [(2, 4, 4), (72, 4 / 7, 4 * 4 / 7)])
def test_grease_comes_back_over_its_ramp_unless_the_cut_was_brief(hours, first, later):
    plant = Plant(GUARDED)
    plant.run(24)
    assert plant.run(hours, ph=6.6) == approx({"sludge": 20, "grease": 0})
    assert plant.run(24, ph=7.2) == approx({"sludge": 20, "grease": first}, rel=1e-3)
    assert plant.decision.reason.endswith("grease is cut, and on the way back") == (first < 4)
    saved, plant.controller = json.dumps(plant.controller.save()), plant.reactor.controller()
    plant.controller.restore(json.loads(saved))
    assert plant.run(72) == approx({"sludge": 20, "grease": later}, rel=1e-3)


@pytest.mark.parametrize("law", ["planned", "constant"])
def test_no_feed_makes_up_for_one_that_has_run_out(law):
    readback = {"feeds": {"grease": {"pump": {"readback": "nsu=urn:plant;s=Flow"}}}}
    plant = Plant(NO_SODA, readback, law={"kind": law})
    sludge = [plant.run(**{"feed.grease": 0.0})["sludge"] for _ in range(24 * 5)]
    assert sludge == approx([20] * len(sludge))
    assert plant.alarm("pump.grease").startswith("grease: The pump does not deliver")


def test_each_plan_keeps_its_unit_through_a_batch_a_new_sum_and_a_restart():
    plant = Plant(NO_SODA)
    plant.controller.apply(SetMix(plans=amounts(plant, grease="450 kgVS/d")))
    assert plant.run() == approx({"sludge": 20, "grease": 3})
    for part, vs in (("grease", 100), ("sludge", 40)):
        plant.controller.apply(SetBatch(part=part, vs=vs))
    assert plant.run() == approx({"sludge": 20, "grease": 4.5})
    plant.controller.apply(SetPlan(plan=plant.reactor.units.amount("1.25 kgVS/m3/d")))
    saved, plant.controller = json.dumps(plant.controller.save()), plant.reactor.controller()
    plant.controller.restore(json.loads(saved))
    assert plant.run() == approx({"sludge": 10, "grease": 2.25})
    with pytest.raises(CommandError, match="plan of grease is more than the pump's max, 10 m3/d"):
        plant.controller.apply(SetMix(plans=amounts(plant, grease="11 m3/d")))


def test_manual_moves_the_feeds_that_it_names_and_stop_ends_all():
    plant = Plant(NO_SODA)
    plant.run()
    plant.controller.apply(SetMode(mode="manual", feeds=amounts(plant, grease="1 m3/d")))
    assert plant.run() == approx({"sludge": 20, "grease": 1})
    plant.controller.apply(SetMode(mode="stop"))
    assert plant.run() == {"sludge": 0, "grease": 0}


def test_a_programme_changes_the_mix_by_phase():
    steps = [
        {"feeds": {"grease": "0 m3/d"}, "hold": "2 d"},
        {"feeds": {"grease": "4 m3/d", "sludge": "10 m3/d"}, "ramp": "2 d", "hold": "1 d"},
        {"value": "7 m3/d"},
    ]
    plant = Plant(NO_SODA, law={"kind": "constant"}, programme={"steps": steps})
    assert plant.run(25) == approx({"sludge": 20, "grease": 0})
    assert plant.run(48) == approx({"sludge": 15, "grease": 2}, rel=0.05)
    assert plant.run(36) == approx({"sludge": 10, "grease": 4})
    assert plant.run(24) == approx({"sludge": 5, "grease": 2})


@pytest.mark.parametrize(
    ("rule", "whole", "halved"),
    [
        ({"plan": "2 m3/d"}, 2, 2),
        ({"per_feed": "10 %"}, 2.4, 2.0),
        ({"per_feed": "1 L/kgVS"}, 1.2, 0.6),
        ({"retention_time": "12.5 d"}, 16, 8),
    ],
)
def test_an_additive_goes_by_its_rule_and_ends_with_a_stop(rule, whole, halved):
    water = {"what": "water", "pump": pump("Water", "m3/d", 30), **rule}
    plant = Plant(GUARDED, additives={"water": water})
    assert plant.run(2)["water"] == approx(whole)
    assert plant.run(2, ph=6.6)["water"] == approx(halved)
    plant.controller.apply(SetMode(mode="stop"))
    assert plant.run()["water"] == 0


@pytest.mark.parametrize("least", [1.5, 3])
@pytest.mark.parametrize("has_run_out", [False, True])
def test_a_feed_that_rests_below_its_min_comes_back(least, has_run_out):
    keys = {"min": f"{least} m3/d", "readback": "nsu=urn:plant;s=Flow"}
    plant = Plant(GUARDED, {"feeds": {"grease": {"pump": keys}}})
    plant.run(72, ph=7.2 if has_run_out else 6.6, **{"feed.grease": 0.0})
    for _ in range(24 * 10):
        plant.run(ph=7.2, **{"feed.grease": plant.flows["grease"] / M3})
    assert plant.flows == approx({"sludge": 20, "grease": 4})


def starved(days):
    """The sludge has run out for so long, and has just come back."""
    metered = {"feeds": {"sludge": {"pump": {"readback": "nsu=urn:plant;s=Flow"}}}}
    plant = Plant(GUARDED, metered, UNMARKED)
    plant.run(24, **{"feed.sludge": 20 / M3})
    plant.run(24 * days, **{"feed.sludge": 0.0})
    return plant


def follow(plant, hours, **readings):
    for _ in range(hours):
        plant.run(**{"feed.sludge": plant.flows["sludge"] / M3}, **readings)
    return plant.flows["sludge"]


@pytest.mark.parametrize("upset", ["auto", "stop", "manual", "shadow", "guard"])
def test_a_feeds_ramp_goes_by_its_plan_and_outlasts_an_hours_upset(upset):
    """From a quarter of 20 m3/d, it gains a seventh a day."""
    plant = starved(10)
    plant.controller.apply(SetMode(mode="auto" if upset == "guard" else upset))
    follow(plant, 1, ph=6.3 if upset == "guard" else 7.2)
    plant.controller.apply(SetMode(mode="auto"))
    assert follow(plant, 48, ph=7.2) == approx(5 + 2 * 20 / 7, abs=0.4)
    assert plant.alarm("feed") == plant.decision.reason
    assert "sludge returns along a ramp" in plant.decision.reason
    assert (follow(plant, 24 * 4), plant.alarm("feed")) == (approx(20), None)


def test_a_feed_that_an_operator_has_brought_back_needs_no_ramp():
    plant = starved(10)
    plant.controller.apply(SetMode(mode="manual", feeds=amounts(plant, sludge="20 m3/d")))
    follow(plant, 3)
    plant.controller.apply(SetMode(mode="auto"))
    assert follow(plant, 2) == approx(20)


def test_a_cut_for_acid_is_told_before_another_feeds_ramp():
    plant = starved(10)
    follow(plant, 2, ph=6.7)
    assert plant.decision.reason.startswith(("The guard cuts", "The law sets"))
    assert plant.decision.reason.endswith(f"The feed of sludge {ON_RAMP}")


def test_a_ramp_rises_through_the_pauses_of_a_timetable():
    """From a quarter of 20 m3/d, by a seventh a day, whether it is fed by then or not."""
    steps = [
        {"at": at, "feeds": {"sludge": f"{x} m3/d"}} for at, x in (("08:00", 20), ("16:00", 0))
    ]
    metered = {"feeds": {"sludge": {"pump": {"readback": "nsu=urn:plant;s=Flow"}}}}
    plant = Plant(GUARDED, metered, UNMARKED, programme={"steps": steps})
    plant.run(24 * 30 + 18, **{"feed.sludge": 0.0})
    assert follow(plant, 24 * 2 + 18) == approx(20 * (1 / 4 + 2.8 / 7), abs=1)
    assert follow(plant, 24 * 3) == approx(20)


def test_going_back_a_step_starts_no_feed_that_the_operator_has_turned_off():
    steps = [{"feeds": {"sludge": f"{x} m3/d"}, "hold": "1 d"} for x in (10, 12)]
    steps.append({"feeds": {"grease": "8 m3/d"}})
    plant = Plant(NO_SODA, law={"kind": "constant"}, programme={"steps": steps})
    plant.run(30)
    plant.controller.apply(SteerProgramme(action="pause"))
    plant.controller.apply(SetMix(plans=amounts(plant, grease="0 m3/d")))
    plant.controller.apply(SetProgramme(plan=plant.controller.view.programme.plan, step=1))
    plant.controller.apply(SteerProgramme(action="resume"))
    assert plant.run(2) == approx({"sludge": 10, "grease": 0})


def test_going_back_a_step_takes_back_what_only_the_later_one_had_moved():
    steps = [{"feeds": {"sludge": "10 m3/d"}, "hold": "1 d"}, {"feeds": {"grease": "8 m3/d"}}]
    plant = Plant(NO_SODA, law={"kind": "constant"}, programme={"steps": steps})
    assert plant.run(30) == approx({"sludge": 10, "grease": 8})
    plant.controller.apply(SetProgramme(plan=plant.controller.view.programme.plan, step=1))
    assert plant.run(2) == approx({"sludge": 10, "grease": 4})


WATER = {"what": "water", "pump": pump("Water", "m3/d", 50), "retention_time": "12.5 d"}


def test_the_water_in_a_round_stays_when_the_alkali_is_ticked_off():
    in_the_round = {"pump": by_hand("50 m3/d", every="1 d")}
    plant = Plant(additives={"water": WATER | in_the_round, "soda": in_the_round})
    plant.controller.apply(EnterSample(signal="alkalinity", value=2.2, age=0.0))
    left = 40 - 24 - (2750 - 2200) / 50.04 / 2
    assert plant.run()["water"] == approx(left)
    plant.controller.apply(ConfirmDose(feed="soda"))
    assert plant.run()["water"] == approx(left)


def test_water_does_not_take_the_place_of_a_feed_that_is_cut_by_hand():
    plant = Plant(GUARDED, additives={"water": WATER})
    for sludge, grease, water in ((20, 0, 8), (0, 0, 0), (30, 4, 6)):
        feeds = amounts(plant, sludge=f"{sludge} m3/d", grease=f"{grease} m3/d")
        plant.controller.apply(SetMode(mode="manual", feeds=feeds))
        assert plant.run(2)["water"] == approx(water)


@pytest.mark.parametrize("own", [{}, {"feeds": None, "pump": pump("Feed", "m3/d", 40)}])
def test_nor_that_of_a_feed_that_is_cut_under_a_law_with_no_plan(own):
    law = {"kind": "balanced", "signal": "vfa", "setpoint": "8 mmol/L", "nominal": "24 m3/d"}
    vfa = {"vfa": {"node": "nsu=urn:plant;s=VFA", "unit": "mmol/L"}}
    plant = Plant(GUARDED, own, law=law, signals=vfa, additives={"water": WATER})
    assert plant.run(2, vfa=8.0)["water"] == approx(16)
    assert plant.run(2, ph=6.6)["water"] == approx(8)
