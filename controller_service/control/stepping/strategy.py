"""A law together with its observers, run so that the failure of one does not stop the others."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from controller_service.control import snapshot
from controller_service.control.component import AnyLaw, AnyObserver, Component, Estimate, Sample
from controller_service.control.estimator.ekf import Ekf
from controller_service.control.settings import ControllerSetup
from controller_service.control.stepping.building import build_observer
from controller_service.control.stepping.results import Display, checked_demand, checked_estimates
from controller_service.control.stepping.task import Answer, Task
from controller_service.control.stepping.user_code import (
    PluginError,
    explain,
    is_plugin,
    is_users,
    mistake_in,
    reload_state,
)
from controller_service.control.wording import printable


def _is_slow(component: Component[Any, Any]) -> bool:
    has_users_model = isinstance(component, Ekf) and is_plugin(component.model.kind.__module__)
    return component.slow or is_users(component) or has_users_model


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
        parts: dict[str, Component[Any, Any]] = {"law": law, **self.observers}
        self.slow = {name for name, part in parts.items() if _is_slow(part)}
        """Which of them a scan cannot wait for."""
        self.reads_condition = any(part.reads_condition for part in parts.values())
        self._users = {name for name, part in parts.items() if is_users(part)}
        self._display = Display()

    def terms(self) -> dict[str, float]:
        return self._display.terms if "law" in self.slow else self.law.terms()

    def reason(self) -> str | None:
        return self._display.reason if "law" in self.slow else self.law.reason()

    def warning(self) -> str | None:
        return self._display.warning if "law" in self.slow else self.law.warning()

    def forecast(self) -> dict[str, list[float]]:
        return self._display.forecast

    def run(self, task: Task, failure: str | None = None) -> Answer:
        """Step the observers, then the law.

        With a `failure`, the slow ones have been tried elsewhere, and have failed for that reason.
        """
        warnings: dict[str, Mapping[str, str]] = {}
        for sample in (task.for_observers, task.for_law or task.for_observers):
            sample.estimates, sample.observers = self.estimates, self.observers
        for kind, observer in self.observers.items():
            if any(name not in task.for_observers.values for name in observer.needs):
                self._skip(kind)
            elif failure and kind in self.slow:
                self._skip(kind)
                warnings[kind] = {"failed": f"The observer {kind} failed: {failure}"}
            else:
                warnings[kind] = self._observe(kind, observer, task.for_observers)
        if task.for_law is None:
            return Answer(None, warnings)
        if failure and "law" in self.slow:
            self._fail(failure)
            return Answer(None, warnings)
        return Answer(self._demand(task.for_law, task.align_to), warnings)

    def _skip(self, kind: str) -> None:
        self.estimates.pop(kind, None)
        self.skipped.add(kind)

    def _observe(self, kind: str, observer: AnyObserver, sample: Sample) -> Mapping[str, str]:
        try:
            estimates = observer.step(self._resume(kind, sample))
            if kind in self._users:
                estimates = checked_estimates(observer, estimates)
                reload_state(observer)
            if not math.isfinite(sum(e.value + (e.deviation or 0) for e in estimates.values())):
                raise mistake_in(observer.step, "an estimate is not a finite number")
            self.estimates[kind] = estimates
            return {
                printable(str(name)): printable(str(text))
                for name, text in observer.warnings().items()
            }
        except (Exception, SystemExit) as error:
            observer.state = observer.State()
            self._skip(kind)
            return {"failed": f"The observer {kind} failed and starts afresh: {explain(error)}"}

    def retune(self, settings: Mapping[str, Any]) -> None:
        """Give the law other settings of the same kind, which are known to be good."""
        law, state = self.law, self.law.state
        self.law = type(law)(law.Settings.model_validate(settings), law.context)
        self.law.state = state

    def skip_law(self) -> None:
        """Note that the law misses a step."""
        self.skipped.add("law")

    def _demand(self, sample: Sample, align_to: float) -> float | None:
        """Step the law. If it fails, return None and set `fault`."""
        law = self.law
        if self.skipped:
            sample = self._resume("law", sample)
        try:
            if align_to:
                law.align(sample, align_to)
            demand = checked_demand(law, law.step(sample))
            if "law" in self._users:
                reload_state(law)
            if "law" in self.slow:
                self._display = Display.of(law)
        except (Exception, SystemExit) as error:
            self._fail(explain(error))
            if "law" in self._users:
                with suppress(PluginError):
                    reload_state(law)
            elif not snapshot.is_finite(snapshot.dump(law.state)):
                law.state = law.State()
            return None
        self.fault = None
        return demand

    def _fail(self, cause: str) -> None:
        self.fault, self._display = f"the law {self.law.kind} failed: {cause}", Display()
        self.skip_law()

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
            "display": snapshot.dump(self._display),
        }

    def inherit(self, saved: Mapping[str, Any]) -> None:
        """Take over what an earlier strategy had learned, wherever it still applies."""
        law, old = self.law, saved["law"]
        if old["kind"] == law.kind and old["parameters"].get("signal") == getattr(
            law.settings, "signal", None
        ):
            law.state, self.fault = snapshot.load(law.State, old["state"]), saved["fault"]
            self._display = snapshot.load(Display, saved["display"])
        self.skipped = set(saved["skipped"]) & {"law", *self.observers}
        self.estimates.clear()
        for kind, observer in self.observers.items():
            if kind in saved["observers"]:
                observer.state = snapshot.load(observer.State, saved["observers"][kind])
            if kind in saved["estimates"]:
                self.estimates[kind] = {
                    name: Estimate(*estimate) for name, estimate in saved["estimates"][kind].items()
                }


Runner = Callable[[Strategy, Task], Answer | None]
"""Does what `Strategy.run` does, or returns None: then it is asked again at the next scan."""
