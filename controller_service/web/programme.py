"""The routes for programmes."""

from typing import Any

from fastapi import APIRouter, HTTPException, Response
from pydantic import ValidationError

from controller_service.config.programme import ProgrammeSettings, outline_of
from controller_service.config.week import day_and_time
from controller_service.control import (
    CommandError,
    SetProgramme,
    SteerProgramme,
)
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.programme import Action, Plan, Step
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
    refusal,
    typed_feed,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))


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
        raise refusal(error, ProgrammeSettings) from None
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
