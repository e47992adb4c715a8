import pytest

from benchmarks.papers import neria
from benchmarks.papers.common import between, run
from controller_service.studies.scores import score
from tests.configs import make_reactor


@pytest.mark.parametrize("which", neria.SCENARIOS)
@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_linearizing_has_a_lower_itse_than_the_imc_pi(which, noise):
    ours, pi = (score(neria.scenario(which, name, noise)).itse for name in ("linearizing", "pi"))
    assert ours < pi


def test_the_pi_example_is_tuned_from_the_plants_own_step_test():
    settings = make_reactor("pi").controller().view.law.settings
    measured = neria.step_test()
    assert (settings.step_gain, settings.step_time_constant) == pytest.approx(measured, rel=0.005)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_sulphate_settles_twice_with_the_uptake_within_2_percent(noise):
    result = run("sulphate", emulator={"noise": noise})
    for start, level, hourly in ((12, 2.5, 0.025735), (27, 0.55, 0.0132759)):
        late = between(result, start, start + 3)
        assert result.truth["sulphate"][late].mean() == pytest.approx(level, rel=0.005)
        assert result.output[late].mean() == pytest.approx(24 * hourly, rel=0.01)
        for name in ("uptake", "biomass", "sulphide"):
            estimate = result.estimates[f"uptake.{name}"][late]
            assert estimate.mean() == pytest.approx(result.truth[name][late].mean(), rel=0.02)
    assert result.estimates["uptake.uptake"][late] == pytest.approx(
        result.truth["uptake"][late], rel=0.02
    )
