"""A law together with its observers, run so that the failure of one does not stop the others."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from controller_service.control import snapshot
from controller_service.control.alarms import Alarms
from controller_service.control.component import AnyLaw, AnyObserver, Component, Estimate, Sample
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS
from controller_service.control.parameters import Parameters
from controller_service.control.programme import Plan
from controller_service.control.readings import PUMP
from controller_service.control.settings import ControllerSetup
from controller_service.control.spelling import suggest


def _check_signals(component: Component[Any, Any]) -> None:
    for name in component.needs:
        if name not in component.context.signals:
            have = ", ".join(component.context.signals) or "none"
            raise ValueError(
                f"{component.kind} needs the signal {name!r}, which is not under [signals] "
                f"(there: {have})"
            )


def build_law(
    setup: ControllerSetup, kind: str, settings: Parameters | Mapping[str, Any]
) -> AnyLaw:
    """Make a law that fits this reactor, or raise `ValueError` with the reason."""
    if kind not in LAWS:
        raise ValueError(f"there is no law {kind!r}; {suggest(kind, LAWS)}")
    try:
        law = LAWS[kind](LAWS[kind].Settings.model_validate(settings), setup.context)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or kind
        raise ValueError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None
    _check_signals(law)
    if setup.context.output_unit not in law.actuators:
        raise ValueError(
            f"{kind} gives its output in {' or '.join(law.actuators)}, "
            f"but this pump takes {setup.context.output_unit}"
        )
    if law.setpoint is not None and (rules := setup.signals.get(law.signal or "")):
        low, high = rules.setpoint_range or (max(rules.low, 0.0), rules.high)
        if not low <= law.setpoint <= high:
            span = setup.context.describe(law.signal, low, high)
            raise ValueError(f"the set-point of {law.signal} must be from {span}")
    influent = getattr(law.settings, "influent", None)
    if isinstance(influent, float) and law.setpoint is not None and law.setpoint >= influent:
        raise ValueError(f"the set-point must be below the influent, {influent:g}")
    return law


def programmed_value(law: AnyLaw, plan: Plan) -> float:
    """Return the law's present value of what a programme moves, or raise `ValueError`."""
    value = (
        getattr(law.settings, law.feed_key or "", None) if plan.target == "feed" else law.setpoint
    )
    if value is None:
        raise ValueError(f"the law {law.kind} has no {plan.target} for a programme to move")
    return float(value)


def programmed_settings(law: AnyLaw, plan: Plan, value: float) -> dict[str, Any]:
    if plan.target == "setpoint":
        return law.with_setpoint(value)
    return {**law.settings.model_dump(), law.feed_key or "": value}


def check_plan(setup: ControllerSetup, law: AnyLaw, plan: Plan) -> None:
    """Raise `ValueError` unless this law can follow every step."""
    programmed_value(law, plan)
    for number, step in enumerate(plan.steps, 1):
        try:
            if plan.target == "feed" and step.value > setup.limits.high * (1 + 1e-9):
                most = setup.context.describe(PUMP, setup.limits.high)
                raise ValueError(f"its feed is more than the pump's max, {most}")
            if plan.target == "feed" and step.retention_times and not step.value:
                raise ValueError("with no feed, no retention time ever passes")
            if step.until_steady and "methane" not in setup.signals:
                raise ValueError("to wait for a steady yield needs the signal methane")
            build_law(setup, law.kind, programmed_settings(law, plan, step.value))
        except ValueError as error:
            raise ValueError(f"step {number}: {error}") from None


def build_observer(setup: ControllerSetup, kind: str, dictated: Mapping[str, Any]) -> AnyObserver:
    """Make an observer from its configured settings, under those that the law dictates."""
    configured = setup.observers[kind].model_dump() if kind in setup.observers else {}
    settings = OBSERVERS[kind].Settings.model_validate({**configured, **dictated})
    observer = OBSERVERS[kind](settings, setup.context)
    _check_signals(observer)
    return observer


