"""The routes for alarms: acknowledge, shelve, and take off the shelf."""

import time

from fastapi import APIRouter, HTTPException, Response

from controller_service.config.units import Units, unit_in
from controller_service.control import CommandError
from controller_service.control.alarms.guide import guide_to
from controller_service.control.commands import Acknowledge, Shelve
from controller_service.control.spelling import suggest
from controller_service.runtime.live import LiveReactor, OutdatedError
from controller_service.web import schemas
from controller_service.web.site import CHANGE, TheReactor, Who, json_text, problems
from controller_service.web.status import version_of

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))

_LONGEST = {"high": 1.0, "medium": 30.0, "low": 30.0}
"""Days on the shelf, by priority."""


@router.post("/alarms/{alarm}/ack", **CHANGE)
async def acknowledge(
    view: TheReactor, alarm: str, who: Who, change: schemas.AlarmChange | None = None
) -> Response:
    """Say that an alarm has been seen. It leaves the list once it has cleared as well."""
    listed = view.live.controller.view.alarms
    if alarm not in listed:
        raise HTTPException(404, f"no such alarm is listed; {suggest(alarm, listed)}")
    given = change or schemas.AlarmChange()

    def make() -> Acknowledge:
        _check_seen(view.live, alarm, given)
        return Acknowledge(alarm=alarm)

    await view.live.command(make, who, given.note)
    return json_text(view.json())


def _check_seen(live: LiveReactor, name: str, change: schemas.AlarmChange) -> None:
    alarm = live.controller.view.alarms.get(name)
    if alarm and change.based_on not in (None, version_of(alarm)):
        raise OutdatedError(
            f"not done, as the alarm has come anew, as a {alarm.severity}: {alarm.message}"
        )


def _shelving(live: LiveReactor, name: str, change: schemas.Shelving) -> Shelve:
    _check_seen(live, name, change)
    view, duration = live.controller.view, change.duration
    known = {key: each.severity for key, each in view.shelved.items()}
    known |= {key: each.severity for key, each in view.alarms.items()}
    if name not in known:
        raise HTTPException(404, f"no such alarm is listed; {suggest(name, known)}")
    try:
        days = Units().convert(duration, "d") if unit_in(duration) else 0.0
    except ValueError as error:
        raise CommandError(f"duration: {error}") from None
    if days <= 0:
        raise CommandError('duration must be above zero, and have its unit, such as "8 h"')
    priority = guide_to(name, known[name], live.reactor.control.alarms).priority
    if days > _LONGEST[priority] * (1 + 1e-9):
        raise CommandError(
            f"an alarm of {priority} priority can be shelved for up to {_LONGEST[priority]:g} d"
        )
    return Shelve(alarm=name, until=time.time() + 86400 * days)


@router.post("/alarms/{alarm}/shelve", **CHANGE)
async def shelve(view: TheReactor, alarm: str, change: schemas.Shelving, who: Who) -> Response:
    """Set an alarm aside for a time. It calls nobody meanwhile, and acts on the feed as before."""
    await view.live.command(lambda: _shelving(view.live, alarm, change), who, change.note)
    return json_text(view.json())


@router.post("/alarms/{alarm}/unshelve", **CHANGE)
async def unshelve(
    view: TheReactor, alarm: str, who: Who, change: schemas.Change | None = None
) -> Response:
    """Take an alarm off the shelf. If it is active, it is raised anew."""
    if alarm not in (shelved := view.live.controller.view.shelved):
        raise HTTPException(404, f"no such alarm is shelved; {suggest(alarm, shelved)}")
    await view.live.command(Shelve(alarm=alarm), who, change.note if change else None)
    return json_text(view.json())
