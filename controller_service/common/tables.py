"""CSV that a spreadsheet opens safely."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from types import SimpleNamespace

_FORMULA = re.compile(r"""^(?='*[\t\r\n])|(?:^|(?<=[,;\t\r\n]))(?='*"*[-=+@])""")
"""Where a spreadsheet could find a formula, whichever separator it splits on. Text that has an
apostrophe there already gets another, so that it can be told apart when it is read back."""
_MARK = re.compile(r"""^'(?='*[\t\r\n])|(?:^|(?<=[,;\t\r\n]))'(?='*"*[-=+@])""")


def unmarked(text: str) -> str:
    """Return a cell's text as it was before it was written."""
    return _MARK.sub("", text)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub("'", value)
    return None if value != value else value


def _with_comma(value: object) -> object:
    return str(value).replace(".", ",") if isinstance(value, float) else value


def headings_of(rows: Sequence[Mapping[str, object]]) -> list[str]:
    """Leave out empty columns. Where reactors differ in a unit, those columns stand together."""
    used = {key for row in rows for key, cell in row.items() if cell is not None}
    header = [key for key in dict.fromkeys(chain(*rows)) if key in used]
    texts = [key.partition(" [")[0] for key in header]
    return sorted(header, key=lambda key: texts.index(key.partition(" [")[0]))


def csv_chunks(
    header: Iterable[str],
    rows: Iterable[Iterable[object]],
    size: int = 500,
    decimal_comma: bool = False,
) -> Iterator[str]:
    """Yield a table as CSV text, `size` rows at a time."""
    lines: list[str] = []
    # csv quotes a cell only for the characters that end its rows, so these must hold both.
    sink = SimpleNamespace(write=lambda line: lines.append(line[:-2] + "\n"))
    writer = csv.writer(sink, lineterminator="\r\n", delimiter=";" if decimal_comma else ",")
    for row in chain([header], rows):
        cells = map(_cell, row)
        writer.writerow(map(_with_comma, cells) if decimal_comma else cells)
        if len(lines) >= size:
            yield "".join(lines)
            lines.clear()
    yield "".join(lines)
