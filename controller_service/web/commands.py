"""The routes that change something. A 200 means that the change is on the disk."""

from functools import partial

from fastapi import APIRouter, Response
from pydantic import ValidationError

from controller_service.config.first_look import typed_feeds
from controller_service.config.problems import describe
from controller_service.control import CommandError
from controller_service.control.commands import (
    SetLaw,
    SetMode,
    SetSetpoint,
)
from controller_service.control.spelling import suggest
from controller_service.control.stepping.user_code import PluginError, blaming_plugins
from controller_service.runtime.live import LiveReactor
from controller_service.studies.preview import Forecast
from controller_service.studies.preview import preview as forecast
from controller_service.web import schemas
from controller_service.web.site import (
    CHANGE,
    TheReactor,
    TheSite,
    Who,
    amounts_by_feed,
    canonical,
    conversion,
    json_text,
    problems,
    pump_feed,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))


def _setpoint(live: LiveReactor, amount: float | str, confirm: bool) -> SetSetpoint:
    law = live.controller.view.law
    if law.signal is None:
        raise CommandError(f"the law {law.kind} has no set-point")
    return SetSetpoint(value=canonical(live, amount, law.signal, "setpoint", confirm))


@router.put("/setpoint", **CHANGE)
async def setpoint(view: TheReactor, change: schemas.SetpointChange, who: Who) -> Response:
    """Move the set-point. The law follows from its next step."""
    make = partial(_setpoint, view.live, change.value, change.confirm)
    await view.live.command(make, who, change.note, change.based_on)
    return json_text(view.json())


@router.put("/mode", **CHANGE)
async def mode(view: TheReactor, change: schemas.ModeChange, who: Who) -> Response:
    """Choose the mode. It takes effect at the next scan, and a stop at once."""
    command = SetMode(mode=change.mode)
    if change.output is not None:
        amount = pump_feed(view.live, change.output, change.confirm)
        output = view.live.controller.view.scale.feed(amount)
        command = SetMode(mode=change.mode, output=output, typed=amount if amount.unit else None)
    if change.feeds:
        feeds = amounts_by_feed(view.live, change.feeds, "the manual feed")
        command = command.model_copy(update={"feeds": feeds})
    await view.live.command(command, who, change.note, change.based_on)
    return json_text(view.json())


def _law(live: LiveReactor, change: schemas.LawChange) -> SetLaw:
    running, laws = live.controller.view.law, live.reactor.control.catalogue.laws
    kind, given = change.kind or running.kind, {**change.parameters, **(change.model_extra or {})}
    if kind not in laws:
        raise CommandError(f"there is no law {kind!r}; {suggest(kind, laws)}")
    model, kept = laws[kind].Settings, running.settings.model_dump()
    if kind != running.kind:
        kept = {k: kept[k] for k in ("signal", "setpoint") if k in kept and laws[kind].requires(k)}
        if (mix := live.controller.view.mix) and (key := laws[kind].main_feed_key()):
            kept |= (
                {key: f"{mix.total * mix.law_strength!r} 1/d"} if laws[kind].requires(key) else {}
            )
    if given.get("signal", running.signal) != running.signal:
        kept.pop("setpoint", None)  # it was a level of another signal
    table = {key: value for key, value in {**kept, **given}.items() if value is not None}
    context = conversion(live, lambda key: key in given and not change.confirm)
    try:
        with blaming_plugins():
            settings = model.model_validate(table, context=context)
    except PluginError as error:
        raise CommandError(str(error)) from None
    except ValidationError as error:
        causes = (f"{key[1:] or kind}: {cause}" for key, cause in describe(error, model))
        raise CommandError("; ".join(causes)) from None
    feeds = typed_feeds(given, model, live.reactor.units)
    return SetLaw(kind=kind, parameters=settings.model_dump(mode="json"), typed=feeds)


@router.put("/law", **CHANGE)
async def law(view: TheReactor, change: schemas.LawChange, who: Who) -> Response:
    """Retune or switch the law, without a bump."""
    await view.live.command(lambda: _law(view.live, change), who, change.note, change.based_on)
    return json_text(view.json())


@router.post("/preview", tags=["Read"], responses=problems(429))
async def preview(view: TheReactor, question: schemas.PreviewQuestion, site: TheSite) -> Forecast:
    """Forecast what a set-point or a feed would do. It changes nothing; any token may ask."""
    live, target, output = view.live, None, None
    feeds = None
    if (question.setpoint is not None) + (question.output is not None) + bool(question.feeds) > 1:
        raise CommandError("give either setpoint or output" + ", or feeds" * bool(question.feeds))
    if question.feeds:
        feeds = amounts_by_feed(live, question.feeds, "the feed")
        live.check(SetMode(mode="manual", feeds=feeds))
    elif question.setpoint is not None:
        command = _setpoint(live, question.setpoint, question.confirm)
        live.check(command)
        target = command.value
    elif question.output is not None:
        output = live.controller.view.scale.feed(pump_feed(live, question.output, question.confirm))
        if output:
            live.check(SetMode(mode="manual", output=output))
    else:
        raise CommandError("give either setpoint or output")
    asked = partial(forecast, setpoint=target, output=output, feeds=feeds, days=question.days)
    return await site.forecaster.run(partial(asked, live.reactor, live.controller.save()))


demo_router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 403, 404, 422))


@demo_router.post("/upset", tags=["Demo"])
async def upset(
    view: TheReactor, request: schemas.UpsetRequest, site: TheSite, who: Who
) -> dict[str, str]:
    """Upset the emulated plant. Only `digester demo` has this route."""
    assert site.demo is not None
    message = site.demo.upset(view.live.name, request.kind)
    view.live.log("upset", message, who)
    return {"message": message}
