"""Alkali of 1 mol/L for 500 m3: each mmol/L takes half a cubic metre."""

import math

import pytest
from pytest import approx

from controller_service.config import ConfigError
from controller_service.control import ConfirmDose, EnterSample, LosePlant, SetMode
from controller_service.runtime.edits import Edit, meaning_of
from tests.codigestion import M3, Plant, by_hand

AIM = 1.1 * 2500


def soda(**keys):
    return {"additives": {"soda": keys}}


def result(plant, milligrams, age=0.0):
    sample = EnterSample(signal="alkalinity", value=milligrams / 1000, age=age, doubtful=False)
    plant.controller.apply(sample)


def needed(milligrams):
    return (AIM - milligrams) / 50.04 * M3 / 1000


def test_the_shortfall_goes_in_once_and_a_healthy_digester_gets_none():
    plant = Plant()
    result(plant, 2600)
    plant.run(48)
    assert plant.given["soda"] == 0
    result(plant, 2200)
    plant.run(60)
    assert plant.given["soda"] == approx(needed(2200), rel=1e-3)
    assert [fact.subject for fact in plant.controller.view.facts if fact.kind == "addition"] == [
        "alkali"
    ]


def test_no_more_than_the_daily_max_goes_in():
    plant = Plant(soda(daily_max="2 m3"))
    result(plant, 1500)
    plant.run(23)
    assert plant.given["soda"] == approx(2)
    assert "daily_max" in plant.alarm("alkali.soda")


def test_it_ends_at_the_limit_of_sodium():
    plant = Plant(soda(sodium_max="0.1 g/L"), feeds={"sludge": {"plan": "1 m3/d"}})
    result(plant, 1500)
    plant.run(12)
    assert plant.given["soda"] == approx(100 / 22.99 * M3 / 1000, rel=0.01)
    assert "sodium_max" in plant.alarm("alkali.soda")


@pytest.mark.parametrize("ph", [math.nan, 15.0])
def test_it_stops_at_once_when_the_ph_that_it_goes_by_is_bad(ph):
    plant = Plant(soda(alkalinity_low=None, ph_low=6.9), law={"kind": "constant"})
    assert plant.run(2, ph=6.7)["soda"] > 0
    assert plant.run(ph=ph)["soda"] == 0


def test_an_old_result_a_high_ph_and_any_mode_but_auto_give_none():
    old, high, manual = Plant(), Plant(), Plant()
    result(old, 1500, age=3.5)
    for plant in (high, manual):
        result(plant, 1500)
    manual.controller.apply(SetMode(mode="manual"))
    assert [plant.run(3, ph=ph)["soda"] for plant, ph in ((old, 7), (high, 7.9), (manual, 7))] == [
        0
    ] * 3


def test_a_signal_that_does_not_answer_ends_it_until_somebody_chooses_auto():
    plant = Plant()
    for day in range(12):
        result(plant, 2200 + day % 2)
        plant.run(24)
    assert "does not rise" in plant.alarm("alkali.soda")
    assert plant.given["soda"] < 7 * needed(2200)
    plant.controller.apply(SetMode(mode="auto"))
    assert plant.run(2)["soda"] > 0


def test_by_hand_it_is_a_dose_that_counts_from_when_it_went_in():
    """The sample is taken hours after the round was due, and before the alkali goes in."""
    plant = Plant(soda(pump=by_hand("20 m3/d", every="1 d")))
    plant.run(6)
    result(plant, 2200)
    plant.run()
    view = plant.controller.view.of("soda")
    assert (view.dose.status, M3 * view.dose.amount) == ("due", approx(needed(2200)))
    plant.controller.apply(ConfirmDose(feed="soda"))
    plant.run(24)
    assert (view.dose.number, view.dose.amount) == (2, approx(0, abs=1e-9))


METERED = soda(pump={"readback": "nsu=urn:plant;s=Flow"})


