"""The route for the report. It is made in a process of its own."""

import asyncio
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from controller_service.store.daily import DailyTable
from controller_service.web.daily import tables_of_many
from controller_service.web.history import (
    LONGEST_RANGE,
    Decimal,
    Moment,
    no_other_parameters,
    time_range,
)
from controller_service.web.site import TheSite, problems

router = APIRouter(tags=["Read"])


def _html(tables: list[DailyTable], span: tuple[float, float], decimal_comma: bool) -> str:
    """In the worker, which alone loads the libraries for drawing."""
    from controller_service.studies.report.page import make_report

    return make_report([(each, *span) for each in tables], {}, decimal_comma).html


@router.get(
    "/report",
    response_class=Response,
    responses={200: {"content": {"text/html": {}}}, **problems(400, 401, 404, 422, 429)},
)
async def report(
    request: Request,
    tables: Annotated[list[DailyTable], Depends(tables_of_many)],
    site: TheSite,
    start: Moment = None,
    end: Moment = None,
    decimal: Decimal = "point",
) -> Response:
    """One HTML file: phases, yields, departures from the plan, alarms and notes."""
    no_other_parameters(request, ["reactor", "start", "end", "decimal"])
    span = time_range(start, end, LONGEST_RANGE)
    for table in tables:
        await asyncio.to_thread(site.service.summariser.fill, table.reactor, *span)
    try:
        html = await site.reporter.run(partial(_html, tables, span, decimal == "comma"))
    finally:
        site.reporter.close_when_idle()
    disposition = {"Content-Disposition": 'attachment; filename="report.html"'}
    return Response(html, headers=disposition, media_type="text/html")
