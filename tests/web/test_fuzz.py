"""Schemathesis, on our own OpenAPI schema, against a service on loopback."""

import sys

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings

from tests.live import PILOT, STEADY, TOKEN

pytestmark = pytest.mark.slow

EVERYTHING = {"signals": {"vfa": {"manual": True}, "cod": {"manual": True}}, "volume": "1 m3"}
EVERYTHING |= {"feedstock": {"vs": "5 %"}}


def test_no_server_error_and_every_answer_fits_the_schema(bench):
    plant, _ = bench.pair(STEADY, EVERYTHING, scan="0.1 s")
    (bench.folder / "schemathesis.toml").write_text(
        '[parameters]\n"path.name" = "pilot"\n"path.signal" = "vfa"\n"path.alarm" = "signal.cod"\n'
    )
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    run = bench.spawn(
        *("run", f"{plant.service.url}/openapi.json", "-H", f"Authorization: Bearer {TOKEN}"),
        *("--checks", checks, "--max-examples", 60, "--seed", 1, "--request-timeout", 60),
        *("--exclude-path", "/readyz", "--phases", "examples,coverage,fuzzing"),
        *("--suppress-health-check", "all"),
        program=[sys.executable, "-c", "from schemathesis.cli import schemathesis as s; s()"],
    )
    assert run.wait() == 0, run.output()
    assert "passed" in run.output()


def test_nothing_changes_without_a_token(bench):
    plant, api = bench.pair(STEADY, EVERYTHING, scan="0.1 s")
    schema = schemathesis.openapi.from_url(f"{plant.service.url}/openapi.json")
    changes = [o.ok() for o in schema.get_all_operations() if o.ok().method.upper() != "GET"]
    assert len(changes) == 23
    for operation in changes:

        @settings(
            max_examples=25,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy())
        def attempt(case):
            if "{name}" in case.path:
                case.path_parameters["name"] = "pilot"
            assert case.call().status_code == 401

        attempt()
    assert api.get(f"{PILOT}/events?audit=true").json() == []
    assert (api.status()["mode"], api.status()["setpoint"]) == ("auto", 20)
