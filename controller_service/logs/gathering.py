"""Goes through a log's files and their tables, and says what was read from which."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from controller_service.config.log import FileSettings, LogSettings
from controller_service.logs.cells import fold
from controller_service.logs.files import find_files
from controller_service.logs.messages import counted, option
from controller_service.logs.pieces import (
    Piece,
    dated_by_name,
    for_other_layout,
    is_own_history,
    open_sections,
    read_piece,
)
from controller_service.logs.reactors import RowChoice
from controller_service.logs.sections import Section
from controller_service.logs.types import Column, LogError, NothingToReadError

LINES_PER_PIECE = 10**10
"""Rows of several tables are read together, so the number of a line also holds its table's."""
_OWN_HISTORY = {"time": ("plant_time",), "time_unit": "d", "time_format": None}


def list_files(
    paths: Sequence[Path], options: LogSettings, notes: list[str]
) -> list[tuple[Path, FileSettings]]:
    """Each file once, with the settings for it."""
    files: dict[Path, tuple[Path, FileSettings]] = {}
    for path in paths:
        files |= {file.resolve(): (file, options) for file in find_files(path, notes)}
    for extra in options.files:
        own = options.model_copy(update=extra.model_dump(exclude_unset=True, exclude={"path"}))
        files |= {file.resolve(): (file, own) for file in find_files(extra.path, notes)}
    return list(files.values())


@dataclass
class Gathering:
    """The tables that have been read so far."""

    columns: Sequence[Column]
    choice: RowChoice
    several_files: bool
    pieces: list[Piece] = field(default_factory=list)
    own_history: bool = False
    _first_header: list[str] | None = None
    _notes: list[tuple[str, str]] = field(default_factory=list)
    """Each with the name of its table."""
    _left_out: list[LogError] = field(default_factory=list)

    def add_file(self, path: Path, options: FileSettings) -> None:
        notes: list[str] = []
        try:
            sections = open_sections(path, self.columns, options, notes)
        except LogError as error:
            self._leave_out(error, path, self._name(path))
            return
        self._notes += [(self._name(path), note) for note in notes]
        if options.table is not None and not any("table" in each.name for each in sections):
            self._notes.append((self._name(path), "it has one table, so --table chose nothing"))
        for section in sections:
            try:
                self._add_section(path, section, options)
            except LogError as error:
                self._leave_out(error, path, self._name(path, section))

    def finish(self, notes: list[str]) -> list[Piece]:
        """Return the pieces, with lines that tell them apart if there are several."""
        if not self.pieces:
            raise self._left_out[0]
        for key in self.choice.where:
            if not any(key in piece.where for piece in self.pieces):
                raise LogError(
                    f"{self.pieces[0].path}: it has no column {key!r}: correct "
                    + option("where", "HEADER=TEXT")
                )
        # A year of daily files would say the same thing 365 times.
        alike = defaultdict(list)
        for name, note in self._notes:
            alike[re.sub(r"\d+", "", note) if self.several_files else (name, note)].append(
                (name, note)
            )
        for (name, note), *others in alike.values():
            more = f" (and the like {counted(len(others), 'more time')})" if others else ""
            notes.append(f"{name}: {note}{more}" if name else note)
        if len(self.pieces) == 1:
            return self.pieces
        return [_numbered(piece, number) for number, piece in enumerate(self.pieces)]

    def name_of(self, piece: Piece) -> str:
        return self._name(piece.path, piece.section)

    def with_names(self, message: str) -> str:
        """Turn the lines in a message about several tables back into 'line 5 of lab.csv'."""

        def named(match: re.Match[str]) -> str:
            number, line = divmod(int(match[2]), LINES_PER_PIECE)
            if number > len(self.pieces):
                return match[0]
            return f"{match[1]}{line} of {self.name_of(self.pieces[number - 1])}"

        return re.sub(r"(lines? |, | and )([1-9]\d{10,})\b", named, message)

    def _name(self, path: Path, section: Section | None = None) -> str:
        names = [path.name if self.several_files else "", section.name if section else ""]
        return ", ".join(filter(None, names))

    def _add_section(self, path: Path, section: Section, options: FileSettings) -> None:
        columns, header = self.columns, [fold(cell) for cell in section.layout.header]
        notes: list[str] = []
        if is_own_history(section.layout):
            self.own_history = True
            # It has its pumps' feeds and their sum, whatever streams the plant's own log has.
            wholes = (column.name.partition(".")[0] for column in columns)
            pumps = (".".join(column.name.split(".")[:2]) for column in columns)
            names = dict.fromkeys([*wholes, *(name for name in pumps if fold(name) in header)])
            columns = self.columns = [Column(name) for name in names]
            options = options.model_copy(update=_OWN_HISTORY)
            notes.append(
                "this is the service's own history: read in canonical units, by plant_time"
            )
        elif self._first_header not in (None, header):
            columns, options = for_other_layout(section.layout, columns, options)
        choice = replace(self.choice, where=options.where)
        piece = read_piece(path, section, columns, options, choice, notes)
        self.pieces.append(dated_by_name(piece, notes) if self.several_files else piece)
        self._first_header = header if self._first_header is None else self._first_header
        self._notes += [(self._name(path, section), note) for note in notes]

    def _leave_out(self, error: LogError, path: Path, name: str) -> None:
        """Pass over a table that holds nothing wanted. Any other error ends the reading."""
        table = name.removeprefix(path.name).removeprefix(", ")
        error.args = (f"{path}: {table}: {error}" if table else f"{path}: {error}",)
        if not isinstance(error, NothingToReadError):
            raise error
        self._left_out.append(error)
        self._notes.append((name, "left out, as it holds none of the wanted values"))


def _numbered(piece: Piece, number: int) -> Piece:
    first = (number + 1) * LINES_PER_PIECE
    own_lines = {name: lines + first for name, lines in piece.own_lines.items()}
    return replace(piece, lines=piece.lines + first, own_lines=own_lines)
