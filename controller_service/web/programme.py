"""The routes for programmes."""

from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Response
from pydantic import StrictInt, ValidationError

from controller_service.config.programme import ProgrammeSettings, StepSettings
from controller_service.config.week import day_and_time
from controller_service.control import (
    CommandError,
    SetProgramme,
    SteerProgramme,
)
from controller_service.control.feeding.programme import Action, Step
from controller_service.runtime.live import LiveReactor
from controller_service.store.records import iso
from controller_service.web import schemas
from controller_service.web.site import (
    CHANGE,
    TheReactor,
    Who,
    conversion,
    feeds_of,
    json_text,
    problems,
    refusal,
    typed_feed,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))


class _KnownStep(StepSettings):
    id: StrictInt | None = None


class _KnownSteps(ProgrammeSettings):
    steps: tuple[_KnownStep, ...]


def _as_written(step: Step, target: str) -> dict[str, Any]:
    written = step.model_dump(include={"id", "name", "value"})
    if step.feeds and (step.has_sum or target != "feed"):
        written["feeds"] = {name: plan.text for name, plan in step.feeds.items()}
        written["value"] = None if step.has_sum else step.value
    if step.weekly:
        days, times = zip(*map(day_and_time, step.weekly), strict=True)
        return {**written, "at": times[0], "days": list(days)}
    written |= step.model_dump(include={"ramp", "hold", "retention_times"})
    written["at"] = iso(step.date) if step.date else step.day
    return {**written, "until": "steady_yield" if step.until_steady else None}


@router.get("/programme", tags=["Read"])
async def programme(view: TheReactor) -> schemas.ProgrammeView:
    """The programme's steps, where it stands, and its outline."""
    controller = view.live.controller
    if (plan := controller.view.programme.plan) is None:
        raise HTTPException(404, "this reactor has no programme")
    return schemas.ProgrammeView(
        **view.values()["programme"],
        steps=[_as_written(step, plan.target) for step in plan.steps],
        as_typed=[step.typed.text if step.typed else None for step in plan.steps],
        outline=controller.view.outline(),
        running=controller.view.running_step(),
    )


def _programme(live: LiveReactor, change: schemas.ProgrammeChange) -> SetProgramme:
    context = conversion(live, lambda _: not change.confirm)
    try:
        settings = _KnownSteps.model_validate({"steps": change.steps}, context=context)
        law, typed = live.controller.view.law, partial(typed_feed, live)
        plan = settings.resolve(law, context, live.reactor.zone, typed, feeds_of(live))
    except ValidationError as error:
        raise refusal(error, _KnownSteps) from None
    except ValueError as error:
        raise CommandError(str(error)) from None
    return SetProgramme(plan=plan, step=change.step, anew=change.anew)


@router.put("/programme", **CHANGE)
async def load(view: TheReactor, change: schemas.ProgrammeChange, who: Who) -> Response:
    """Load a programme, which then waits for `start`; or edit the one that is under way.

    An edit keeps the running step, which it finds by its `id`, its `name` or its content.
    """
    await view.live.command(
        lambda: _programme(view.live, change), who, change.note, change.based_on
    )
    return json_text(view.json())


@router.post("/outline", tags=["Read"], responses=problems(403))
async def outline(view: TheReactor, change: schemas.ProgrammeChange) -> schemas.Outline:
    """Check a programme as a `PUT` would, and return its outline. It changes nothing."""
    command = _programme(view.live, change)
    view.live.check(command)
    trial = view.live.reactor.controller()
    trial.restore(view.live.controller.save())
    trial.apply(command)
    return schemas.Outline(outline=trial.view.outline(), running=trial.view.running_step())


@router.post("/programme/{action}", **CHANGE)
async def steer(
    view: TheReactor, action: Action, who: Who, change: schemas.BasedChange | None = None
) -> Response:
    """Start, pause, resume or end the programme. The last value stays."""
    given = change or schemas.BasedChange()
    await view.live.command(SteerProgramme(action=action), who, given.note, given.based_on)
    return json_text(view.json())
