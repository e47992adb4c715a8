"""Real servers and services for tests: in a thread of this process, or as processes."""

import asyncio
import itertools
import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import AsyncExitStack, ExitStack
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryFile

import httpx
import tomlkit

from controller_service.config import parse_config
from controller_service.config.overrides import with_endpoint
from controller_service.config.service import Address
from controller_service.link.commissioning import check
from controller_service.serving.host import open_host
from controller_service.serving.standin import keep_time, stand_ins
from tests.configs import devices_table, merged, reactor_table
from tests.waiting import exit_status, result_of, until

TOKEN = "a-token-for-the-tests"
ROOT = Path(__file__).parent.parent
PILOT = "/api/v1/reactors/pilot"
# Bound, but not listening: nothing else can take the port, and connections are refused.
_RESERVED = socket.socket()
_RESERVED.bind(("127.0.0.1", 0))
NOWHERE = f"opc.tcp://127.0.0.1:{_RESERVED.getsockname()[1]}"
LOCKSTEP = {"scan": "0 s", "emulator": {"speed": "lockstep"}}
STEADY = {
    "scan": "0.02 s",
    "law": {"beta": 0.0211106},
    "emulator": {"speed": "lockstep", "start": {"dilution": 0.777233}},
}
"""AM2 at its reference state for BOD 20, a period to each unhurried scan."""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def config_table(example="am2", *layers, service=None, **changes):
    reactor = reactor_table(example)
    for layer in (*layers, changes):
        reactor = merged(reactor, layer)
    service = {"listen": "127.0.0.1:0", **(service or {})}
    return {"service": service, **devices_table(example), "reactors": {"pilot": reactor}}


def over(link, table):
    """Return the config as it is for "opcua", or for "modbus" with a register for each node."""
    if link == "opcua":
        return table
    reactor, numbers = dict(table["reactors"]["pilot"]), itertools.count(0, 2)

    def moved(tag, kind="float32"):
        keys = {"node": tag} if isinstance(tag, str) else dict(tag)
        if keys.pop("node", None) is None:
            return keys
        place = {"coil": 0} if kind == "bit" else {"holding": next(numbers), "type": kind}
        return {**keys, "device": "plc", **place}

    plc = dict(reactor.pop("opcua"))
    device = {"modbus": "tcp://127.0.0.1", "timeout": plc.pop("timeout", "4 s")}
    device |= {"refresh": plc.pop("refresh")} if "refresh" in plc else {}
    del plc["endpoint"]
    for name in plc.keys() & {"heartbeat", "plant_heartbeat"}:
        plc[name] = moved(plc[name], "uint16")
    if "clock" in plc:
        plc["clock"] = {**moved(plc["clock"], "uint32"), "unit": "s"}
    dosing = dict(reactor["pump"].get("dosing", {}))
    pump = moved(reactor["pump"], "bit" if dosing.get("by") == "switch" else "float32")
    if "start" in dosing:
        pump["dosing"] = {**dosing, "start": moved(dosing["start"], "uint16")}
    if "readback" in pump:
        pump["readback"] = moved(pump["readback"])
    signals = {name: moved(signal) for name, signal in reactor["signals"].items()}
    reactor |= {"plc": plc, "pump": pump, "signals": signals}
    return {**table, "devices": {"plc": device}, "reactors": {"pilot": reactor}}


def cut_connections(plant):
    """Call it in the event loop. What the server has yet to answer stays unanswered."""
    server = plant.server.server
    clients = server.bserver.clients if "opc" in plant.url else server.active_connections.values()
    for client in list(clients):
        client.transport.abort()


