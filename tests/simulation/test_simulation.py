"""The same runs every time. `make hunt` tries fresh ones."""

import pytest
from hypothesis import Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.simulation import several
from tests.simulation.machine import SETTINGS, Machine


@pytest.mark.parametrize("number", range(24))
def test_what_was_asked_is_what_is_fed(number):
    """`make hunt SEED=number` shrinks a run that fails."""
    as_found = settings(SETTINGS, phases=[Phase.generate])
    run_state_machine_as_test(seed(number)(lambda: Machine()), settings=as_found)


@pytest.mark.parametrize("number", range(1, 7))
def test_the_rules_hold_for_every_pump_of_several(number):
    assert several.run(number) > 0.5
