"""From a meter's readings to dry methane. The vapour pressures are those of the steam tables."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller_service.control import Reading
from controller_service.control.signals.gas import GasMeter, Total, intervals_of
from controller_service.errors import InputError
from tests.configs import make_reactor
from tests.control.scans import FIXED, Scanner


@pytest.mark.parametrize(
    ("celsius", "pressure", "is_wet", "factor"),
    [
        (37.0, 1013.25, False, 0.881),
        (37.0, 1013.25, True, 0.826),
        (20.0, 950.0, True, (950 - 23.39) / 1013.25 * 273.15 / 293.15),
        (55.0, 1013.25, True, (1013.25 - 157.6) / 1013.25 * 273.15 / 328.15),
    ],
)
def test_gas_is_corrected_to_dry_normal_conditions(celsius, pressure, is_wet, factor):
    meter = GasMeter(100.0, celsius, pressure, is_wet, is_normal=False)
    assert meter.factor(lambda _: None) == approx(factor, abs=5e-4)


def test_a_tag_is_corrected_by_the_signals_that_it_names():
    methane = {"unit": "L/d", "wet": True, "temperature": "warmth", "pressure": "1 atm"}
    signals = {"methane": methane, "warmth": {"node": "ns=2;s=T", "unit": "°F"}}
    rig = Scanner(law=FIXED, volume="1000 L", signals=signals)
    rig.scan(methane=10.0, warmth=98.6)
    assert rig.controller.view.signals["methane"].value == approx(8.26, abs=0.005)
    rig.scan(warmth=Reading(float("nan"), "bad"))
    assert rig.controller.view.signals["methane"].value == approx(8.26, abs=0.005)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"wet": True}, "temperature"),
        ({"temperature": "310 °C"}, "from -20 to 90"),
        ({"temperature": "37 °C", "pressure": "20 mbar"}, "absolute pressure"),
        ({"temperature": "warmth"}, "no signal is named"),
    ],
)
def test_a_condition_that_cannot_be_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_reactor(volume="1000 L", signals={"methane": {"unit": "L/d", **keys}})


def flows(*totals, rollover=0.0):
    readings = [each if isinstance(each, Total) else Total(*each) for each in totals]
    return [(start, flow) for start, _, flow in intervals_of(readings, rollover)]


def test_a_weekends_gas_is_spread_over_its_days():
    assert flows((4, 100), (5, 120), (8, 165)) == [(4, 20), (5, 15)]


def test_a_reset_loses_one_interval_and_a_wrap_none():
    before = [(day, 900 + 20 * day) for day in range(4)]
    after = [flow for _, flow in flows(*before, (4, 7), (5, 27), (6, 47))]
    assert after == [20, 20, 20, None, 20, 20]
    assert flows((0, 990), (1, 10), rollover=1000) == [(0, 20)]


def test_a_meter_that_is_replaced_at_a_reading_loses_nothing():
    assert flows((0, 80), Total(1, 0, is_reset=True), (1, 100), (2, 25)) == [(0, 20), (1, 25)]


def test_a_new_meter_that_shows_more_invents_no_gas():
    before = [(day, 20 * day) for day in range(4)]
    assert flows(*before, (4, 5000), (5, 5020))[3:] == [(3, None), (4, 20)]
    assert flows(*before, Total(4, 90, is_reset=True))[3:] == [(3, None)]
    assert flows(*before, Total(4, 260, is_confirmed=True))[3:] == [(3, 200)]


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    gas=st.lists(st.floats(15, 25), min_size=10, max_size=20),
    place=st.integers(3, 7),
    slip=st.sampled_from([0.1, 10]),
)
def test_a_slip_of_the_decimal_point_changes_no_sum(gas, place, slip):
    totals = [Total(day, 1000 + sum(gas[:day])) for day in range(len(gas) + 1)]
    totals[place] = totals[place]._replace(total=slip * totals[place].total)
    assert sum((end - start) * flow for start, end, flow in intervals_of(totals)) == approx(
        sum(gas)
    )
