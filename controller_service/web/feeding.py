"""The routes for feeding to a plan: doses by hand, new batches, and programmes."""

from typing import Any

from fastapi import APIRouter, HTTPException, Response
from pydantic import ValidationError

from controller_service.config.feedstock import per_kilogram
from controller_service.config.problems import describe
from controller_service.config.programme import ProgrammeSettings, outline_of
from controller_service.config.units import unit_in
from controller_service.config.week import day_and_time
from controller_service.control import (
    CommandError,
    ConfirmDose,
    SetBatch,
    SetProgramme,
    SteerProgramme,
)
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.programme import Action, Plan, Step
from controller_service.control.spelling import suggest
from controller_service.runtime.live import LiveReactor
from controller_service.store.records import iso
from controller_service.web import schemas
from controller_service.web.site import (
    CHANGE,
    TheReactor,
    Who,
    conversion,
    json_text,
    problems,
    typed_feed,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))

_FAR = 1.5
"""A batch that differs from the config's by more than this factor needs a confirmation."""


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
        raise _refusal(error, SetBatch) from None


@router.put("/feedstock", **CHANGE)
async def batch(view: TheReactor, entry: schemas.BatchEntry, who: Who) -> Response:
    """Enter a new batch's VS or COD. A plan that is written in these stays true."""
    await view.live.command(_batch(view.live, entry), who, entry.note)
    return json_text(view.json())


def _refusal(error: ValidationError, model: Any) -> CommandError:
    return CommandError("; ".join(f"{key[1:]}: {cause}" for key, cause in describe(error, model)))


def _as_written(step: Step) -> dict[str, Any]:
    if step.weekly:
        days, times = zip(*map(day_and_time, step.weekly), strict=True)
        return {"value": step.value, "at": times[0], "days": list(days)}
    written = step.model_dump(include={"value", "ramp", "hold", "retention_times"})
    written["at"] = iso(step.date) if step.date else step.day
    return {**written, "until": "steady_yield" if step.until_steady else None}


def _outline(live: LiveReactor, plan: Plan) -> list[list[float]]:
    controller, date = live.controller, live.controller.view.time.date
    began = date and date - controller.view.programme.elapsed * 86400
    return outline_of(plan, controller.view.law, began, controller.view.programme.started_from)


@router.get("/programme", tags=["Read"])
async def programme(view: TheReactor) -> schemas.ProgrammeView:
    """The programme's steps, where it stands, and its outline."""
    controller = view.live.controller
    if (plan := controller.view.programme.plan) is None:
        raise HTTPException(404, "this reactor has no programme")
    return schemas.ProgrammeView(
        **view.values()["programme"],
        steps=list(map(_as_written, plan.steps)),
        outline=_outline(view.live, plan),
    )


def _programme(live: LiveReactor, change: schemas.ProgrammeChange) -> SetProgramme:
    context, loaded = (
        conversion(live, lambda _: not change.confirm),
        live.controller.view.programme.plan,
    )
    # A step that comes back as `GET` has given it keeps its unit.
    known: dict[object, Amount | None] = {
        s.value: s.typed for s in (loaded.steps if loaded else ())
    }

    def typed(feed: float | str) -> Amount | None:
        return typed_feed(live, feed) or known.get(feed)

    try:
        settings = ProgrammeSettings.model_validate({"steps": change.steps}, context=context)
        plan = settings.resolve(live.controller.view.law, context, live.reactor.zone, typed)
    except ValidationError as error:
        raise _refusal(error, ProgrammeSettings) from None
    except ValueError as error:
        raise CommandError(str(error)) from None
    return SetProgramme(plan=plan, step=change.step)


@router.put("/programme", **CHANGE)
async def load(view: TheReactor, change: schemas.ProgrammeChange, who: Who) -> Response:
    """Load a programme, which then waits for `start`; or edit the one that is under way."""
    await view.live.command(lambda: _programme(view.live, change), who, change.note)
    return json_text(view.json())


@router.post("/outline", tags=["Read"], responses=problems(403))
async def outline(view: TheReactor, change: schemas.ProgrammeChange) -> schemas.Outline:
    """Check a programme as a `PUT` would, and return its outline. It changes nothing."""
    command = _programme(view.live, change)
    view.live.check(command)
    return schemas.Outline(outline=_outline(view.live, command.plan))


@router.post("/programme/{action}", **CHANGE)
async def steer(
    view: TheReactor, action: Action, who: Who, change: schemas.Change | None = None
) -> Response:
    """Start, pause, resume or end the programme. The last value stays."""
    await view.live.command(SteerProgramme(action=action), who, change.note if change else None)
    return json_text(view.json())
