"""The routes for the logbook: enter, list, correct, withdraw and export."""

import asyncio
import math
import re
import time
from collections.abc import Sequence
from datetime import datetime
from itertools import chain
from typing import Annotated, Any

from fastapi import APIRouter, Header, HTTPException, Query, Response

from controller_service.config import Reactor
from controller_service.config.units import Units
from controller_service.config.zone import Zone
from controller_service.control import CommandError
from controller_service.control.parameters import is_bare
from controller_service.control.signals.doubt import Result, judge
from controller_service.control.signals.gas import Total, intervals_of
from controller_service.control.spelling import suggest
from controller_service.importing.export import export_csv
from controller_service.runtime.clerk import Clerk
from controller_service.store.days import FIRST_DATE, local_text
from controller_service.store.entries import Entry, Kind
from controller_service.store.interpreter import Interpreter
from controller_service.store.logbook import Logbook
from controller_service.store.records import iso, to_json
from controller_service.web import entry_schemas as schemas
from controller_service.web.history import OF_THE_PAST, Csv, Decimal, Moment, download, unix_of
from controller_service.web.site import (
    Chosen,
    Site,
    TheClerk,
    TheSite,
    Who,
    canonical,
    json_text,
    problems,
)

router = APIRouter(responses=problems(400, 401, 404, 413, 422))

_CLOCK_SLACK = 300.0
"""Seconds by which a client's clock may be ahead of ours."""
_CHANGE: dict[str, Any] = {
    "tags": ["Change"],
    "response_model": schemas.EntryRow,
    "responses": problems(403, 507),
}
_FIELDS = {
    "result": ("signal", "value", "fos", "tac", "reset"),
    "dose": ("amount", "feed"),
    "batch": ("part", "vs", "cod", "feed"),
    "addition": ("what", "amount", "additive"),
    "signal_fault": ("signal", "until"),
    "reseeded": (),
    "note": ("text",),
}
"""Beside `at`, `note` and `confirm`."""
_NEEDED = {
    "result": ("subject", "typed"),
    "dose": ("typed",),
    "addition": ("subject", "typed"),
    "signal_fault": ("subject",),
    "note": ("note",),
}
_OPTIONAL = "fos", "tac", "reset", "until", "feed", "additive"
Key = Annotated[
    str | None,
    Header(alias="Idempotency-Key", max_length=100, description="The same as `key`."),
]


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


def _past(moment: datetime, name: str, zone: Zone) -> float:
    now, at = time.time(), moment.timestamp()
    if at > now + _CLOCK_SLACK:
        raise CommandError(f"{name} lies in the future: at the plant it is {local_text(zone, now)}")
    if at < FIRST_DATE:
        raise CommandError(f"{name} lies before 1971: is the year right?")
    return at


def _subject(reactor: Reactor, entry: Entry, given: schemas.EntryFields) -> str:
    """Return what an entry is about. With several feeds, a new dose must say of which it is."""
    for key, known in (("feed", reactor.feeds), ("additive", reactor.additives)):
        if (name := getattr(given, key)) and name not in known:
            hint = suggest(name, known) if known else "its config names none"
            raise CommandError(f"this reactor has no {key} {name!r}; {hint}")
    if given.additive and (additive := reactor.additives[given.additive].control.additive):
        return given.what or additive.what
    if entry.kind == "batch" and given.feed:
        parts = [part.name for part in reactor.feeds[given.feed].control.feedstock]
        if (given.part not in parts) if given.part else len(parts) != 1:
            hint = suggest(given.part, parts) if parts else "the config gives it no feedstock"
            raise CommandError(f"part must name one of {given.feed}'s; {hint}")
        return given.part or parts[0]
    if entry.kind == "dose" and reactor.feeds and not (given.feed or entry.id):
        raise CommandError(f"a dose needs its feed: {' or '.join(reactor.feeds)}")
    return given.signal or given.part or given.what or given.feed or entry.subject


