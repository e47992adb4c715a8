"""A real Prometheus, started as docker-compose.yml starts it, against the running service."""

import json
import math
import re
import subprocess
import time

import pytest
import yaml

from tests.monitoring.stack import ROOT, eventually

pytestmark = pytest.mark.external

DASHBOARD = json.loads((ROOT / "config/grafana/dashboards/digester.json").read_text("utf-8"))


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def ask(stack):
    """Calls Prometheus' API, once it has scraped the reactor in auto twice."""
    stack.up("prometheus")

    def ask(route, **parameters):
        answer = stack.http.get(stack.url("prometheus", f"/api/v1/{route}"), params=parameters)
        assert answer.status_code == 200, (parameters, answer.text)
        return answer.json()["data"]

    twice = 'sum_over_time(digester_state{state="auto"}[5m]) >= 2'
    eventually(lambda: ask("query", query=twice)["result"], "two scrapes")
    return ask


def test_the_rules_pass_their_unit_tests():
    promtool("test", "rules", ROOT / "config/prometheus/alerts.test.yml")


def test_promtool_passes_the_metrics(stack):
    eventually(lambda: stack.status()["estimates"], "estimates")
    text = stack.request("GET", "/metrics", "prometheus").raise_for_status().text
    promtool("check", "metrics", text=text)


def test_promtool_passes_the_config(stack, ask):
    promtool("check", "config", stack.source("prometheus", "./config/prometheus/prometheus.yml"))


def test_prometheus_scrapes_the_service_and_finds_nothing_wrong(stack, ask):
    (target,) = ask("targets")["activeTargets"]
    assert (target["health"], target["lastError"]) == ("up", "")
    (series,) = ask("query", query='digester_setpoint{reactor="pilot"}')["result"]
    assert float(series["value"][1]) == stack.status()["setpoint"]

    def rules():
        return [rule for group in ask("rules")["groups"] for rule in group["rules"]]

    def quiet(rule):
        busy_machine = rule["name"] == "DigesterScansSkipped"
        return rule["health"] == "ok" and (busy_machine or not rule["alerts"])

    eventually(lambda: all(map(quiet, rules())), "every rule to be evaluated, and quiet")
    groups = yaml.safe_load((ROOT / "config/prometheus/alerts.yml").read_text("utf-8"))["groups"]
    assert len(rules()) == sum(len(group["rules"]) for group in groups)


def fill(expression, values):
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], expression)


def test_every_dashboard_query_returns_data(stack, ask):
    values, choices = {"__rate_interval": "1m"}, {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(
                r"label_values\((.+), (\w+)\)", variable["query"]
            ).groups()
            found = ask(f"label/{label}/values", **{"match[]": fill(selector, values)})
            assert found, variable["query"]
            values[variable["name"]], choices[variable["name"]] = found[0], found

    def has_data(target, values):
        query, now = fill(target["expr"], values), time.time()
        if target.get("instant"):
            points = [series["value"] for series in ask("query", query=query)["result"]]
        else:
            result = ask("query_range", query=query, start=now - 300, end=now, step=1)["result"]
            points = [point for series in result for point in series["values"]]
        return any(math.isfinite(float(value)) for _, value in points)

    def empty(panels):
        return [
            (panel["title"], choice, target["expr"])
            for panel in panels
            for choice in choices.get(panel.get("repeat"), [None])
            for target in panel["targets"]
            if not has_data(target, {**values, panel.get("repeat"): choice})
        ]

    panels = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
    tables = [panel for panel in panels if panel["type"] == "table"]
    assert empty([panel for panel in panels if panel not in tables]) == []

    # The tables list trouble, so they fill only when there is some.
    stack.stop("emulator")
    try:
        eventually(lambda: not empty(tables), "the alarm and its alert")
        lost = 'ALERTS{alertname="DigesterPlantUnreachable", reactor="pilot"}'
        eventually(lambda: ask("query", query=lost)["result"], "the alert on the lost plant")
    finally:
        stack.up("emulator")
