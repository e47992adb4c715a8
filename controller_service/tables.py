"""CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Iterator

_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def _cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(_FORMULA):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return None if value != value else value


def csv_chunks(
    header: Iterable[str], rows: Iterable[Iterable[object]], size: int = 500
) -> Iterator[str]:
    """Yield a table as CSV text, `size` rows at a time."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, header))
    for count, row in enumerate(rows, 1):
        writer.writerow(map(_cell, row))
        if not count % size:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()