def edited(clerk: Clerk, entry: Entry, given: schemas.EntryFields, time_key: str = "at") -> Entry:
    """Return an entry with what a request gives. Its values are still to be worked out."""
    fields = given.model_dump(exclude_none=True, exclude={"kind", "key"})
    for name in fields.keys() - {"at", "note", "confirm", *_FIELDS[entry.kind]}:
        if fields[name] is not False:
            takes = ", ".join((*_FIELDS[entry.kind], "at"))
            raise CommandError(
                f"{name} does not go with a {entry.kind}, which takes {takes} and note"
            )
    entry = entry._replace(additive=entry.additive if given.additive is None else given.additive)
    subject = _subject(clerk.live.reactor, entry, given)
    typed, note = given.amount if given.value is None else given.value, given.text or given.note
    if given.fos is not None or given.tac is not None:
        if None in (given.fos, given.tac) or typed is not None or subject != "fos_tac":
            raise CommandError("give value; or for fos_tac both fos and tac")
        fos, tac = _milligrams(given.fos), _milligrams(given.tac)
        typed, note = fos / tac, f"FOS {fos:g} and TAC {tac:g} mg/L. {note or ''}".strip()
    signal = clerk.live.reactor.signals.get(subject)
    if given.value is not None and signal and not signal.counter:
        canonical(clerk.live, given.value, subject, "sample", given.confirm)
    text = entry.typed if typed is None else str(typed).strip().removesuffix(".0")
    vs, cod = given.vs or entry.vs, given.cod or entry.cod
    is_same = (subject, text, vs, cod) == (entry.subject, entry.typed, entry.vs, entry.cod)
    entry = entry._replace(subject=subject, typed=text, vs=vs, cod=cod)
    if not is_same and note is None:  # the parts of another ratio
        note = re.sub(r"^FOS \S+ and TAC \S+ mg/L\.", "", entry.note or "")
    if given.at and not (entry.id and abs(given.at.timestamp() - entry.at) < 1e-3):
        entry = entry._replace(
            at=_past(given.at, time_key, clerk.live.reactor.zone),
            is_dated=entry.is_dated or not entry.id,
        )
    if given.until:
        entry = entry._replace(until=given.until.timestamp())
    entry = entry._replace(
        note=entry.note if note is None else note.strip() or None,
        # A new value is judged anew, and an unchanged one stays as it was.
        is_confirmed=given.confirm or (entry.is_confirmed and is_same),
        is_reset=entry.is_reset if given.reset is None else given.reset,
    )
    if not all(getattr(entry, name) for name in _NEEDED.get(entry.kind, ())):
        needs = [name for name in _FIELDS[entry.kind] if name not in _OPTIONAL]
        raise CommandError(f"a {entry.kind} needs {' and '.join(needs)}")
    return entry


async def enter(clerk: Clerk, given: schemas.NewEntry, who: str, time_key: str = "at") -> Entry:
    entry = edited(clerk, Entry(given.kind, time.time(), key=given.key), given, time_key)
    entry = await clerk.enter(entry, who)
    if entry.kind != "note":
        await clerk.live.let_due_dose_follow()
    return entry


async def withdraw_entry(clerk: Clerk, number: int, who: str, reason: str | None) -> Entry:
    def withdrawn(entry: Entry) -> Entry:
        return entry if entry.is_withdrawn else entry._replace(is_withdrawn=True, reason=reason)

    entry = await clerk.change(number, withdrawn, who)
    await clerk.live.let_due_dose_follow()
    return entry


def doubtful_among(interpreter: Interpreter, results: Sequence[Entry]) -> set[int]:
    """Return the ids of those that are far from the ones before them."""
    found = set()
    for name, rules in interpreter.reactor.control.signals.items():
        series = [
            Result(value, -e.plant_time, e.id, None if e.is_emulated else e.at)
            for e in results
            if e.subject == name and not e.is_withdrawn
            if (value := interpreter.value(e)) is not None
        ]
        confirmed = {entry.id for entry in results if entry.is_confirmed}
        for result in series:
            result.stated = False if result.id in confirmed else None
        judge(series, name, rules)
        found |= {result.id or 0 for result in series if result.doubtful}
        if rules.counter:
            own = [e for e in results if e.subject == name and not e.is_withdrawn]
            found |= {own[place].id for place in _odd_totals(interpreter, own, rules.rollover)}
    return found


def _odd_totals(interpreter: Interpreter, results: Sequence[Entry], rollover: float) -> list[int]:
    totals = [
        Total(e.plant_time, interpreter.value(e) or 0.0, e.is_confirmed, e.is_reset)
        for e in results
    ]
    ends = {end for _, end, flow in intervals_of(totals, rollover) if flow is not None}
    return [
        place
        for place, total in enumerate(totals)
        if place and total.day not in ends and not (total.is_confirmed or total.is_reset)
    ]


def _row(interpreter: Interpreter, entry: Entry) -> dict[str, Any]:
    kind, typed = entry.kind, interpreter.as_typed(entry)
    fed = interpreter.feeding(entry) if kind == "dose" or entry.additive else None
    return {
        "id": entry.id,
        "version": entry.version,
        "kind": kind,
        "at": iso(entry.at),
        "plant_time": entry.plant_time,
        "signal": entry.subject if kind in ("result", "signal_fault") else None,
        "part": entry.subject if kind == "batch" else None,
        "what": entry.subject if kind == "addition" else None,
        "feed": (entry.subject or None) if kind == "dose" else None,
        "additive": entry.additive or None,
        "value": typed if kind == "result" else None,
        "amount": typed if kind in ("dose", "addition") else None,
        "vs": entry.vs,
        "cod": entry.cod,
        "until": entry.until and iso(entry.until),
        "note": entry.note,
        "reset": entry.is_reset,
        "canonical": fed.in_volumes(fed.fed, interpreter.reactor.units.volume)
        if fed
        else interpreter.value(entry)
        if kind == "result"
        else None,
        "summary": interpreter.describe(entry),
        "confirmed": entry.is_confirmed,
        "doubtful": False,
        "entered_at": iso(entry.entered_at),
        "who": entry.who,
        "changed_at": entry.changed_at and iso(entry.changed_at),
        "changed_by": entry.changed_by,
        "withdrawn": entry.is_withdrawn,
        "reason": entry.reason,
        "import_id": entry.import_id,
        "earlier": [],
    }


