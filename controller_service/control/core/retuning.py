"""Works out a law's settings from what was typed, after a command, a batch or an edit."""

from collections.abc import Sequence
from contextlib import suppress

from controller_service.control.commands import SetLaw, SetPlan, SetSetpoint
from controller_service.control.component import AnyLaw
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.feed import Feed
from controller_service.control.settings import ControllerSetup
from controller_service.control.stepping.building import build_law
from controller_service.control.stepping.strategy import Strategy
from controller_service.control.stepping.user_code import blaming_plugins

Retuning = SetSetpoint | SetLaw | SetPlan


def main_feed_key(setup: ControllerSetup, kind: str) -> str | None:
    law = setup.catalogue.laws.get(kind)
    return law.main_feed_key() if law else None


def plan_after(setup: ControllerSetup, feed: Feed, law: AnyLaw, command: Retuning) -> Amount | None:
    """Return the law's plan as typed. A bare number is in the terms of the present one."""
    if not isinstance(command, SetLaw):
        return command.plan if isinstance(command, SetPlan) else feed.plan
    key = main_feed_key(setup, command.kind) or ""
    value = command.parameters.get(key)
    if key in command.typed or not isinstance(value, int | float):
        return command.typed.get(key)
    is_kept = value == getattr(law.settings, law.main_feed_key() or "", None)
    return feed.plan if is_kept else feed.in_place_of(feed.plan, value)


@blaming_plugins()
def law_after(setup: ControllerSetup, feed: Feed, law: AnyLaw, command: Retuning) -> AnyLaw:
    """Return the law as this command would leave it, or raise `ValueError`."""
    if isinstance(command, SetSetpoint):
        return build_law(setup, law.kind, law.with_setpoint(command.value))
    if isinstance(command, SetLaw):
        kind, parameters, typed = command.kind, command.parameters, command.typed
    elif law.feed_key:
        kind, parameters, typed = law.kind, law.settings.model_dump(), {}
    else:
        raise ValueError(f"the law {law.kind} has no plan: change its set-point")
    plan = plan_after(setup, feed, law, command)
    feeds = {key: feed.for_law(amount, plan) for key, amount in typed.items()}
    if plan and (main_key := main_feed_key(setup, kind)):
        feeds[main_key] = feed.for_law(plan, plan)
    for key, amount in typed.items() if kind == law.kind else ():
        if (before := feed.others.get(key)) and before.same_as(amount):
            feeds[key] = getattr(law.settings, key)  # typed again, which is no change
    return build_law(setup, kind, parameters | feeds)


def set_plan(feed: Feed, strategy: Strategy, plan: Amount | None) -> None:
    """Note what the law's plan was typed as."""
    before, feed.plan = feed.strengths, plan if plan and plan.unit else None
    rescale(feed, strategy, before)


def rescale(feed: Feed, strategy: Strategy, strengths_before: Sequence[float]) -> None:
    """Another unit, or an edit of the config's feedstock, counts the same flow otherwise."""
    feeds, loads = (now / was for now, was in zip(feed.strengths, strengths_before, strict=True))
    if (feeds, loads) != (1, 1):
        strategy.law.rescale(feeds, loads)
    recalculate(feed, strategy)


def recalculate(feed: Feed, strategy: Strategy) -> None:
    """Keep the law's other feeds, such as the first of a start-up, as they were typed."""
    before = strategy.law.settings
    with suppress(Exception):  # a law that refuses them goes on as it is
        feeds = {key: feed.for_law(amount, feed.plan) for key, amount in feed.others.items()}
        if any(getattr(before, key) != value for key, value in feeds.items()):
            strategy.retune(before.model_dump() | feeds)
            strategy.law.note_recalculated(before)
