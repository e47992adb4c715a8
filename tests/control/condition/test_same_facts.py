"""The condition is a function of the record, however that came to be."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from controller_service.control import Reading, Time
from controller_service.control.commands import SetRecord
from controller_service.control.record.facts import Fact
from tests.control.condition.digester import PLAN, reactor_with

DAYS = 12
REACTOR = reactor_with(
    ("methane", "ph", "vfa", "fos_tac", "alkalinity"),
    tags=("methane",),
    period="12 h",
    start_mode="shadow",
)
_RANGES = {"ph": (6.2, 7.8), "vfa": (1, 90), "fos_tac": (0.03, 1), "alkalinity": (20, 300)}
_TIMES = st.integers(-40, 4 * DAYS).map(lambda quarter: quarter / 4)


def facts(kind, subjects=("",), values=(0, 0), **more):
    required = st.just(kind), st.sampled_from(subjects), _TIMES, st.floats(*values)
    return st.tuples(*required).map(lambda fields: Fact(*fields, **more))


FACTS = st.one_of(
    *(facts("result", [name], values) for name, values in _RANGES.items()),
    facts("result", ["vfa"], _RANGES["vfa"], is_confirmed=True),
    facts("dose", values=(0, PLAN)),
    # The logbook has one batch at a time, so two of the same time agree.
    facts("batch").map(lambda fact: fact._replace(value=0.5 + fact.time * 0.37 % 1.5)),
    facts("addition", ["alkali"]) | facts("reseeded"),
    facts("signal_fault", ["ph", "vfa"], lasts=1.5),
)
LATE = st.integers(0, 2 * DAYS)


def judged(entries, restarts=()):
    """Each entry is a fact, and the steps from which and up to which the logbook has it."""
    controller = REACTOR.controller()
    for step in range(2 * DAYS + 1):
        gas = Reading(40.0 + step % 3 if step < 20 else 25.0)
        controller.step({"methane": gas, "pump": Reading(PLAN)}, 0.5, Time(step / 2, None))
        held = (fact for fact, first, last in entries if first <= step < last)
        controller.apply(SetRecord(facts=tuple(held)))
        controller.view.report()
        if step in restarts:
            saved, controller = json.dumps(controller.save()), REACTOR.controller()
            controller.restore(json.loads(saved))
    return controller.view.condition, controller.view.report()


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.tuples(FACTS, LATE), min_size=8, max_size=40),
    st.lists(st.tuples(FACTS, LATE, LATE), max_size=6),
    st.sets(LATE, max_size=2),
    st.randoms(use_true_random=False),
)
def test_order_delay_slips_and_restarts_leave_the_same_judgement(kept, slips, restarts, dice):
    imported = [(fact._replace(id=n + 1), 2 * DAYS, 99) for n, (fact, _) in enumerate(kept)]
    entries = [(fact, first, 99) for fact, first in kept] + slips
    dice.shuffle(entries)
    entries = [(fact._replace(id=n + 1), *steps) for n, (fact, *steps) in enumerate(entries)]
    assert judged(entries, restarts) == judged(imported)
