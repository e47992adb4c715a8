"""Checks each command, and carries it out."""

from collections.abc import Callable

from controller_service.control import commands
from controller_service.control.commands import Command, SetLaw, SetMode, SetSetpoint
from controller_service.control.component import AnyLaw
from controller_service.control.core.parts import Parts
from controller_service.control.feeding.doses import Doser
from controller_service.control.signals.readings import PUMP, SignalRules
from controller_service.control.spelling import suggest
from controller_service.control.stepping.building import check_plan, programmed_value
from controller_service.control.stepping.strategy import Strategy


def prepare(parts: Parts, command: Command) -> Callable[[], None]:
    """Return the call that carries a command out, or raise `ValueError` and change nothing."""
    setup = parts.setup
    match command:
        case SetMode(mode=mode, output=output):
            if mode == "stop" and not output:
                return lambda: _set_mode(parts, SetMode(mode="stop"))
            if output is not None and mode != "manual":
                raise ValueError("an output goes with the mode manual only")
            # A limit that was converted from other units may be off in its last digit.
            low, high = setup.limits.low, setup.limits.high
            if output is not None and not low * (1 - 1e-9) <= output <= high * (1 + 1e-9):
                span = setup.context.describe(PUMP, low, high)
                raise ValueError(f"the output must be from {span}")
            return lambda: _set_mode(parts, command)
        case SetSetpoint() | SetLaw():
            strategy = Strategy(setup, parts.law_after(command))
            _check_against_programme(parts, strategy.law)
            return lambda: _set_strategy(parts, strategy, isinstance(command, SetLaw))
        case commands.EnterSample():
            _check_sample(parts, command)
            return lambda: parts.lab.enter(command)
        case commands.WithdrawSample(signal=name, id=number):
            _manual_rules(parts, name)
            return lambda: parts.lab.withdraw(name, number)
        case commands.ConfirmDose(amount=amount):
            doser = _check_dose(parts, command)
            return lambda: doser.confirm(amount)
        case commands.SetBatch(part=part):
            _check_batch(parts, command)
            values = command.model_dump(include={"vs", "cod"}, exclude_none=True)
            return lambda: _set_batch(parts, part, values)
        case commands.SetProgramme(plan=plan, step=step):
            check_plan(setup, parts.law, plan)
            if step and (step > len(plan.steps) or parts.programme.status in ("none", "ready")):
                raise ValueError("step must be one of the steps, of a programme that has started")
            return lambda: _steer(parts, lambda: parts.programme.load(plan, step and step - 1))
        case commands.SteerProgramme(action=action):
            parts.programme.check(action)
            if parts.programme.plan and action in ("start", "resume"):
                check_plan(setup, parts.law, parts.programme.plan)
            return lambda: _steer(parts, lambda: parts.programme.act(action))
        case commands.Acknowledge(alarm=name):
            return lambda: parts.alarms.acknowledge(name)
        case commands.Shelve(alarm=name, until=until):
            return lambda: parts.alarms.shelve(name, until)
        case commands.LosePlant(reason=reason, restarted=restarted):
            return lambda: _lose_plant(parts, reason, restarted)
        case commands.SetAlarm():
            return lambda: _set_alarm(parts, command)
        case commands.NoteAnnounced(alarm=name, raised_at=moment):
            return lambda: parts.alarms.note_announced(name, moment)
        case commands.AdoptConfig(law=law, changed=changed):
            edited = Strategy(setup, parts.law_after(law)) if law else None
            return lambda: _adopt_config(parts, edited, changed)
        case commands.StandBy(stop=stop):
            return lambda: _stand_by(parts, stop)


def _check_against_programme(parts: Parts, law: AnyLaw) -> None:
    if (plan := parts.programme.plan) and parts.programme.status == "running":
        same = (law.kind, law.signal) == (parts.law.kind, parts.law.signal)
        if not same or programmed_value(law, plan) != programmed_value(parts.law, plan):
            raise ValueError(f"a programme is moving the {plan.target}: pause or end it first")
        check_plan(parts.setup, law, plan)


