"""The routes for lab results: enter, list, correct, confirm and withdraw."""

import asyncio
import re
import time
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from controller_service.config.units import Units
from controller_service.control import CommandError, EnterSample, WithdrawSample
from controller_service.control.parameters import is_bare
from controller_service.control.spelling import suggest
from controller_service.store.records import SampleRecord, iso
from controller_service.web import schemas
from controller_service.web.site import (
    CHANGE,
    TheReactor,
    TheSite,
    Who,
    canonical,
    json_text,
    problems,
)

router = APIRouter(prefix="/reactors/{name}", responses=problems(400, 401, 404, 413, 422))

_CLOCK_SLACK = 300.0
"""Seconds by which a client's clock may be ahead of ours."""


def _entry(signal: str, value: float, sampled_at: float | None) -> EnterSample:
    now = time.time()
    if sampled_at is not None and sampled_at > now + _CLOCK_SLACK:
        raise CommandError(
            f"sampled_at lies in the future: by the service's clock it is {iso(now)}"
        )
    if sampled_at is not None and sampled_at <= 0:
        raise CommandError("a sample from before 1970 has expired")
    sampled_at = min(sampled_at or now, now)
    return EnterSample(
        signal=signal, value=value, age=(now - sampled_at) / 86400, sampled_at=sampled_at
    )


def _milligrams(part: float | str | None) -> float:
    """Read FOS or TAC, which are given as acetic acid and as CaCO3 by their definition."""
    text = re.sub(r"\s*(CaCO3|HAc)", "", str(part))
    try:
        value = float(text) if is_bare(text) else 1000 * Units().convert(text, "g/L")
    except ValueError as error:
        raise CommandError(f"fos and tac: {error}") from None
    if not 1e-3 <= value <= 1e6:
        raise CommandError("fos and tac must be above zero, and at most 1000 g/L")
    return value


def _check_signal(view: TheReactor, signal: str) -> None:
    if signal not in (signals := view.live.reactor.signals):
        raise HTTPException(404, f"there is no such signal; {suggest(signal, signals)}")


async def _record(view: TheReactor, site: TheSite, number: int) -> SampleRecord:
    record = (await asyncio.to_thread(site.service.archive.samples, view.live.name)).get(number)
    if record is None:
        raise HTTPException(404, "this reactor has no lab result with that id")
    if record.withdrawn:
        raise CommandError("this result has been withdrawn; enter a new one")
    _check_signal(view, record.signal)
    return record


@router.put("/signals/{signal}", **CHANGE)
async def sample(view: TheReactor, signal: str, entry: schemas.SampleEntry, who: Who) -> Response:
    """Enter a lab result for a signal with `manual = true`. It counts until it expires.

    One that is far from the last ones is stored as `doubtful`, unless it comes with `confirm`.
    """
    _check_signal(view, signal)
    note, parts = entry.note, (entry.fos, entry.tac)
    if entry.value is not None and parts == (None, None):
        value = canonical(view.live, entry.value, signal, "sample", entry.confirm)
    elif entry.value is None and signal == "fos_tac" and None not in parts:
        fos, tac = map(_milligrams, parts)
        value, note = fos / tac, f"FOS {fos:g} and TAC {tac:g} mg/L. {note or ''}".strip()
    else:
        raise CommandError("give value; or for fos_tac both fos and tac")
    command = _entry(signal, value, entry.sampled_at.timestamp() if entry.sampled_at else None)
    command = command.model_copy(update={"doubtful": False if entry.confirm else None})
    await view.live.command(command, who, note)
    return json_text(view.json())


@router.get("/samples", tags=["Read"])
async def samples(
    view: TheReactor,
    site: TheSite,
    signal: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000, description="The latest so many.")] = 1000,
) -> list[schemas.SampleRow]:
    """The lab results, in the order of their sampling. Withdrawn ones are listed too."""
    if signal is not None:
        _check_signal(view, signal)
    records = await asyncio.to_thread(site.service.archive.samples, view.live.name)
    chosen = [record for record in records.values() if signal in (None, record.signal)]
    results = map(view.live.controller.view.result_in_use, view.live.reactor.signals)
    in_use = {result.id for result in results if result}
    rows = []
    for record in sorted(chosen, key=lambda record: record.sampled_at)[-limit:]:
        times = {"sampled_at": iso(record.sampled_at), "entered_at": iso(record.entered_at)}
        row = {**record._asdict(), **times, "in_use": record.id in in_use}
        rows.append(schemas.SampleRow.model_validate(row))
    return rows


@router.put("/samples/{id}", **CHANGE)
async def correct(
    view: TheReactor, id: int, change: schemas.SampleCorrection, site: TheSite, who: Who
) -> Response:
    """Correct a lab result's value or sampling time, or confirm it."""
    record = await _record(view, site, id)
    if change.value is None and change.sampled_at is None and not change.confirm:
        raise CommandError("give value, sampled_at or confirm")
    value = record.value
    if change.value is not None:
        value = canonical(view.live, change.value, record.signal, "sample", change.confirm)
    sampled_at = change.sampled_at.timestamp() if change.sampled_at else record.sampled_at
    # A new value is judged anew, and an unchanged one stays as it was.
    doubtful = False if change.confirm else record.doubtful if value == record.value else None
    command = _entry(record.signal, value, sampled_at)
    await view.live.command(
        command.model_copy(update={"id": id, "doubtful": doubtful}), who, change.note
    )
    return json_text(view.json())


@router.post("/samples/{id}/withdraw", **CHANGE)
async def withdraw(
    view: TheReactor, id: int, site: TheSite, who: Who, change: schemas.Change | None = None
) -> Response:
    """Take a lab result back. The one before it counts again, with its own age."""
    command = WithdrawSample(signal=(await _record(view, site, id)).signal, id=id)
    await view.live.command(command, who, change.note if change else None)
    return json_text(view.json())
