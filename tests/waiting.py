"""Waits that do not run out because other programs keep the machine busy."""

import time
from contextlib import suppress

import httpx
import psutil

PATIENCE = 90.0


def usable_seconds():
    """A clock that stops while the test is kept from running.

    It counts the CPU time of this process and its children, and the time for which the cores were
    idle. On a quiet machine that is about wall time.
    """
    this, used = psutil.Process(), 0.0
    for process in (this, *this.children(recursive=True)):
        with suppress(psutil.Error):
            used += sum(process.cpu_times()[:4])
    return used + psutil.cpu_times().idle / psutil.cpu_count()


def until(condition, patience=PATIENCE, progress=lambda: None, clock=usable_seconds):
    """Return the condition's first true value. A refused connection counts as not yet.

    `patience` is in `usable_seconds`, and begins anew whenever `progress` changes.
    """
    last, reached, deadline, looked = None, object(), 0.0, time.monotonic()
    while True:
        try:
            if last := condition():
                return last
        except httpx.TransportError as error:
            last = error
        time.sleep(0.01)
        if time.monotonic() - looked > min(patience, 1.0):  # the clock is slow to read
            looked = time.monotonic()
            if progress() != reached:
                reached, deadline = progress(), clock() + patience
            elif clock() > deadline:
                raise TimeoutError(f"still {last!r} after {patience} s without progress")


def exit_status(process):
    until(lambda: process.poll() is not None, 4 * PATIENCE)
    return process.returncode


def result_of(future):
    with suppress(TimeoutError):
        future.exception(1.0)
    until(future.done)
    return future.result()