def _check_dose(parts: Parts, command: commands.ConfirmDose) -> Doser:
    doser, dosing = parts.doser, parts.setup.dosing
    if not (doser and dosing and dosing.by == "hand"):
        raise ValueError('this reactor is not fed with dosing.by = "hand"')
    if doser.status not in ("due", "given"):
        raise ValueError("no dose is due")
    if command.number not in (None, doser.number):
        raise ValueError(f"the present dose is number {doser.number}, not {command.number}")
    if (command.amount or 0.0) > (most := 3 * parts.setup.limits.high * doser.interval):
        raise ValueError(f"a dose cannot be more than {dosing.describe(most)}")
    return doser


def _check_batch(parts: Parts, command: commands.SetBatch) -> None:
    known = {part.name: part for part in parts.setup.feedstock.parts}
    if command.part not in known:
        raise ValueError(f"the feedstock has no such part; {suggest(command.part, known)}")
    for key in ("vs", "cod"):
        if getattr(command, key) and not getattr(known[command.part], key):
            raise ValueError(f"the config gives no {key} for {command.part}")


def _set_batch(parts: Parts, part: str, values: dict[str, float]) -> None:
    """The feed follows at once, and not only from the law's next step."""
    was = parts.loading.strength(parts.setup.feedstock.basis)
    parts.loading.enter(part, values)
    if parts.drive.demand:
        parts.drive.demand *= was / parts.loading.strength(parts.setup.feedstock.basis)


def _steer(parts: Parts, change: Callable[[], None]) -> None:
    """Change the programme. The law follows at the next scan, and not only at its next step."""
    change()
    if parts.programme.status == "running":
        parts.ask_law_again()


def _manual_rules(parts: Parts, name: str) -> SignalRules:
    if name not in parts.signals.manual:
        raise ValueError(f"{name!r} is not a signal with manual = true")
    return parts.setup.signals[name]


def _check_sample(parts: Parts, command: commands.EnterSample) -> None:
    name = command.signal
    rules = _manual_rules(parts, name)
    expires = parts.signals.manual[name]
    low = rules.low if rules.signed else max(rules.low, 0.0)
    label = parts.setup.context.label(name)
    if not low <= command.value <= rules.high:
        span = parts.setup.context.describe(name, low, rules.high)
        raise ValueError(f"{label} must be from {span}")
    if command.age > expires and command.id is None:
        raise ValueError(f"this sample has already expired: {label} lasts {expires:g} d")


def _set_mode(parts: Parts, command: SetMode) -> None:
    if command.output is not None or parts.supervisor.mode != command.mode:
        parts.drive.manual = command.output
    parts.supervisor.choose(command.mode)
    parts.guard.reset_restart()


def _set_strategy(parts: Parts, strategy: Strategy, retuned: bool) -> None:
    strategy.inherit(parts.strategy.save())
    for kind in parts.strategy.observers.keys() - strategy.observers.keys():
        parts.alarms.clear_unless(f"{kind}.", {})
    parts.strategy = strategy
    if retuned:
        strategy.fault = None
        parts.ask_law_again()
        parts.guard.reset_restart()
        parts.supervisor.handle("law_changed")


def _set_alarm(parts: Parts, command: commands.SetAlarm) -> None:
    if command.is_new:
        parts.alarms.set(command.alarm, None)
        parts.alarms.recent.pop(command.alarm, None)  # two causes are no rattle
    parts.alarms.set(command.alarm, command.message, command.severity)


def _adopt_config(parts: Parts, strategy: Strategy | None, changed: frozenset[str]) -> None:
    if strategy:
        _set_strategy(parts, strategy, retuned=True)
    parts.relearn(changed)


def _stand_by(parts: Parts, stop: bool) -> None:
    _set_mode(parts, SetMode(mode="stop" if stop or parts.supervisor.mode == "stop" else "shadow"))
    parts.forget_feed()


def _lose_plant(parts: Parts, reason: str, restarted: bool) -> None:
    if restarted:
        parts.supervisor.handle("interrupted")
        parts.task = None  # the config may have been edited since
    parts.supervisor.lose_link(reason)
    parts.annunciator.tell_state(parts.strategy, len(parts.alarms.events))
    parts.time.link_lost = True
    parts.signals.lose_link()
    if parts.doser and parts.doser.interrupted != "restart":
        parts.doser.interrupted = "restart" if restarted else "link"