class Strategy:
    """The running law and observers."""

    def __init__(self, setup: ControllerSetup, law: AnyLaw) -> None:
        self.law = law
        self.needs = law.needs
        dictated = law.observers()
        self.observers = {
            kind: build_observer(setup, kind, dictated.get(kind, {}))
            for kind in {**setup.observers, **dictated}
        }
        self.estimates: dict[str, dict[str, Estimate]] = {}
        self.skipped: set[str] = set()
        """Which of "law" and the observers missed the last step."""
        self.fault: str | None = None

    def observe(self, sample: Sample, alarms: Alarms) -> None:
        for kind, observer in self.observers.items():
            if any(name not in sample.values for name in observer.needs):
                self.estimates.pop(kind, None)
                self.skipped.add(kind)
                continue
            try:
                estimates = observer.step(self._resume(kind, sample))
                if not math.isfinite(sum(e.value + (e.deviation or 0) for e in estimates.values())):
                    raise ArithmeticError("an estimate is not a finite number")
                self.estimates[kind], warnings = estimates, observer.warnings()
            except Exception as error:
                observer.state = observer.State()
                self.estimates.pop(kind, None)
                self.skipped.add(kind)
                warnings = {"failed": f"The observer {kind} failed and starts afresh: {error!r}"}
            alarms.clear_unless(f"{kind}.", warnings)
            for name, message in warnings.items():
                alarms.set(f"{kind}.{name}", message)

    def retune(self, settings: Mapping[str, Any]) -> None:
        """Give the law other settings of the same kind, which are known to be good."""
        law, state = self.law, self.law.state
        self.law = type(law)(law.Settings.model_validate(settings), law.context)
        self.law.state = state

    def skip_law(self) -> None:
        """Note that the law has missed a step, for want of a signal."""
        self.skipped.add("law")

    def demand(self, sample: Sample, align_to: float | None) -> float | None:
        """Step the law. If it fails, return None and set `fault`."""
        law = self.law
        if self.skipped:
            sample = self._resume("law", sample)
        try:
            if align_to:
                law.align(sample, align_to)
            demand = float(law.step(sample))
            if not math.isfinite(demand):
                raise ArithmeticError(f"its output is {demand}")
        except Exception as error:
            self.fault = f"the law {law.kind} failed: {error!r}"
            self.skipped.add("law")
            if not snapshot.is_finite(snapshot.dump(law.state)):
                law.state = law.State()
            return None
        self.fault = None
        return demand

    def _resume(self, name: str, sample: Sample) -> Sample:
        if name not in self.skipped:
            return sample
        self.skipped.discard(name)
        return replace(sample, resumed=True)

    def save(self) -> dict[str, Any]:
        """Return the tuning and all that has been learned."""
        return {
            "law": {
                "kind": self.law.kind,
                "parameters": self.law.settings.model_dump(mode="json"),
                "state": snapshot.dump(self.law.state),
            },
            "observers": {kind: snapshot.dump(o.state) for kind, o in self.observers.items()},
            "estimates": {
                kind: {name: list(estimate) for name, estimate in estimates.items()}
                for kind, estimates in self.estimates.items()
            },
            "skipped": sorted(self.skipped),
            "fault": self.fault,
        }

    def inherit(self, saved: Mapping[str, Any]) -> None:
        """Take over what an earlier strategy had learned, wherever it still applies."""
        law, old = self.law, saved["law"]
        if old["kind"] == law.kind and old["parameters"].get("signal") == getattr(
            law.settings, "signal", None
        ):
            law.state, self.fault = snapshot.load(law.State, old["state"]), saved["fault"]
        self.skipped = set(saved["skipped"]) & {"law", *self.observers}
        for kind, observer in self.observers.items():
            if kind in saved["observers"]:
                observer.state = snapshot.load(observer.State, saved["observers"][kind])
            if kind in saved["estimates"]:
                self.estimates[kind] = {
                    name: Estimate(*estimate) for name, estimate in saved["estimates"][kind].items()
                }
