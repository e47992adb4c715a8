"""What is stored, as plain values. schema.py has the tables."""

import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from controller_service.control import Command, Reading
from controller_service.control.stepping.strategy import Strategy
from controller_service.control.stepping.task import Answer, Task
from controller_service.store.feeds import Feeding

WAITING = "waiting"
COURSE_EVENTS = (
    "alarm", "alarm_cleared", "state", "mode", "dose", "programme", "plan", "law", "config",
    "start",
)  # fmt: skip
"""The kinds that a report tells its phases and departures by. They are kept for ever."""
ENTRY_EVENTS = (
    "sample",
    "dose",
    "batch",
    "addition",
    "signal_fault",
    "reseeded",
    "note",
    "withdraw",
)
"""The kinds of event that tell of an entry in the logbook, if they say who made it."""


def to_json(value: object) -> str:
    """Return compact JSON, in which every float reads back exactly."""
    return json.dumps(value, separators=(",", ":"))


def iso(moment: float) -> str:
    """Return a Unix time as ISO 8601 in UTC."""
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="microseconds")[:-6] + "Z"


@cache
def _commands() -> TypeAdapter[Command]:
    return TypeAdapter(Command)


def command_from(stored: Mapping[str, Any]) -> Command:
    return _commands().validate_python(stored)


class EventRecord(NamedTuple):
    """A line of the event log. With `who`, it is part of the audit trail."""

    time: float
    plant_time: float
    kind: str
    message: str
    subject: str | None = None
    severity: str | None = None
    who: str | None = None
    old: Any = None
    new: Any = None
    note: str | None = None
    command: Command | None = None


class Scan(NamedTuple):
    """One call of `Controller.step`, with its outcome."""

    time: float
    dt: float
    readings: Mapping[str, Reading]
    output: float
    state: str
    plant_time: float | None = None
    calendar_time: float | None = None
    """What the controller was told of the time. Format 1 has neither."""
    law: str | None = None
    """If a slow law was asked and gave no answer: `WAITING`, or why it never will."""
    lines: Mapping[str, float] | None = None
    """The output of each feed and additive. Before format 10 there are none."""

    def runner(self, strategy: Strategy, task: Task) -> Answer | None:
        """Answer as the service's worker did at this scan."""
        return None if self.law == WAITING else strategy.run(task, self.law)


@dataclass
class JournalSegment:
    """A stretch of the journal: every scan and command, in order."""

    entries: list[Scan | Command]
    checkpoint: Mapping[str, Any] | None = None
    """The controller's state before the first entry. Only some segments carry it."""
    continues: bool = True
    """Whether the segment before ends just where this one begins."""

    @staticmethod
    def encode(entry: Scan | Command) -> str:
        """Return an entry as JSON, in which it waits for the disk in a fifth of the memory."""
        if not isinstance(entry, Scan):
            return entry.model_dump_json()
        values = {n: v if q == "good" else q for n, (v, q) in entry.readings.items()}
        end = None if entry.lines else -1 if entry.law else -2
        return to_json([*entry[:2], values, *entry[3:end]])

    @staticmethod
    def pack(entries: Iterable[str], checkpoint: object, continues: bool) -> bytes:
        """Return a segment of encoded entries as compressed JSON."""
        head = to_json({"checkpoint": checkpoint, "continues": continues})[:-1]
        return zlib.compress(f'{head},"entries":[{",".join(entries)}]}}'.encode())

    @classmethod
    def unpack(cls, packed: bytes) -> "JournalSegment":
        body = json.loads(zlib.decompress(packed))
        return cls(list(_entries(body["entries"])), body["checkpoint"], body["continues"])


def _entries(stored: list[Any]) -> Iterator[Scan | Command]:
    for entry in stored:
        if isinstance(entry, dict):
            yield command_from(entry)
            continue
        moment, dt, values, *outcome_and_time = entry
        readings = {
            name: Reading(math.nan, value) if isinstance(value, str) else Reading(value)  # type: ignore[arg-type]
            for name, value in values.items()
        }
        yield Scan(moment, dt, readings, *outcome_and_time)


@dataclass
class Saved:
    """What a reactor needs in order to go on after a restart."""

    controller: dict[str, Any]
    configured_law: dict[str, Any]
    """The config's `[law]` when this was saved, to tell later whether it has been edited."""
    applied: int = 0
    """The id of the last command that `controller` holds."""
    clock: float | None = None
    scanned: float | None = None
    """The plant's time in days, and the Unix time, at the last scan."""
    columns: list[str] = field(default_factory=list)
    """Every column that the history has had."""
    meaning: dict[str, Any] | None = None
    """The config's volume, units and tags, which give the state its meaning. Since format 3."""
    retired: bool = False
    """The config has been run without this reactor since."""
    feeding: dict[str, Any] | None = None
    """The last entry of what was fed. Since format 7."""
    feedings: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """The same of each feed and additive that it has ever had. Since format 10."""
    awaiting_zero: list[str] | None = None
    """In stop: the pumps that have yet to take their zero. None if that is not known."""
    first_scale: dict[str, Any] | None = None
    """The volume and the feedstock when it was first saved in format 7, for the history before."""


@dataclass
class Batch:
    """One reactor's news. It is written in one transaction, so the parts always agree."""

    reactor: str
    time: float
    saved: Saved
    rows: list[tuple[float, dict[str, Any]]]
    events: list[EventRecord]
    feedings: list[Feeding]
    segment: Callable[[], bytes] | None
    """Packs the journal's new segment, on the writer's thread."""
