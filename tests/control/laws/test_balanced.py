"""The law by itself: samples in, feed out."""

import math
import random

import pytest

from controller_service.control.component import Context, Sample
from controller_service.control.laws.balanced import Balanced, BalancedSettings
from controller_service.errors import InputError
from tests.configs import make_reactor

HOUR = 1 / 24


class Bench:
    """Holds VFA at 35 mmol/L, the default headroom, so that w = 1/2. The nominal feed is 0.1."""

    def __init__(self, period=HOUR, every=1.0, **settings):
        settings = {"signal": "vfa", "setpoint": 35.0, "nominal": 0.1, **settings}
        context = Context(period, 0.0, 0.3, {"vfa": "mmol/L", "methane": "mmol/L/d"})
        self.law = Balanced(BalancedSettings(**settings), context)
        self.period, self.stride = period, max(round(every / period), 1)
        self.steps, self.feed = 0, 0.1

    def sample(self, vfa=35.0, methane=40.0, **changes):
        values = {"vfa": vfa} if methane is None else {"vfa": vfa, "methane": methane}
        since = self.steps % self.stride
        fields = {
            "dt": self.period if self.steps else 0.0,
            "feed": self.feed,
            "fresh": set() if since else {"vfa"},
            "ages": {"vfa": since * self.period},
            "high": 0.3,
        }
        return Sample(values, **fields | changes)

    def run(self, days, **sample):
        for _ in range(max(round(days / self.period), 1)):
            self.feed = min(self.law.step(self.sample(**sample)), 0.3)
            self.steps += 1
        return self.feed


def test_it_feeds_nominal_at_the_setpoint():
    assert Bench().run(5) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("every", "gain"), [(HOUR, 5 / 4 + 1 / (1 + 0.1 / 24)), (1.0, 2.5 / 577 + 1 / 1.1)]
)
def test_the_gain_follows_the_sampling_interval(every, gain):
    bench = Bench(every=every)
    feed = bench.run(4, vfa=38.5, methane=None, in_control=False)
    assert feed == pytest.approx(0.1 * (1 - 0.1 * gain))


@pytest.mark.parametrize("period", [1 / 1440, HOUR / 4, 2 * HOUR])
def test_the_base_decays_at_the_same_rate_at_any_period(period):
    bench = Bench(period)
    bench.run(4, vfa=38.5, methane=None)
    rate = 0.1 * (2.5 / 577 + 1 / 1.1) / (7.5 + 0.5)
    assert bench.law.terms()["base"] == pytest.approx(0.1 * math.exp(-4 * rate), rel=2e-3)


def test_an_old_result_counts_twice_its_age():
    bench = Bench()
    bench.run(3, ages={"vfa": 0.25})
    assert bench.law.terms()["lag"] == pytest.approx(1.5)


def test_a_corrected_lab_entry_does_not_pass_for_an_analyser():
    bench = Bench(period=HOUR / 12)
    bench.run(3 + HOUR / 12)
    bench.run(0, vfa=40.0, fresh={"vfa"}, ages={"vfa": 0.0})
    assert bench.law.terms()["lag"] == pytest.approx(1.0)


@pytest.mark.parametrize("methane", [26.0, 70.0])
def test_an_unexplained_move_of_methane_cuts_the_feed_before_any_sample(methane):
    bench = Bench()
    bench.run(3.1)
    assert bench.run(2 * HOUR, methane=methane) < 0.075


def test_the_brake_can_be_switched_off():
    bench = Bench(brake=False)
    bench.run(3)
    assert bench.run(0.5, methane=10.0) == pytest.approx(0.1)


def test_only_a_low_signal_releases_the_brake():
    brakes = []
    for vfa in (35.0, 17.5):
        bench = Bench()
        bench.run(3)
        bench.run(1, methane=26.0)
        pulled = bench.law.terms()["brake"]
        bench.run(5, vfa=vfa, methane=None)
        brakes.append(bench.law.terms()["brake"] / pulled)
    assert brakes[0] == pytest.approx(math.exp(-5 * 0.1 / 5))
    assert brakes[1] < 0.05


def test_methane_that_follows_the_feed_hardly_touches_the_brake():
    bench, gas = Bench(), 40.0
    bench.run(3)
    for feed in [0.04] * 48 + [0.15] * 48:
        gas += (400 * feed - gas) * -math.expm1(-HOUR / 0.25)
        bench.run(0, methane=gas, feed=feed, in_control=False)
        assert bench.law.terms()["brake"] < 0.05


@pytest.mark.parametrize("gap", [{"methane": None}, {"methane": 20.0, "resumed": True}])
def test_methane_is_not_compared_across_a_gap(gap):
    bench = Bench()
    bench.run(3)
    bench.run(0, **gap)
    assert bench.run(1, methane=20.0) == pytest.approx(0.1)


def test_a_noisy_meter_widens_the_band():
    bench, dice = Bench(), random.Random(1)
    for _ in range(24 * 30):
        bench.run(0, methane=40 * (1 + 0.1 * dice.gauss(0, 1)))
    # Its scatter alone is wider than methane_band.
    assert 1.5 * math.sqrt(bench.law.state.scatter) > 0.06


@pytest.mark.parametrize("limit", [{"in_control": False}, {"high": 0.1}])
def test_nothing_winds_up(limit):
    bench = Bench()
    bench.run(30, vfa=5.0, methane=None, **limit)
    assert bench.law.terms()["base"] == pytest.approx(0.1)


@pytest.mark.parametrize("vfa", [10.0, 35.0, 38.0])
@pytest.mark.parametrize("output", [0.01, 0.1, 0.25])
def test_it_takes_over_without_a_bump(vfa, output):
    bench = Bench()
    bench.run(2, vfa=vfa, in_control=False)
    sample = bench.sample(vfa=vfa, dt=0.0, in_control=False)
    bench.law.align(sample, output)
    assert bench.law.step(sample) == pytest.approx(output)


def test_a_trickle_in_manual_is_not_kept_for_weeks():
    bench = Bench()
    bench.run(2, vfa=3.0, methane=None, in_control=False)
    bench.law.align(bench.sample(vfa=3.0), 0.002)
    assert bench.run(2, vfa=10.0, methane=None) > 0.1


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ({"signal": "methane"}, "overfeeding raises"),
        ({"nominal": 340}, "more than the pump's max"),
        ({"nominal": 0}, "nominal"),
    ],
)
def test_settings_that_cannot_work_are_refused(law, cause):
    with pytest.raises(InputError, match=cause):
        make_reactor("balanced", law=law)
