"""Every example's controller, under any readings and commands."""

from functools import cache

import pytest

from controller_service.config.examples import examples
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS
from controller_service.testing.any_input import law_of, try_any_input
from tests.configs import make_reactor

EXAMPLES = [name for name in examples() if name != "adm1"] + ["one_feed_by_hand"]
RETUNINGS = (1e-308, 1e-12, 1e-3, 1e3, 1e12)


@cache
def reactor(example, strict=False):
    plain = make_reactor(example)
    if not strict:
        return plain

    def narrow(each):
        high = each.pump.max
        flows = {"min": high / 10, "safe": high / 5}
        if each.line:
            return {key: f"{x} 1/d" for key, x in flows.items()} | {
                "rate_limit": f"{5 * high} 1/d/d"
            }
        return flows | {"rate_limit": 5 * high}

    feeds = {name: {"pump": narrow(each)} for name, each in plain.feeds.items()}
    return make_reactor(
        example,
        **{"feeds": feeds} if feeds else {"pump": narrow(plain)},
        signals={name: {"filter": "5 min", "flat_for": "3 d"} for name in plain.signals}
        | {"ph": {}},
        guard={"ph_low": 6.5},
        alarms={"ph": {"warning": 8, "trip": 12}},
    )


@pytest.mark.parametrize("runs", [6, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_output_is_always_safe_and_a_restore_changes_nothing(example, runs):
    reactors = [reactor(example), reactor(example, strict=True)]
    try_any_input(reactors, [law_of(reactor(other)) for other in EXAMPLES], RETUNINGS, runs)


def test_the_examples_hold_every_law_and_observer():
    views = [reactor(example).controller().view for example in EXAMPLES]
    assert {view.law.kind for view in views} == set(LAWS)
    assert {kind for view in views for kind in view.observers} == set(OBSERVERS)
