"""The observers that need no kinetics: growth_rate, oxygen and uptake."""

import pytest

from benchmarks.papers.common import between, estimate_error, run

slow = pytest.mark.slow
PERIODS = [pytest.param("1 min", marks=slow), "30 min", "2 h"]


def assert_converged(result, observer, start, **tolerances):
    for name, tolerance in tolerances.items():
        assert estimate_error(result, observer, name, start) < tolerance, name


@pytest.mark.parametrize("period", PERIODS)
def test_growth_rate_converges_from_wrong_guesses_under_noise(period):
    result = run("growth_rate", period=period, emulator={"events": [], "duration": 40})
    assert result.estimates["growth_rate.growth_rate"][0] == 0.05
    # The substrate is a difference of two numbers 14 times its size, and their noise with it.
    assert_converged(result, "growth_rate", 30, growth_rate=0.05, biomass=0.02, substrate=0.2)


@pytest.mark.parametrize("period", PERIODS)
def test_oxygen_converges_from_wrong_guesses_under_noise(period):
    result = run("oxygen", period=period, emulator={"events": [], "duration": 10})
    assert result.estimates["oxygen.biomass"][0] == 0.5
    assert_converged(result, "oxygen", 5, growth_rate=0.05, biomass=0.02, substrate=0.1)


@pytest.mark.parametrize(("observer", "start"), [("growth_rate", 20), ("oxygen", 4)])
def test_they_follow_a_changing_culture_better_than_the_dilution_rate_does(observer, start):
    result = run(observer, period="15 min")
    late = between(result, start)
    truth = result.truth["growth_rate"][late]
    naive = ((result.feed[late] - truth) ** 2).mean() ** 0.5 / truth.mean()
    assert_converged(result, observer, start, growth_rate=naive / 2, biomass=0.02)


@pytest.mark.parametrize(
    ("example", "observer", "signal", "name"),
    [
        ("growth_rate", "growth_rate", "biomass", "growth_rate"),
        ("oxygen", "oxygen", "oxygen", "growth_rate"),
        ("sulphate", "uptake", "sulphate", "uptake"),
    ],
)
def test_without_noise_they_become_exact_even_after_an_outage(example, observer, signal, name):
    outage = {"at": 5, "kind": "sensor", "signal": signal, "fault": "bad", "duration": 2}
    result = run(example, period="2 h", emulator={"events": [outage], "noise": 0, "duration": 70})
    assert_converged(
        result,
        observer,
        65,
        **{name: 1e-4, "biomass": 1e-4, "substrate" if observer != "uptake" else "sulphide": 1e-4},
    )


def test_oxygen_is_not_fooled_by_a_change_of_air_flow():
    more_air = {"at": 6, "kind": "parameters", "scale": {"air_flow": 1.5}}
    result = run("oxygen", emulator={"events": [more_air], "noise": 0, "duration": 8})
    assert result.truth["oxygen"][-1] > 1.5 * result.truth["oxygen"][0]
    assert_converged(result, "oxygen", 5, biomass=0.01)


def test_growth_rate_needs_no_keys_and_then_leaves_the_substrate_out():
    result = run("growth_rate", period="2 h", observers={"growth_rate": {"k1": None}})
    assert set(result.estimates) == {"growth_rate.growth_rate", "growth_rate.biomass"}


@slow
@pytest.mark.parametrize("observer", ["growth_rate", "oxygen"])
def test_they_are_stable_when_stepped_every_second(observer):
    guesses = {"growth_rate": {"growth_rate": None}, "oxygen": {"biomass": 2.11}}[observer]
    emulator = {"events": [], "duration": "4 h"}
    result = run(observer, period="1 s", observers={observer: guesses}, emulator=emulator)
    assert_converged(result, observer, 0.1, growth_rate=0.1, biomass=0.03)
