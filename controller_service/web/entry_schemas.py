"""What the routes of the logbook take and give."""

from typing import Annotated

from fastapi import Path
from pydantic import AwareDatetime, Field, StrictBool

from controller_service.control.feeding.additives import Addition
from controller_service.store.entries import Kind
from controller_service.web.schemas import Amount, Change, Confirmable, Schema

__all__ = ["Change", "Correction", "EntryFields", "EntryRow", "Id", "NewEntry"]

Id = Annotated[int, Path(ge=0, lt=2**63)]
_Text = Annotated[str | None, Field(max_length=100, examples=[None])]


class EntryFields(Confirmable):
    at: AwareDatetime | None = Field(default=None, examples=["2026-01-12T10:00:00Z"])
    """When it happened, with its offset from UTC. By default now."""
    signal: _Text = None
    """For a result or a signal_fault."""
    value: Amount | None = Field(default=None, examples=[None])
    """A result. A meter's total without a unit is in the meter's own."""
    fos: Amount | None = Field(default=None, examples=[None])
    tac: Amount | None = Field(default=None, examples=[None])
    """For `fos_tac`, in place of `value`: its two parts, in mg/L unless they have a unit."""
    reset: StrictBool | None = Field(default=None, examples=[None])
    """The meter was reset or replaced, and this is its first total."""
    amount: Amount | None = Field(default=None, examples=["90 g"])
    """Of a dose or an addition, with its unit."""
    what: Addition | None = Field(default=None, examples=[None])
    """What was added."""
    feed: _Text = None
    """For a dose or a batch, where there are several feeds: its name."""
    additive: _Text = None
    """For an addition of one of the config's additives: its name, in place of `what`."""
    part: _Text = None
    """For a batch in a mix: the part's name."""
    vs: _Text = None
    cod: _Text = None
    """Of a batch, such as "290 g/kg"."""
    until: AwareDatetime | None = Field(default=None, examples=[None])
    """The end of a signal_fault. Without it, the fault lasts until it is given one."""
    note: str | None = Field(default=None, max_length=2000, examples=[None])
    """A note's text, or a remark on any other entry."""
    text: str | None = Field(default=None, max_length=2000, examples=[None])
    """For a note: the same as `note`."""


class NewEntry(EntryFields):
    kind: Kind = Field(examples=["dose"])
    key: Annotated[_Text, Field(min_length=1)] = None
    """Any text of yours. Requests with the same key make one entry, and others each their own.
    Without it, an entry is a retry if it is the same as one for the same `at`; or with no `at`,
    as your last of its kind, within ten minutes."""


class Correction(EntryFields):
    """`confirm` alone confirms a doubtful result."""

    kind: Kind | None = Field(default=None, examples=[None])
    """It cannot change."""


class EntryRow(Schema):
    """Values and amounts are as they were typed. What a kind does not have is null."""

    id: int
    version: int
    kind: Kind
    at: str
    plant_time: float
    signal: str | None
    part: str | None
    what: str | None
    feed: str | None
    additive: str | None
    value: str | None
    amount: str | None
    vs: str | None
    cod: str | None
    until: str | None
    note: str | None
    reset: bool
    canonical: float | None
    """A result in its canonical unit, a meter's total in that times days, or a dose in volumes."""
    summary: str
    """What it says, in words."""
    confirmed: bool
    doubtful: bool
    """It is far from the results before it, and cannot raise the feed until it is confirmed."""
    entered_at: str
    who: str
    changed_at: str | None
    changed_by: str | None
    """When and by whom this version was made, if it is not the first."""
    withdrawn: bool
    reason: str | None
    """Why it was withdrawn."""
    import_id: int | None
    """The import that has made this version."""
    earlier: list["EntryRow"]
    """Its earlier versions, oldest first."""


class ImportCounts(Schema):
    added: int
    corrected: int
    withdrawn: int


class ImportedResult(Schema):
    at: str
    signal: str
    value: str
    canonical: float


class ReactorImport(ImportCounts):
    unchanged: int
    """Cells that the logbook has already."""
    first: str | None
    last: str | None
    """The dates of the earliest and the latest change."""
    contents: dict[str, int]
    """What is added, such as "doses", and how many."""
    results: list[ImportedResult]
    """The first 40 that are new or corrected."""
    left_out: list[str]
    """What is not taken, and why."""
    notes: list[str]
    """How the sheet was read."""


class ImportReport(Schema):
    id: int | None
    """With which it can be withdrawn. None for a dry run, or if nothing was new."""
    reactors: dict[str, ReactorImport]


class ImportRow(ImportCounts):
    id: int
    time: str
    who: str
    name: str
    """Of its file."""
    undoes: int | None
    """The import that it has withdrawn."""
    is_undone: bool
