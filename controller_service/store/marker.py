"""A small file beside the store, for the facts that the store itself cannot keep."""

import json
import os
from contextlib import suppress
from pathlib import Path

_SIZE = 16384
"""Bytes. It is always so long, and is written in place, which a full disk still allows."""


class Marker:
    """Nothing depends on it alone, so one that cannot be read or written is done without."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "latest.json"
        self.last_event = 0
        """The id of the last event that was stored. A store that lacks it is an older copy."""
        self.stopped: set[str] = set()
        """The reactors with a stop that the store did not take."""
        self.dosed: dict[str, list[float]] = {}
        """By reactor: the Unix times that its last dose covers, if the store did not take it."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            kept = json.loads(self._path.read_bytes())
            self.last_event, self.stopped = int(kept["last_event"]), set(kept["stopped"])
            self.dosed = {
                name: [float(a), float(b)] for name, (a, b) in dict(kept["dosed"]).items()
            }

    def write(self) -> bool:
        """Return whether it is on the disk."""
        facts = {"last_event": self.last_event, "stopped": sorted(self.stopped)}
        text = json.dumps({**facts, "dosed": self.dosed})
        try:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644)
            with os.fdopen(descriptor, "r+b") as file:
                # Only the first write fills it. A later one covers what the one before has held.
                was = file.read()
                file.seek(0)
                file.write(text.encode().ljust(len(was.rstrip()) if len(was) >= _SIZE else _SIZE))
                file.flush()
                os.fsync(descriptor)
        except OSError:
            return False
        return True
