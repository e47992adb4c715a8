"""The package, installed away from the checkout."""

import os
import subprocess
import sys

import pytest

from tests.live import ROOT, TOKEN, Api

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_package(bench, source):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def call(*command):
        subprocess.run(list(map(str, command)), check=True, cwd=bench.folder, env=clean)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)  # by way of the sdist
        (package,) = (bench.folder / "dist").glob("*.whl")
    call(sys.executable, "-m", "venv", "venv")
    pins = ROOT / "constraints.txt"
    call(bench.folder / "venv/bin/pip", "install", "--quiet", "--no-compile", "-c", pins, package)

    program, env = [bench.folder / "venv/bin/digester"], {**clean, "DIGESTER_TOKEN": TOKEN}
    demo = bench.spawn("demo", "--listen", "127.0.0.1:0", program=program, env=env)
    with Api(demo.find(r"Listening on (\S+)")) as api:
        api.wait(state="auto")
        assert api.change("setpoint", value=6)["setpoint"] == 6
        assert api.days(0.2)["state"] == "auto"
        assert "<script" in api.get("/").text

    without_extra = bench.spawn("simulate", "adm1", program=program, env=env)
    assert without_extra.wait() == 2
    assert "[adm1]" in without_extra.output()
