import pytest

from benchmarks.papers import rincon
from controller_service.studies.scores import score
from tests.configs import reactor_table

slow = pytest.mark.slow


def iae(name, noise=0.0):
    return score(rincon.scenario(name, noise)).iae


@pytest.mark.parametrize(
    ("name", "noise", "printed"),
    [
        ("normal_form", 0.02, 240.11),
        pytest.param("normal_form", 0.0, 240.11, marks=slow),
        pytest.param("normal_form, trained", 0.02, 240.11, marks=slow),
        pytest.param("pole_placement", 0.0, 423.88, marks=slow),
        pytest.param("pole_placement", 0.02, 423.88, marks=slow),
        pytest.param("pole_placement, trained", 0.02, 423.88, marks=slow),
        # A separate implementation, with other estimator settings.
        pytest.param("normal_form, gain 0.2", 0.0, 216, marks=slow),
        pytest.param("normal_form, gain 1", 0.0, 58.5, marks=slow),
    ],
)
def test_the_error_is_below_the_published_one(name, noise, printed):
    assert iae(name, noise) < printed


@pytest.mark.parametrize(
    ("name", "noise", "reference"),
    [
        ("pi", 0.0, 37.3),
        pytest.param("pi", 0.02, 104, marks=slow),
        pytest.param("pi, gain 1 and 0.5 d", 0.0, 25.7, marks=slow),
        pytest.param("pi, gain 1 and 0.5 d", 0.02, 199, marks=slow),
    ],
)
def test_pi_agrees_with_a_separate_implementation_of_the_scenario(name, noise, reference):
    assert iae(name, noise) == pytest.approx(reference, rel=0.03)


@pytest.mark.parametrize(
    "examples",
    [
        ("rincon", "rincon_linear", "rincon_pi"),
        ("normal_form", "pole_placement"),
        ("max_methane", "max_methane_bod"),
        ("self_tuning", "constant"),
        ("sulphate", "pi"),
        ("am2", "fixed_gain"),
    ],
)
def test_examples_that_are_compared_share_their_scenario(examples):
    first, *others = (
        {key: value for key, value in reactor_table(name)["emulator"].items() if key != "score"}
        for name in examples
    )
    assert all(other == first for other in others)
