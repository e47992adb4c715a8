"""A file as rows of text cells: one reading for each separator, or for each sheet."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from fnmatch import fnmatchcase
from functools import partial
from itertools import chain
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from controller_service.config.log import FileSettings
from controller_service.logs.cells import fold, is_datum
from controller_service.logs.decoding import find_encoding, lines_of
from controller_service.logs.messages import option
from controller_service.logs.types import LogError, NothingToReadError

MAX_BYTES = 1_000_000_000
"""The size limit of a text file, and of a workbook once unpacked."""
MAX_SHEET_CELLS = 50_000_000
SEPARATORS = (",", ";", "\t", "|", " ")
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Row = tuple[int, list[str]]
"""The line's number and its cells."""


@dataclass(frozen=True)
class Source:
    """One way to read the file."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None
    ends_mid_line: bool = False


def open_sources(path: Path, options: FileSettings, headers: Sequence[str]) -> list[Source]:
    """Every reading that the options allow. The content tells the format, not the file's name."""
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # A pipe has no size to ask for.
    except OSError as error:
        raise LogError(f"cannot open it: {error.strerror}") from None
    _check_size(len(data))
    if data.startswith((_ZIP, _OLE)):
        return _sheets(data, options.sheet)
    encoding = find_encoding(data, options.encoding, headers)
    first = next((line for line in lines_of(data, encoding) if line.strip()), None)
    if first is None:
        raise NothingToReadError("the file is empty")
    hint = re.match(r'"?sep=([^"\n])', first, re.IGNORECASE)
    stated = options.separator or (hint[1] if hint else None)
    cut = not data[-4:].rstrip(b"\0").endswith((b"\n", b"\r"))
    return [
        Source(partial(_text_rows, data, encoding, separator), separator, ends_mid_line=cut)
        for separator in ([stated] if stated else SEPARATORS)
    ]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LogError(
            f"it holds more than the size limit of {MAX_BYTES / 1e6:,.0f} MB: "
            "export a shorter period or fewer columns"
        )


def _text_rows(data: bytes, encoding: str, separator: str) -> Iterator[Row]:
    lines = lines_of(data, encoding)
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A stray quote swallows the rows after it, and csv takes that for one long cell.
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise LogError(
            f"line {line} opens a quote that it does not close, or holds an endless cell: "
            "correct that line"
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_datum, pieces)) > 1 for pieces in inner)


def _sheets(data: bytes, wanted: str | int | None) -> list[Source]:
    try:
        if data.startswith(_ZIP):
            _check_unpacked(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise LogError(
            f"it is not a readable workbook ({error}): if it is damaged, an archive or "
            "protected by a password, save it again as xlsx or CSV"
        ) from None
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        chosen = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
    else:
        chosen = (
            [name for name in names if name == str(wanted)]
            or [name for name in names if fold(name) == fold(str(wanted))]
            or [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]
            or [name for name in names if fnmatchcase(name, str(wanted))]
        )
    if not chosen:
        raise LogError(f"it has no sheet {wanted!r}; its sheets are {names}")
    return [Source(_Sheet(book, name).rows, sheet=name) for name in chosen]


def _check_unpacked(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/sheet"):
                continue
            with archive.open(name) as member:
                span = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', member.read(4096))
            # A sheet is loaded as one rectangle, so a single far cell could take all memory.
            if span:
                width = sum((c - 64) * 26**n for n, c in enumerate(reversed(span[1])))
                if width * int(span[2]) > MAX_SHEET_CELLS:
                    raise LogError(
                        f"a sheet reaches to cell {(span[1] + span[2]).decode()}, past the size "
                        f"limit of {MAX_SHEET_CELLS:,} cells: delete stray cells or save it as CSV"
                    )


class _Sheet:
    """Parses a sheet once, however often its rows are asked for."""

    def __init__(self, book: CalamineWorkbook, name: str) -> None:
        try:
            self._sheet = book.get_sheet_by_name(name)
        except CalamineError as error:
            raise LogError(
                f"sheet {name!r} is damaged ({error}): save the workbook again, or choose "
                f"another with {option('sheet', 'NAME')}"
            ) from None

    def rows(self) -> Iterator[Row]:
        if self._sheet.start is None:
            return
        # iter_rows keeps the empty rows above the table, but not the empty columns left of it.
        margin = [""] * self._sheet.start[1]
        for line, cells in enumerate(self._sheet.iter_rows(), 1):
            yield line, list(chain(margin, map(_as_text, cells)))


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # With an exponent, a stored 1.234 can never be taken for a thousand and more.
        text = repr(cell)
        return text if "e" in text else text + "e0"
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    return str(cell)
