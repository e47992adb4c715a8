"""Single laws against their papers' equations, and in the corners that the papers leave out."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.papers.common import between, run
from controller_service.control.component import Context, Estimate, Sample
from controller_service.control.laws import LAWS
from controller_service.errors import InputError
from tests.configs import make_reactor

BETAS = {"beta_min": 0.017, "beta_max": 0.06}
INSTANT = 1e-9


def make(kind, period=INSTANT, high=100.0, **keys):
    context = Context(period, 0.0, high, dict.fromkeys(("methane", "s", "volume"), ""))
    return LAWS[kind](LAWS[kind].Settings.model_validate(keys), context)


def test_constant_ignores_the_reactor():
    assert make("constant", output=0.4).step(Sample({}, 1.0, 0.9)) == 0.4


@pytest.mark.parametrize(("bod", "beta"), [(15, 0.0197972), (20, 0.0211106), (30, 0.0243399)])
def test_fixed_gain_finds_beta_from_the_model(bod, beta):
    law = make_reactor("fixed_gain", law={"setpoint": bod}).controller().view.law
    assert law.step(Sample({"methane": 10.0}, 0.0, 0.0)) == pytest.approx(10 * beta, rel=1e-5)


def test_adaptive_gain_solves_equation_9_exactly():
    law = make("adaptive_gain", signal="s", setpoint=20, beta=0.03, **BETAS)
    solved = solve_ivp(
        lambda _, beta: -0.5 * (beta - 0.017) * (0.06 - beta) * 30 * 5,
        (0, 0.25),
        [0.03],
        rtol=1e-9,
        atol=1e-12,
    )
    demand = law.step(Sample({"methane": 30.0, "s": 25.0}, 0.25, 0.0))
    assert demand == pytest.approx(30 * solved.y[0, -1], rel=1e-6)


def test_adaptive_gain_leaves_its_limit_at_once_after_a_year_against_it():
    law = make("adaptive_gain", signal="s", setpoint=20, **BETAS)
    for level in [60.0] * 365 + [15.0] * 6:
        law.step(Sample({"methane": 30.0, "s": level}, 1.0, 0.0))
    assert law.terms()["beta"] > 0.03


def test_self_tuning_is_equations_29():
    law = make("self_tuning", signal="s", setpoint=1, influent=10, gain=2, adaptation=3, ratio=1.5)
    values = {"methane": 4.0, "s": 0.5}
    assert law.step(Sample(values, 0.0, 0.0)) == pytest.approx((2 * 0.5 + 1.5 * 4) / 9.5)
    law.step(Sample(values, 1e-3, 0.0))
    assert law.terms()["ratio"] == pytest.approx(1.5 + 3 * 4 * 0.5 * 1e-3)
    for _ in range(100):
        law.step(Sample({"methane": 4.0, "s": 1.1}, 0.1, 0.0, low=-math.inf))
    assert law.terms()["ratio"] == 0


def test_self_tuning_rejects_a_measured_influent_before_it_shows():
    result = run(
        "self_tuning",
        signals={"substrate_in": {"unit": "g/L"}},
        law={"influent": "substrate_in", "ratio": 1.35},
        emulator={"duration": 5, "events": [{"at": 1, "kind": "influent", "factor": 2}]},
    )
    assert result.truth["substrate"] == pytest.approx(0.4, rel=0.002)


def test_fed_batch_is_section_3_2():
    law = make("fed_batch", signal="s", setpoint=1, flow=0.4, gain=2, adaptation=3)
    law.state.uptake_rate = 0.7
    values = {"s": 0.5, "volume": 4.0}
    assert law.step(Sample(values, 0.0, 0.0)) == pytest.approx((2 * 0.5 + (0.1 + 0.7) * 0.5) / 0.1)
    law.step(Sample(values, 1e-3, 0.0))
    assert law.terms()["uptake_rate"] == pytest.approx(0.7 + 3 * 0.5 * 0.5 * 1e-3)


def test_linearizing_is_equation_24_and_survives_a_tank_full_of_influent():
    law = make("linearizing", signal="s", setpoint=2.5, influent=5.25, time_constant=0.5)

    def demand(level):
        observed = {"substrate": Estimate(level, ""), "uptake": Estimate(1.7, "")}
        return law.step(Sample({"s": level}, 0.0, 0.0, estimates={"uptake": observed}))

    assert demand(2.0) == pytest.approx((1.7 + 0.5 / 0.5) / 3.25)
    assert -100 < demand(5.25) < 0


def test_imc_gives_the_closed_loop_time_asked_for():
    dt, gain, lag, closed = 0.001, 3.0, 2.0, 0.5
    keys = {"step_gain": gain, "step_time_constant": lag, "closed_loop_time": closed}
    law, level = make("pi", dt, signal="s", setpoint=1, bias=0, **keys), 0.0
    for _ in range(round(closed / dt)):
        level += (gain * law.step(Sample({"s": level}, dt, 0.0)) - level) * dt / lag
    assert level == pytest.approx(1 - 1 / math.e, rel=0.005)


def test_imc_counts_the_dead_time_and_half_a_period():
    keys = {"step_gain": 2, "step_time_constant": 4, "step_delay": 0.9}
    terms = make("pi", 0.2, signal="s", setpoint=1, **keys).terms()
    assert (terms["gain"], terms["integral_time"]) == pytest.approx((4 / (2 * (1.7 + 1)), 4))


def test_pi_winds_up_neither_at_a_limit_nor_in_a_transfer():
    law = make("pi", high=1.0, signal="s", setpoint=10, gain=1, integral_time=1, bias=0.5)
    far = Sample({"s": 20.0}, 1.0, 0.0, high=1.0)
    for _ in range(50):
        law.step(far)
    law.align(far, 0.0)
    assert law.terms()["integral"] == 0.5
    law.align(far, 0.4)
    assert law.terms()["integral"] == 1.0


def test_normal_form_learns_the_curvature_of_a_true_normal_form():
    law = make("normal_form", 0.01, signal="s", setpoint=20, fold_dilution=1, fold_vfa=50)
    level, feed = 10.0, 0.2
    for _ in range(6000):
        feed = max(0.0, law.step(Sample({"s": level}, 0.01, feed)))
        level += (feed - 1 + 4e-4 * (level - 50) ** 2) * 0.01
    assert (law.terms()["curvature"], level) == pytest.approx((4e-4, 20), rel=1e-3)


def test_normal_form_takes_the_fold_from_the_model():
    terms = make_reactor("normal_form").controller().view.law.terms()
    assert (terms["fold_dilution"], terms["fold_vfa"]) == pytest.approx((1.071851, 48.741), 1e-5)


def test_training_feeds_a_sine_from_which_pole_placement_learns_the_plant():
    wave = {"training": 60, "training_mean": 0.6, "training_amplitude": 0.5, "training_period": 3}
    law = make("pole_placement", 0.01, 1.5, signal="s", setpoint=5, **wave)
    level, feed, feeds = 4.0, 0.6, []
    for step in range(8000):
        feeds.append(feed := law.step(Sample({"s": level}, 0.01 if step else 0.0, feed)))
        level += (-2 * (level - 4) + 12 * (feed - 0.6)) * -math.expm1(-2 * 0.01) / 2
        if step == 5990:
            assert (law.terms()["a"], law.terms()["b"]) == pytest.approx((2, 12), rel=0.02)
    assert feeds[:5990] == pytest.approx(0.6 + 0.5 * np.sin(math.tau * np.arange(5990) / 300))
    assert level == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("example", ["normal_form", "pole_placement"])
def test_a_readback_that_shows_a_pump_10_percent_off_leaves_no_steady_error(example):
    emulator = {"pump_gain": 1.1, "noise": 0, "events": [], "duration": 40}
    result = run(example, period="1 h", pump={"readback": "ns=2;s=Flow"}, emulator=emulator)
    assert result.truth["vfa"][-1] == pytest.approx(5, rel=0.002)


@pytest.mark.parametrize(
    ("example", "manual"),
    [
        ("am2", 0.3),
        ("self_tuning", 0.05),
        ("normal_form", 0.3),
        ("pole_placement", 0.3),
        ("sulphate", 0.3),
        ("fed_batch", 1.0),
    ],
)
def test_a_spell_in_manual_ends_without_a_bump_and_on_target(example, manual):
    start, end, duration = (2, 4, 12) if example == "fed_batch" else (15, 25, 55)
    events = [
        {"at": start, "kind": "mode", "mode": "manual", "value": manual},
        {"at": end, "kind": "mode", "mode": "auto"},
    ]
    result = run(
        example, period="1 h", emulator={"events": events, "noise": 0, "duration": duration}
    )
    assert result.output[between(result, end)][0] == pytest.approx(manual)
    assert result.truth[result.signal][-1] == pytest.approx(result.setpoint[-1], rel=0.02)


@pytest.mark.parametrize(
    ("example", "changes", "cause"),
    [
        ("fixed_gain", {"model": None}, "only with a .model"),
        ("fixed_gain", {"law": {"beta": 0.02}}, "either beta, or setpoint"),
        ("am2", {"law": {"beta": 0.1}}, "between beta_min and beta_max"),
        ("max_methane", {"law": {"beta_min": 0.1}}, "beta_min must be below"),
        ("max_methane", {"law": {"level_max": 30}}, "need a signal"),
        ("max_methane_bod", {"law": {"level_min": 60}}, "level_min must be below"),
        ("self_tuning", {"law": {"influent": 0.3}}, "below the influent"),
        ("fed_batch", {"signals": {"volume": None}}, "flow needs the signal 'volume'"),
        ("normal_form", {"model": None}, "needs fold_dilution and fold_vfa"),
        ("rincon", {"law": {"setpoint": 50}}, "below the fold"),
        ("pi", {"law": {"gain": 1}}, "give either gain and integral_time"),
        ("oxygen", {"model": None}, "oxygen needs k1, k2, k3, k4, saturation"),
        ("growth_rate", {"signals": {"substrate_in": None}}, "both k1 and influent"),
        (
            "fed_batch",
            {"observers": {"growth_rate": {"signal": "product"}}},
            "needs a pump that sets the flow",
        ),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_cause(example, changes, cause):
    with pytest.raises(InputError, match=cause):
        make_reactor(example, **changes)
