"""What a change of the mix, by a plan, a programme or a batch, does to a controller."""

from collections.abc import Callable

from controller_service.control import snapshot
from controller_service.control.commands import SetMode
from controller_service.control.core.parts import Parts
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.mix import Mix, Plans


def mix_of(parts: Parts) -> Mix:
    if parts.mix is None:
        raise ValueError("this reactor has one feed, and its config names none")
    return parts.mix


def change_mix(parts: Parts, change: Callable[[], None]) -> None:
    """Every feed that is counted in the planned mix keeps its load."""
    mix = mix_of(parts)
    before = mix.content
    change()
    factor = before / mix.content
    snapshot.multiply(parts.drive, factor, "output", "demand", "wanted", "offset", "before_doubt")
    snapshot.multiply(parts.ramp, factor, "usual", "ceiling")
    snapshot.multiply(parts.pump, factor, "setting", "feed", "fed")
    parts.give_law_the_plan()


def check_plans(parts: Parts, plans: Plans) -> None:
    mix_of(parts).check_plans(plans)
    programme = parts.programme
    steps = programme.plan.steps if programme.plan and programme.status == "running" else ()
    if moved := [name for name in plans if any(name in step.feeds for step in steps)]:
        raise ValueError(f"a programme is moving {moved[0]}: pause or end it first")


def set_plans(parts: Parts, plans: Plans) -> None:
    change_mix(parts, lambda: mix_of(parts).set_plans(plans))
    if parts.programme.status == "done":
        parts.programme.let_go()
    parts.ask_law_again()
    parts.supervisor.handle("law_changed")


def check_manual(parts: Parts, command: SetMode) -> SetMode:
    """Return it with a manual feed for each that it moves. A sum is fed in the planned mix."""
    mix, feeds = mix_of(parts), command.feeds
    total = command.typed or (None if command.output is None else Amount(number=command.output))
    if command.mode == "stop" and not (feeds or (total and total.number)):
        return SetMode(mode="stop")
    if (feeds or total) and command.mode != "manual":
        raise ValueError("an output goes with the mode manual only")
    if feeds and total:
        raise ValueError("give either output or feeds")
    feeds = mix.scaled(mix.plans, total) if total else feeds
    mix.check_plans(feeds, "the manual feed")
    for name, flow in mix.flows_of(feeds).items():
        feed = mix.feeds[name]
        if 0 < flow < feed.limits.low * (1 - 1e-9):
            least = feed.measure.write(feed.limits.low)
            raise ValueError(f"the manual feed of {name} must be zero, or at least {least}")
    return SetMode(mode=command.mode, feeds=feeds)


def set_manual(parts: Parts, command: SetMode) -> None:
    is_new = parts.supervisor.mode != command.mode
    for name, feed in mix_of(parts).feeds.items():
        feed.manual = command.feeds.get(name, None if is_new else feed.manual)
