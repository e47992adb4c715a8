"""Walks every state of the machine that says who has the pump, and every transition."""

import itertools
from typing import get_args

import pytest
from pytest import approx

from controller_service.control import LosePlant, SetLaw, SetMode
from controller_service.control.core.supervisor import (
    RULES,
    TRANSITIONS,
    Checks,
    Owner,
    OwnerEvent,
    Supervisor,
)
from tests.control.scans import BAD, PERIOD, PI, Scanner

# Written out in full, so that no change to the table goes unseen. A dot: the owner stays.
EXPECTED = """
            nobody   unknown  plant    operator fallback handover law      law_away
shadow      plant    plant    .        plant    plant    plant    plant    plant
manual      operator operator operator .        operator operator operator operator
stop        fallback fallback fallback fallback .        fallback fallback fallback
failsafe    fallback fallback fallback fallback .        fallback fallback fallback
auto        law      law      law      law      law      law      .        law
hold        law      law_away handover .        .        .        .        .
law_changed .        .        .        .        .        .        handover handover
interrupted unknown  .        .        .        .        .        law_away .
abandoned   .        .        .        .        .        .        .        fallback
found_idle  .        nobody   .        .        .        .        .        .
"""


def test_every_event_in_every_state():
    owners, *rows = (line.split() for line in EXPECTED.strip().splitlines())
    assert set(owners) == set(get_args(Owner)) == set(RULES)
    assert {row[0] for row in rows} == set(get_args(OwnerEvent)) == set(TRANSITIONS)
    for event, *results in rows:
        for before, after in zip(owners, results, strict=True):
            supervisor = Supervisor(1.0, False, "auto", owner=before)
            supervisor.handle(event)
            assert supervisor.owner == (before if after == "." else after), (before, event)


@pytest.mark.parametrize(
    ("mode", "bad_for", "trip"),
    list(itertools.product(["shadow", "manual", "auto", "stop"], [None, 0.5, 2], [None, "VFA"])),
)
def test_every_mode_under_every_fault(mode, bad_for, trip):
    for owner in RULES:
        supervisor = Supervisor(1.0, False, mode, owner=owner)
        checks = Checks(signal_fault=bad_for and "no BOD", trip=trip)
        supervisor.update(checks, None, 0)
        state = supervisor.update(checks, None, bad_for or 0)
        in_auto = "failsafe" if trip or bad_for == 2 else "hold" if bad_for else "auto"
        assert state == (in_auto if mode == "auto" else mode)
        assert state == mode or (trip or "no BOD") in supervisor.reason
        assert supervisor.rules.writes == (mode != "shadow")


def restart(rig):
    rig.apply(LosePlant(reason="restarted", restarted=True))


def scan_in(mode, **values):
    def act(rig):
        rig.apply(SetMode(mode=mode))
        rig.scan(**values)

    return act


def retune(rig):
    rig.apply(SetLaw(kind="pi", parameters=rig.controller.view.law.settings.model_dump()))


def long_outage(rig):
    rig.apply(LosePlant(reason="gone"))
    rig.scan(dt=20 * PERIOD, bod=BAD)


@pytest.mark.parametrize(
    ("history", "owner", "first_feed"),
    [
        # The pump runs at 0.3, and the law, at its set-point, asks for 0.5.
        ([], "nobody", 0.5),
        ([restart], "unknown", 0.3),
        ([scan_in("shadow")], "plant", 0.3),
        ([scan_in("manual")], "operator", 0.3),
        ([scan_in("stop")], "fallback", 0.0),
        ([scan_in("auto"), long_outage], "fallback", 0.5),
        ([scan_in("shadow"), scan_in("auto", bod=BAD)], "handover", 0.3),
        ([scan_in("auto"), retune], "handover", 0.5),
        ([scan_in("auto")], "law", 0.5),
        ([scan_in("auto"), restart], "law_away", 0.5),
    ],
)
def test_the_controller_reaches_every_owner_and_the_law_takes_over(history, owner, first_feed):
    rig = Scanner(law=PI, pump_at=0.3)
    for act in history:
        act(rig)
    assert rig.controller._parts.supervisor.owner == owner
    rig.apply(SetMode(mode="auto"))
    assert rig.scan(bod=20).output == approx(first_feed)
    assert rig.controller._parts.supervisor.owner == "law"
