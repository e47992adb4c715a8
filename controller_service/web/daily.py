"""The routes for the doses that went in, and the daily table."""

import time
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Response

from controller_service.common.tables import csv_chunks, headings_of
from controller_service.config import Reactor
from controller_service.control.feeding.amounts import Scale
from controller_service.control.signals.readings import PUMP
from controller_service.control.spelling import suggest
from controller_service.runtime.live import LiveReactor
from controller_service.store.daily import DailyTable
from controller_service.store.records import iso, to_json
from controller_service.studies.measures import amount_of_day
from controller_service.web import schemas
from controller_service.web.history import (
    LONGEST_RANGE,
    OF_THE_PAST,
    Csv,
    Decimal,
    Moment,
    download,
    time_range,
)
from controller_service.web.site import Chosen, Site, TheReactor, TheSite, json_text

router = APIRouter()


def _table(site: Site, live: LiveReactor) -> DailyTable:
    """Made on the event loop, and before the store is read, so that no row falls between them."""
    view, saved = live.controller.view, live.recorder.saved
    return DailyTable(
        archive=site.service.archive,
        reactor=live.reactor,
        unsaved=live.recorder.unsaved_rows(),
        by_plant_time=site.demo is not None and site.demo.speed != 1,
        unsaved_feedings=live.recorder.books.copies(),
        began=(saved.scanned or time.time()) - 86400 * view.now,
        clock_at_start=view.plant_clock - view.now,
        first_scale=Scale(**saved.first_scale or {}),
        now=(time.time(), view.now),
    )


async def _of_one(view: TheReactor, site: TheSite) -> list[DailyTable]:
    return [_table(site, view.live)]


async def tables_of_many(site: TheSite, names: Chosen) -> list[DailyTable]:
    return [_table(site, site.service.reactors[name]) for name in names]


_One = Annotated[list[DailyTable], Depends(_of_one)]


@router.get("/reactors/{name}/doses", **OF_THE_PAST)
def doses(
    tables: _One,
    site: TheSite,
    start: Moment = None,
    end: Moment = None,
    feed: Annotated[str, Query(description="One of several feeds, or an additive.")] = "",
) -> list[schemas.DoseRow]:
    """Each dose that went in, as amended, oldest first. By default those of the last 24 hours."""
    span, reactor = time_range(start, end, 1), tables[0].reactor
    if feed and feed not in reactor.lines:
        raise HTTPException(404, f"there is no feed {feed[:100]!r}; {suggest(feed, reactor.lines)}")
    site.service.summariser.fill(tables[0].reactor, *span)
    return [
        schemas.DoseRow(time=iso(moment), plant_time=plant_time, amount=amount)
        for moment, plant_time, amount in tables[0].doses(*span, feed)
    ]


@router.get("/daily", response_model=list[schemas.DayRow], **OF_THE_PAST)
def daily_of_many(
    tables: Annotated[list[DailyTable], Depends(tables_of_many)],
    site: TheSite,
    csv: Csv,
    start: Moment = None,
    end: Moment = None,
    decimal: Decimal = "point",
) -> Response:
    """The daily tables of several reactors, one after the other."""
    span = time_range(start, end, LONGEST_RANGE)
    for table in tables:
        site.service.summariser.fill(table.reactor, *span)
    days = [(each.reactor, row) for each in tables for row in each.days(*span)]
    if not csv:
        return json_text(to_json([row for _, row in days]))
    rows = [dict(_cells(reactor, row)) for reactor, row in days]
    header = sorted(headings_of(rows), key=lambda key: key in ("alarms", "notes")) or ["reactor"]
    chunks = csv_chunks(
        header, (map(row.get, header) for row in rows), decimal_comma=decimal == "comma"
    )
    # The byte order mark makes a spreadsheet read a note, or a unit such as m³, as UTF-8.
    return download("daily", chain(["\ufeff"], chunks))


@router.get("/reactors/{name}/daily", response_model=list[schemas.DayRow], **OF_THE_PAST)
def daily(
    tables: _One,
    site: TheSite,
    csv: Csv,
    start: Moment = None,
    end: Moment = None,
    decimal: Decimal = "point",
) -> Response:
    """One row a day: feed, loading, gas, signals, lab results, alarms and notes.

    As CSV it is in the plant's units, which its headings name.
    """
    return daily_of_many(tables, site, csv, start, end, decimal)


def _mean_feed(reactor: Reactor, day: Mapping[str, Any]) -> float | None:
    """Return it so that the pump's unit shows it as it was, whatever has been edited since."""
    one = reactor.units.amount(f"1 {reactor.control.context.measure(PUMP).unit}")
    feed: float | None = day["feed"]
    if feed and one.kind == "g" and day["fed_kg"]:
        return (
            feed
            * 1000
            * float(day["fed_kg"] / day["fed_litres"])
            / reactor.units.feed_contents["g"]
        )
    is_feeds = one.is_per_litre and day["retention_time"] and not reactor.additives
    return 1 / day["retention_time"] if is_feeds else feed


def _cells(reactor: Reactor, day: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield a day's headings and cells, in the plant's units."""
    context, is_flow = reactor.control.context, reactor.units.output == "1/d"

    def cell(text: str, value: float | None, unit: str, factor: float = 1.0) -> tuple[str, object]:
        shown = None if value is None else float(f"{value / factor:.5g}")
        return f"{text} [{unit}]" if unit else text, shown

    yield from ((key, day[key]) for key in ("reactor", "date", "day"))
    yield cell("recorded", round(day["hours"], 1), "h")
    if is_flow:
        yield from (cell(key, *amount_of_day(reactor, day, key)) for key in ("planned", "fed"))
    yield "doses", day["doses"]
    for name, figures in (day.get("feeds", {}) | day.get("additives", {})).items():
        for key in ("planned", "fed") if name in reactor.feeds else ("fed",):
            amount = figures[f"{key}_litres"], "L", 1.0  # the config may no longer have it
            if name in reactor.lines:
                amount = amount_of_day(reactor.lines[name], figures, key)
            yield cell(f"{name} {key}", *amount)
    if not reactor.control.shown_basis:  # which would be the loading rate
        yield cell("mean feed", _mean_feed(reactor, day), *context.measure(PUMP))
    yield cell("loading rate", day["loading_rate"], "gVS/L/d")
    yield cell("loading rate", day["cod_loading_rate"], "kgCOD/m3/d")
    yield cell("retention time", day["retention_time"] if is_flow else None, "d")
    per = "NL/kg COD" if day["loading_rate"] is None else "NL/kg VS"
    yield cell("methane yield", day["methane_yield"], per)
    yield cell("methane yield of 7 days", day["weekly_yield"], per)
    for name, signal in reactor.signals.items():
        found, label = day["signals"].get(name, {}), context.label(name)
        yield cell(label, found.get("mean"), *context.measure(name))
        if not signal.manual and name != "methane":
            yield from (
                cell(f"{label} {end}", found.get(end), *context.measure(name))
                for end in ("min", "max")
            )
    yield "alarms", ", ".join(day["alarms"])
    yield "notes", " | ".join(day["notes"])
