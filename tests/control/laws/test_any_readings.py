"""No good readings, however absurd, make a law or an observer fail, or survive badly a restart."""

import json
import math
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_service.control import snapshot
from controller_service.control.component import Sample
from tests.configs import make_reactor

EXAMPLES = [
    "am2",
    "fixed_gain",
    "max_methane",
    "max_methane_bod",
    "self_tuning",
    "fed_batch",
    "normal_form",
    "pole_placement",
    "rincon_linear",
    "sulphate",
    "pi",
    "growth_rate",
    "oxygen",
    "bench",
    "sludge",
    "predictive",
]
values = st.sampled_from([0.0, 1e-300, 1e-7, 0.4, 5.0, 48.75, 1e7]) | st.floats(0, 100)
steps = st.tuples(
    st.tuples(values, values, values),
    st.sampled_from([0.0, 1e-300, 1e-12, 1 / 86400, 1 / 96, 1 / 12, 5.0, 30.0]),
    st.sampled_from([0.0, 0.3, 1.0, 100.0]),
    st.sampled_from([False, False, False, True]),
    st.sampled_from(["auto"] * 6 + ["manual", "align"]),
)
reactor_of = cache(make_reactor)


@pytest.mark.parametrize("example", EXAMPLES)
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(history=st.lists(steps, min_size=12, max_size=40))
def test_any_history(example, history):
    reactor = reactor_of(example)
    strategy = reactor.controller()._parts.strategy
    law, high = strategy.law, reactor.control.limits.high
    for readings, dt, share, resumed, mode in history:
        estimates, named = {}, dict(zip(reactor.signals, readings, strict=False))
        sample = Sample(named, dt, share * high, resumed, estimates=estimates, high=high)
        sample.in_control, sample.observers = mode == "auto", strategy.observers
        for kind, observer in strategy.observers.items():
            estimates[kind] = observer.step(sample)
            assert all(math.isfinite(estimate.value) for estimate in estimates[kind].values())
        if mode == "align":
            law.align(sample, high / 2)
        twin = type(law)(law.settings, law.context)
        saved = json.dumps(snapshot.dump(law.state), allow_nan=False)
        twin.state = snapshot.load(law.State, json.loads(saved))
        demand = law.step(sample)
        assert math.isfinite(demand)
        assert twin.step(sample) == demand
        assert all(map(math.isfinite, law.terms().values()))
        assert law.reason() == twin.reason()
