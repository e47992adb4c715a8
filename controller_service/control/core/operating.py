"""Checks each command, and carries it out."""

import math
from collections.abc import Callable

from controller_service.control import commands
from controller_service.control.commands import Command, SetLaw, SetMode, SetPlan, SetSetpoint
from controller_service.control.component import AnyLaw
from controller_service.control.core import entries, mixing, retuning
from controller_service.control.core.parts import Parts
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.programme import Plan, Step
from controller_service.control.stepping.building import check_plan, programmed_value
from controller_service.control.stepping.strategy import Strategy


def prepare(parts: Parts, command: Command) -> Callable[[], None]:
    """Return the call that carries a command out, or raise `ValueError` and change nothing."""
    setup = parts.setup
    match command:
        case SetMode():
            resolved = _check_mode(parts, command)
            return lambda: _set_mode(parts, resolved)
        case commands.SetMix(plans=plans):
            mixing.check_plans(parts, plans)
            return lambda: mixing.set_plans(parts, plans)
        case SetSetpoint() | SetLaw() | SetPlan():
            return _prepare_law(parts, command)
        case commands.EnterSample(signal=name):
            entries.manual_rules(parts, name)
            setup.check_result(name, command.value)
            return lambda: entries.enter_sample(parts, command)
        case commands.WithdrawSample(signal=name):
            entries.manual_rules(parts, name)
            return lambda: entries.withdraw_sample(parts, command)
        case commands.ConfirmDose(amount=amount, typed=typed, asked=asked):
            outlet = parts.outlet_named(command.feed)
            amount = outlet.feed.scale.feed(typed) if typed else amount
            entries.check_dose(outlet, command.number, amount)
            return lambda: entries.confirm_dose(parts, outlet, amount, asked)
        case commands.SetBatch():
            entries.check_batch(parts, command)
            return lambda: entries.set_batch(parts, command)
        case commands.SetRecord(facts=facts):
            return lambda: entries.set_record(parts, facts)
        case commands.SetProgramme(step=step, anew=anew):
            plan = _check_programme(parts, command.plan)
            parts.programme.copy().load(plan, step and step - 1, anew)
            return lambda: _steer(
                parts, lambda: parts.programme.load(plan, step and step - 1, anew)
            )
        case commands.SteerProgramme(action=action):
            parts.programme.check(action)
            if parts.programme.plan and action in ("start", "resume"):
                check_plan(setup, parts.law, parts.programme.plan, None)
            return lambda: _steer(parts, lambda: parts.programme.act(action))
        case commands.Acknowledge(alarm=name):
            return lambda: _acknowledge(parts, name)
        case commands.Shelve(alarm=name, until=until):
            return lambda: parts.alarms.shelve(name, until)
        case commands.LosePlant(reason=reason, restarted=restarted, dosed_until=until):
            return lambda: _lose_plant(parts, reason, restarted, until)
        case commands.NoteRealTime(days=days):
            return lambda: setattr(parts.time, "counted", days)
        case commands.SetAlarm():
            return lambda: _set_alarm(parts, command)
        case commands.NoteAnnounced(alarm=name, raised_at=moment):
            return lambda: parts.alarms.note_announced(name, moment)
        case commands.AdoptConfig(law=SetLaw() as law):
            return _prepare_law(parts, law, is_checked=False)
        case commands.AdoptConfig():
            return lambda: parts.relearn(command.changed, command.feeds)
        case commands.StandBy():
            return lambda: _stand_by(parts, command)


def _check_mode(parts: Parts, command: SetMode) -> SetMode:
    """Return it with the output that it comes to with the present batch."""
    if parts.mix or command.feeds:
        return mixing.check_manual(parts, command)
    feed = parts.feed
    output = feed.scale.feed(command.typed) if command.typed else command.output
    if command.mode == "stop" and not output:
        return SetMode(mode="stop")
    if output is not None and command.mode != "manual":
        raise ValueError("an output goes with the mode manual only")
    # A limit that was converted from other units may be off in its last digit.
    low, high = feed.limits.low, feed.limits.high
    if output is not None and not low * (1 - 1e-9) <= output <= high * (1 + 1e-9):
        raise ValueError(f"the output must be from {feed.measure.write(low, high)}")
    return command.model_copy(update={"output": output})


def _prepare_law(
    parts: Parts, command: retuning.Retuning, is_checked: bool = True
) -> Callable[[], None]:
    present = parts.setup, parts.feed, parts.law
    strategy = Strategy(parts.setup, retuning.law_after(*present, command))
    plan = retuning.plan_after(*present, command)
    plans = _plans_for(parts, strategy.law, plan) if is_checked else {}
    if is_checked:
        _check_law(parts, strategy.law, plan)

    def carry_out() -> None:
        _set_strategy(parts, strategy, plan, command)
        if plans:
            mixing.set_plans(parts, plans)
        parts.give_law_the_plan()

    return carry_out


def _plans_for(parts: Parts, law: AnyLaw, typed: Amount | None) -> dict[str, Amount]:
    """With several feeds, a new plan of the law's moves them all, and leaves the mix."""
    if not ((mix := parts.mix) and law.feed_key):
        return {}
    total = getattr(law.settings, law.feed_key) / mix.law_strength
    if math.isclose(total, mix.total, rel_tol=1e-9) and not (typed and typed.unit):
        return {}
    plans = mix.scaled(mix.plans, typed if typed and typed.unit else Amount(number=total))
    mixing.check_plans(parts, plans)
    return plans


