"""Runs the cases, in this process or on several cores, with the same result either way."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import TypeVar

import numpy as np

from controller_service.config import Reactor
from controller_service.control import Controller
from controller_service.control.numerics import HOUR
from controller_service.control.stepping.user_code import is_users
from controller_service.errors import InputError
from controller_service.studies.loop import closed_loop
from controller_service.studies.simulate import Array, Run, simulate
from controller_service.studies.verify import criteria
from controller_service.studies.verify.criteria import BIOMASSES, Finding, Trace
from controller_service.studies.verify.plan import Plan
from controller_service.studies.workers import follow_parent
from plant_models import plant_class

CURVE_POINTS = 401
"""How much of each run is kept for the envelopes."""
_JUDGED_EVERY = 2 * HOUR

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Outcome:
    """How one plant fared."""

    case: int
    upset: str
    parameters: Mapping[str, float]
    """Those that were drawn."""
    findings: Sequence[Finding]
    peak_vfa: float | None = None
    """From the onset on."""
    curves: Mapping[str, Array] = field(default_factory=dict)
    """At `CURVE_POINTS` even steps of time. There are none if the run broke off."""

    @property
    def failures(self) -> list[Finding]:
        """The criteria that it failed, the gravest first."""
        return [finding for finding in self.findings if finding.failed]

    @property
    def decisive(self) -> Finding | None:
        """Its gravest failure, or else the criterion that it came closest to failing."""
        closest = max(self.findings, key=lambda finding: finding.limit_used, default=None)
        return next(iter(self.failures), closest)


def plotted(plan: Plan) -> list[str]:
    """Name the curves that tell how a plant fared: the controlled one first, the feed last."""
    outputs = plant_class(plan.model.kind).outputs
    health = ("vfa", "ph", "methane") if "vfa" in outputs else (outputs[0], "biomass", "methane")
    names = dict.fromkeys(
        n for n in (criteria.controlled_output(plan), *health) if n and n in outputs
    )
    return [*list(names)[:3], "feed"]


def _without_idle_observers(reactor: Reactor) -> Controller:
    """Leave out the observers that the law does not use. A plug-in may read any of them.

    They move no pump, and a Kalman filter costs ten times as much as all the rest.
    """
    control, law = reactor.control, reactor.controller().view.law
    read = control.observers if is_users(law) else law.observers()
    observers = {kind: settings for kind, settings in control.observers.items() if kind in read}
    return Controller(replace(control, observers=observers).for_study().unattended())


def _follow(plan: Plan, case: int, until_soured: bool = False) -> tuple[Trace, list[Finding]]:
    """Return one case's run, and its law's first error. Raise `InputError` if it breaks off."""
    reactor, days = plan.reactor, plan.settings.days
    controller, twin = _without_idle_observers(reactor), plan.twin(case)
    plant, parameters = twin.plant, twin.scenario.parameters
    living = {name: index for index, name in enumerate(plant.start) if name in BIOMASSES}
    outputs, sour = itemgetter(*plant.outputs), plan.sour_limits(parameters)
    stride = max(int(min(_JUDGED_EVERY, days / CURVE_POINTS) / reactor.period + 1e-9), 1)

    errors: list[Finding] = []
    rows, travel, last, sour_for = [], 0.0, twin.command, 0.0
    for step, decision in enumerate(closed_loop(reactor, controller, twin, days)):
        travel += abs(decision.output - last)
        last = decision.output
        if decision.events and not errors and (fault := controller.view.law_fault):
            errors.append(Finding("error", np.inf, f"on day {twin.time:.1f}, {fault}"))
        if not step % stride:
            biomasses = [plant.state[index] for index in living.values()]
            rows.append((twin.time, twin.load, *outputs(twin.truth), *biomasses))
            if until_soured and sour.is_sour(twin.truth):
                if sour_for > sour.days:
                    break
                sour_for += stride * reactor.period * (step > 0)

    time, *columns = np.array(rows).T
    series = dict(zip(("feed", *plant.outputs, *living), columns, strict=True))
    return Trace(time, series, parameters, controller.view.law.setpoint, travel), errors


def run_case(plan: Plan, case: int) -> Outcome:
    upset, parameters = plan.upset(case), plan.scenario(case).parameters
    drawn = {name: parameters[name] for name in plan.ranges}
    try:
        trace, errors = _follow(plan, case)
    except InputError as error:
        return Outcome(case, upset.name, drawn, [Finding("error", np.inf, str(error))])
    time, series = trace.time, trace.series
    grid = np.linspace(0, plan.settings.days, CURVE_POINTS)
    return Outcome(
        case=case,
        upset=upset.name,
        parameters=drawn,
        findings=errors + criteria.judge(plan, trace, plan.onset + upset.length),
        peak_vfa=float(series["vfa"][time >= plan.onset].max()) if "vfa" in series else None,
        curves={name: np.interp(grid, time, series[name]) for name in plotted(plan)},
    )


def survives(plan: Plan, case: int) -> bool:
    """Tell whether a plant comes through, neither soured nor washed out, and with no error."""
    try:
        trace, errors = _follow(plan, case, until_soured="soured" in plan.settings.checks)
    except InputError:
        return False
    return not any(finding.failed for finding in errors + criteria.harm(plan, trace))


def record_case(plan: Plan, case: int) -> Run:
    """Run one case again, with all its observers, keeping every step."""
    return simulate(plan.reactor, plan.settings.days, plan.twin(case).scenario)


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def running(
    plan: Plan, cases: Sequence[int], jobs: int
) -> AbstractContextManager[Iterator[Outcome]]:
    """Run these cases, as `working` does."""
    return working(run_case, plan, cases, jobs)


@contextmanager
def working(
    work: Callable[[Plan, Item], Result], plan: Plan, items: Sequence[Item], jobs: int
) -> Iterator[Iterator[Result]]:
    """Start the workers, and yield the results as they come, in the order of `items`.

    Start any thread, such as a progress bar's, inside the block: on Linux the workers are
    forked, so that they import nothing a second time.
    """
    jobs = min(jobs, len(items))
    if jobs <= 1:
        yield (work(plan, item) for item in items)
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (plan,))
    try:
        yield pool.map(partial(_work, work), items)
    except BrokenProcessPool:
        raise InputError("a worker was killed, perhaps for memory: try fewer --jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


_worker_plan: Plan


def _start_worker(plan: Plan) -> None:
    global _worker_plan
    _worker_plan = plan
    follow_parent()


def _work(work: Callable[[Plan, Item], Result], item: Item) -> Result:
    return work(_worker_plan, item)
