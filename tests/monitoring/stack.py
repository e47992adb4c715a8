"""Runs the services of docker-compose.yml as plain processes.

Commands, health checks, mounts and the order of starting all come from the file. Only addresses
and paths are changed: to free ports on loopback, and to a scratch folder.
"""

import json
import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml

from tests.waiting import exit_status, until

ROOT = Path(__file__).resolve().parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text(encoding="utf-8"))
SERVICES = COMPOSE["services"]

_PORTS = {"emulator": 4840, "controller": 8000, "prometheus": 9090}
_PROGRAMS = {"digester": [sys.executable, "-m", "controller_service"], "python": [sys.executable]}


def instruction(name):
    """Return the argument of the Dockerfile's last such instruction."""
    return re.findall(rf"^{name} (.+)", (ROOT / "Dockerfile").read_text(encoding="utf-8"), re.M)[-1]


def mounts(service):
    """Return a service's mounts, as the source by the path in the container."""
    return {v.split(":")[1]: v.split(":")[0] for v in SERVICES[service].get("volumes", ())}


def eventually(probe, what):
    try:
        return until(probe, 120)
    except TimeoutError:
        raise TimeoutError(f"still waiting for {what}") from None


class Stack(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes, self.ports = folder, {}, {}
        self.http = self.enter_context(httpx.Client(trust_env=False, timeout=30))
        with ExitStack() as held:
            for name in _PORTS:
                free = held.enter_context(socket.create_server(("127.0.0.1", 0)))
                self.ports[name] = free.getsockname()[1]

    def url(self, service, path):
        return f"http://127.0.0.1:{self.ports[service]}{path}"

    def source(self, service, source):
        """Return where a volume, or the service's own copy of a mounted file, lies."""
        return self.folder / (service if source.startswith(".") else "volumes") / source

    def localize(self, service, text):
        for name, port in _PORTS.items():
            text = re.sub(rf"\b({name}|0\.0\.0\.0):{port}\b", f"127.0.0.1:{port}", text)
            text = re.sub(rf'(?<=127\.0\.0\.1)(:|", ){port}\b', rf"\g<1>{self.ports[name]}", text)
        paths = {inside: self.source(service, source) for inside, source in mounts(service).items()}
        pattern = rf"(?<![\w/.])({'|'.join(map(re.escape, paths))})\b"
        return re.sub(pattern, lambda match: str(paths[match[1]]), text)

    def _mount(self, service):
        for source in mounts(service).values():
            copy = self.source(service, source)
            if not source.startswith("."):
                copy.mkdir(parents=True, exist_ok=True)
                continue
            original = ROOT / source
            for file in [original] if original.is_file() else original.glob("*.yml"):
                target = copy / file.relative_to(original)
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_text(self.localize(service, file.read_text("utf-8")), "utf-8")

    def _command(self, service, words):
        program = _PROGRAMS.get(words[0]) or [words[0]]
        return [*program, *(self.localize(service, word) for word in words[1:])]

    def start(self, service):
        spec = SERVICES[service]
        default = json.loads(instruction("ENTRYPOINT")) if "build" in spec else [service]
        self._mount(service)
        # As with no .env file: each variable takes its default.
        variables = {
            name: re.sub(r"\$\{\w+:-(.*?)\}", r"\1", value)
            for name, value in spec.get("environment", {}).items()
        }
        with (self.folder / f"{service}.log").open("ab") as log:
            process = self.processes[service] = subprocess.Popen(
                self._command(service, [*spec.get("entrypoint", default), *spec["command"]]),
                cwd=self.folder,
                env={**os.environ, "PYTHONPATH": str(ROOT), **variables},
                stdout=log,
                stderr=log,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def log(self, service):
        return (self.folder / f"{service}.log").read_text(encoding="utf-8")

    def healthy(self, service):
        kind, *words = SERVICES[service]["healthcheck"]["test"]
        assert kind == "CMD"
        check = subprocess.run(self._command(service, words), capture_output=True, timeout=60)
        return check.returncode == 0

    def up(self, service):
        """Start a service after those that it depends on, and wait until it is healthy or done."""
        for other in SERVICES[service].get("depends_on", ()):
            if other not in self.processes:
                self.up(other)
        process = self.start(service)
        if "healthcheck" not in SERVICES[service]:
            assert exit_status(process) == 0, self.log(service)
            return
        eventually(lambda: process.poll() is not None or self.healthy(service), service)
        assert process.poll() is None, self.log(service)

    def stop(self, service):
        """Send SIGTERM, as a container engine does, and return the exit status."""
        self.processes[service].terminate()
        return exit_status(self.processes[service])

    def token(self, whose):
        file = {"operator": "data/token", "prometheus": "secrets/prometheus-token"}[whose]
        return (self.folder / "volumes" / file).read_text(encoding="utf-8").strip()

    def request(self, method, path, whose="operator", headers=(), **more):
        headers = {"Authorization": f"Bearer {self.token(whose)}", **dict(headers)}
        return self.http.request(method, self.url("controller", path), headers=headers, **more)

    def status(self):
        return self.request("GET", "/api/v1/reactors/pilot").json()
