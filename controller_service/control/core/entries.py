"""What the logbook's entries do to a controller."""

from controller_service.control import commands
from controller_service.control.core import mixing, retuning
from controller_service.control.core.parts import Parts
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.feeding.outlet import Outlet
from controller_service.control.record.facts import Fact
from controller_service.control.record.past import load_in
from controller_service.control.signals.doubt import Result
from controller_service.control.signals.readings import SignalRules
from controller_service.control.spelling import suggest


def manual_rules(parts: Parts, name: str) -> SignalRules:
    if name not in parts.signals.manual:
        raise ValueError(f"{name!r} is not a signal with manual = true")
    return parts.setup.signals[name]


def enter_sample(parts: Parts, command: commands.EnterSample) -> None:
    signal, value, number, at = command.signal, command.value, command.id, command.sampled_at
    time = parts.time.now - command.age
    parts.record.add(Fact("result", signal, time, value, at, number, command.doubtful is False))
    parts.lab.enter(signal, Result(value, command.age, number, at, stated=command.doubtful))
    _note_news(parts, is_result=True, moves_yield=signal == "methane")


def withdraw_sample(parts: Parts, command: commands.WithdrawSample) -> None:
    parts.record.withdraw(command.id)
    parts.lab.withdraw(command.signal, command.id)
    _note_news(parts, is_result=True, moves_yield=command.signal == "methane")


def check_dose(outlet: Outlet, number: int | None, amount: float | None) -> None:
    doser, dosing = outlet.doser, outlet.setup.dosing
    if not (doser and dosing and dosing.by == "hand"):
        raise ValueError(f'{outlet.name or "this reactor"} is not fed with dosing.by = "hand"')
    if doser.status == "missed" and amount is None and not doser.was_asked_for:
        raise ValueError("this dose was missed: if it was fed all the same, give its amount")
    if doser.status not in ("due", "given", "missed"):
        raise ValueError("no dose is due")
    if number not in (None, doser.number):
        raise ValueError(f"the present dose is number {doser.number}, not {number}")
    if (amount or 0.0) > (most := 3 * outlet.feed.limits.high * doser.interval):
        raise ValueError(f"a dose cannot be more than {dosing.describe(most)}")


def confirm_dose(parts: Parts, outlet: Outlet, amount: float | None, asked: float | None) -> None:
    doser, additive = outlet.doser, outlet.setup.additive
    assert doser is not None
    doser.confirm(amount, asked)
    if not any(fact.dose is None for fact in doser.entries):  # else the logbook has it
        at = doser.due_at if parts.time.keeps_calendar else None
        fact = Fact(
            "dose", outlet.name, doser.due_at_plant_time, doser.given, at, dose=doser.number
        )
        parts.record.add(fact._replace(load=doser.given * load_in(outlet.feed.scale)))
        if additive and doser.given:
            added = fact._replace(kind="addition", subject=additive.what)
            parts.record.add(added._replace(time=parts.time.now, at=at and parts.time.calendar))
        doser.count_entries()


def check_batch(parts: Parts, command: commands.SetBatch) -> None:
    known = {part.name: part for part in parts.setup.feedstock}
    if command.part not in known:
        raise ValueError(f"the feedstock has no such part; {suggest(command.part, known)}")
    for key in ("vs", "cod"):
        if getattr(command, key) and not getattr(known[command.part], key):
            raise ValueError(f"the config gives no {key} for {command.part}")


def set_batch(parts: Parts, command: commands.SetBatch) -> None:
    """The feed follows at once, and not only from the law's next step."""
    feed, drive, was = parts.feed, parts.drive, parts.feed.law_strength
    values = command.model_dump(include={"vs", "cod"}, exclude_none=True)
    if parts.mix:
        mixing.change_mix(parts, lambda: feed.enter_batch(command.part, values))
        parts.ask_law_again()
    else:
        feed.enter_batch(command.part, values)
        retuning.recalculate(feed, parts.strategy)
        drive.demand = drive.demand and drive.demand * (was / feed.law_strength)
    # A ramp between a feed in VS and one in litres has another value with each batch.
    parts.time.must_step |= parts.programme.status == "running"
    if feed.manual:
        drive.manual = feed.scale.feed(feed.manual)
    at = parts.time.calendar if parts.time.keeps_calendar else None
    parts.record.add(Fact("batch", "", parts.time.now, load_in(feed.scale), at))


def set_record(parts: Parts, facts: tuple[Fact, ...]) -> None:
    """Take the logbook as it now stands. Nothing here makes a dose due."""
    record = parts.record
    before, seeded = set(record.facts), record.seeded
    had_entries = [bool(each.doser and each.doser.entries) for each in parts.outlets]
    record.replace(facts)
    changed = {(fact.kind, fact.subject) for fact in before.symmetric_difference(record.facts)}
    kinds = {kind for kind, _ in changed}
    parts.lab.follow_record(parts.time.now)
    for outlet, had in zip(parts.outlets, had_entries, strict=True):
        if outlet.doser and ("dose", outlet.name) in changed:
            outlet.doser.follow_logbook(had)
            outlet.reconsider_ramp()
    if record.seeded > max(seeded, -2.0 * WEEK):
        parts.restart_learning(parts.signals.states.keys())
    _note_news(parts, bool(kinds - {"dose", "batch"}), moves_yield=bool(changed))


def _note_news(parts: Parts, is_result: bool, moves_yield: bool) -> None:
    parts.time.must_step |= is_result
    if is_result:
        parts.annunciator.look_again()
    if moves_yield:
        parts.work_out_yields()
