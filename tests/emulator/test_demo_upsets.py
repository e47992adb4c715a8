"""Each of the demo's buttons shows something on the sludge digester that newcomers are sent to."""

from dataclasses import replace

import pytest

from controller_service.config import load_config
from controller_service.serving.upsets import upset_of
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop


def after(kind, day):
    """Yield the controller's view over the week after the button is pressed."""
    reactor = load_config("sludge").one(None)
    event, _ = upset_of(reactor, reactor.controller().view.law, kind)
    scenario = replace(reactor.scenario, events=(replace(event, at=day),))
    reactor = replace(reactor, scenario=scenario, control=reactor.control.for_study())
    controller, twin = reactor.controller(), build_twin(reactor)
    return (
        controller.view for _ in closed_loop(reactor, controller, twin, day + 7) if twin.time >= day
    )


@pytest.mark.parametrize("day", [1, 8])
def test_the_toxic_pulse_is_cut(day):
    assert min(view.output / view.plan for view in after("toxic", day)) < 0.5


def test_the_overload_shows_in_the_gas_and_the_failed_sensor_in_an_alarm():
    gas = [view.value("methane") for view in after("overload", 2)]
    assert max(gas) > 1.5 * gas[0]
    assert any(view.is_active("signal.methane") for view in after("sensor", 2))
