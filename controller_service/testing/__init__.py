"""For users' own tests: an emulator with a service on free ports, and a check of their laws."""

import asyncio
import http.client
import json
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from controller_service.config import Config, load_config
from controller_service.config.emulator import EventSettings
from controller_service.serving.rig import Rig, rig

__all__ = ["ApiError", "Digester", "check_law", "running"]

Status = dict[str, Any]


class ApiError(Exception):
    """The service answered with an error."""

    def __init__(self, status: int, body: str) -> None:
        super().__init__(f"HTTP {status}: {body}")
        self.status = status


class Digester:
    """A running pair. Where `reactor` is left out, it is the config's first."""

    def __init__(self, pair: Rig, token: str, loop: asyncio.AbstractEventLoop) -> None:
        self.url = pair.host.url
        self.endpoint = pair.endpoint
        self.token = token
        self._pair, self._loop = pair, loop

    def _name(self, reactor: str | None) -> str:
        return reactor or next(iter(self._pair.stations))

    def request(
        self, method: str, route: str = "", body: object = None, reactor: str | None = None
    ) -> Any:
        """Call one of a reactor's routes, such as "/setpoint", and return the JSON answer."""
        path = f"/api/v1/reactors/{quote(self._name(reactor))}{route}"
        with closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)) as client:
            text = None if body is None else json.dumps(body)
            client.request(method, path, text, {"Authorization": f"Bearer {self.token}"})
            response = client.getresponse()
            answer = response.read().decode()
        if response.status != 200:
            raise ApiError(response.status, answer)
        return json.loads(answer)

    def status(self, reactor: str | None = None) -> Status:
        """Return a reactor's status."""
        status: Status = self.request("GET", reactor=reactor)
        return status

    def wait_until(
        self,
        condition: Callable[[Status], object],
        timeout: float = 120,
        reactor: str | None = None,
    ) -> Status:
        """Return the first status that meets the condition; `timeout` is in wall seconds."""
        deadline = time.monotonic() + timeout
        while not condition(status := self.status(reactor)):
            if time.monotonic() > deadline:
                raise TimeoutError(f"the condition was not met within {timeout:g} s: {status}")
            time.sleep(0.02)
        return status

    def wait_days(self, days: float, timeout: float = 120, reactor: str | None = None) -> Status:
        """Let at least so much plant time pass. It fails if none passes for `timeout` seconds."""
        status = self.status(reactor)
        end = status["plant_time"] + days
        while (now := status["plant_time"]) < end:
            status = self.wait_until(lambda new: new["plant_time"] > now, timeout, reactor)
        return status

    def truth(self, reactor: str | None = None) -> dict[str, float]:
        """Return the emulated plant's true outputs, which no law gets to see."""
        return dict(self._pair.stations[self._name(reactor)].twin.truth)

    def upset(self, reactor: str | None = None, **event: object) -> None:
        """Begin an event now. It takes the keys of `[[emulator.events]]`, but for `at`."""
        live = self._pair.host.service.reactors[self._name(reactor)]
        config, twin = live.reactor, self._pair.stations[live.name].twin
        settings = EventSettings.model_validate({**event, "at": 0}, context=config.conversion())
        signal = live.controller.view.law.signal
        made = settings.event(config.scenario.plant, config.units, signal, config.control)

        async def inject() -> None:
            twin.inject(made)

        asyncio.run_coroutine_threadsafe(inject(), self._loop).result()


@contextmanager
def running(config: str | Path | Config, speed: float | None = None) -> Iterator[Digester]:
    """Run a config's controller against its emulator, over real OPC UA and HTTP on loopback.

    By default they run in lockstep, as fast as the machine can; `speed` sets plant time per
    wall time instead. The config's own endpoint and data folder are never touched.
    """
    loaded = config if isinstance(config, Config) else load_config(config)
    token, stop = secrets.token_urlsafe(16), asyncio.Event()
    started: Future[Digester] = Future()
    ended: Future[None] = Future()

    async def serve() -> None:
        async with rig(loaded, "127.0.0.1:0", token, speed, stop) as pair:
            started.set_result(Digester(pair, token, asyncio.get_running_loop()))
            await stop.wait()

    def work() -> None:
        try:
            ended.set_result(asyncio.run(serve()))
        except BaseException as error:
            (ended if started.done() else started).set_exception(error)

    threading.Thread(target=work, name="digester", daemon=True).start()
    digester = started.result()
    try:
        digester.wait_until(lambda status: status["state"] != "connecting")
        yield digester
    finally:
        if not ended.done():
            digester._loop.call_soon_threadsafe(stop.set)  # noqa: SLF001
        ended.result()


def check_law(
    config: str | Path | Config,
    reactor: str | None = None,
    runs: int = 100,
    fresh_seeds: bool = False,
) -> None:
    """Put a config's law and observers through the property tests that ours must pass.

    Under any readings, gaps and commands, they must not fail, and a restart must change no
    decision. If not, this raises `AssertionError`, with the shortest way to the fault.
    """
    try:
        from controller_service.testing.any_input import try_any_input
    except ModuleNotFoundError as error:
        raise ImportError('check_law needs: pip install "digester-control[test]"') from error
    loaded = config if isinstance(config, Config) else load_config(config)
    for chosen in loaded.select(reactor):
        try_any_input([chosen], [], (1e-3, 1.0, 1e3), runs, fresh_seeds)