@pytest.mark.parametrize("readings", [{"feed.soda": 0.0}, {"feed.soda": 2 / M3}, {"pump.soda": 0}])
def test_a_meter_or_a_tag_that_shows_too_little_brings_no_more(readings):
    plant = Plant(METERED if "feed.soda" in readings else {})
    result(plant, 2200)
    plant.run(**dict.fromkeys(readings, 0.0))
    plant.run(6, **readings)
    plant.run(60, **dict.fromkeys(readings, 0.0))
    assert plant.given["soda"] == approx(needed(2200), rel=1e-3)
    assert M3 * plant.controller.view.of("soda").runs[0].amount == approx(needed(2200), rel=1e-3)


def test_a_dose_that_the_meter_does_not_show_is_not_given_again():
    dosing = {"by": "amount", "every": "6 h", "unit": "L", "start": "nsu=urn:plant;s=Start"}
    plant, count, doses = Plant(METERED, soda(pump={"max": "40 m3/d", "dosing": dosing})), 0, []
    result(plant, 2200)
    for _ in range(60):
        plant.run(**{"feed.soda": 0.0, "dose_counter.soda": count})
        if (dose := plant.decision.lines["soda"].dose).counter:
            count, doses = dose.counter, [*doses, M3 * dose.amount]
    assert sum(doses) == approx(needed(2200), rel=1e-3)


def test_a_dose_that_is_sent_again_is_no_more_than_is_lacking_by_then():
    dosing = {"by": "amount", "every": "6 h", "unit": "L", "start": "nsu=urn:plant;s=Start"}
    plant = Plant(soda(pump={"max": "40 m3/d", "dosing": dosing}))
    result(plant, 2200)
    plant.run(**{"dose_counter.soda": 7})
    assert M3 * plant.decision.lines["soda"].dose.amount == approx(needed(2200), rel=1e-3)
    plant.controller.apply(LosePlant(reason="lost"))  # before the PLC has taken it
    result(plant, 2400)
    plant.run()
    dose = plant.decision.lines["soda"].dose
    assert (dose.counter, M3 * dose.amount) == (8, approx(needed(2400), rel=1e-3))


def test_the_zero_of_a_meter_is_no_addition():
    plant = Plant(METERED)
    result(plant, 4000)
    plant.run(48, **{"feed.soda": 0.05 / M3})
    assert not plant.controller.view.of("soda").runs


@pytest.mark.parametrize("later", [12.5, math.nan])
def test_a_high_ph_stands_when_its_probe_fails(later):
    plant = Plant(law={"kind": "constant"})
    result(plant, 2200)
    plant.run(2, ph=8.2)
    plant.run(6, ph=later)
    assert plant.given["soda"] == 0
    assert plant.run(2, ph=7.2)["soda"] > 0


def test_a_high_ph_counts_while_it_is_in_doubt():
    plant = Plant(signals={"ph": {"node": None, "manual": True}})
    plant.readings = {}
    for age, ph in ((1, 7.0), (0, 8.3)):
        plant.controller.apply(EnterSample(signal="ph", value=ph, age=age))
    result(plant, 2200)
    assert plant.run(2)["soda"] == 0


def test_ph_high_needs_its_signal():
    with pytest.raises(ConfigError, match="ph_high needs the signal ph"):
        Plant(soda(ph_high=7.5), signals={"ph": None}, law={"kind": "constant"})


def test_what_has_gone_in_keeps_its_litres_when_the_volume_is_corrected():
    """The 2 m3 that have gone in count towards what a reactor of 400 m3 lacks."""
    before, after = Plant(soda(daily_max="2 m3")), Plant(volume="400 m3")
    result(before, 2200)
    before.run(12)
    meanings = meaning_of(before.reactor), meaning_of(after.reactor)
    edit = Edit.between(*meanings, after.reactor.control.catalogue)
    after.controller.restore(edit.carry_state(before.controller.save()))
    after.run(24)
    assert 2 + after.given["soda"] * 400 / M3 == approx(needed(2200) * 400 / M3, rel=1e-3)
