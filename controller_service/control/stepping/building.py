"""Makes laws and observers from their settings, and checks that they fit the reactor."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from controller_service.control.component import AnyLaw, AnyObserver, Component
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.programme import Plan
from controller_service.control.parameters import Parameters
from controller_service.control.settings import ControllerSetup
from controller_service.control.spelling import suggest
from controller_service.control.stepping.user_code import blaming_plugins


def _check_signals(component: Component[Any, Any]) -> None:
    if isinstance(component.needs, str):
        raise ValueError(f"the needs of {component.kind} must be a tuple: ({component.needs!r},)")
    for name in component.needs:
        if name not in component.context.signals:
            have = ", ".join(component.context.signals) or "none"
            raise ValueError(
                f"{component.kind} needs the signal {name!r}, which is not under [signals] "
                f"(there: {have})"
            )


@blaming_plugins()
def build_law(
    setup: ControllerSetup, kind: str, settings: Parameters | Mapping[str, Any]
) -> AnyLaw:
    """Make a law that fits this reactor, or raise `ValueError` with the reason."""
    laws = setup.catalogue.laws
    if kind not in laws:
        raise ValueError(f"there is no law {kind!r}; {suggest(kind, laws)}")
    try:
        law = laws[kind](laws[kind].Settings.model_validate(settings), setup.context)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or kind
        raise ValueError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None
    _check_signals(law)
    if unknown := law.observers().keys() - setup.catalogue.observers.keys():
        raise ValueError(f"{kind} asks for the observer {min(unknown)!r}, and there is none such")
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
        level = setup.context.describe(law.signal, influent)
        raise ValueError(f"the set-point must be below the influent, {level}")
    return law


def programmed_value(law: AnyLaw, plan: Plan) -> float:
    """Return the law's present value of what a programme moves, or raise `ValueError`."""
    value = (
        getattr(law.settings, law.feed_key or "", None) if plan.target == "feed" else law.setpoint
    )
    if value is None:
        raise ValueError(f"the law {law.kind} has no {plan.target} for a programme to move")
    return float(value)


@blaming_plugins()
def programmed_settings(law: AnyLaw, plan: Plan, value: float) -> dict[str, Any]:
    if plan.target == "setpoint":
        return law.with_setpoint(value)
    return {**law.settings.model_dump(), law.feed_key or "": value}


def check_plan(
    setup: ControllerSetup,
    law: AnyLaw,
    plan: Plan,
    feed: Feed | None,
    accepted: Sequence[Amount] = (),
) -> None:
    """Raise `ValueError` unless this law, and the pump of this feed, can follow every step."""
    programmed_value(law, plan)
    for number, step in enumerate(plan.steps, 1):
        try:
            is_new = plan.target == "feed" and not any(map(step.amount.same_as, accepted))
            if feed and (is_new or step.feeds):
                feed.check_step(step)
            if unknown := step.feeds.keys() - setup.feeds.keys():
                raise ValueError(f"there is no feed {min(unknown)!r}")
            if setup.feeds and plan.target == "feed" and not step.feeds:
                raise ValueError("it names none of the feeds")
            if plan.target == "feed" and step.retention_times and not step.value:
                raise ValueError("with no feed, no retention time ever passes")
            if step.until_steady and "methane" not in setup.signals:
                raise ValueError("to wait for a steady yield needs the signal methane")
            build_law(setup, law.kind, programmed_settings(law, plan, step.value))
        except ValueError as error:
            raise ValueError(f"step {number}: {error}") from None


@blaming_plugins()
def build_observer(setup: ControllerSetup, kind: str, dictated: Mapping[str, Any]) -> AnyObserver:
    """Make an observer from its configured settings, under those that the law dictates."""
    chosen = setup.catalogue.observers[kind]
    configured = setup.observers[kind].model_dump() if kind in setup.observers else {}
    settings = chosen.Settings.model_validate({**configured, **dictated})
    observer = chosen(settings, setup.context)
    _check_signals(observer)
    return observer
