"""The PLC's blocks, under random orders, meters and restarts."""

import json

import pytest

from tests.blocks.compiled import RECORD
from tests.blocks.interpreter import Block
from tests.blocks.stories import CYCLE, LONGEST, MAX_DOSE, SEEDS, STORIES, checksum


def lives(name):
    return (list(STORIES[name](Block(name), seed)) for seed in SEEDS)


@pytest.mark.parametrize("name", STORIES)
def test_the_interpreter_gives_what_openplcs_compiler_gave(name):
    assert checksum(Block, name) == json.loads(RECORD.read_text())[name], "see compiled.py"


@pytest.mark.parametrize(
    ("name", "is_on"),
    [
        ("DoseByAmount", lambda cycle: cycle.Motor),
        ("DoseBySwitch", lambda cycle: cycle.Motor),
        ("Watchdog", lambda cycle: not cycle.Silent),
    ],
)
def test_an_order_lasts_once_and_at_most_the_longest_time(name, is_on):
    """A restart may cost the timer the one cycle in which it happens."""
    longest_seen = 0
    for life in lives(name):
        allowed, ran, was_on = 0, 0, False
        for cycle in life:
            if cycle.is_ordered:
                allowed, ran = LONGEST, 0
            elif was_on and not is_on(cycle) and not cycle.is_restarted:
                allowed = 0
            allowed += CYCLE * (cycle.is_restarted and allowed > 0)
            was_on = is_on(cycle)
            ran += CYCLE * was_on
            assert not was_on or ran <= allowed
            longest_seen = max(longest_seen, ran)
    assert longest_seen >= LONGEST


def test_a_dose_by_amount_runs_until_it_is_metered_stopped_or_out_of_time():
    for life in lives("DoseByAmount"):
        left, time_left, is_undisturbed = 0.0, 0, True
        for cycle in life:
            if cycle.is_ordered:
                left, time_left, is_undisturbed = min(cycle.Amount, MAX_DOSE), LONGEST, True
            is_undisturbed &= not cycle.is_restarted
            left -= cycle.Metered if cycle.Metered > 0 else 0.0
            left = left if cycle.Amount > 0 else 0.0
            assert not cycle.Motor or left > 0
            assert not is_undisturbed or cycle.Motor == (left > 0 and time_left > 0)
            if is_undisturbed and time_left == 0:
                assert cycle.TimedOut == (left > 0)
            time_left -= CYCLE


def test_a_switched_dose_runs_only_while_it_is_asked_for_and_the_service_is_heard():
    for life in lives("DoseBySwitch"):
        for cycle in life:
            assert not cycle.Motor or (cycle.PumpOn and not cycle.Silent)
            assert not cycle.is_ordered or cycle.Motor or cycle.Silent


def test_a_switched_dose_waits_for_the_services_first_heartbeat():
    block, steps = Block("DoseBySwitch"), [(0, 1), (1, 1), (1, 1), (1, 0), (1, 1), (1, 0)]
    motor = [
        block.cycle(CYCLE * count, PumpOn=on, Silent=silent, LongestDose=LONGEST)["Motor"]
        for count, (on, silent) in enumerate(steps)
    ]
    assert motor == [False, False, False, True, False, False]


def test_a_dose_by_amount_has_a_longest_time_though_none_is_given():
    block, inputs = Block("DoseByAmount"), {"Amount": 10, "MaxDose": 20, "Metered": 0}
    block.cycle(0, Number=1, **inputs)
    motor = [block.cycle(60_000 * minute, Number=2, **inputs)["Motor"] for minute in range(60)]
    assert motor == [True] * 15 + [False] * 45


def test_the_watchdog_hears_every_beat_and_waits_out_its_patience():
    for life in lives("Watchdog"):
        time_left = 0
        for cycle in life:
            time_left = (
                LONGEST if cycle.is_ordered else (time_left - CYCLE) * (not cycle.is_restarted)
            )
            assert time_left <= 0 or not cycle.Silent


def test_a_rate_is_what_was_asked_within_the_limits_and_silence_only_lowers_it():
    for life in lives("FeedByRate"):
        for cycle in life:
            most = cycle.SafeFeed if cycle.Silent else cycle.MaxFeed
            asked = min(cycle.asked, most) if cycle.asked > 0 else 0.0
            assert cycle.Demand == (asked if cycle.Remote else cycle.LocalFeed)
