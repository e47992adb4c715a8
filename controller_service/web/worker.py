"""Runs long work, such as an import, in a process of its own, where it cannot hold up a scan."""

import asyncio
import faulthandler
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import TypeVar

from fastapi import HTTPException

from controller_service.studies.workers import follow_parent

T = TypeVar("T")

_MOST_WAITING = 3
_IDLE = 120.0
"""Seconds."""


def _prepare() -> None:
    follow_parent()
    if hasattr(os, "nice"):
        os.nice(10)


def _in_time(work: Callable[[], T], longest: float) -> T:
    """Work that hangs, as a user's law may, ends this process. The next gets a new one."""
    faulthandler.dump_traceback_later(longest, exit=True)
    try:
        return work()
    finally:
        faulthandler.cancel_dump_traceback_later()


class Worker:
    """Starts its one process at the first job."""

    def __init__(self, job: str, longest: float) -> None:
        """`job` is what messages call one, and `longest` the seconds that it may take."""
        self._job, self._longest = job, longest
        self._pool: ProcessPoolExecutor | None = None
        self._worker: Future[int] | None = None
        self._waiting = 0
        self._closing: asyncio.TimerHandle | None = None

    async def run(self, work: Callable[[], T]) -> T:
        if self._waiting >= _MOST_WAITING:
            raise HTTPException(429, f"other {self._job}s are running; try again shortly")
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, _prepare)
            self._worker = self._pool.submit(os.getpid)
        self._waiting += 1
        try:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._pool, _in_time, work, self._longest)
        except BrokenExecutor:
            self._worker = None
            self.close()
            raise HTTPException(
                429, f"the {self._job} took too long, or its process was ended"
            ) from None
        finally:
            self._waiting -= 1

    def close_when_idle(self) -> None:
        """Give its memory back, unless another job follows soon, as an import does its dry run."""
        if self._closing:
            self._closing.cancel()
        self._closing = asyncio.get_running_loop().call_later(_IDLE, self._close_if_idle)

    def _close_if_idle(self) -> None:
        if not self._waiting:
            self.close()

    def close(self) -> None:
        """End the process, even in the middle of a job."""
        worker, self._worker = self._worker, None
        for child in multiprocessing.active_children():
            if worker and worker.done() and not worker.exception() and worker.result() == child.pid:
                child.kill()
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None