def _rows(clerk: Clerk, logbook: Logbook, entries: Sequence[Entry]) -> list[dict[str, Any]]:
    interpreter, rows = clerk.interpreter(logbook), []
    times = [entry.at for entry in entries if entry.kind == "result"]
    near = (
        logbook.between(min(times) - 90 * 86400, max(times) + 90 * 86400, ["result"])
        if times
        else []
    )
    doubtful = doubtful_among(interpreter, near)
    for entry in entries:
        earlier = logbook.versions(entry.id)[: entry.version - 1] if entry.version > 1 else []
        more = {
            "doubtful": entry.id in doubtful,
            "earlier": [_row(interpreter, e) for e in earlier],
        }
        rows.append(_row(interpreter, entry) | more)
    return rows


async def _answer(clerk: Clerk, site: Site, number: int) -> Response:
    def read() -> dict[str, Any]:
        with site.service.archive.logbook(clerk.live.name) as logbook:
            if not (versions := logbook.versions(number)):
                raise HTTPException(404, "this reactor's logbook has no entry with that id")
            return _rows(clerk, logbook, versions[-1:])[0]

    return json_text(to_json(await asyncio.to_thread(read)))


@router.post("/reactors/{name}/logbook", **_CHANGE)
async def add(
    clerk: TheClerk, entry: schemas.NewEntry, site: TheSite, who: Who, key: Key = None
) -> Response:
    """Write in the logbook, also about the past. The same request again makes no second entry."""
    written = await enter(clerk, entry.model_copy(update={"key": entry.key or key}), who)
    return await _answer(clerk, site, written.id)


@router.get("/reactors/{name}/logbook/{id}", tags=["Read"], response_model=schemas.EntryRow)
async def entry(clerk: TheClerk, id: schemas.Id, site: TheSite) -> Response:
    """One entry, with its earlier versions."""
    return await _answer(clerk, site, id)


@router.put("/reactors/{name}/logbook/{id}", **_CHANGE)
async def correct_entry(
    clerk: TheClerk, id: schemas.Id, change: schemas.Correction, site: TheSite, who: Who
) -> Response:
    """Correct or confirm an entry. What is left out stays, and so does the earlier version."""

    def edit(entry: Entry) -> Entry:
        if change.kind not in (None, entry.kind):
            raise CommandError(f"this entry is a {entry.kind}: withdraw it, and enter a new one")
        return edited(clerk, entry, change)

    await clerk.change(id, edit, who)
    await clerk.live.let_due_dose_follow()
    return await _answer(clerk, site, id)


@router.post("/reactors/{name}/logbook/{id}/withdraw", **_CHANGE)
async def take_back(
    clerk: TheClerk, id: schemas.Id, site: TheSite, who: Who, change: schemas.Change | None = None
) -> Response:
    """Take an entry back. It stays visible, and counts no more."""
    await withdraw_entry(clerk, id, who, change.note if change else None)
    return await _answer(clerk, site, id)


def _export(site: Site, clerks: Sequence[Clerk], decimal: str) -> Response:
    chunks = export_csv(site.service.archive, [c.live.reactor for c in clerks], decimal == "comma")
    return download("logbook", chain(["\ufeff"], chunks))


@router.get("/reactors/{name}/logbook", response_model=list[schemas.EntryRow], **OF_THE_PAST)
def entries(
    clerk: TheClerk,
    site: TheSite,
    csv: Csv,
    start: Moment = None,
    end: Moment = None,
    kind: Annotated[list[Kind] | None, Query(description="Once for each that is wanted.")] = None,
    signal: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000, description="The latest so many.")] = 1000,
    decimal: Decimal = "point",
) -> Response:
    """The entries in the order in which they happened, withdrawn ones too.

    As CSV it is the whole logbook with every version, which can be imported again.
    """
    if csv and (start or end or kind or signal):
        raise HTTPException(422, "the CSV is the whole logbook: it takes no range, kind or signal")
    if csv:
        return _export(site, [clerk], decimal)
    span = unix_of(start) - 1e-6 if start else -math.inf, unix_of(end) + 1e-6 if end else math.inf
    with site.service.archive.logbook(clerk.live.name) as logbook:
        found = logbook.between(*span, kind or (), signal, withdrawn=True, limit=limit)
        return json_text(to_json(_rows(clerk, logbook, found)))


@router.get("/logbook.csv", tags=["Read"], response_class=Response)
def export(site: TheSite, names: Chosen, decimal: Decimal = "point") -> Response:
    """The logbooks of several reactors as one CSV, which can be imported again."""
    return _export(site, [site.service.clerks[name] for name in names], decimal)
