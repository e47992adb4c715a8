"""Runs previews in a process of their own, where they cannot hold up a scan."""

import asyncio
import faulthandler
import multiprocessing
import os
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from functools import partial
from typing import Any

from fastapi import HTTPException

from controller_service.config import Reactor
from controller_service.studies.preview import Forecast, preview
from controller_service.studies.workers import follow_parent

_MOST_WAITING = 3
_LONGEST = 120.0
"""Seconds for one preview."""


def _prepare_worker() -> None:
    follow_parent()
    if hasattr(os, "nice"):
        os.nice(10)


def _preview_in_time(reactor: Reactor, saved: dict[str, Any], **question: Any) -> Forecast:
    """A user's law that hangs ends this process, and the next preview gets a new one."""
    faulthandler.dump_traceback_later(_LONGEST, exit=True)
    try:
        return preview(reactor, saved, **question)
    finally:
        faulthandler.cancel_dump_traceback_later()


class Forecaster:
    """Starts its one worker at the first question."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._worker: Future[int] | None = None
        self._waiting = 0

    async def ask(self, reactor: Reactor, saved: dict[str, Any], **question: Any) -> Forecast:
        if self._waiting >= _MOST_WAITING:
            raise HTTPException(429, "other previews are running; try again shortly")
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, _prepare_worker)
            self._worker = self._pool.submit(os.getpid)
        self._waiting += 1
        try:
            work = partial(_preview_in_time, reactor, saved, **question)
            return await asyncio.get_running_loop().run_in_executor(self._pool, work)
        except BrokenExecutor:
            self._worker = None
            self.close()
            raise HTTPException(
                429, "the preview took too long, or its process was ended"
            ) from None
        finally:
            self._waiting -= 1

    def close(self) -> None:
        """End the worker, even in the middle of a preview."""
        worker, self._worker = self._worker, None
        for child in multiprocessing.active_children():
            if worker and worker.done() and not worker.exception() and worker.result() == child.pid:
                child.kill()
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None
