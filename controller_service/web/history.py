"""The routes that tell of the past. They run on worker threads, and stream."""

import json
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from controller_service.common.tables import csv_chunks
from controller_service.control.spelling import suggest
from controller_service.store.archive import EVENT_COLUMNS
from controller_service.store.records import iso, to_json
from controller_service.store.thinning import Stored, merged, thinned
from controller_service.web.schemas import EventRow, HistoryRow
from controller_service.web.site import TheReactor, TheSite, json_text, problems

LONGEST_RANGE = 3660
"""Days."""
MOST_ROWS = 1_000_000
MOST_POINTS = 10_000
_PARAMETERS = {
    "history": ["points"],
    "events": ["limit", "audit", "routine"],
    "doses": ["feed"],
    "logbook": ["kind", "signal", "limit", "decimal"],
    "daily": ["reactor", "decimal"],
}


def no_other_parameters(request: Request, known: list[str]) -> None:
    """A misspelt parameter would silently give something else than was meant."""
    for name in request.query_params.keys() - known:
        raise HTTPException(422, f"there is no parameter {name[:100]!r}; {suggest(name, known)}")


async def _no_stray_parameters(request: Request) -> None:
    own = _PARAMETERS[request.url.path.rpartition("/")[2]]
    no_other_parameters(request, ["start", "end", "format", *own])


OF_THE_PAST: dict[str, Any] = {
    "tags": ["Read"],
    "dependencies": [Depends(_no_stray_parameters)],
    "responses": {200: {"content": {"text/csv": {}}}, **problems(400, 401, 404, 422)},
}
router = APIRouter(prefix="/reactors/{name}", **OF_THE_PAST)
Moment = Annotated[
    datetime | None, Query(description="ISO 8601, in UTC unless it says otherwise; or Unix time.")
]


def time_range(start: datetime | None, end: datetime | None, days: float) -> tuple[float, float]:
    last = time.time() if end is None else unix_of(end)
    first = last - days * 86400 if start is None else unix_of(start)
    if first > last:
        raise HTTPException(422, "start must not lie after end")
    if last - first > LONGEST_RANGE * 86400 + 1:
        raise HTTPException(422, f"a range may span up to {LONGEST_RANGE} days")
    return first - 1e-6, last + 1e-6  # a row is within the range that its rounded time names


def unix_of(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


async def _wants_csv(
    format: Literal["json", "csv"] | None = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> bool:
    return format == "csv" or (format is None and accept.startswith("text/csv"))


Csv = Annotated[bool, Depends(_wants_csv)]
Decimal = Annotated[
    Literal["point", "comma"], Query(description="With a comma, the CSV has semicolons.")
]


def download(what: str, chunks: Iterable[str]) -> StreamingResponse:
    disposition = {"Content-Disposition": f'attachment; filename="{what}.csv"'}
    return StreamingResponse(chunks, 200, disposition, "text/csv")


def _json_chunks(rows: Iterable[tuple[float, str]]) -> Iterator[str]:
    # A stored row is JSON already: only its time is put in front.
    texts, lead = (f'{{"time":"{iso(moment)}",{data[1:]}' for moment, data in rows), "["
    while chunk := ",".join(islice(texts, 1000)):
        yield lead + chunk
        lead = ","
    yield "[]" if lead == "[" else "]"


async def _unsaved_rows(view: TheReactor) -> list[tuple[float, dict[str, Any]]]:
    """Taken on the event loop, and before the store is read, so that no row falls between them."""
    return view.live.recorder.unsaved_rows()


@router.get("/history", response_model=list[HistoryRow])
def history(
    view: TheReactor,
    site: TheSite,
    csv: Csv,
    unsaved: Annotated[list[tuple[float, dict[str, Any]]], Depends(_unsaved_rows)],
    start: Moment = None,
    end: Moment = None,
    points: Annotated[
        int | None, Query(ge=2, le=MOST_POINTS, description="Thin to so many rows, with the peaks.")
    ] = None,
) -> Response:
    """Signals, set-point, feed and estimates, oldest first. By default the last 24 hours."""
    archive, live = site.service.archive, view.live
    span = live.name, *time_range(start, end, 1)
    if points is None and archive.has_more_rows(*span, MOST_ROWS):
        raise HTTPException(
            422, f"this range has over {MOST_ROWS:,} rows: narrow it, or add points"
        )
    newest = sorted((t, to_json(row)) for t, row in unsaved if span[1] <= t <= span[2])
    if points:
        site.service.summariser.fill(live.reactor, *span[1:])
        rows: Iterable[Stored] = thinned(archive, live.reactor, span[1:], newest, points)
    else:
        rows = merged(archive.history(*span), newest)
    if not csv:
        return StreamingResponse(_json_chunks(rows), media_type="application/json")
    columns = live.recorder.saved.columns
    cells = ((iso(moment), *map(json.loads(data).get, columns)) for moment, data in rows)
    return download("history", csv_chunks(["time", *columns], cells))


@router.get("/events", response_model=list[EventRow])
def events(
    view: TheReactor,
    site: TheSite,
    csv: Csv,
    start: Moment = None,
    end: Moment = None,
    limit: Annotated[int, Query(ge=1, le=MOST_POINTS, description="The latest so many.")] = 1000,
    audit: Annotated[bool, Query(description="Only what somebody changed.")] = False,
    routine: Annotated[
        bool,
        Query(description="With false: no states, and no doses or lab results without a note."),
    ] = True,
) -> Response:
    """Changes of state, alarms and the audit trail, oldest first."""
    span = time_range(start, end, LONGEST_RANGE)
    found = site.service.archive.events(view.live.name, *span, limit, audit, routine)
    if not csv:
        return json_text(to_json(found))
    cells = ([to_json(v) if isinstance(v, dict) else v for v in row.values()] for row in found)
    return download("events", csv_chunks(EVENT_COLUMNS, cells))
