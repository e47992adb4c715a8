"""Steps a reactor's slow law in another process, so that no scan ever waits for it."""

import asyncio
import json
import os
import pickle
import re
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from controller_service.control.settings import ControllerSetup
from controller_service.control.stepping.strategy import Strategy
from controller_service.control.stepping.task import Answer, Task
from controller_service.control.stepping.user_code import is_plugin
from controller_service.store.records import WAITING, to_json

_START = 120.0
"""Seconds for the process to start and to load the plug-ins. They do not count against the law."""
_GRACE = 2.0
"""Seconds for the process to say where it hangs."""
_LARGEST_REPLY = 8 << 20


class LawWorker:
    """Its `run` is the controller's runner. The process starts with the first slow task."""

    def __init__(self, setup: ControllerSetup, timeout: float) -> None:
        """`timeout` is in seconds."""
        self._setup, self._timeout = setup, timeout
        self.on_answer: Callable[[], None] = lambda: None
        self._outcome: str | None = None
        self._process: Process | None = None
        self._request: str | None = None
        self._reply: asyncio.Task[dict[str, Any]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._reply is not None and not self._reply.done()

    def run(self, strategy: Strategy, task: Task) -> Answer | None:
        """Return the answer if it is there. Else see that it is being worked on."""
        self._outcome = None
        if not strategy.slow:
            return strategy.run(task)
        self._outcome = WAITING
        if self.is_busy:
            return None
        request = to_json({"strategy": strategy.save(), "task": task.save()})
        if self._reply is None or request != self._request:  # a command has changed the law
            self._request, self._reply = request, asyncio.create_task(self._ask(request))
            self._reply.add_done_callback(lambda _: self.on_answer())
            return None
        reply = self._reply.result()
        self._outcome = reply.get("failure")
        if self._outcome:
            return strategy.run(task, self._outcome)
        strategy.inherit(reply["strategy"])
        return Answer(*reply["answer"])

    def end_scan(self) -> str | None:
        """Return the scan's `law` for the journal. An answer that it has taken is used up."""
        outcome, self._outcome = self._outcome, None
        if outcome != WAITING:
            self._request = None
        return outcome

    async def _ask(self, request: str) -> dict[str, Any]:
        is_new = self._process is None or self._process.returncode is not None
        try:
            async with asyncio.timeout(self._timeout + _GRACE + _START * is_new):
                process = self._process if self._process and not is_new else await self._start()
                assert process.stdin
                assert process.stdout
                process.stdin.write(f"{request}\n".encode())
                line = await process.stdout.readline()
                if line.startswith(b"{") and line.endswith(b"\n"):
                    return dict(json.loads(line))
                failure = self._cause(line + await process.stdout.read())
        except TimeoutError:
            failure = self._cause(b"Timeout")
        except ValueError:
            failure = f"its state is larger than {_LARGEST_REPLY >> 20} MB"
        except Exception as error:
            failure = f"its process could not be started: {error}"
        await self._end_process()
        return {"failure": failure}

    async def _start(self) -> Process:
        self._process = process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "controller_service.runtime.law_process"),
            *(str(self._timeout), str(_START)),
            stdin=PIPE,
            stdout=PIPE,
            limit=_LARGEST_REPLY,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the service
        )
        assert process.stdin
        process.stdin.write(pickle.dumps(self._setup))
        return process

    def _cause(self, last_words: bytes) -> str:
        """Say what has ended the process, from what Python's fault handler has written."""
        text, cause = last_words.decode(errors="replace"), "its process has ended"
        if text.startswith("Timeout"):
            cause = f"it gave no answer within the law_timeout of {self._timeout:g} s"
        elif text:
            cause = f"its process has crashed ({text.splitlines()[0]:.80})"
        modules = list(sys.modules.items())
        files = {getattr(module, "__file__", "") for name, module in modules if is_plugin(name)}
        by_written_name = {ascii(file)[1:-1].replace("\\\\", "\\"): file for file in files}
        for name, number in re.findall(r'File "(.*)", line (\d+)', text):
            if name in by_written_name:
                return f"{by_written_name[name]}, line {number}: {cause}"
        return cause

    async def _end_process(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            assert process.stdin
            process.stdin.close()
            with suppress(TimeoutError):
                async with asyncio.timeout(_GRACE):
                    await process.communicate()

    async def close(self) -> None:
        if self._reply is not None:
            self._reply.cancel()
            await asyncio.wait([self._reply])
        await self._end_process()
