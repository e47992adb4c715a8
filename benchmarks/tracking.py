"""How closely `balanced` tracks set-points, against do-mpc: python -m benchmarks.tracking"""

import warnings
from collections.abc import Callable

import numpy as np

from controller_service.control import Reading, SetSetpoint
from plant_models.am2 import AM2
from tests.configs import make_reactor

PERIOD, TARGETS, DAYS_EACH = 1 / 48, (7.0, 3.0, 5.0), 10
INFLUENT, START, MOST = {"s1_in": 5.8, "s2_in": 52.0}, 0.5, 1.2

Step = Callable[[], float]
"""It returns the feed."""


def new_plant() -> AM2:
    return AM2(INFLUENT, {"dilution": START})


def track(prepare: Callable[[AM2, float, float], Step]) -> float:
    """Return the IAE."""
    plant, feed, iae = new_plant(), START, 0.0
    for target in np.repeat(TARGETS, round(DAYS_EACH / PERIOD)).tolist():
        feed = prepare(plant, target, feed)()
        plant.advance(PERIOD, feed)
        iae += abs(plant.measure()["vfa"] - target) * PERIOD
    return iae


def balanced() -> Callable[[AM2, float, float], Step]:
    law = {"kind": "balanced", "signal": "vfa", "setpoint": TARGETS[0], "nominal": START}
    reactor = make_reactor("balanced", period=PERIOD, law=law, pump={"max": MOST}, observers=None)
    controller = reactor.controller()

    def prepare(plant: AM2, target: float, feed: float) -> Step:
        if target != controller.law.setpoint:
            controller.apply(SetSetpoint(value=target))
        truth = {**plant.measure(), "pump": feed}
        readings = {name: Reading(truth[name]) for name in ("methane", "vfa", "pump")}
        return lambda: controller.step(readings, PERIOD).output

    return prepare


def mpc() -> Callable[[AM2, float, float], Step]:
    """Horizon 20 with IPOPT, given the exact model and the true state."""
    warnings.simplefilter("ignore")  # about its optional extras, and its use of casadi
    import do_mpc

    model, exact = do_mpc.model.Model("continuous"), new_plant()
    states = [model.set_variable("_x", name) for name in AM2.start]
    feed = model.set_variable("_u", "feed")
    model.set_variable("_tvp", "target")
    for name, rate in zip(AM2.start, exact.derivatives(states, feed), strict=True):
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
    future = solver.get_tvp_template()
    solver.set_tvp_fun(lambda _: future)
    solver.setup()
    solver.x0, solver.u0 = np.array(exact.state), np.array([START])
    solver.set_initial_guess()

    def prepare(plant: AM2, target: float, _: float) -> Step:
        future["_tvp", :, "target"] = target
        state = np.array(plant.state)
        return lambda: max(solver.make_step(state).item(), 0.0)

    return prepare


def main() -> None:
    print(f"IAE: balanced {track(balanced()):.2f}, do-mpc {track(mpc()):.2f}")


if __name__ == "__main__":
    main()
