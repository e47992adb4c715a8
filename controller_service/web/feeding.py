"""The routes for feeding to a plan: the plan itself, doses by hand, batches and notes."""

from fastapi import APIRouter, Response

from controller_service.control import CommandError
from controller_service.control.commands import SetMix, SetPlan
from controller_service.runtime.live import LiveReactor
from controller_service.web import schemas
from controller_service.web.entry_schemas import NewEntry
from controller_service.web.logbook import Key, enter
from controller_service.web.site import (
    CHANGE,
    TheClerk,
    TheReactor,
    Who,
    amounts_by_feed,
    json_text,
    problems,
    pump_feed,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))

_FAR = 1.5
"""A plan that rises by more than this factor needs a confirmation."""


def _plan(live: LiveReactor, change: schemas.PlanChange) -> SetPlan | SetMix:
    view, command = live.controller.view, plan_as_given(live, change)
    live.check(command)
    plans = command.plans if isinstance(command, SetMix) else {"": command.plan}
    for name, amount in plans.items():
        own = view.lines.get(name, view)
        was, now = own.plan or 0.0, own.scale.feed(amount)
        if now > was * _FAR * (1 + 1e-9) and not change.confirm:
            before, after = map(own.pump_measure.write, (was, now))
            raise CommandError(
                f"the plan{f' of {name}' * bool(name)} would rise by more than half, from {before} "
                f'to {after}: check it, or add "confirm": true'
            )
    return command


def plan_as_given(live: LiveReactor, change: schemas.PlanChange) -> SetPlan | SetMix:
    if change.feeds and change.value is None:
        return SetMix(plans=amounts_by_feed(live, change.feeds, "the plan"))
    if change.value is not None and not change.feeds:
        return SetPlan(plan=pump_feed(live, change.value, change.confirm))
    raise CommandError("give either value or feeds" if live.reactor.feeds else "value is required")


@router.put("/plan", **CHANGE)
async def plan(view: TheReactor, change: schemas.PlanChange, who: Who) -> Response:
    """Change the planned feed. In the answer, `dose.next_planned` is the dose that it makes."""
    await view.live.command(lambda: _plan(view.live, change), who, change.note, change.based_on)
    await view.live.let_due_dose_follow()
    return json_text(view.json())


@router.post("/dose", **CHANGE)
async def dose(
    view: TheReactor, clerk: TheClerk, who: Who, change: schemas.DoseConfirmation | None = None
) -> Response:
    """Confirm that the dose that is due has been fed by hand. A second call amends the first."""
    given = change or schemas.DoseConfirmation()
    amount = None if given.amount is None else str(given.amount).strip()
    await clerk.confirm_dose(amount, given.number, who, given.note, given.feed or "")
    return json_text(view.json())


@router.put("/feedstock", **CHANGE)
async def batch(
    view: TheReactor, clerk: TheClerk, entry: schemas.BatchEntry, who: Who, key: Key = None
) -> Response:
    """Enter a new batch's VS or COD. A plan that is written in these stays true."""
    await enter(clerk, NewEntry(kind="batch", key=key or None, **entry.model_dump()), who)
    return json_text(view.json())


@router.post("/notes", **CHANGE)
async def note(
    view: TheReactor, clerk: TheClerk, entry: schemas.Note, who: Who, key: Key = None
) -> Response:
    """Write a note in the logbook. It shows in the trends and the daily table."""
    await enter(clerk, NewEntry(kind="note", note=entry.note, key=key or None), who)
    return json_text(view.json())
