"""What an import would do to one reactor's logbook, and how to tell people."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from controller_service.config import Reactor
from controller_service.logs.messages import counted, on_lines
from controller_service.store.days import date_of
from controller_service.store.entries import Entry
from controller_service.store.logbook import row_of
from controller_service.store.records import iso

_PLURALS = {"batch": "batches", "signal_fault": "signal faults", "reseeded": "reseedings"}
_LISTED = 40


@dataclass
class Changes:
    """Entries wait as rows of the store, which take a third of the memory."""

    reactor: Reactor
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    """A new entry's id is below zero, and counts the new ones."""
    added: Counter[str] = field(default_factory=Counter)
    corrected: int = 0
    withdrawn: int = 0
    unchanged: int = 0
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    _left_out: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    _results: list[dict[str, Any]] = field(default_factory=list)
    _span: tuple[float, float] | None = None

    def add(self, *versions: Entry) -> None:
        """Take a new entry, with its versions."""
        last = versions[-1]
        label = self.reactor.control.context.label(last.subject)
        what = _PLURALS.get(last.kind, f"{last.kind}s")
        what += f" of {last.line}" * bool(last.line)
        self.added[f"{label} results" if last.kind == "result" else what] += 1
        number = -self.added.total()
        self.rows += [row_of(self.reactor.name, each._replace(id=number)) for each in versions]
        self._note(last)

    def change(self, version: Entry) -> None:
        self.rows.append(row_of(self.reactor.name, version))
        self.withdrawn += version.is_withdrawn
        self.corrected += not version.is_withdrawn
        self._note(version)

    def leave_out(self, what: str, why: str, line: int) -> None:
        self._left_out[what, why].append(line)

    def _note(self, entry: Entry) -> None:
        first, last = self._span or (entry.at, entry.at)
        self._span = min(first, entry.at), max(last, entry.at)
        if len(self._results) < _LISTED and entry.kind == "result" and not entry.is_withdrawn:
            result = {"signal": entry.subject, "value": entry.typed, "canonical": entry.value}
            self._results.append({"at": iso(entry.at), **result})

    def report(self) -> dict[str, Any]:
        left_out = [
            f"{what}: {counted(len(lines), 'value')} ({on_lines(lines)}): {why}"
            for (what, why), lines in self._left_out.items()
        ]
        if len(left_out) > 20:
            left_out[20:] = [f"and {len(left_out) - 20} more of the like"]
        first, last = (date_of(self.reactor.zone, at).isoformat() for at in self._span or (0, 0))
        return {
            "added": self.added.total(),
            "corrected": self.corrected,
            "withdrawn": self.withdrawn,
            "unchanged": self.unchanged,
            "first": self._span and first,
            "last": self._span and last,
            "contents": dict(self.added),
            "results": self._results,
            "left_out": [*self.problems, *left_out],
            "notes": self.notes,
        }
