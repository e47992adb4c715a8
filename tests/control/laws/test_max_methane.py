import json
from itertools import islice

import numpy as np
import pytest

from benchmarks.papers.common import between, run
from controller_service.control import LosePlant, SetLaw
from controller_service.control.laws import fibonacci
from controller_service.control.laws.settling import Settling
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop
from tests.configs import make_reactor

BEST = 38.3852
EXAMPLES = ["max_methane", "max_methane_bod"]


def calm(example="max_methane", duration=130, events=(), **changes):
    emulator = {"duration": duration, "events": list(events)}
    return run(example, period="1 h", emulator=emulator, **changes)


@pytest.mark.parametrize("strides", [fibonacci.FAR, fibonacci.NEAR])
@pytest.mark.parametrize("top", [-40, -17.3, -6.5, -0.4, 0, 2.2, 11.8, 40])
def test_the_search_finds_the_top_of_a_parabola_or_the_limit_before_it(top, strides):
    probes, stages, following = [], [], (1, 0)
    while following:
        stages.append(following[0])
        probes.append([following[1], -((following[1] - top) ** 2)])
        following = fibonacci.next_probe(probes, -20, 15, strides)
    assert fibonacci.peak(probes) == pytest.approx(min(max(top, -20), 15))
    assert stages == sorted(stages)
    assert len({position for position, _ in probes}) == len(probes) <= 13


def test_a_bracket_of_a_fibonacci_width_shrinks_through_the_fibonacci_numbers():
    probes, widths = [[x, -abs(x - 8.1)] for x in (0, 8, 21)], []
    while following := fibonacci.next_probe(probes, -50, 50, fibonacci.FAR):
        probes.append([following[1], -abs(following[1] - 8.1)])
        below, _, above = fibonacci.bracket(probes)
        widths.append(above[0] - below[0])
    assert widths == [13, 8, 5, 3, 2]


@pytest.mark.parametrize("seed", range(5))
def test_steady_state_is_declared_only_after_a_noisy_transient(seed):
    generator, settling = np.random.default_rng(seed), Settling()
    for day in np.arange(0, 20, 1 / 96).tolist():
        truth = 30 + 6 * np.exp(-0.4 * day) + 3 * np.sin(2 * np.pi * day)
        if settling.add(truth * generator.normal(1, 0.02), 0.9, 1 / 96, None) and settling.steady:
            break
    assert 8 < day < 17
    assert settling.level == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_restart_in_the_middle_of_the_search_changes_nothing(example):
    reactor = make_reactor(example, period="2 h")

    def outputs(restart):
        controller, found = reactor.controller(), []
        for step, decision in enumerate(closed_loop(reactor, controller, build_twin(reactor), 140)):
            found.append(decision.output)
            if restart and step % 37 == 0:
                controller.restore(json.loads(json.dumps(controller.save())))
        return found

    assert outputs(restart=True) == outputs(restart=False)


def test_a_restart_every_night_does_not_stall_the_search():
    reactor = make_reactor("max_methane", period="15 min", emulator={"events": []})
    controller = reactor.controller()
    for step, _ in enumerate(closed_loop(reactor, controller, build_twin(reactor), 120)):
        if not step % 96:
            controller.apply(LosePlant(reason="restart", restarted=True))
    assert controller.view.law.terms()["stage"] == 3
    assert controller.view.law.terms()["beta"] == pytest.approx(0.0233857, rel=0.05)


@pytest.mark.parametrize("example", EXAMPLES)
def test_it_holds_the_peak_of_a_plant_that_does_not_change(example):
    result = calm(example, 365)
    law = result.controller.view.law
    assert (law.terms()["stage"], law.terms()["searches"]) == (3, 1)
    assert result.truth["methane"][between(result, 120)].mean() > 0.995 * BEST
    assert law.setpoint is None
    if law.signal:
        assert law.terms()["inner_setpoint"] == pytest.approx(27.3325, rel=0.06)
    else:
        assert law.terms()["beta"] == pytest.approx(0.0233857, rel=0.03)


def test_the_inner_set_point_keeps_below_its_limit():
    result = calm("max_methane_bod", law={"level_max": 22})
    assert result.truth["bod"][between(result, 100)].mean() == pytest.approx(22, rel=0.01)


def test_it_ends_on_the_limit_when_the_peak_lies_beyond():
    result = calm(law={"beta_min": 0.03})
    assert result.controller.view.law.terms()["beta"] == pytest.approx(0.03, rel=0.001)


def test_it_recovers_from_a_first_gain_that_starves_the_reactor():
    result = calm(duration=250, law={"beta_min": 0.012, "beta": 0.016})
    assert result.truth["methane"][between(result, 240)].mean() > 0.99 * BEST


def test_manual_mode_and_a_dead_meter_spoil_no_probe():
    events = [
        {"at": 20, "kind": "mode", "mode": "manual", "value": 0.4},
        {"at": 28, "kind": "mode", "mode": "auto"},
        {"at": 50, "kind": "sensor", "signal": "methane", "fault": "bad", "duration": 2},
    ]
    result = calm(duration=160, events=events)
    assert result.truth["methane"][between(result, 150)].mean() > 0.99 * BEST
    assert result.controller.view.law.terms()["searches"] == 1


def test_a_retune_keeps_the_probes_unless_it_moves_their_grid():
    reactor = make_reactor("max_methane", period="2 h")
    controller = reactor.controller()
    loop = closed_loop(reactor, controller, build_twin(reactor), 100)
    list(islice(loop, 12 * 45))
    before = controller.view.law.terms()
    for change, probes in (({"change": 0.02}, before["probes"]), ({"beta_max": 0.05}, 0)):
        parameters = {**controller.view.law.settings.model_dump(), **change}
        controller.apply(SetLaw(kind="max_methane", parameters=parameters))
        next(loop)
        assert controller.view.law.terms()["probes"] == probes
        assert controller.view.law.terms()["beta"] == pytest.approx(before["beta"], rel=0.06)
    assert before["probes"] >= 2
