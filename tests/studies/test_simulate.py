import math

from pytest import approx

from controller_service.studies.emulation import Lab, build_twin
from controller_service.studies.scores import score
from controller_service.studies.simulate import simulate
from tests.configs import make_reactor


def test_the_scores_of_an_exponential_approach():
    # With no biomass COD is a tracer, and its error is 7.5 exp(-t / 2).
    emulator = {"start": {"s1": 0, "x1": 0, "x2": 0, "s2": 0}, "duration": 60}
    emulator["score"] = {"signal": "cod", "setpoint": 7.5}
    scores = score(
        simulate(make_reactor(law={"kind": "constant", "output": 0.5}, emulator=emulator))
    )
    assert (scores.iae, scores.ise) == approx((7.5 * 2, 7.5**2), rel=1e-4)
    assert (scores.itae, scores.itse) == approx((7.5 * 4, 7.5**2), rel=1e-4)
    assert scores.settling_time == approx(2 * math.log(50), abs=1 / 96)
    assert (scores.pump_travel, scores.methane, scores.peak_vfa) == approx((0, 0, 75))


def test_methane_and_travel_add_up_and_scoring_starts_when_it_is_told():
    events = [{"at": 3, "kind": "mode", "mode": "manual", "value": 0.777234}]
    emulator = {"start": {"dilution": 0.777233}, "events": events, "score": {"start": 2}}
    run = simulate(
        make_reactor(law={"kind": "constant", "output": 0.777233}, emulator=emulator), 12
    )
    scores = score(run)
    assert (scores.methane, scores.pump_travel) == approx((368.172, 1e-6), rel=1e-5)
    assert scores.iae is None


def test_the_lab_enters_each_sample_when_it_is_ready_whatever_the_period():
    # Steps of 5 h take the samples of days 1 and 2 at 25 h and 50 h. Each is ready 6 h later.
    emulator = {"start": {"s1": 0, "x1": 0, "x2": 0, "s2": 0}, "sensors": {"cod": {"delay": "6 h"}}}
    signals = {"cod": {"manual": True, "expires": 9}}
    law = {"kind": "constant", "output": 0.5}
    reactor = make_reactor(law=law, period="5 h", signals=signals, emulator=emulator)
    twin = build_twin(reactor)
    lab, entered = Lab(reactor, twin), {}
    twin.command = 0.5
    for hour in range(0, 70, 5):
        for result in lab.results():
            entered[hour] = result.value
        twin.advance(5 / 24)
    tracer = {0: 0, 35: 7.5 * (1 - math.exp(-25 / 48)), 60: 7.5 * (1 - math.exp(-50 / 48))}
    assert entered == approx(tracer, rel=1e-4)


def test_the_plant_starts_in_the_steady_state_of_a_feed_in_the_plants_unit():
    emulator = {"start": {"dilution": "20 L/h"}}
    scenario = make_reactor(volume="960 L", emulator=emulator).scenario
    assert (scenario.start["dilution"], scenario.feed) == approx((0.5, 0.5))
