"""The routes for importing a spreadsheet. The work is done in a process of its own."""

import asyncio
import tempfile
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import AwareDatetime, ValidationError

from controller_service.config import Reactor
from controller_service.config.log import LogSettings
from controller_service.errors import InputError
from controller_service.web import entry_schemas as schemas
from controller_service.web.history import no_other_parameters
from controller_service.web.site import Chosen, Site, TheSite, Who, problems, refusal

router = APIRouter(responses=problems(400, 401, 403, 404, 413, 422, 429))

_Text = Annotated[str | None, Query(max_length=200)]
_Place = tuple[list[str], list[str], datetime, list[str]]
_FILE = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}


def _import(name: str, content: bytes, place: _Place | None, **given: Any) -> dict[str, Any]:
    """In the worker, which alone loads the reader's libraries."""
    from controller_service.importing import importer, pasted

    with tempfile.TemporaryDirectory(prefix="digester-import-") as folder:
        (path := Path(folder, name)).write_bytes(content)
        try:
            request = importer.Request(paths=[path], **given)
            if place:
                return pasted.import_pasted(request, pasted.Place(*place))
            return importer.run_import(request)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None


def _withdraw(data_dir: Path, number: int, who: str) -> dict[str, Any]:
    from controller_service.importing import importer

    return importer.withdraw_import(data_dir, number, who)


def _settings(reactor: Reactor, given: dict[str, object]) -> LogSettings:
    """An upload is read by itself, without the files that the config names."""
    table = reactor.log.model_dump(exclude_unset=True, exclude={"files"})
    try:
        return LogSettings.model_validate(table | {k: x for k, x in given.items() if x is not None})
    except ValidationError as error:
        raise refusal(error, LogSettings) from None


async def _in_worker(site: Site, work: partial[dict[str, Any]]) -> dict[str, Any]:
    try:
        return await site.importer.run(work)
    finally:
        site.importer.close_when_idle()
        await site.service.follow_imports()


@router.post(
    "/imports",
    tags=["Change"],
    response_model=schemas.ImportReport,
    openapi_extra={"requestBody": _FILE},
)
async def upload(
    request: Request,
    site: TheSite,
    who: Who,
    names: Chosen,
    name: Annotated[str, Query(max_length=100, description="The file's.")] = "upload",
    dry_run: Annotated[bool, Query(description="Only say what would go in.")] = False,
    start: Annotated[date | None, Query(description="That of day 0, if it has no dates.")] = None,
    pasted_at: Annotated[
        AwareDatetime | None,
        Query(description="The body is pasted cells. This is the time of rows that have none."),
    ] = None,
    row: Annotated[list[str] | None, Query(description="The reactors of unnamed rows.")] = None,
    column: Annotated[
        list[str] | None, Query(description="The signals of unnamed columns.")
    ] = None,
    day_first: bool | None = None,
    decimal: Literal["point", "comma"] | None = None,
    sheet: _Text = None,
    timezone: _Text = None,
    duplicates: Literal["first", "last", "mean"] | None = None,
) -> dict[str, Any]:
    """Put a spreadsheet, or an export, into the logbook. The body is the file itself."""
    given: dict[str, object] = {
        "day_first": day_first,
        "decimal": decimal,
        "sheet": sheet,
        "timezone": timezone,
        "duplicates": duplicates,
    }
    no_other_parameters(
        request, ["reactor", "name", "dry_run", "start", *given, "pasted_at", "row", "column"]
    )
    config = site.service.config
    reactors = [config.reactors[each] for each in names]
    unchosen = (each for each in config.reactors.values() if each.name not in names)
    others = [word for each in unchosen for word in (each.name, each.settings.title) if word]
    plain = "".join(c if c.isprintable() and c not in "/\\*?[" else "_" for c in name[-60:])
    work = partial(
        _import,
        plain.lstrip(". ") or "upload",
        await request.body(),
        (row or [], column or [], pasted_at, others) if pasted_at else None,
        data_dir=config.service.data_dir,
        reactors=reactors,
        settings={reactor.name: _settings(reactor, given) for reactor in reactors},
        who=who,
        start=start,
        is_dry_run=dry_run,
    )
    return await _in_worker(site, work)


@router.get("/imports", tags=["Read"], response_model=list[schemas.ImportRow])
async def imports(site: TheSite) -> list[dict[str, Any]]:
    """The imports so far, oldest first."""
    return await asyncio.to_thread(site.service.archive.import_rows)


@router.post("/imports/{id}/withdraw", tags=["Change"], response_model=schemas.ImportCounts)
async def withdraw_import(id: schemas.Id, site: TheSite, who: Who) -> dict[str, Any]:
    """Withdraw what an import has added, and put back what it has changed."""
    return await _in_worker(site, partial(_withdraw, site.service.config.service.data_dir, id, who))
