"""The `[log]` table: how the plant's own records are laid out."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from controller_service.config.common import ConfigPath
from controller_service.config.feedstock import per_kilogram
from controller_service.control.parameters import Parameters, Unit

_SPELT_OUT = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


class ContentColumn(Parameters):
    """The column that holds a stream's solids."""

    column: str | int
    """Its heading, or its position from 1."""
    unit: str
    """Such as "%", "g/kg" or "g/L"."""


class StreamSettings(Parameters):
    """One of the streams that add up to the feed."""

    column: str | int | None = None
    """Its heading, or its position from 1. By default the stream's name."""
    unit: str | None = None
    """A flow such as "gal/d", or for doses an amount such as "kg". By default the pump's."""
    vs: ContentColumn | str | None = None
    """Its volatile solids: `{ column = "PS VS", unit = "%" }`, or a value such as "32 g/kg".
    By default those of the feedstock of the same name."""
    ts: ContentColumn | str | None = None
    """Its total solids, in the same way. With it, `vs` is a percentage of these."""
    density: Annotated[float, Field(ge=0.1, le=2), Unit("kg/L")] | None = None
    """What a litre of it weighs. By default the feedstock's, or else 1 kg/L."""

    @model_validator(mode="after")
    def _contents(self) -> Self:
        if self.ts is not None and self.vs is None:
            raise ValueError("ts needs vs, the volatile percentage of those solids")
        for key, content in (("vs", self.vs), ("ts", self.ts)):
            try:
                if isinstance(content, str) and not 0 <= per_kilogram(content, 1.0) <= 1000:
                    raise ValueError("must be from 0 to 1000 g/kg")
            except ValueError as error:
                raise ValueError(f"{key} {error}") from None
        return self


class FileSettings(Parameters):
    """How a file is laid out."""

    time: Annotated[tuple[str | int, ...], Field(max_length=6)] = ()
    """The time column's heading or position from 1, or a list such as ["Year", "Month", "Day"]."""
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    """The unit of elapsed time. By default the heading's, or else days."""
    time_format: str | None = None
    """A `strptime` pattern, for timestamps in a form that is not recognised."""
    day_first: StrictBool | None = None
    """Whether 01/02/2024 is the first of February."""
    timezone: str | None = None
    """The logger's zone, such as "Europe/Berlin". "UTC" takes times as they are written."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of 1.234 and 1,234."""
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """The character between cells."""
    encoding: str | None = None
    """The code page, such as "cp1250". A byte-order mark overrides it."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or position from 1. A pattern such as "*" joins several."""
    table: str | int | None = None
    """In a file with several tables: one of them, by its title or its position from 1."""
    where: dict[str, str] = Field(default_factory=dict)
    """By heading: what a row must hold to be read, such as { reactor = "A" }. "*" takes all."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The line that holds the headings; 0 if there is none."""
    tag_column: str | int | None = None
    """In a log with a row for each tag and time: the column that names the tag."""
    value_column: str | int | None = None
    """In such a log: the column of values."""
    good_quality: tuple[str, ...] = ()
    """In such a log: the codes in its quality column whose values count."""
    missing: tuple[str, ...] = ()
    """More texts or numbers that mean "no value"."""
    below_limit: Literal["blank", "zero", "half", "limit"] = "blank"
    """What a result such as "<0.1" becomes."""

    @field_validator("time", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("missing", "good_quality", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]

    @field_validator("decimal", "separator", mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        return _SPELT_OUT.get(value, value) if isinstance(value, str) else value

    @field_validator("where", mode="before")
    @classmethod
    def _values_as_texts(cls, value: Any) -> Any:
        return {key: str(text) for key, text in value.items()} if isinstance(value, dict) else value


class ExtraFile(FileSettings):
    """A further file, with those keys of `[log]` that differ for it."""

    path: ConfigPath
    """A file, a folder or a pattern, from the config's folder."""


class LogSettings(FileSettings):
    """How to read a log. Needed only for what the file itself leaves open."""

    plan: Literal["config", "fed"] = "config"
    """The plan in a replay: the config's throughout, or what was really fed on each day."""
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse"
    """What to do with different values at one time."""
    counters: dict[str, Literal["total", "increment", "dose"]] = Field(default_factory=dict)
    """By signal or `feed`: in place of a flow, a running total, the amount since the row before,
    or the dose that is given at the row."""
    units: dict[str, str] = Field(default_factory=dict)
    """By signal or `feed`: its unit in the log, where that is not the configured one."""
    raw: StrictBool | None = None
    """Whether the log holds raw values, to which `scale` and `offset` apply. By default only a
    `scale` with no `node` and no `offset` does."""
    streams: dict[str, StreamSettings] = Field(default_factory=dict)
    """By name: the streams that add up to the feed, in place of the pump's `column`."""
    files: tuple[ExtraFile, ...] = ()
    """Files that are read beside the log, such as the lab's: paths, or tables with a `path`."""

    @field_validator("files", mode="before")
    @classmethod
    def _by_path(cls, value: Any) -> Any:
        files = value if isinstance(value, list | tuple) else [value]
        return [{"path": file} if isinstance(file, str) else file for file in files]
