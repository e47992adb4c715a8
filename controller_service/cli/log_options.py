"""The options of every command that reads a log. Each overrides a key of the `[log]` table."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from controller_service.config.log import LogSettings
from controller_service.config.reactor import Reactor
from controller_service.control.signals.readings import FEED
from controller_service.errors import InputError
from controller_service.logs.records import read_canonical, read_records
from controller_service.logs.types import Log

LogArgument = Annotated[
    Path, typer.Argument(metavar="LOG", help="A CSV, TSV or xlsx file, a folder or a pattern.")
]
_MORE = typer.Argument(metavar="MORE...", help="More files to read with it, such as the lab's.")
_PAIRS = {"unit": "units", "counter": "counters", "where": "where"}


def _option(name: str, metavar: str | None, text: str) -> Any:
    panel = "Reading the log (only for what the file leaves open)"
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_Text = str | None
_Texts = list[str] | None


@dataclass(frozen=True)
class LogOptions:
    """What was given on the command line."""

    more: Annotated[list[Path] | None, _MORE] = None
    column: Annotated[_Texts, _option("--column", "NAME=HEADER", "Or its number from 1.")] = None
    unit: Annotated[_Texts, _option("--unit", "NAME=UNIT", "Its unit in this file.")] = None
    counter: Annotated[_Texts, _option("--counter", "NAME=KIND", "total, increment or dose.")] = (
        None
    )
    time: Annotated[_Texts, _option("--time", "HEADER", "Once for each of its columns.")] = None
    time_unit: Annotated[_Text, _option("--time-unit", "UNIT", "ms, s, min, h or d.")] = None
    time_format: Annotated[_Text, _option("--time-format", "PATTERN", "As for strptime.")] = None
    day_first: Annotated[
        bool | None, _option("--day-first/--month-first", None, "How to read 01/02/2024.")
    ] = None
    timezone: Annotated[_Text, _option("--timezone", "ZONE", "Such as Europe/Berlin.")] = None
    decimal: Annotated[_Text, _option("--decimal", "MARK", "point or comma.")] = None
    separator: Annotated[_Text, _option("--separator", "CHARACTER", "Or tab, or space.")] = None
    encoding: Annotated[_Text, _option("--encoding", "NAME", "Such as cp1250.")] = None
    sheet: Annotated[_Text, _option("--sheet", "NAME", "Or its number from 1.")] = None
    table: Annotated[_Text, _option("--table", "TITLE", "Or its number from 1.")] = None
    where: Annotated[_Texts, _option("--where", "HEADER=TEXT", "Only these rows.")] = None
    header_row: Annotated[int | None, _option("--header-row", "LINE", "0 for none.")] = None
    tag_column: Annotated[_Text, _option("--tag-column", "HEADER", "If rows name tags.")] = None
    value_column: Annotated[_Text, _option("--value-column", "HEADER", "Their values.")] = None
    good_quality: Annotated[_Texts, _option("--good-quality", "CODE", "Those that count.")] = None
    missing: Annotated[_Texts, _option("--missing", "TEXT", "Also means no value.")] = None
    below_limit: Annotated[
        _Text, _option("--below-limit", "RULE", "blank, zero, half or limit.")
    ] = None
    duplicates: Annotated[_Text, _option("--duplicates", "RULE", "first, last or mean.")] = None
    raw: Annotated[bool | None, _option("--raw/--no-raw", None, "Apply scale and offset.")] = None
    canonical: Annotated[
        bool | None, _option("--canonical", None, "The file is the output of read-log.")
    ] = None

    def read(self, reactor: Reactor, path: Path) -> Log:
        """Read the log, and say on stderr what was skipped or assumed."""
        if self.canonical:
            if self.more or self.column or self.given():
                raise InputError("--canonical takes no other option for reading the log")
            log = read_canonical(reactor, path)
        else:
            log = read_records(reactor, self.paths(path), self.laid_over(reactor.log), self.keys())
        for note in log.notes:
            print(f"note: {note}", file=sys.stderr)
        return log

    def paths(self, first: Path) -> list[Path]:
        return [first, *(self.more or [])]

    def keys(self) -> dict[str, tuple[str, ...]]:
        """The headings that --column gives for each quantity. Several for the feed are added up."""
        keys: dict[str, tuple[str, ...]] = {}
        for name, heading in _pairs("column", self.column or []):
            keys[name] = (*keys.get(name, ()), heading) if name == FEED else (heading,)
        return keys

    def given(self) -> dict[str, Any]:
        """The options that were given, as keys of the `[log]` table."""
        given = {
            name: value
            for name, value in vars(self).items()
            if value not in (None, [], ()) and name not in ("more", "column", "canonical")
        }
        for option, key in _PAIRS.items():
            if option in given:
                given[key] = dict(_pairs(option, given.pop(option)))
        return given

    def laid_over(self, settings: LogSettings) -> LogSettings:
        table, given = settings.model_dump(exclude_unset=True), self.given()
        merged = {key: table.get(key, {}) | given.get(key, {}) for key in _PAIRS.values()}
        try:
            return settings.model_validate(table | given | merged)
        except ValidationError as error:
            problem = error.errors()[0]
            option = str(problem["loc"][0]).replace("_", "-").replace("counters", "counter")
            raise InputError(f"--{option}: {problem['msg']}, not {problem['input']!r}") from None


def _pairs(option: str, texts: list[str]) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            name = "a column's heading" if option == "where" else "a signal or feed"
            raise InputError(f"--{option} {text}: write NAME=VALUE, where NAME is {name}")
    return [(text.partition("=")[0].strip(), text.partition("=")[2].strip()) for text in texts]


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all these options, in place of its parameter `reading: LogOptions`."""

    @wraps(command)
    def gathered(**arguments: Any) -> None:
        reading = LogOptions(**{f.name: arguments.pop(f.name, None) for f in fields(LogOptions)})
        command(reading=reading, **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    added = dict(inspect.signature(LogOptions).parameters)
    if "log" not in inspect.signature(command).parameters:  # These two go with the argument LOG.
        del added["more"], added["canonical"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *added.values())]
    # typer reads a command's options from its signature.
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathered
