"""A `Log` as clean CSV."""

from collections.abc import Iterator

import polars as pl

from controller_service.logs.types import Log

_CHUNK_ROWS = 100_000


def csv_chunks(log: Log) -> Iterator[str]:
    """The header and the rows, in pieces. Twelve digits hide the rounding of unit conversion."""
    frame = pl.DataFrame({"time": log.time, **log.values}).fill_nan(None)
    for number, part in enumerate(frame.iter_slices(_CHUNK_ROWS)):
        yield part.select(pl.all().round_sig_figs(12)).write_csv(include_header=number == 0)
