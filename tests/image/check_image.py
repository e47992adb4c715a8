"""The built image, run as it is shipped. `make test-image` runs this; pytest alone does not."""

import json
import os
import subprocess
from pathlib import Path

import psutil
import pytest
from pytest import approx

from tests.live import STEADY, Api, config_table, digester
from tests.waiting import exit_status, until

IMAGE, USER = "digester-control", 10001


def buildah(*arguments):
    done = subprocess.run(["buildah", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


class Container:
    """A new one of the image, with the config's folder and the volume mounted."""

    def __init__(self, bench):
        self._bench, self._name = bench, buildah("from", "--pull-never", IMAGE)
        bench.stack.callback(buildah, "rm", self._name)
        self._image = json.loads(buildah("inspect", "--type", "image", IMAGE))["Docker"]["config"]
        self.volume = bench.folder / "volume"
        if not self.volume.exists():  # an engine gives a new volume the owner of its mount point
            owner = Path(buildah("mount", self._name), "data").stat()
            self.volume.mkdir()
            os.chown(self.volume, owner.st_uid, owner.st_gid)

    def _run(self, *command):
        mounts = f"{self._bench.folder}/etc:/etc/digester:ro", f"{self.volume}:/data"
        options = [word for mount in mounts for word in ("--volume", mount)]
        return self._bench.spawn(*options, self._name, "--", *command, program=["buildah", "run"])

    def start(self):
        self.process = self._run(*self._image["Entrypoint"], *self._image["Cmd"])
        self.process.find("Listening on")
        children = psutil.Process(self.process.pid).children(recursive=True)
        self.service = next(each for each in children if each.name() == "digester")
        self._bench.stack.callback(lambda: self.service.is_running() and self.service.kill())
        return (self.volume / "token").read_text().strip()

    def is_healthy(self):
        kind, *command = self._image["Healthcheck"]["Test"]
        assert kind == "CMD"
        return exit_status(self._run(*command)) == 0


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_it_reaches_auto_is_healthy_parks_the_pump_and_resumes(bench, scheme):
    table = config_table("am2", STEADY, pump={"safe": 0.2})
    plant, etc = bench.plant(table), bench.folder / "etc"
    table["reactors"]["pilot"]["opcua"]["endpoint"] = plant.url
    etc.mkdir()
    if scheme == "https":
        assert (
            digester("certificate", etc / "web.pem", "--host", "digester.example").returncode == 0
        )
        table["service"] |= {"tls_certificate": "web.pem", "tls_key": "web.key"}
    bench.write(table, "etc/config.toml")
    for path in (etc, *etc.iterdir()):
        os.chown(path, USER, USER)

    first = Container(bench)
    assert not first.is_healthy()
    token = first.start()
    api = bench.stack.enter_context(Api(f"{scheme}://127.0.0.1:8000", token))
    api.wait(state="auto")
    assert set(first.service.uids()) == {USER}
    assert api.get("/").status_code == 200
    until(first.is_healthy)
    api.change("mode", mode="manual", output=0.5)
    until(lambda: plant.twin.command == 0.5)

    first.service.terminate()
    assert exit_status(first.process) == 0, first.process.output()
    assert plant.twin.command == approx(0.2)

    assert Container(bench).start() == token
    api.wait(state="manual")
    until(lambda: plant.twin.command == 0.5)
