"""Files that appear whole, or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a path to write. If the block ends well, that file goes to the disk and to `path`."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    _remove(draft)
    try:
        yield draft
        _sync(draft)
        draft.replace(path)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(path.parent)
    finally:
        _remove(draft)


def _remove(draft: Path) -> None:
    for ending in ("", "-journal", "-wal", "-shm"):  # SQLite's own
        with suppress(OSError):
            draft.with_name(draft.name + ending).unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_private(path: Path, content: bytes) -> None:
    """Write a file that only its owner can read."""
    with drafting(path) as draft:
        draft.touch(0o600, exist_ok=False)
        draft.write_bytes(content)
