"""The routes for feeding to a plan: the plan itself, doses by hand, and new batches."""

from fastapi import APIRouter, Response
from pydantic import ValidationError

from controller_service.config.feedstock import per_kilogram
from controller_service.config.units import unit_in
from controller_service.control import (
    CommandError,
    ConfirmDose,
    SetBatch,
)
from controller_service.control.commands import SetPlan
from controller_service.control.spelling import suggest
from controller_service.runtime.live import LiveReactor
from controller_service.web import schemas
from controller_service.web.site import (
    CHANGE,
    TheReactor,
    Who,
    json_text,
    problems,
    pump_feed,
    refusal,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))

_FAR = 1.5
"""A plan that rises by more than this factor needs a confirmation, as does a batch that differs by
as much from the config's."""


def _plan(live: LiveReactor, change: schemas.PlanChange) -> SetPlan:
    view, command = (
        live.controller.view,
        SetPlan(plan=pump_feed(live, change.value, change.confirm)),
    )
    live.check(command)
    was, now = view.plan or 0.0, view.scale.feed(command.plan)
    if now > was * _FAR * (1 + 1e-9) and not change.confirm:
        before, after = map(view.pump_measure.write, (was, now))
        raise CommandError(
            f"the plan would rise by more than half, from {before} to {after}: check it, or add "
            '"confirm": true'
        )
    return command


@router.put("/plan", **CHANGE)
async def plan(view: TheReactor, change: schemas.PlanChange, who: Who) -> Response:
    """Change the planned feed. In the answer, `dose.next_planned` is the dose that it makes."""
    await view.live.command(lambda: _plan(view.live, change), who, change.note)
    await view.live.let_due_dose_follow()
    return json_text(view.json())


def _dose(live: LiveReactor, change: schemas.DoseConfirmation) -> ConfirmDose:
    doser, amount, typed = live.controller.view.dose, None, None
    if change.amount is not None and doser:
        unit = unit_in(change.amount)
        if not unit and change.amount not in (0, "0"):
            raise CommandError('amount needs its unit, such as "62 g"')
        try:
            typed = live.reactor.units.amount(f"{change.amount}/d") if unit else None
        except ValueError:
            raise CommandError('amount must be a mass or a volume, such as "62 g"') from None
        amount = live.controller.view.scale.feed(typed) if typed else 0.0
        if not 0 <= amount < 1e6:
            raise CommandError("amount must be zero or more, and no more than a reactor holds")
    # With its number, so that a stored confirmation is never taken for a later dose's.
    number = doser.number if doser and change.number is None else change.number
    return ConfirmDose(amount=amount, number=number, typed=typed)


@router.post("/dose", **CHANGE)
async def dose(
    view: TheReactor, who: Who, change: schemas.DoseConfirmation | None = None
) -> Response:
    """Confirm that the dose that is due has been fed by hand. A second call amends the first."""
    given = change or schemas.DoseConfirmation()
    await view.live.command(lambda: _dose(view.live, given), who, given.note)
    return json_text(view.json())


def _batch(live: LiveReactor, entry: schemas.BatchEntry) -> SetBatch:
    names = [part.name for part in live.reactor.control.feedstock]
    if not names:
        raise CommandError("this reactor's config has no feedstock")
    name = names[0] if entry.part is None and len(names) == 1 else entry.part or ""
    if name not in names:
        raise CommandError(f"part must name one of the feedstock's; {suggest(name, names)}")
    configured, contents = live.reactor.feedstock[names.index(name)], {}
    for key, text in entry.model_dump(include={"vs", "cod"}, exclude_none=True).items():
        try:
            value = contents[key] = per_kilogram(text, configured.density)
        except ValueError as error:
            raise CommandError(f"{key}: {error}") from None
        usual = configured.content(key)
        if usual and not (entry.confirm or usual / _FAR <= value <= usual * _FAR):
            raise CommandError(
                f"{key} of {value:g} g/kg is far from the config's {usual:g}, and would change "
                'the feed as much: check it, or add "confirm": true'
            )
    if not contents:
        raise CommandError("give vs or cod")
    try:
        return SetBatch.model_validate({"part": name, **contents})
    except ValidationError as error:
        raise refusal(error, SetBatch) from None


@router.put("/feedstock", **CHANGE)
async def batch(view: TheReactor, entry: schemas.BatchEntry, who: Who) -> Response:
    """Enter a new batch's VS or COD. A plan that is written in these stays true."""
    await view.live.command(_batch(view.live, entry), who, entry.note)
    await view.live.let_due_dose_follow()
    return json_text(view.json())
