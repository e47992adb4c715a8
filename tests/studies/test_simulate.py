import math

from pytest import approx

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
