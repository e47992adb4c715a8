import itertools
import subprocess
import sys

import pytest

from tests.waiting import exit_status, until, usable_seconds


def true_at(call):
    calls = itertools.count(1)
    return lambda: next(calls) >= call


def test_a_wait_runs_out_on_its_own_clock_and_not_on_the_wall():
    assert until(true_at(10), 0.001, clock=lambda: 0.0)
    with pytest.raises(TimeoutError):
        until(true_at(10), 0.001, clock=itertools.count().__next__)


def test_a_wait_lasts_as_long_as_there_is_progress():
    steps, clock = itertools.count().__next__, itertools.count().__next__
    assert until(true_at(10), 0.001, progress=steps, clock=clock)


def test_the_clock_counts_what_a_child_has_used():
    before = usable_seconds()
    work = "import time\nwhile time.process_time() < 0.3: pass"
    assert exit_status(subprocess.Popen([sys.executable, "-c", work])) == 0
    assert usable_seconds() - before >= 0.25
