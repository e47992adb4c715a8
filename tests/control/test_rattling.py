import random

import pytest

from tests.control.scans import BAD, FIXED, GUARDED, Scanner

SECOND = 1 / 86400


@pytest.mark.parametrize(
    ("settings", "signal", "values"),
    [
        ({}, "methane", (30, BAD)),
        ({"hold": 0}, "methane", (30, BAD)),
        ({}, "bod", (20, -5)),
        ({"alarms": {"vfa": {"warning": 20}}}, "vfa", (19, 21)),
        ({"alarms": {"vfa": {"trip": 20}}}, "vfa", (19, 21)),
        ({"alarms": {"vfa": {"warning": 10, "trip": 20}}}, "vfa", (19, 21)),
    ],
)
def test_a_cause_that_comes_and_goes_is_one_standing_alarm(settings, signal, values):
    rig, dice = Scanner(GUARDED, settings, law=FIXED), random.Random(1)
    rig.scan(**{signal: values[0]})
    for _ in range(600):
        rig.scan(dt=SECOND, **{signal: dice.choice(values)})
    settled, standing = len(rig.events), rig.alarms
    for _ in range(6000):
        rig.scan(dt=SECOND, **{signal: dice.choice(values)})
    assert standing
    assert (len(rig.events), rig.alarms) == (settled, standing)
    assert settled < 25

    rig.scan(180, dt=10 * SECOND, **{signal: values[0]})
    warning_stays = (
        {"level.vfa"} if "warning" in str(settings) and "trip" in str(settings) else set()
    )
    assert rig.alarms == warning_stays
    assert all(rig.controller.view.alarms[name].severity == "warning" for name in rig.alarms)
    assert [e.subject for e in rig.events if e.kind == "state"][-1] == "auto"


def test_a_fault_that_comes_to_stay_is_logged_although_it_rattled_before():
    rig = Scanner(law=FIXED)
    for _ in range(20):
        rig.scan(dt=SECOND, methane=BAD)
        rig.scan(dt=SECOND, methane=30)
    rig.scan(5, methane=BAD)
    assert [event.subject for event in rig.events[-2:]] == ["failsafe", "failsafe"]
