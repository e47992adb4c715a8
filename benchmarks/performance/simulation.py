"""`simulate` on Rincon's scenario, against the same law with solve_ivp for each sample."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.performance.harness import judge, line
from controller_service.config import Reactor, load_config
from controller_service.control.component import Sample
from controller_service.studies.loop import closed_loop
from controller_service.studies.simulate import Array, simulate
from plant_emulator.scenario import Scenario
from plant_emulator.twin import Twin

ACCURACY = 1e-6


def scipy_twin(scenario: Scenario, tolerance: float) -> Twin:
    twin = Twin(scenario)
    plant = twin.plant

    def advance(dt: float, feed: float) -> None:
        solution = solve_ivp(
            lambda _, state: plant.derivatives(state.tolist(), feed),
            (0, dt),
            plant.state,
            rtol=tolerance,
            atol=tolerance * 1e-3,
        )
        plant.state = solution.y[:, -1].tolist()

    plant.advance = advance
    return twin


def bare_law(reactor: Reactor, tolerance: float) -> Array:
    """Return VFA over time. No sensors, validation, supervisor, alarms or records."""
    law, twin = (
        reactor.controller().view.law,
        scipy_twin(replace(reactor.scenario, sensors={}), tolerance),
    )
    low, high, period = reactor.pump.min, reactor.pump.max, reactor.period
    vfa, closed = [], True
    for step in range(round(reactor.emulator.duration / period) + 1):
        while twin.operator_events:
            event = twin.operator_events.pop(0)
            if event.kind == "mode":
                closed = event.mode == "auto"
            else:
                law.settings = law.settings.model_copy(update={"setpoint": event.value})
        vfa.append(twin.truth["vfa"])
        dt = period if step else 0.0
        demand = law.step(Sample({"vfa": vfa[-1]}, dt, twin.command, in_control=closed, high=high))
        if closed:
            twin.command = min(max(demand, low), high)
        twin.advance(period)
    return np.array(vfa)


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main() -> None:
    (reactor,) = load_config("rincon").reactors.values()
    # Each is held against itself with the plant integrated to 1e-12.
    twin = scipy_twin(reactor.scenario, 1e-12)
    loop = closed_loop(reactor, reactor.controller(), twin, reactor.emulator.duration)
    our_error = np.abs(simulate(reactor).truth["vfa"] / [twin.truth["vfa"] for _ in loop] - 1).max()
    reference = bare_law(reactor, 1e-12)
    # The loosest tolerance that is accurate enough, so that the baseline does no needless work.
    for tolerance in 10.0 ** -np.arange(3, 12):
        if (their_error := np.abs(bare_law(reactor, tolerance) / reference - 1).max()) <= ACCURACY:
            break
    rounds = [
        (timed(lambda: bare_law(reactor, tolerance)), timed(lambda: simulate(reactor)))
        for _ in range(3)
    ]
    theirs, ours = map(min, zip(*rounds, strict=True))
    line("solve_ivp", {"seconds": theirs, "rtol": tolerance, "error": their_error})
    line("simulate", {"seconds": ours, "error": our_error})
    judge(
        (f"{theirs / ours:.1f} times faster (3.5)", theirs >= 3.5 * ours),
        (f"within {ACCURACY:g} of the reference", our_error <= ACCURACY),
    )


if __name__ == "__main__":
    main()
