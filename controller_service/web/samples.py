"""The routes for lab results. They are entries of the logbook, in canonical units."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from controller_service.control import CommandError
from controller_service.control.spelling import suggest
from controller_service.runtime.clerk import Clerk
from controller_service.store.entries import Entry
from controller_service.store.records import iso
from controller_service.web import schemas
from controller_service.web.entry_schemas import Correction, Id, NewEntry
from controller_service.web.logbook import Key, doubtful_among, edited, enter
from controller_service.web.site import (
    CHANGE,
    TheClerk,
    TheReactor,
    TheSite,
    Who,
    json_text,
    problems,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))


def _check_signal(clerk: Clerk, signal: str) -> None:
    if signal not in (signals := clerk.live.reactor.signals):
        raise HTTPException(404, f"there is no such signal; {suggest(signal, signals)}")


def _check_result(clerk: Clerk, entry: Entry) -> None:
    if entry.kind != "result":
        raise HTTPException(404, "this reactor has no lab result with that id")
    if entry.is_withdrawn:
        raise CommandError("this result has been withdrawn; enter a new one")
    _check_signal(clerk, entry.subject)


@router.put("/signals/{signal}", **CHANGE)
async def sample(
    view: TheReactor,
    clerk: TheClerk,
    signal: str,
    entry: schemas.SampleEntry,
    who: Who,
    key: Key = None,
) -> Response:
    """Enter a lab result for a signal with `manual = true`. It counts until it expires.

    One that is far from the last ones is stored as `doubtful`, unless it comes with `confirm`.
    """
    _check_signal(clerk, signal)
    if not view.live.reactor.signals[signal].manual:
        raise CommandError(f"{signal!r} is not a signal with manual = true")
    if entry.value is None and None in (entry.fos, entry.tac):
        raise CommandError("give value; or for fos_tac both fos and tac")
    given = entry.model_dump(exclude={"sampled_at"})
    new = NewEntry(kind="result", signal=signal, at=entry.sampled_at, key=key or None, **given)
    await enter(clerk, new, who, "sampled_at")
    return json_text(view.json())


@router.get("/samples", tags=["Read"])
async def samples(
    clerk: TheClerk,
    site: TheSite,
    signal: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000, description="The latest so many.")] = 1000,
) -> list[schemas.SampleRow]:
    """The lab results, in the order of their sampling. Withdrawn ones are listed too."""
    if signal is not None:
        _check_signal(clerk, signal)
    results = map(clerk.live.controller.view.result_in_use, clerk.live.reactor.signals)
    in_use = {result.id for result in results if result}

    def read() -> list[schemas.SampleRow]:
        with site.service.archive.logbook(clerk.live.name) as logbook:
            interpreter = clerk.interpreter(logbook)
            found = logbook.between(
                kinds=["result"], subject=signal, withdrawn=True, limit=limit + 60
            )
        doubtful = doubtful_among(interpreter, found)
        return [
            schemas.SampleRow(
                id=entry.id,
                signal=entry.subject,
                value=interpreter.value(entry) or entry.value,
                sampled_at=iso(entry.at),
                plant_time=entry.plant_time,
                entered_at=iso(entry.entered_at),
                who=entry.who,
                note=entry.note,
                doubtful=entry.id in doubtful,
                withdrawn=entry.is_withdrawn,
                in_use=entry.id in in_use,
            )
            for entry in found[-limit:]
        ]

    return await asyncio.to_thread(read)


@router.put("/samples/{id}", **CHANGE)
async def correct(
    view: TheReactor, clerk: TheClerk, id: Id, change: schemas.SampleCorrection, who: Who
) -> Response:
    """Correct a lab result's value or sampling time, or confirm it."""

    def edit(entry: Entry) -> Entry:
        _check_result(clerk, entry)
        if change.value is None and change.sampled_at is None and not change.confirm:
            raise CommandError("give value, sampled_at or confirm")
        given = Correction(at=change.sampled_at, **change.model_dump(exclude={"sampled_at"}))
        return edited(clerk, entry, given, "sampled_at")

    await clerk.change(id, edit, who)
    await view.live.let_due_dose_follow()
    return json_text(view.json())


@router.post("/samples/{id}/withdraw", **CHANGE)
async def withdraw(
    view: TheReactor, clerk: TheClerk, id: Id, who: Who, change: schemas.Change | None = None
) -> Response:
    """Take a lab result back. The one before it counts again, with its own age."""

    def edit(entry: Entry) -> Entry:
        _check_result(clerk, entry)
        return entry._replace(is_withdrawn=True, reason=change.note if change else None)

    await clerk.change(id, edit, who)
    await view.live.let_due_dose_follow()
    return json_text(view.json())
