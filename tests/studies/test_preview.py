import copy
import json
import math
import pickle
import random
from functools import cache

import numpy as np
import pytest

from controller_service.control import LosePlant, SetMode, SetSetpoint
from controller_service.errors import InputError
from controller_service.studies.emulation import build_twin
from controller_service.studies.loop import closed_loop
from controller_service.studies.preview import preview
from tests.configs import make_reactor

EKF = {"observers": {"ekf": {}}}
AT_REST = {"start": {"dilution": 0.777}, "noise": 0.01}


def running(reactor, days):
    controller, twin = reactor.controller(), build_twin(reactor)
    list(closed_loop(reactor, controller, twin, days))
    return controller, twin


@cache
def live(with_ekf):
    law = {"beta": 0.0211}
    reactor = make_reactor(emulator=AT_REST, law=law, period="1 h", **(EKF if with_ekf else {}))
    return reactor, running(reactor, 12)[0].save()


def share_inside(reactor, days, change, ahead=6):
    """Preview a change, then make it; return how much of the truth each band held."""
    controller, twin = running(reactor, days)
    forecast = preview(reactor, controller.save(), **change, days=ahead)
    if "output" in change:
        controller.apply(SetMode(mode="manual", output=change["output"]))
    else:
        controller.apply(SetSetpoint(value=change["setpoint"]))
    began = twin.time
    rows = [
        {"time": twin.time - began, "output": decision.output, **twin.truth}
        for decision in closed_loop(reactor, controller, twin, ahead)
    ]
    shares = {}
    for name, band in forecast.series.items():
        truth = np.interp(forecast.time, [r["time"] for r in rows], [r[name] for r in rows])
        shares[name] = np.mean((np.array(band.low) - 1e-9 <= truth) & (truth - 1e-9 <= band.high))
    return shares


@pytest.mark.parametrize("with_ekf", [True, False])
@pytest.mark.slow
def test_a_feed_past_the_fold_warns_and_a_mild_one_does_not(with_ekf):
    reactor, saved = live(with_ekf)
    mild = preview(reactor, saved, output=0.660857, days=30)
    assert (mild.souring_risk, mild.warning) == (0, None)
    # The steady state at that feed has a BOD of 15.
    assert mild.series["bod"].low[-1] < 15 < mild.series["bod"].high[-1]
    assert mild.series["output"].median[1:] == pytest.approx([0.660857] * (len(mild.time) - 1))
    assert ("ekf" in mild.basis) == with_ekf

    # The fold is at 1.07.
    harsh = preview(reactor, saved, output=1.35, days=20)
    assert harsh.souring_risk > 0.9
    assert "likely to sour in about" in harsh.warning
    assert harsh.series["vfa"].median[-1] > 49


def test_a_forecast_too_short_to_show_the_souring_still_warns():
    forecast = preview(*live(True), output=1.35, days=0.1)
    assert forecast.series["vfa"].high[-1] < 25
    assert "after the forecast's end" in forecast.warning


@pytest.mark.slow
def test_a_set_point_runs_the_law_and_the_ekf_narrows_the_band():
    sure, vague = (preview(*live(with_ekf), setpoint=15, days=20) for with_ekf in (True, False))
    assert list(sure.series) == ["bod", "methane", "vfa", "output"]
    assert (sure.time[0], sure.time[-1]) == (0, 20)
    assert sure.series["bod"].median[-1] == pytest.approx(15, rel=0.01)
    assert sure.series["output"].median[-1] == pytest.approx(0.660857, rel=0.03)
    for forecast in (sure, vague):
        for band in forecast.series.values():
            assert len(band.low) == len(forecast.time) <= 201
            assert np.all(np.diff([band.low, band.median, band.high], axis=0) >= 0)

    def width(forecast):
        return forecast.series["methane"].high[-1] - forecast.series["methane"].low[-1]

    assert width(vague) > 2 * width(sure)


def test_the_guard_and_the_pumps_limits_act_in_it():
    _, saved = live(True)
    vfa, guard = {"vfa": {"node": "ns=2;s=VFA"}}, {"vfa_high": 11, "vfa_stop": 20}
    guarded = make_reactor(period="1 h", signals=vfa, guard=guard, **EKF)
    assert "guard" in preview(guarded, saved, setpoint=30, days=10).warning
    small = make_reactor(period="1 h", pump={"max": 0.8}, **EKF)
    forecast = preview(small, saved, setpoint=30, days=10)
    assert max(forecast.series["output"].high) == 0.8
    assert "maximum" in forecast.warning


