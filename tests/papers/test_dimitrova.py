import pytest

from benchmarks.papers import dimitrova
from benchmarks.papers.common import run
from controller_service.studies.scores import score


def few_and_all(few, count):
    return [range(few), pytest.param(range(few, count), marks=pytest.mark.slow)]


def test_the_yardsticks_match_the_closed_forms():
    assert dimitrova.most_methane({}) == pytest.approx(38.3852, abs=1e-4)
    for bod, dilution in ((15, 0.660857), (20, 0.777233), (30, 0.930229)):
        assert dimitrova.holding({}, bod) == pytest.approx(dilution, abs=1e-6)


@pytest.mark.parametrize(("example", "settling"), [("fixed_gain", 6.4), ("am2", 11.4)])
def test_both_feedbacks_reach_the_reference_state_in_the_reference_time(example, settling):
    result = run(example)
    state = {"s1": 3.40058, "x1": 0.778617, "s2": 10.76385, "x2": 0.140355, "methane": 36.8172}
    assert {name: result.truth[name][-1] for name in state} == pytest.approx(state, rel=1e-4)
    assert result.output[-1] == pytest.approx(0.777233, rel=1e-4)
    assert result.controller.view.law.terms()["beta"] == pytest.approx(0.0211106, rel=1e-4)
    assert score(result).settling_time == pytest.approx(settling, abs=0.1)


@pytest.mark.parametrize("kind", ["fixed_gain", "adaptive_gain"])
@pytest.mark.parametrize("seeds", few_and_all(4, 200), ids=["few", "all"])
def test_both_feedbacks_converge_on_random_plants_from_random_starts(kind, seeds):
    assert [seed for seed in seeds if dimitrova.convergence(kind, seed)[1] > 1e-4] == []


@pytest.mark.parametrize("variant", dimitrova.VARIANTS)
@pytest.mark.parametrize("seeds", few_and_all(2, 40), ids=["few", "all"])
@pytest.mark.slow
def test_the_search_reaches_99_percent_in_120_days_and_again_after_a_jump(variant, seeds):
    period = "30 min" if variant == "beta" else "1 h"
    found = {seed: min(dimitrova.shares(variant, seed, period=period)) for seed in seeds}
    assert {seed: share for seed, share in found.items() if share < 0.99} == {}


@pytest.mark.slow
def test_a_jump_in_the_middle_of_the_search_does_not_mislead_it():
    assert min(dimitrova.shares("beta", seed, jump=35)[1] for seed in range(10)) >= 0.99
