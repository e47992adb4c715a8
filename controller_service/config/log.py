"""The `[log]` table: how the plant's own records are laid out."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, field_validator

from controller_service.control.parameters import Parameters

_SPELT_OUT = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


class LogSettings(Parameters):
    """How to read a log. Needed only for what the file itself leaves open."""

    time: Annotated[tuple[str | int, ...], Field(max_length=2)] = ()
    """The time column's heading or position from 1, or a list of a date and a time column."""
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
    """A workbook's sheet, by name or position from 1."""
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
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse"
    """What to do with different values at one time."""
    counters: dict[str, Literal["total", "increment"]] = Field(default_factory=dict)
    """By signal or `feed`: in place of a flow, a running total or the amount in each row."""
    units: dict[str, str] = Field(default_factory=dict)
    """By signal or `feed`: its unit in the log, where that is not the configured one."""
    raw: StrictBool = False
    """The log holds the tags' raw values, so their `scale` and `offset` apply."""

    @field_validator("time", mode="before")
    @classmethod
    def _one_or_two(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("missing", "good_quality", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]

    @field_validator("decimal", "separator", mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        return _SPELT_OUT.get(value, value) if isinstance(value, str) else value
