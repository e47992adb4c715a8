"""The log, written from a thread: a full pipe or a hanging disk must not hold up a scan."""

import atexit
import logging
import os
import queue
import threading
from contextlib import suppress

_BACKLOG = 10_000
_STDERR = 2


class _Unblocking(logging.Handler):
    """Drops lines rather than wait. It takes no lock of `sys.stderr`, which an exit would need."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()
        atexit.register(self._finish)

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _BACKLOG:
            try:
                self._lines.put(f"{self.format(record)}\n".encode(errors="replace"))
            except Exception:
                self.handleError(record)

    def _write(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):
                while line:
                    line = line[os.write(_STDERR, line) :]

    def _finish(self) -> None:
        self._lines.put(b"")
        self._writer.join(1.0)


def set_up_log(verbose: bool) -> None:
    """Log to stderr. The protocols' own messages show only with `verbose`: we report failures."""
    logging.basicConfig(
        level=logging.INFO,
        format="%(asctime)s %(levelname)-7s %(message)s",
        datefmt="%Y-%m-%d %H:%M:%S",
        handlers=[_Unblocking()],
    )
    for library in ("asyncua", "pymodbus.logging"):
        logging.getLogger(library).setLevel(logging.WARNING if verbose else logging.CRITICAL + 1)
    logging.getLogger("uvicorn").setLevel(logging.WARNING if verbose else logging.ERROR)
