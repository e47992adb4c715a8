"""History in blocks of up to a day, each with its summary: stored if it is, or else made anew."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

from pydantic_core import from_json

from controller_service.config.zone import Zone
from controller_service.store import summary
from controller_service.store.archive import Archive
from controller_service.store.days import LAST_DATE, end_of_day, start_of_day
from controller_service.store.records import to_json
from controller_service.store.summary import Summary

MOST_ROWS, PART = 2000, 60
"""The rows of a block, and of each of its parts."""


class Block(NamedTuple):
    """The rows from `start` up to `end`, which lie within one day."""

    start: float
    end: float
    rows: int
    parts: list[Summary]

    def packed(self) -> tuple[str, bytes]:
        """Return the summary of the whole, and those of the parts, as they are stored."""
        parts = to_json([vars(part) for part in self.parts])
        return to_json(vars(summary.total(self.parts))), zlib.compress(parts.encode())


class Blocks:
    """Reads one reactor's history."""

    def __init__(self, archive: Archive, reactor: str, zone: Zone) -> None:
        self._archive, self._reactor, self._zone = archive, reactor, zone

    def unstored(self, start: float, end: float) -> Iterator[Block]:
        """Yield the closed blocks of these days that have no stored summary."""
        start, end = start_of_day(self._zone, start), end_of_day(self._zone, end)
        for first, last, _ in (*self._stored(start, end, "NULL"), (end, end, b"")):
            yield from self._make(start, first, PART, closed_only=True)
            start = last

    def _make(
        self, start: float, end: float, part: int = PART, closed_only: bool = False
    ) -> Iterator[Block]:
        """Sum up the rows from `start` up to `end`. A block is closed once a later row exists."""
        archive, name, end = self._archive, self._reactor, min(end, LAST_DATE)
        while start < end and (first := archive.next_row(name, start)) is not None and first < end:
            stop = min(end_of_day(self._zone, first), end)
            if (
                closed_only
                and archive.next_row(name, stop) is None
                and not archive.has_more_rows(name, first, stop, MOST_ROWS)
            ):
                return
            rows = archive.rows(name, first, stop, MOST_ROWS + 1)
            if len(rows) > MOST_ROWS and rows[-1][0] > first:
                stop = rows[-1][0]
                rows = [row for row in rows if row[0] < stop]
            following = archive.next_row(name, stop)
            if rows and not (closed_only and following is None):
                parts = summary.in_parts(rows, summary.calendar_days(rows, following), part)
                # It begins where the last one ended, or with its day, so that they leave no gaps.
                yield Block(max(start, start_of_day(self._zone, first)), stop, len(rows), parts)
            start = stop

    def summaries(
        self, start: float, end: float, part: int | None = None
    ) -> Iterator[tuple[float, Summary]]:
        """Yield summaries that cover the range, in order, each with a time within its day.

        They are of whole blocks, or else of `part` rows each; where they are stored, of `PART`.
        """
        stored = self._stored(start, end, "parts" if part else "whole")
        for first, last, packed in (*stored, (end, end, b"")):
            for block in self._make(start, first, part or MOST_ROWS):
                yield from ((block.start, each) for each in block.parts)
            if packed:
                parts = from_json(zlib.decompress(packed)) if part else [from_json(packed)]
                yield from ((first, Summary(**each)) for each in parts)
            start = last

    def _stored(self, start: float, end: float, column: str) -> list[tuple[float, float, bytes]]:
        """One that spans midnight was made for another time zone, and is made anew if it can be."""
        found = self._archive.summaries(self._reactor, start, end, column)
        return [row[:3] for row in found if not row[3] or row[1] <= end_of_day(self._zone, row[0])]
