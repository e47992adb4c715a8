"""The tables of several feeds and of additives."""

import pytest
from pytest import approx

from controller_service.config import ConfigError
from tests.codigestion import pump, reactor_of

GREASE, SODA = "feeds.grease", "additives.soda"


def nested(key, value):
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


def test_the_laws_plan_is_the_sum_and_the_feedstock_is_that_of_the_mix():
    reactor = reactor_of()
    assert reactor.control.law_settings.feed == approx(24 / 500)
    assert reactor.units.feed_contents["gVS"] == approx(1200 / 24)


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        (f"{GREASE}.pump.node", "nsu=urn:plant;s=Sludge", "is also reactors.pilot.feeds.sludge"),
        (f"{SODA}.pump.node", "nsu=urn:plant;s=Heartbeat", "exactly one writer"),
        ("pump", pump("Own", "L/d", 5), "each feed has its own pump"),
        ("law.feed", "20 m3/d", "is the sum of the feeds' plans"),
        ("volume", None, "volume: is required"),
        (f"{GREASE}.plan", None, "plan: is required"),
        (f"{GREASE}.plan", "4", "needs its unit"),
        (f"{GREASE}.plan", "-4 m3/d", "below zero"),
        (f"{GREASE}.plan", "11 m3/d", "more than the pump's max, 10 m3/d"),
        (f"{GREASE}.cut_frist", True, "cut_first"),
        (f"{GREASE}.feedstock", None, "every feed needs a feedstock"),
        (f"{SODA}.strength", None, "needs its strength"),
        (f"{SODA}.strength", "10 %", 'such as "1 mol/L"'),
        (f"{SODA}.alkalinity_low", None, "needs alkalinity_low or ph_low"),
        (f"{SODA}.alkalinity_low", "2500", "needs its unit"),
        (f"{SODA}.alkalinity_low", "2500 g/L", "must be from"),
        (f"{SODA}.plan", "5 L/d", "alkali has no plan"),
        (f"{SODA}.pump.safe", "5 L/d", "falls back to zero"),
        (f"{SODA}.what", "water", 'goes with what = "alkali"'),
        ("signals.alkalinity", None, "needs the signal alkalinity"),
        ("programme.steps", [{"feeds": {"greese": "1 m3/d"}}], "no feed 'greese'"),
        ("programme.steps", [{"feeds": {"grease": "11 m3/d"}}], "more than the pump's max"),
    ],
)
def test_a_mistake_is_one_problem_that_names_its_cause(key, value, problem):
    with pytest.raises(ConfigError) as error:
        reactor_of(nested(key, value))
    (found,) = error.value.problems
    assert problem in found


@pytest.mark.parametrize("unit", ["mg/L", "g/L", "mmol/L", "mg HCO3/L", "mg CaCO3/L"])
@pytest.mark.parametrize("low", ["2502 mg/L", "50 meq/L", "3051 mg HCO3/L"])
def test_the_limit_of_alkalinity_is_the_same_in_every_unit(unit, low):
    reactor = reactor_of(
        nested("signals.alkalinity.unit", unit), nested(f"{SODA}.alkalinity_low", low)
    )
    assert reactor.control.additives["soda"].additive.alkali.alkalinity_low == approx(50)