def _check_law(parts: Parts, law: AnyLaw, typed: Amount | None) -> None:
    was, key = parts.law, law.feed_key
    plan = typed or Amount(number=getattr(law.settings, key)) if key else None
    is_same_plan = key is None or (
        (key, getattr(law.settings, key), typed)
        == (was.feed_key, getattr(was.settings, key, None), parts.feed.plan)
    )
    if plan and not (is_same_plan or parts.mix):
        parts.feed.check_plan(plan)
    if (programme := parts.programme.plan) and parts.programme.status == "running":
        is_same = is_same_plan and (law.kind, law.signal) == (was.kind, was.signal)
        if not is_same or programmed_value(law, programme) != programmed_value(was, programme):
            raise ValueError(f"a programme is moving the {programme.target}: pause or end it first")
        check_plan(parts.setup, law, programme, None)


def _check_programme(parts: Parts, plan: Plan) -> Plan:
    """Return it with a unit for each bare feed that stands for one which had a unit."""
    loaded, feed = parts.programme.plan, parts.feed
    before = loaded.steps if loaded and loaded.target == "feed" else ()

    def with_unit(step: Step) -> Step:
        same = [each for each in before if each.id == step.id]
        same = same or [each for each in before if each.value == step.value]
        was = same[0].typed if same else feed.plan
        typed = was if same and same[0].value == step.value else feed.in_place_of(was, step.value)
        return step if step.typed else step.model_copy(update={"typed": typed})

    if plan.target == "feed" and not parts.mix:
        plan = plan.model_copy(update={"steps": tuple(map(with_unit, plan.steps))})
    # A step that only a later batch has put above the max hinders no edit of the others.
    check_plan(parts.setup, parts.law, plan, feed, accepted=[each.amount for each in before])
    return plan


def _steer(parts: Parts, change: Callable[[], None]) -> None:
    """Change the programme. The law follows at the next scan, and not only at its next step."""
    change()
    if parts.programme.status == "running":
        parts.ask_law_again()


def _set_mode(parts: Parts, command: SetMode) -> None:
    if parts.mix:
        mixing.set_manual(parts, command)
    if command.output is not None or parts.supervisor.mode != command.mode:
        parts.drive.manual, parts.feed.manual = command.output, command.typed
    parts.supervisor.choose(command.mode)
    for outlet in parts.outlets:
        if outlet.doser and command.mode == "stop":
            outlet.doser.note_stop()
    for line in parts.lines.additives.values():
        if line.alkali and command.mode == "auto":
            line.alkali.release()
    parts.guard.reset_restart()
    for name in ("config", "restored"):  # both ask for a mode to be chosen
        parts.alarms.set(name, None)


def _acknowledge(parts: Parts, name: str) -> None:
    parts.alarms.acknowledge(name)
    if name == "config":
        parts.alarms.set(name, None)


def _set_strategy(
    parts: Parts, strategy: Strategy, plan: Amount | None, command: retuning.Retuning
) -> None:
    if isinstance(command, SetLaw):
        old, new = parts.law.settings, strategy.law.settings
        others = parts.feed.others.items()
        parts.feed.others = {k: x for k, x in others if getattr(old, k, 0) == getattr(new, k, None)}
        parts.feed.note_typed(command.typed, strategy.law.main_feed_key())
    strategy.inherit(parts.strategy.save())
    for kind in parts.strategy.observers.keys() - strategy.observers.keys():
        parts.alarms.clear_unless(f"{kind}.", {})
    if parts.programme.status == "done":
        parts.programme.let_go()
    parts.strategy = strategy
    retuning.set_plan(parts.feed, strategy, plan)
    if not isinstance(command, SetSetpoint):
        strategy.fault = None
        parts.ask_law_again()
        parts.guard.reset_restart()
        parts.supervisor.handle("law_changed")


def _set_alarm(parts: Parts, command: commands.SetAlarm) -> None:
    if command.is_new:
        parts.alarms.set(command.alarm, None)
        parts.alarms.recent.pop(command.alarm, None)  # two causes are no rattle
    parts.alarms.set(command.alarm, command.message, command.severity)


def _stand_by(parts: Parts, command: commands.StandBy) -> None:
    parts.supervisor.choose("stop" if command.stop or parts.supervisor.mode == "stop" else "shadow")
    for outlet in parts.outlets:
        if outlet.doser:
            outlet.doser.forget()
    if not command.is_same_pump:
        parts.forget_feed()


def _lose_plant(parts: Parts, reason: str, restarted: bool, dosed_until: float | None) -> None:
    if restarted:
        parts.supervisor.handle("interrupted")
        parts.task = None  # the config may have been edited since
    parts.supervisor.lose_link(reason)
    parts.annunciator.tell_state(parts.strategy, len(parts.alarms.events))
    parts.time.link_lost, parts.time.counted = True, None
    parts.time.restarted |= restarted
    parts.signals.lose_link()
    for outlet in parts.outlets:
        outlet.lose_plant(restarted, dosed_until)
