"""`digester verify`, as a CI job runs it."""

import csv
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from typer.testing import CliRunner

from controller_service.cli.main import make_app
from controller_service.errors import InputError
from plant_models.am2 import AM2
from plant_models.base import PlantError

TITLE = "<script>document.title = 'run'</script> & \"Süd\" $x$"
CONFIG = f"""
[reactors.pilot]
title = {json.dumps(TITLE)}
period = "1 h"
signals.methane = {{}}
pump.max = 1.44
law = {{ kind = "fixed_gain", beta = 0.0211 }}
"""


def verify(*arguments):
    return CliRunner().invoke(
        make_app(["verify"]), ["verify", *map(str, arguments)], catch_exceptions=False
    )


@pytest.fixture
def config(tmp_path, monkeypatch):
    """No [model], no [verify], no [emulator], and a start in shadow."""
    monkeypatch.chdir(tmp_path)
    path = Path("it's <b>my & plant.toml")
    path.write_text(CONFIG, encoding="utf-8")
    return path


FEW = ("--plants", 4, "--upset", "calm", "--upset", "overload", "--jobs", 1)


def test_a_failure_exits_1_and_is_told_in_json_and_junit(config):
    result = verify(config, *FEW, "--json", "--junit", "j.xml")
    report = json.loads(result.stdout)["pilot"]
    assert (result.exit_code, report["passed"], report["failed"]) == (1, False, 2)
    assert report["upsets"]["overload"]["causes"] == {"soured": 2}
    root = ElementTree.parse("j.xml").getroot()
    assert (root.get("tests"), root.get("failures")) == ("2", "1")
    (failed,) = root.iterfind(".//testcase[failure]")
    assert failed.get("name") == "overload"
    assert report["worst"]["rerun"] in failed.findtext("failure")


def test_a_pass_exits_0(config):
    result = verify(config, "--plants", 2, "--upset", "inhibition", "--jobs", 1)
    assert result.exit_code == 0
    assert "PASSED: 2 of 2" in result.stdout


def test_a_small_margin_fails_the_run_and_every_report_says_so(config):
    options = ("--plants", 1, "--days", 30, "--upset", "inhibition", "--jobs", 1)
    law = 'law = { kind = "constant", output = 0.4 }\nverify.min_margin = 6'
    config.write_text(CONFIG.rpartition("law =")[0] + law, encoding="utf-8")
    result = verify(config, *options, "--junit", "j.xml", "--html", "r.html")
    assert result.exit_code == 1
    for text in (result.stdout, Path("r.html").read_text("utf-8")):
        assert "FAILED: the margin is below 6 for inhibition" in text
        assert "do not tell this config from a constant pump" in text
    root = ElementTree.parse("j.xml").getroot()
    assert (root.get("tests"), root.get("failures")) == ("2", "1")
    assert root.find(".//failure").get("type") == "min_margin"
    report = json.loads(verify(config, *options, "--json").stdout)["pilot"]
    margin = report["margins"]["inhibition"]
    assert (report["passed"], report["failed"], report["beats_constant"]) == (False, 0, [])
    assert 1 <= margin["law"] == margin["constant"] < 6


def test_the_printed_command_reruns_the_worst_case(config):
    options = (*FEW, "--seed", 5, "--days", "1500 h")
    worst = json.loads(verify(config, *options, "--json").stdout)["pilot"]["worst"]
    (line,) = [x for x in verify(config, *options).stdout.splitlines() if "digester verify" in x]
    again = verify(*shlex.split(line)[2:], "--json")
    assert (again.exit_code, json.loads(again.stdout)["pilot"]["worst"]) == (1, worst)
    stem = f"pilot-case-{worst['case']}"
    with Path(f"{stem}.csv").open(encoding="utf-8") as file:
        assert max(float(row["vfa"]) for row in csv.DictReader(file)) >= worst["peak_vfa"]
    assert Path(f"{stem}.png").read_bytes().startswith(b"\x89PNG")


def test_one_failing_reactor_fails_the_run(config):
    sound = CONFIG.replace("pilot", "sound").replace("1.44", "0.3")
    config.write_text(sound + CONFIG, encoding="utf-8")
    result = verify(config, *FEW, "--json")
    passed = {name: report["passed"] for name, report in json.loads(result.stdout).items()}
    assert (result.exit_code, passed) == (1, {"sound": True, "pilot": False})


def test_a_run_that_breaks_off_is_a_failure_in_every_report(config, monkeypatch):
    def advance(self, dt, feed):
        raise PlantError("too stiff")

    monkeypatch.setattr(AM2, "advance", advance)
    result = verify(config, *FEW, "--html", "r.html", "--junit", "j.xml", "--csv", "w.csv")
    assert result.exit_code == 1
    for text in (
        result.output,
        Path("r.html").read_text("utf-8"),
        Path("j.xml").read_text("utf-8"),
    ):
        assert "too stiff" in text


def test_a_name_that_xml_cannot_hold_still_gives_xml(config):
    verify(config.rename("a\x1b.toml"), *FEW, "--junit", "j.xml")
    assert "a?.toml" in ElementTree.parse("j.xml").findtext(".//failure")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--upset", "overlaod"], "overload"),
        (["--days", "soon"], "--days"),
        (["--html", "missing/r.html"], "folder does not exist"),
        (["--plot", "worst.txt"], ".png"),
        (["--plants", 10**9], "at most"),
    ],
)
def test_bad_options_are_refused_before_any_work(config, monkeypatch, arguments, cause):
    monkeypatch.delattr("controller_service.studies.verify.cases.run_case")
    with pytest.raises(InputError, match=cause):
        verify(config, "--jobs", 1, *arguments)


@pytest.mark.external
def test_the_report_needs_no_network_and_shows_text_as_text(config):
    from playwright.sync_api import sync_playwright

    verify(config, *FEW, "--html", "report.html")
    address, fetched = Path("report.html").absolute().as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        assert page.inner_text("h1") == TITLE
        assert page.title() == f"digester verify FAILED: {config}"
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
        assert "FAILED: 2 of 4 plants, under overload" in page.inner_text(".banner")
        assert shlex.split(page.locator("pre").first.inner_text())[2] == str(config)
    assert [url for url in fetched if not url.startswith("data:")] == [address]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="counts forked workers")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_command(config, stop):
    command = [sys.executable, "-m", "controller_service", "verify", config, "-j2", "--plants=5000"]
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        parent = psutil.Process(process.pid)
        while sum(child.cpu_times().user > 0.1 for child in parent.children()) < 2:
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(stop)
        # The pipe closes only when the workers, which share it, have ended too.
        _, errors = process.communicate()
    assert process.returncode != 0
    assert "Traceback" not in errors


@pytest.mark.slow
@pytest.mark.parametrize(("example", "failing"), [("balanced", []), ("fixed_gain", ["overload"])])
def test_the_examples_verdicts_are_the_same_on_one_core_and_two(example, failing):
    one, two = (verify(example, "--plants", 22, "--jobs", jobs, "--json") for jobs in (1, 2))
    assert one.stdout == two.stdout
    upsets = json.loads(one.stdout)["pilot"]["upsets"]
    assert [name for name, upset in upsets.items() if not upset["passed"]] == failing
    assert one.exit_code == len(failing)