def test_stopping_the_feed_of_a_sour_reactor_is_not_called_a_risk():
    events = [{"at": 2, "kind": "influent", "factor": 4}]
    reactor = make_reactor("ekf", period="1 h", emulator={"events": events}, pump={"min": 0.1})
    saved = running(reactor, 6)[0].save()
    assert preview(reactor, saved, output=0.9, days=10).souring_risk == 1
    assert preview(reactor, saved, output=0, days=10).souring_risk == 0


def test_it_is_repeatable_picklable_and_leaves_its_input_alone():
    reactor, saved = live(True)
    before = copy.deepcopy(saved)
    first = preview(reactor, saved, setpoint=22, days=1)
    function, reactor = pickle.loads(pickle.dumps((preview, reactor)))
    again = function(reactor, json.loads(json.dumps(saved)), setpoint=22, days=1)
    assert pickle.loads(pickle.dumps(again)) == first
    assert saved == before


def test_a_period_of_one_second_is_coarsened_and_says_so():
    reactor = make_reactor(emulator=AT_REST, law={"beta": 0.0211}, period="1 s", **EKF)
    forecast = preview(reactor, running(reactor, 0.01)[0].save(), setpoint=22, days=30)
    assert forecast.series["bod"].median[-1] == pytest.approx(22, rel=0.02)
    assert "steps every 30 min" in forecast.basis


def test_a_sulphate_reducer_washes_out_past_its_greatest_feed():
    reactor = make_reactor("sulphate", period="1 h")
    saved = running(reactor, 15)[0].save()
    # mu_max S / (ks + S) at the inlet's 5.25 g/L is 0.717 a day; 0.318622 holds 0.55 g/L.
    assert "wash out" in preview(reactor, saved, output=1.2, days=10).warning
    mild = preview(reactor, saved, output=0.318622, days=30)
    assert mild.warning is None
    assert mild.series["sulphate"].low[-1] < 0.55 < mild.series["sulphate"].high[-1]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"days": 5}, "either a set-point or an output"),
        ({"days": 5, "setpoint": 20, "output": 0.5}, "either a set-point or an output"),
        ({"days": 31, "output": 0.5}, "30 days"),
        ({"days": math.nan, "output": 0.5}, "30 days"),
        ({"days": 5, "output": 2}, "from 0 to 1.44"),
        ({"days": 5, "output": math.nan}, "finite number"),
        ({"days": 5, "setpoint": -1}, "setpoint"),
    ],
)
def test_a_bad_request_is_refused(request_, message):
    with pytest.raises(InputError, match=message):
        preview(*live(False), **request_)


def test_it_says_what_it_lacks():
    reactor, saved = live(False)
    with pytest.raises(InputError, match=r"add \[reactors.pilot.model\].*observers.ekf"):
        preview(make_reactor(model=None), saved, output=0.5, days=5)
    controller, _ = running(reactor, 0.1)
    controller.apply(LosePlant(reason="cable"))
    with pytest.raises(InputError, match="not connected"):
        preview(reactor, controller.save(), output=0.5, days=5)
    constant = make_reactor("ekf")
    with pytest.raises(InputError, match="constant has no set-point"):
        preview(constant, running(constant, 0.1)[0].save(), setpoint=5, days=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes", "change"),
    [
        ("am2", EKF, {"output": 0.6}),
        ("am2", EKF, {"setpoint": 15}),
        ("am2", {}, {"output": 0.6}),
        ("am2", {}, {"setpoint": 15}),
        ("sulphate", {}, {"output": 0.4}),
    ],
)
def test_the_band_holds_the_truth_of_random_plants(example, changes, change):
    generator, shares = random.Random(3), []
    for seed in range(10):
        parameters = make_reactor(example).model.draw(generator)
        emulator = {"parameters": parameters, "noise": 0.01, "seed": seed}
        reactor = make_reactor(example, period="1 h", emulator=emulator, **changes)
        shares.append(share_inside(reactor, 15, change))
    held = {name: np.mean([share[name] for share in shares]) for name in shares[0]}
    # A 90 % band, less what ten plants may miss by chance.
    assert min(held.values()) >= 0.7
    assert np.mean(list(held.values())) >= 0.8


def test_a_fitted_models_parameters_stay_together():
    """Scaling growth and washout alike leaves the fold alone; drawn apart, they would not."""
    factors = [0.5, 0.7, 1.0, 1.4, 2.0]
    model = {
        "kind": "am2",
        "uncertainty": {"mu1_max": [0.6, 2.4], "mu2_max": [0.37, 1.48], "alpha": [0.25, 1.0]},
        "ensemble": dict.fromkeys(("mu1_max", "mu2_max", "alpha"), factors),
    }
    reactor = make_reactor("ekf", model=model, observers=None, period="1 h")
    forecast = preview(reactor, running(reactor, 1)[0].save(), output=0.8, days=20)
    assert forecast.souring_risk < 0.05
