"""Alkali of 1 mol/L for 500 m3: each mmol/L takes half a cubic metre."""

import math

import pytest
from pytest import approx

from controller_service.control import ConfirmDose, EnterSample, SetMode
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
