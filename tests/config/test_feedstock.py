"""Feeds in the units of a logbook. The reactor holds 10 L."""

import pytest
from pytest import approx

from controller_service.errors import InputError
from tests.configs import dosed_reactor

SILAGE = {"kind": "maize_silage", "vs": "30 %", "cod": "400 g/kg", "density": "0.8 kg/L"}


@pytest.mark.parametrize(
    "feed", ["2.4 gVS/L/d", "2.4 kgVS/m3/d", "3.2 kgCOD/m3/d", "80 g/d", "0.00008 t/d", "100 d"]
)
def test_all_of_these_are_100_ml_a_day(feed):
    reactor = dosed_reactor("hand", feedstock=SILAGE, law={"feed": feed})
    assert reactor.control.law_settings.feed == approx(0.01)


def test_a_mix_counts_by_fresh_mass():
    mix = [SILAGE, {"kind": "cattle_slurry", "vs": "60 g/L", "share": 3}]
    reactor = dosed_reactor("hand", feedstock=mix, law={"feed": "48 gVS/d"})
    assert reactor.control.law_settings.feed == approx(0.0425)  # 100 g and 300 g: 125 and 300 mL


@pytest.mark.parametrize(
    ("feedstock", "cause"),
    [
        (None, "needs a feedstock with its vs"),
        ({"kind": "maize"}, "maize_silage"),
        ({"kind": "food_waste", "vs": "0.3"}, "needs its unit"),
        ({"kind": "food_waste", "vs": "130 %"}, "from 0 to 1000"),
        ([SILAGE, SILAGE], "same name"),
    ],
)
def test_a_feedstock_that_cannot_be_meant_is_refused(feedstock, cause):
    with pytest.raises(InputError, match=cause):
        dosed_reactor("hand", feedstock=feedstock)
