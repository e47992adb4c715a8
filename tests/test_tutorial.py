"""Runs the tutorial's commands as they are printed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from controller_service.config import load_config

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
def test_the_tutorial_ends_in_a_verified_config(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    said = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        assert program == "digester"
        done = subprocess.run(
            [sys.executable, "-m", "controller_service", *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT)},
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        warnings = re.findall("warning: (.{37})", done.stderr)
        assert warnings == ["the log cannot show the souring limit"] * (arguments[0] == "fit")
        said[arguments[0]] = done.stdout
        if target:
            (tmp_path / target).write_text(done.stdout, encoding="utf-8")

    assert list(said) == ["init", "read-log", "fit", "verify"]
    assert len((tmp_path / "clean.csv").read_text().splitlines()) == 121
    assert len(load_config(tmp_path / "fitted.toml").one(None).model.members) == 40
    assert load_config(tmp_path / "proposed.toml").one(None).control.law == "planned"
    assert "planned on 16 solids plants" in said["verify"]
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert "16 of 16" in said["verify"]
