"""One life of the service, from its start to its end or its kill, with its REST routes."""

import asyncio
import json
import logging
import math
import resource
import sqlite3
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import anyio.to_thread

from controller_service.config import load_config
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.service import Service
from controller_service.web.app import create_app
from controller_service.web.auth import Tokens
from controller_service.web.site import Site
from tests.simulation.clock import Loop
from tests.simulation.settings import TOKENS

_ROOM_ON_A_FULL_DISK = 1024
"""Bytes at the start of each file, for what is rewritten in place. Any other write fails."""
_connect = sqlite3.connect
_scan_alone = getattr(LiveReactor, "scan_alone", None)  # an earlier release has none
_apps = []
"""The one app of all runs: it is slow to build."""


class Answer(NamedTuple):
    code: int
    text: str

    def json(self):
        return json.loads(self.text)


async def _call_at_once(work, *args, **_):
    return work(*args)


def by_the_clock(clock):
    return patch("time.time", clock.computer)


class Process:
    """The work of its threads is done at once on the loop, so that a seed replays exactly."""

    def __init__(self, config_file, clock, plc, disk, *other_devices):
        self._clock, self._plc, self._disk = clock, plc, disk
        self._others = other_devices
        self._databases, self._killed = [], False
        self.loop, self._stop, self._task = Loop(clock), asyncio.Event(), None
        with self._simulated():
            config = load_config(config_file)
            self._service = Service(config, lambda _: [plc, *other_devices])
            self._site = Site(self._service)
        if not _apps:
            _apps.append(create_app(self._site, Tokens(config.service, TOKENS["operator"])))
        _apps[0].state.site = self._site

    def begin(self):
        self._task = self.loop.create_task(self._service.run(self._stop))
        self.loop.stir(1)

    def run(self, seconds, turns=math.inf):
        """It returns early when a scan has read the PLC, or a request has its answer."""
        with self._simulated():
            self.loop.run_for(seconds, turns)
        if self._task and self._task.done():
            self._task.result()

    def send(self, method, route, body=None, who="operator"):
        """Return the task whose result is the `Answer`."""
        task = self.loop.create_task(_request(method, route, body, who))
        task.add_done_callback(lambda _: self.loop.stop())
        if method != "GET":
            self.loop.stir(1)
        return task

    def finish(self, task):
        for _ in range(100):
            if task.done():
                break
            self.run(1)
        return task.result()

    def end(self):
        """End it politely."""
        self._stop.set()
        self.loop.stir(60)
        self.finish(self._task)
        with self._simulated():
            self._service.close()
        self.kill()

    def kill(self):
        """Nothing more reaches the disk or the PLC. The store's log is left as it lies."""
        self._killed = True
        for device in (self._plc, *self._others):
            device.drop_links()
        elapsed, reachable, self._plc.reachable = self._clock.elapsed, self._plc.reachable, False
        with self._simulated():
            for database in self._databases:
                database.close()
            self.loop.set_exception_handler(lambda *_: None)
            while tasks := asyncio.all_tasks(self.loop):
                for task in tasks:
                    task.cancel()
                self.loop.run_for(0)
        self._clock.elapsed, self._plc.reachable = elapsed, reachable
        self._site.close()
        self.loop.close()

    def _submit(self, work, *args, **keywords):
        future = Future()
        try:
            if not self._killed:
                future.set_result(work(*args, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future

    def _witness_scan(self, *arguments):
        """No PLC sees a scan that takes no link."""
        if not self._killed:
            self._plc.witness.scan_began(is_blind=True)
            _scan_alone(*self._service.reactors.values(), *arguments)
            self.loop.stir(0.1)
            self.loop.stop()

    def _open_database(self, path, *args, **keywords):
        database = _connect(path, *args, **keywords)
        self._databases.append(database)
        return database

    @contextmanager
    def _simulated(self):
        stand_ins = [
            (time, "time", self._clock.computer),
            (time, "monotonic", self._clock.monotonic),
            (sqlite3, "connect", self._open_database),
            (ThreadPoolExecutor, "submit", staticmethod(self._submit)),
            (anyio.to_thread, "run_sync", _call_at_once),
            (LiveReactor, "scan_alone", self._witness_scan),
            (logging.Logger, "isEnabledFor", lambda *_: False),
        ]
        real = [(owner, name, getattr(owner, name, None)) for owner, name, _ in stand_ins]
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        try:
            for owner, name, value in stand_ins:
                setattr(owner, name, value)
            if self._disk.is_full or self._killed:
                room = 0 if self._killed else _ROOM_ON_A_FULL_DISK
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            for owner, name, value in real:
                setattr(owner, name, value)


async def _request(method, route, body, who):
    path, _, query = f"/api/v1/reactors/r/{route}".partition("?")
    scope = {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "method": method,
        "path": path.rstrip("/"),
        "query_string": query.encode(),
        "headers": [(b"host", b"localhost"), (b"authorization", f"Bearer {TOKENS[who]}".encode())],
    }
    unread, sent = asyncio.Queue(), []
    unread.put_nowait({"type": "http.request", "body": json.dumps(body).encode()})

    async def send(message):
        sent.append(message)

    await _apps[0](scope, unread.get, send)
    return Answer(sent[0]["status"], b"".join(m.get("body", b"") for m in sent).decode("utf-8-sig"))
