"""One case of each of `make feeds`, on ADM1."""

import pytest

from benchmarks.feeds import grease, lost_buffer
from tests.extras import needs_adm1

pytestmark = needs_adm1


@pytest.mark.parametrize("by_hand", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_alkali_keeps_a_digester_that_loses_its_buffer_on_plan(by_hand):
    case = lost_buffer.Case("sludge", by_hand, "lost buffer", seed=1, days=130)
    without, dosed = (lost_buffer.run(case, has_alkali) for has_alkali in (False, True))
    assert (without.is_lost, dosed.is_lost) == (by_hand, False)
    assert without.fed < 0.99 < dosed.fed


def test_a_healthy_digester_gets_no_alkali():
    assert lost_buffer.run(lost_buffer.Case("sludge", False, "gas meter", 1, 80), True).alkali == 0


def test_grease_that_is_cut_first_leaves_the_sludge_and_the_digester_whole():
    case = grease.draw("a stronger batch", 106)
    alike, first = (grease.run(case, cut_first) for cut_first in (False, True))
    assert not first.is_lost
    assert first.sludge > max(alike.sludge, 0.9)
