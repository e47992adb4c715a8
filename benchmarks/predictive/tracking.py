"""How closely set-points are tracked, and at what cost, against do-mpc."""

import time
import warnings
from collections.abc import Callable

import numpy as np

from controller_service.control import Controller, Reading, SetMode, SetSetpoint
from plant_models.am2 import AM2
from tests.configs import make_reactor

PERIOD, TARGETS, DAYS_EACH = 1 / 48, (7.0, 3.0, 5.0), 10
INFLUENT, START, MOST = {"s1_in": 5.8, "s2_in": 52.0}, 0.5, 1.2

Step = Callable[[], float]
"""It returns the feed. Only this is timed."""
Prepare = Callable[[AM2, float, float], Step]
"""It takes the plant, the set-point and the last feed."""


def new_plant() -> AM2:
    return AM2(INFLUENT, {"dilution": START})


def track(prepare: Prepare) -> tuple[float, float]:
    """Return the IAE, and the mean seconds of a step."""
    plant, feed, iae, seconds = new_plant(), START, 0.0, []
    for target in np.repeat(TARGETS, round(DAYS_EACH / PERIOD)).tolist():
        step, began = prepare(plant, target, feed), time.perf_counter()
        feed = step()
        seconds.append(time.perf_counter() - began)
        plant.advance(PERIOD, feed)
        iae += abs(plant.measure()["vfa"] - target) * PERIOD
    return iae, float(np.mean(seconds))


def _controller(kind: str, observers: dict | None = None) -> Controller:
    law = {"kind": kind, "signal": "vfa", "setpoint": TARGETS[0], "nominal": START}
    model = {"kind": "am2", "parameters": INFLUENT}
    table = {"period": PERIOD, "law": law, "pump": {"max": MOST}, "model": model}
    return make_reactor("balanced", **table, observers=observers).controller()


def _readings(plant: AM2, feed: float) -> dict[str, Reading]:
    truth = {**plant.measure(), "pump": feed}
    return {name: Reading(truth[name]) for name in ("methane", "vfa", "pump")}


def ours(kind: str) -> Prepare:
    """A whole scan is timed: checks, estimator, law, guard and alarms."""
    controller = _controller(kind)

    def prepare(plant: AM2, target: float, feed: float) -> Step:
        if target != controller.view.law.setpoint:
            controller.apply(SetSetpoint(value=target))
        readings = _readings(plant, feed)
        return lambda: controller.step(readings, PERIOD).output

    return prepare


def mpc(sees_truth: bool) -> Prepare:
    """Horizon 20 with IPOPT. It gets the true plant, or else the ekf's states and parameters.

    Only its own step is timed, without the estimator.
    """
    warnings.simplefilter("ignore")  # about its optional extras, and its use of casadi
    import do_mpc

    model, exact = do_mpc.model.Model("continuous"), new_plant()
    states = [model.set_variable("_x", name) for name in AM2.start]
    feed = model.set_variable("_u", "feed")
    model.set_variable("_tvp", "target")
    given = {} if sees_truth else {name: model.set_variable("_p", name) for name in AM2.defaults}
    rates = AM2({**exact.parameters, **given}).derivatives(states, feed)
    for name, rate in zip(AM2.start, rates, strict=True):
        model.set_rhs(name, rate)
    model.setup()

    solver = do_mpc.controller.MPC(model)
    solver.settings.n_horizon, solver.settings.t_step = 20, PERIOD
    solver.settings.supress_ipopt_output()
    miss = (model.x["s2"] - model.tvp["target"]) ** 2
    solver.set_objective(miss, miss)
    solver.set_rterm(feed=1.0)
    solver.bounds["upper", "_u", "feed"] = MOST
    for kind, name in [("_u", "feed"), *(("_x", name) for name in AM2.start)]:
        solver.bounds["lower", kind, name] = 0.0
    future, parameters = solver.get_tvp_template(), solver.get_p_template(1)
    solver.set_tvp_fun(lambda _: future)
    if given:
        solver.set_p_fun(lambda _: parameters)
    solver.setup()
    solver.x0, solver.u0 = np.array(exact.state), np.array([START])
    solver.set_initial_guess()
    watcher = _controller("balanced", {"ekf": {}})
    watcher.apply(SetMode(mode="shadow"))

    def prepare(plant: AM2, target: float, feed: float) -> Step:
        future["_tvp", :, "target"] = target
        if not sees_truth:
            watcher.step(_readings(plant, feed), PERIOD)
            ekf = watcher.view.observers["ekf"]
            plant = ekf.model.plant(np.array(ekf.state.mean))
            parameters["_p", 0] = np.array([plant.parameters[name] for name in given])
        state = np.array(plant.state)
        return lambda: max(solver.make_step(state).item(), 0.0)

    return prepare
