"""`digester report`."""

import time
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.common.tables import headings_of
from controller_service.config import Reactor, load_config
from controller_service.errors import InputError
from controller_service.store.archive import Archive
from controller_service.store.daily import DailyTable
from controller_service.store.days import EARLY, date_of
from controller_service.studies.report.page import make_report
from controller_service.studies.report.record import LONGEST

_IN_SHORT = "reactor", "phase", "days", "loading rate", "methane yield", "steady"


def command(
    config: common.ConfigArgument,
    html: Annotated[Path, typer.Option(metavar="FILE", help="Write the report here.")] = Path(
        "report.html"
    ),
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="By default the record's first.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="By default yesterday.")
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=LONGEST, help="So many days, such as 7.")
    ] = None,
    reactor: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A reactor or a group. Repeat it. By default all."),
    ] = None,
    phase: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE=NAME", help="Your own phases, each by its first day."),
    ] = None,
    files: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also the tables as CSV, the figure as SVG and PDF."),
    ] = None,
    data_dir: common.DataDirOption = None,
) -> None:
    common.check_writable(html)
    if html.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--html {html}: its name must end in .html")
    if first and last and days:
        raise InputError("give two of --from, --to and --days at most")
    loaded, named = load_config(config), dict(map(_phase, phase or []))
    archive = Archive.find(data_dir or loaded.service.data_dir)
    chosen = {} if reactor else dict(loaded.reactors)
    for name in reactor or []:
        group = [each for each in loaded.reactors.values() if each.settings.group == name]
        chosen |= {each.name: each for each in group or loaded.select(name)}
    bounds = _date(first, "--from") if first else None, _date(last, "--to") if last else None
    report = make_report(
        [(DailyTable.of_store(archive, r), *_span(r, *bounds, days)) for r in chosen.values()],
        named,
    )
    if files:
        files.mkdir(exist_ok=True)
        for name, content in report.files.items():
            (files / name).write_bytes(content)
    html.write_text(report.html, encoding="utf-8")
    rows = report.tables["phases"]
    header = [key for key in headings_of(rows) if key.partition(" [")[0] in _IN_SHORT]
    common.print_table(header, ([row.get(key) for key in header] for row in rows))
    print(f"Wrote {html}" + (f", and {len(report.files)} files in {files}." if files else "."))


def _date(text: str, option: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option}: write a date as 2026-03-31, not {text!r}") from None
    if not 1980 <= day.year <= 2150:
        raise InputError(f"{option}: {day} is too far from today")
    return day


def _phase(text: str) -> tuple[date, str]:
    day, _, name = text.partition("=")
    if not name.strip():
        raise InputError(f"--phase {text}: write DATE=NAME, such as 2026-03-31=recovery")
    return _date(day, "--phase"), name.strip()


def _span(
    reactor: Reactor, first: date | None, last: date | None, days: int | None
) -> tuple[float, float]:
    """Return the Unix times of these days at the site."""
    today = date_of(reactor.zone, time.time())
    if last is None:
        last = first + timedelta(days - 1) if first and days else today - timedelta(1)
        last = today if first == today else last
    first = first or last - timedelta((days or LONGEST) - 1)
    if not 0 <= (last - first).days < LONGEST:
        raise InputError(f"a report spans 1 to {LONGEST} days, and not {first} to {last}")
    return reactor.zone.unix(first), reactor.zone.unix(last + timedelta(1)) - EARLY - 0.01
