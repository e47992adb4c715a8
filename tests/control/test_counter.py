"""A running total becomes a flow. Here a count is 1, and time is in days."""

import math
import random

import pytest
from pytest import approx

from controller_service.control import EnterSample, Reading
from controller_service.control.signals.counter import Counter
from controller_service.control.signals.readings import SignalRules, Signals
from tests.configs import dosed_reactor

SCAN = 1 / 1440


def flows(totals, rollover=0.0):
    counter = Counter(rollover, 1e6)
    found = []
    for total in totals:
        found.append(counter.skip(SCAN) if total is None else counter.update(total, SCAN))
    return found


def counts(per_day, days):
    return [math.floor(per_day * SCAN * n) for n in range(round(days / SCAN))]


@pytest.mark.parametrize("per_day", [4, 30, 500, 20_000])
def test_coarse_counts_give_a_smooth_flow_with_the_right_mean(per_day):
    last = flows(counts(per_day, 6))[-2880:]
    assert sum(last) / len(last) == approx(per_day, rel=0.01)
    assert 0.8 * per_day < min(last) <= max(last) < 1.2 * per_day


@pytest.mark.parametrize(("step", "band"), [(1e-9, 1e-6), (1, 0.3)])
def test_uneven_scans_do_not_shake_the_flow(step, band):
    counter, dice, time, found = Counter(0.0, 1e6), random.Random(1), 0.0, []
    for _ in range(2000):
        time += (dt := dice.choice((0, 5, 15, 30)) * SCAN)
        found.append(counter.update(20 * time // step * step, dt))
    assert found[100:] == approx([20] * 1900, rel=band)


def test_no_count_is_lost_at_a_rollover():
    totals = counts(500, 3)
    assert flows([total % 256 for total in totals], 256) == flows(totals)


@pytest.mark.parametrize(
    "mishap",
    [
        lambda n, total: total - 1000 * (n >= 2880),  # a reset
        lambda n, total: 0 if 2880 <= n < 2885 else total,  # a PLC that shows zero as it starts
        lambda n, total: None if 2880 <= n < 3500 else total,  # a gap
        lambda n, total: total + 1e9 * (n >= 2880),  # a new total is typed in
    ],
)
def test_a_mishap_of_the_counter_is_no_change_of_the_flow(mishap):
    found = flows([mishap(n, total) for n, total in enumerate(counts(500, 3))])[1440:]
    assert all(400 < flow < 600 for flow in found if flow is not None)


@pytest.mark.parametrize("per_day", [50, 10_000])
@pytest.mark.parametrize("rollover", [0, 65_536])
@pytest.mark.parametrize("scans", [1, 5])
@pytest.mark.parametrize("wrong", [0, 20_000, 57_000, 61_000, 65_535])
def test_a_wrong_reading_invents_no_gas_and_loses_none(per_day, rollover, scans, wrong):
    totals = [58_000 + total for total in counts(per_day, 0.7)]
    right = flows(totals, rollover)[200:]
    totals[250 : 250 + scans] = [wrong] * scans
    found = flows(totals, rollover)[200:]
    assert max(found) < 1.3 * per_day
    assert sum(found) == approx(sum(right), rel=0.002)


def test_a_zero_that_lasts_is_no_rollover():
    totals = [58_000 + total for total in counts(5000, 1)]
    totals[300:400] = [0] * 100
    found = flows(totals, 65_536)[100:]
    assert (max(found), found[-1]) == approx((5000, 5000), rel=0.05)


def test_a_real_burst_is_counted_whole():
    totals = [total + 300 * (n >= 1000) for n, total in enumerate(counts(500, 2))]
    assert sum(flows(totals)[720:]) * SCAN == approx(1.5 * 500 + 300, rel=0.005)


@pytest.mark.parametrize(("is_fed", "flat_after"), [(True, 121), (False, None)])
def test_a_counter_that_sticks_in_a_fed_reactor_is_flat(is_fed, flat_after):
    rules = {"methane": SignalRules(counter=True, flat_for=120.5 * SCAN)}
    signals, totals, found = Signals(rules), counts(14_400, 0.1), []
    for total in totals + totals[-1:] * 200 + [totals[-1] + 10]:
        signals.update({"methane": Reading(total / 1000)}, SCAN, is_fed)
        found.append(signals.states["methane"].quality)
    stuck = found[len(totals) - 1 :]
    assert (stuck.index("flat") if "flat" in stuck else None, found[-1]) == (flat_after, "good")


def test_the_flow_falls_when_the_counts_stop():
    totals = counts(100, 2)
    assert flows(totals + totals[-1:] * 360)[-1] < 1


def test_hours_without_a_count_are_no_flat_sensor_and_a_sample_gives_the_composition():
    gas = {"unit": "NmL", "counter": "total", "methane_percent": "ch4"}
    signals = {"methane": gas, "ch4": {"manual": True, "unit": "%", "expires": "8 d"}}
    reactor = dosed_reactor("hand", signals=signals)
    controller, tag = reactor.controller(), reactor.tags["methane"]
    controller.apply(EnterSample(signal="ch4", value=60))
    found = []
    for total in counts(4, 5):  # 100 NmL every six hours
        readings = {"methane": Reading(tag.to_canonical(100 * total)), "ph": Reading(7.2)}
        controller.step(readings, SCAN)
        assert "signal.methane" not in controller.view.alarms
        found.append(controller.view.signals["methane"].value)
    assert sum(found[-1440:]) / 1440 == approx(0.6 * 400 / 22.414 / 10, rel=0.01)
