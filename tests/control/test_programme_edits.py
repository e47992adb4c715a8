"""An edit keeps the running step. Feeds are in gVS/L/d, and each step holds for two days."""

import json

import pytest
from pytest import approx

from controller_service.control import CommandError, SetMode, SetProgramme
from tests.control.test_programme import Follower, step, weekly


def steps_of(*values):
    """A value may come with a name, as in (2, "shock")."""
    named = [value if isinstance(value, tuple) else (value, None) for value in values]
    return [step(x, hold="2 d", **({"name": name} if name else {})) for x, name in named]


def load(follower, *values, ids=(), **keys):
    plan = Follower(*steps_of(*values)).reactor.control.programme
    steps = [s.model_copy(update={"id": n}) for s, n in zip(plan.steps, ids, strict=False)]
    plan = plan.model_copy(update={"steps": tuple(steps) or plan.steps})
    follower.controller.apply(SetProgramme(plan=plan, **keys))


def in_second_step(*values):
    follower = Follower(*steps_of(*values))
    follower.run(3)
    return follower


@pytest.mark.parametrize(
    ("before", "after", "place"),
    [
        ([1, 2, 4], [2, 4], 0),
        ([1, 2, 4], [0.5, 1, 2, 4], 2),
        ([1, 2, 4], [1, 3, 4], 1),
        ([1, 2, 4], [4, 1, 2], 2),
        ([1, 2, 4], [2, 1, 4], 0),
        ([1, 2, 1, 2], [1.5, 2, 1, 2], 1),
        ([2, 1, 2, 1], [2, 1, 3, 1], 1),
        ([1, (2, "shock"), 4], [(3, "shock"), 5], 0),
    ],
)
def test_the_running_step_is_found_and_keeps_its_time(before, after, place):
    follower = in_second_step(*before)
    load(follower, *after)
    value = after[place][0] if isinstance(after[place], tuple) else after[place]
    assert follower.run(0.9) == value
    assert follower.controller.view.programme.index == place
    follower.run(0.2)
    programme = follower.controller.view.programme
    assert programme.index == place + 1 or programme.status == "done"


@pytest.mark.parametrize("after", [[1, 4], [3, 4], [1.5, 3, 5], [5]])
def test_an_edit_that_loses_it_is_refused_until_a_step_is_chosen(after):
    follower = in_second_step(1, 2, 4)
    with pytest.raises(CommandError, match="step 2 is running"):
        load(follower, *after)
    assert follower.run(0.5) == 2
    load(follower, *after, step=1)
    assert follower.run(1.9) == after[0]


def test_an_id_tells_it_whatever_has_changed_and_a_step_without_one_is_new():
    follower = in_second_step(1, 2, 4)
    with pytest.raises(CommandError, match="step 2 is running"):
        load(follower, 1, 3, 4, ids=[1, None, 3])
    load(follower, 1.5, 5, 3, ids=[None, 3, 2])
    assert follower.run(0.5) == 3


def test_a_programme_after_a_finished_one_waits_for_start_at_its_first_step():
    follower = in_second_step(1, 2)
    follower.run(2)
    load(follower, 3, 4, 5)
    assert (follower.run(3), follower.controller.view.programme.status) == (2, "ready")
    follower.steer("start")
    assert follower.run(1) == 3


@pytest.mark.parametrize(
    ("days", "after", "status", "feed"),
    [(0, [2, 4], "running", 2), (0, [1, 4], "paused", 2), (4, [3, 5], "ready", 4)],
)
def test_an_edit_of_the_config_goes_by_the_same_rules(days, after, status, feed):
    follower = in_second_step(1, 2, 4)
    follower.run(days)
    saved = json.loads(json.dumps(follower.controller.save()))
    follower.controller = Follower(*steps_of(*after)).reactor.controller()
    follower.controller.restore(saved)
    assert (follower.run(0.5), follower.controller.view.programme.status) == (feed, status)


def test_an_edit_of_the_config_does_not_run_on_in_a_programme_that_the_operator_loaded():
    follower = Follower(*steps_of(1, 2))
    load(follower, 1.5, 2.5)
    assert follower.run(0.5) == 1.5
    saved = json.loads(json.dumps(follower.controller.save()))
    follower.controller = Follower(*steps_of(4, 2)).reactor.controller()
    follower.controller.restore(saved)
    assert (follower.run(0.5), follower.controller.view.programme.status) == (1.5, "paused")


def test_the_configs_other_step_does_not_take_the_place_of_one_that_the_operator_has_kept():
    follower = Follower(*steps_of(1, 4))
    load(follower, 1)
    assert follower.run(0.5) == 1
    saved = json.loads(json.dumps(follower.controller.save()))
    follower.controller = Follower(*steps_of(4)).reactor.controller()
    follower.controller.restore(saved)
    assert (follower.run(0.5), follower.controller.view.programme.status) == (1, "paused")


def line(follower):
    corners = follower.controller.view.outline()
    return list(dict.fromkeys((round(day, 6), round(80 * feed, 6)) for day, feed in corners))


def test_the_outline_shows_a_stop_and_a_go_to_step_where_they_were():
    follower = Follower(step(1, hold="1 d"), step(3, ramp="2 d", hold="1 d"), step(4, hold="1 d"))
    follower.run(2)
    follower.controller.apply(SetMode(mode="stop"))
    follower.run(0.5)
    assert line(follower) == [
        (0, 1),
        (1, 1),
        (2, 2),
        (2.5, 2),
        (3.5, 3),
        (4.5, 3),
        (4.5, 4),
        (5.5, 4),
    ]
    plan = follower.controller.view.programme.plan
    follower.controller.apply(SetProgramme(plan=plan, step=3))
    assert line(follower)[-3:] == [(2.5, 2), (2.5, 4), (3.5, 4)]


@pytest.mark.parametrize(
    ("days", "numbers"),
    [
        ("mon-fri", [0, 1, 2, 3, 4]),
        (["Fri - Mon"], [0, 4, 5, 6]),
        ("Monday to Wednesday, sat", [0, 1, 2, 5]),
        ("tue thu", [1, 3]),
    ],
)
def test_weekdays_may_be_a_range(days, numbers):
    (only,) = weekly([step(2, at="06:00", days=days)]).control.programme.steps
    assert only.weekly == approx([number + 0.25 for number in numbers])
