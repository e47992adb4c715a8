import pytest

from controller_service.config import ConfigError
from tests.configs import make_reactor


@pytest.mark.parametrize(
    ("changes", "key", "both"),
    [
        ({"law": {"setpoint": 500}}, "law.setpoint", "500 mmol/L, which is 30,026 mg/L"),
        ({"law": {"setpoint": "500"}}, "law.setpoint", "500 mg/L (8.326 mmol/L)"),
        ({"law": {"setpoint": 100}}, "law.setpoint", "100 mg/L"),
        ({"law": {"nominal": 2}}, "law.nominal", "2 1/d, which is 79 L/h"),
        ({"law": {"kind": "constant", "output": 3}}, "law.output", "3 L/h"),
        ({"pump": {"max": 40}}, "pump.max", "40 1/d, which is 1,580 L/h"),
        ({"guard": {"vfa_high": 2000}}, "guard.vfa_high", "2000 mg/L"),
        ({"alarms": {"vfa": {"trip": 3500}}}, "alarms.vfa.trip", "3500 mg/L"),
        ({"alarms": {"vfa": {"hysteresis": 100}}}, "alarms.vfa.hysteresis", "100 mg/L"),
        ({"signals": {"vfa": {"range": [0, 15000]}}}, "signals.vfa.range[2]", "15000 mg/L"),
        ({"signals": {"vfa": {"unit": "g/L"}}, "law": {"setpoint": 0.3}}, "setpoint", "0.3 g/L"),
        ({"verify": {"limits": {"vfa": [0, 3000]}}}, "verify.limits", "3000 mg/L"),
        (
            {"emulator": {"events": [{"at": 1, "kind": "setpoint", "value": 600}]}},
            "emulator",
            "600 mg/L",
        ),
    ],
)
def test_a_bare_number_that_was_meant_in_the_plants_unit_is_refused(changes, key, both):
    with pytest.raises(ConfigError) as refusal:
        make_reactor("plc", **changes)
    (problem,) = refusal.value.problems
    assert key in problem
    assert both in problem


def test_a_sensible_bare_number_stays_canonical_and_a_unit_gets_anything_through():
    reactor = make_reactor(
        "plc",
        law={"setpoint": 5, "nominal": 0.5},
        guard={"vfa_high": "2000 mmol/L"},
        alarms={"vfa": {"warning": 25, "trip": 120, "hysteresis": 0.5}},
    )
    assert (reactor.controller().view.law.setpoint, reactor.control.guard.vfa_high) == (5, 2000)