class Api(httpx.Client):
    """An operator's client."""

    def __init__(self, url, token=TOKEN, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        options.setdefault("verify", False)  # loading the system's authorities is slow
        super().__init__(base_url=url, headers=headers, timeout=600, trust_env=False, **options)

    def status(self, name="pilot"):
        return self.get(f"/api/v1/reactors/{name}").raise_for_status().json()

    def wait(self, condition=None, name="pilot", progress=lambda status: None, **expected):
        seen = None

        def look():
            nonlocal seen
            seen = self.status(name)
            matches = all(seen[key] == value for key, value in expected.items())
            return matches and (condition is None or condition(seen)) and seen

        try:
            return until(look, progress=lambda: seen and progress(seen))
        except TimeoutError:
            raise TimeoutError(f"the last status was {seen}") from None

    def days(self, days, name="pilot"):
        end = self.status(name)["plant_time"] + days
        return self.wait(lambda status: status["plant_time"] >= end, name, itemgetter("plant_time"))

    def change(self, route, name="pilot", **body):
        response = self.put(f"/api/v1/reactors/{name}/{route}", json=body)
        assert response.status_code == 200, response.text
        return response.json()

    def metric(self, name, **labels):
        from prometheus_client.parser import text_string_to_metric_families

        families = text_string_to_metric_families(self.get("/metrics").text)
        (value,) = (
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )
        return value


def alarm_names(status):
    return {alarm["name"] for alarm in status["alarms"]}


class Running:
    """Something that lives in the bench's event loop until it is closed."""

    def __init__(self, bench, job):
        self._bench, self._stop, ready = bench, asyncio.Event(), threading.Event()
        self._task = asyncio.run_coroutine_threadsafe(job(self, self._stop, ready.set), bench.loop)
        until(lambda: ready.is_set() or self._task.done())
        if self._task.done():
            self._task.result()
        bench.stack.callback(self.close)

    def close(self):
        self._bench.loop.call_soon_threadsafe(self._stop.set)
        result_of(self._task)


class Bench:
    """Starts emulators and services, and ends them all after the test."""

    def __init__(self, folder):
        self.folder, self.stack, self.loop = folder, ExitStack(), asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()
        self._logs = 0

    def close(self):
        try:
            self.stack.close()
        finally:
            self.loop.call_soon_threadsafe(self.loop.stop)
            self._thread.join()
            self.loop.close()

    def call(self, function, *arguments):
        """Call a function, or await a coroutine function, inside the event loop."""

        async def run():
            result = function(*arguments)
            return await result if asyncio.iscoroutine(result) else result

        return result_of(asyncio.run_coroutine_threadsafe(run(), self.loop))

    def plant(self, table, port=0):
        async def job(running, stop, ready):
            async with AsyncExitStack() as stack:
                config, address = parse_config(table, self.folder), Address("127.0.0.1", port)
                emulator = await stack.enter_async_context(stand_ins(config, address))
                server, running.servers = next(iter(emulator.servers.values())), emulator.servers
                running.moved = [f"{old}={new.url}" for old, new in emulator.servers.items()]
                running.server, running.url, running.station = (
                    server,
                    server.url,
                    server.stations[0],
                )
                running.twin = running.station.twin
                ready()
                await keep_time(emulator, stop)

        return Running(self, job)

    def service(self, table, *endpoints):
        async def job(running, stop, ready):
            config = with_endpoint(parse_config(table, self.folder), *endpoints)
            with open_host(config, TOKEN) as host:
                running.service, running.url = host.service, host.url
                ready()
                await host.run(stop)

        running = Running(self, job)
        running.api = self.stack.enter_context(Api(running.url))
        return running

    def pair(self, *layers, example="am2", link="opcua", **changes):
        """Return an emulator, and the client of a service that is connected to it."""
        table = over(link, config_table(example, *layers, **changes))
        plant = self.plant(table)
        plant.service = self.service(table, *plant.moved)
        plant.service.api.wait(lambda status: status["state"] != "connecting")
        return plant, plant.service.api

    def write(self, table, name="digester.toml"):
        path = self.folder / name
        path.write_text(tomlkit.dumps(table), encoding="utf-8")
        return path

    def spawn(self, *arguments, program=None, env=None):
        """Start `digester` as a process. `.find(pattern)` waits for a line of its output."""
        self._logs += 1
        log = self.folder / f"{self._logs}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*(program or DIGESTER), *map(str, arguments)],
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
                env=environment() if env is None else env,
            )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        process.output = log.read_text

        def find(pattern):
            until(lambda: re.search(pattern, log.read_text()) or process.poll() is not None)
            match = re.search(pattern, log.read_text())
            assert match, log.read_text()
            return match[match.lastindex or 0]

        process.find = find
        return process

    def run(self, config, *options, **settings):
        """Start `digester run`, and return the process with its client as `.api`."""
        process = self.spawn("run", config, *options, **settings)
        process.api = self.stack.enter_context(Api(process.find(r"Listening on (\S+)")))
        return process

    def emulate(self, config, port=0):
        process = self.spawn("emulate", config, "--listen", f"127.0.0.1:{port}")
        process.url = process.find(r"Emulating .* on (\S+)")
        return process


def checked(bench, table, *endpoints):
    """Return what `check` reports of the reactor pilot."""
    config = with_endpoint(parse_config(table, bench.folder), *endpoints)
    return asyncio.run(check(list(config.reactors.values()), config.service.data_dir))["pilot"]


DIGESTER = [sys.executable, "-m", "controller_service"]


def environment(**changes):
    ours = {"PYTHONPATH": str(ROOT), "DIGESTER_TOKEN": TOKEN, "PYTHONDONTWRITEBYTECODE": ""}
    return {**os.environ, **ours, **changes}


def digester(*arguments, cwd=None, **variables):
    """Run a command to its end."""
    command = [*DIGESTER, *map(str, arguments)]
    with TemporaryFile("w+") as out, TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            command, stdout=out, stderr=errors, cwd=cwd, env=environment(**variables)
        )
        try:
            status = exit_status(process)
        finally:
            process.kill()
        out.seek(0)
        errors.seek(0)
        done = subprocess.CompletedProcess(command, status, out.read(), errors.read())
    assert "Traceback" not in done.stderr, done.stderr
    return done
