import json
import re
import subprocess
import sys
import tomllib
from pathlib import PurePosixPath

import pytest
import yaml

from controller_service.serving.probe import health
from tests.live import NOWHERE, config_table, digester
from tests.monitoring.stack import COMPOSE, ROOT, SERVICES, eventually, instruction, mounts
from tests.waiting import exit_status, until


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_file_fits_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*command, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_local_and_has_all_it_refers_to(name):
    service = SERVICES[name]
    assert "build" in service or re.fullmatch(r"\w+/\w+:v?\d+\.\d+\.\d+", service["image"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert set(service.get("networks", ())) <= set(COMPOSE["networks"])
    for source in mounts(name).values():
        assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]
    if name != "token":
        assert service["restart"] == "unless-stopped"
        assert "healthcheck" in service


def test_only_the_controller_can_reach_the_pump():
    assert "ports" not in SERVICES["emulator"]
    near = set(SERVICES["emulator"]["networks"])
    neighbours = {name for name, s in SERVICES.items() if near & set(s.get("networks", ()))}
    assert neighbours == {"emulator", "controller"}


def test_the_image_owns_its_volumes_and_is_not_root():
    user = instruction("USER").partition(":")[0]
    assert int(user) > 0
    owned = re.search(rf"install -d -o {user} -g \d+ (.+)", read("Dockerfile"))[1].split()
    for name in (name for name, service in SERVICES.items() if "build" in service):
        assert {inside for inside, v in mounts(name).items() if v[0] != "."} <= set(owned)


def test_the_images_default_command_is_the_controllers_without_the_emulator():
    assert json.loads(instruction("CMD")) == SERVICES["controller"]["command"][:-2]


def test_the_image_compose_and_kubernetes_have_one_probe():
    probe = json.loads(re.search(r"HEALTHCHECK .*\n +CMD (.+)", read("Dockerfile"))[1])
    (pod,) = yaml.safe_load(read("config/kubernetes.yml"))["spec"]["template"]["spec"]["containers"]
    assert SERVICES["controller"]["healthcheck"]["test"] == ["CMD", *probe]
    assert pod["startupProbe"]["exec"] == pod["livenessProbe"]["exec"] == {"command": probe}


@pytest.mark.slow
def test_the_probe_works_under_tls(bench):
    assert digester("certificate", bench.folder / "web.pem", "--host", "east").returncode == 0
    table = config_table(service={"tls_certificate": "web.pem", "tls_key": "web.key"})
    service = bench.service(table, NOWHERE)
    address = service.url.removeprefix("https://").rstrip("/")
    until(lambda: health(address) is None)
    service.close()
    assert "gives no answer" in health(address)


def test_the_build_context_holds_what_the_package_needs_and_no_secret():
    rules = [line for line in read(".dockerignore").splitlines() if not line.startswith("#")]
    assert rules[0] == "*"

    def let_in(name):
        paths = [PurePosixPath("/", name), *PurePosixPath("/", name).parents]
        return any(path.match(f"/{rule[1:]}") for path in paths for rule in rules if rule[0] == "!")

    project = tomllib.loads(read("pyproject.toml"))
    patterns = project["tool"]["hatch"]["build"]["targets"]["wheel"]["include"]
    packages = [pattern.lstrip("/") for pattern in patterns]
    needed = ["pyproject.toml", "constraints.txt", project["project"]["readme"], *packages]
    assert all(map(let_in, [*needed, "config/compose.toml"]))
    assert not any(map(let_in, [".env", "data/token", "config/data/token", "config/client.key"]))


def test_grafana_finds_its_dashboard_and_prometheus():
    (source,) = yaml.safe_load(read("config/grafana/provisioning/datasources/prometheus.yml"))[
        "datasources"
    ]
    host, port = source["url"].removeprefix("http://").split(":")
    assert f"--web.listen-address=0.0.0.0:{port}" in SERVICES[host]["command"]
    assert set(SERVICES[host]["networks"]) & set(SERVICES["grafana"]["networks"])
    prometheus = yaml.safe_load(read("config/prometheus/prometheus.yml"))
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]

    providers = yaml.safe_load(read("config/grafana/provisioning/dashboards/digester.yml"))
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    folder, _, file = home.rpartition("/")
    assert providers["providers"][0]["options"]["path"] == folder
    assert (ROOT / mounts("grafana")[folder] / file).is_file()


@pytest.mark.slow
def test_prometheus_token_reads_under_the_targets_name_and_cannot_operate(stack):
    (job,) = yaml.safe_load(read("config/prometheus/prometheus.yml"))["scrape_configs"]
    (target,) = job["static_configs"][0]["targets"]
    assert stack.request("GET", "/metrics", "prometheus", {"Host": target}).status_code == 200
    stop = stack.request("PUT", "/api/v1/reactors/pilot/mode", "prometheus", json={"mode": "stop"})
    assert stop.status_code == 403


@pytest.mark.slow
def test_a_second_controller_on_the_volume_refuses_to_start(stack):
    first = stack.processes["controller"]
    second, stack.processes["controller"] = stack.start("controller"), first
    assert exit_status(second) == 2
    assert "exactly one writer" in stack.log("controller")


@pytest.mark.slow
def test_down_and_up_keeps_tokens_and_setpoint_and_health_checks_tell(stack):
    eventually(lambda: stack.status()["state"] == "auto", "auto")
    stack.request("PUT", "/api/v1/reactors/pilot/setpoint", json={"value": 7}).raise_for_status()
    tokens = stack.token("operator"), stack.token("prometheus")
    assert min(map(len, tokens)) >= 32

    for service in ("controller", "emulator"):
        assert stack.stop(service) == 0
        assert not stack.healthy(service)
    assert "The pump is parked" in stack.log("controller")

    stack.processes.clear()
    stack.up("controller")
    assert (stack.token("operator"), stack.token("prometheus")) == tokens
    eventually(lambda: stack.status()["state"] == "auto", "auto")
    assert stack.status()["setpoint"] == 7
