"""/metrics against the REST status, and the docs, rules and dashboard against /metrics."""

import json
import re
from contextlib import closing
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from controller_service import __version__
from controller_service.config import parse_config
from controller_service.control.core.supervisor import State
from controller_service.testing import running
from tests.configs import reactor_table
from tests.monitoring.stack import ROOT

TITLE = 'Gärbehälter "Süd" \\ {1} %s\n2'
DOCS = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
DASHBOARD = json.loads((ROOT / "config/grafana/dashboards/digester.json").read_text("utf-8"))
GROUPS = yaml.safe_load((ROOT / "config/prometheus/alerts.yml").read_text("utf-8"))["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]


class Scrape:
    def __init__(self, digester):
        with closing(HTTPConnection(urlsplit(digester.url).netloc, timeout=60)) as client:
            client.request("GET", "/metrics")
            text = client.getresponse().read().decode()
        self.families = list(text_string_to_metric_families(text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def by(self, label, name, **labels):
        """Return a metric's values by one label, among the series that have these others."""
        found = [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]
        values = {sample.labels.get(label): sample.value for sample in found}
        assert len(values) == len(found)
        return values

    def one(self, name, **labels):
        return self.by(None, name, **labels).get(None)


@pytest.fixture(scope="module")
def digester():
    reactors = {
        "pilot": reactor_table("compose", title=TITLE),
        "süd": reactor_table("ekf", law={"kind": "constant", "output": 0.7}),
    }
    for name, table in reactors.items():
        del table["opcua"]
        for key, tag in (("pump", table["pump"]), *table["signals"].items()):
            tag["node"] = f"ns=2;s={name}.{key}"
    # In real time, and so with half a second between scans.
    with running(parse_config({"reactors": reactors}, Path.cwd()), speed=1) as digester:
        yield digester


def same_scan(digester, reactor="pilot"):
    """Return a status and a scrape between which no scan has come."""
    for _ in range(200):
        status, scrape = digester.status(reactor), Scrape(digester)
        if status == digester.status(reactor):
            return status, scrape
    raise AssertionError("a scan came between them every time")


def test_metrics_agree_with_the_status(digester):
    digester.request("PUT", "/setpoint", {"value": 8.25})
    status, scrape = same_scan(digester)

    def one(name, **labels):
        return scrape.one(f"digester_{name}", reactor="pilot", **labels)

    assert one("setpoint", signal="vfa", unit="mmol/L") == status["setpoint"] == 8.25
    for name, signal in status["signals"].items():
        assert one("signal", signal=name, unit=signal["unit"]) == signal["value"] > 0
        assert one("signal_good", signal=name) == 1
    assert one("output", unit="1/d") == status["output"] > 0
    assert one("feed", unit="1/d") == status["pump"]["feed"] > 0
    assert (one("output_min"), one("output_max")) == (0, 1.44)
    assert one("law_info", law=status["law"]["kind"]) == 1
    terms = {name: value for name, value in status["law"]["terms"].items() if value is not None}
    assert scrape.by("term", "digester_law_term", reactor="pilot") == terms != {}
    assert "margin" in status["estimates"]["ekf"]
    for name, estimate in status["estimates"]["ekf"].items():
        labels = {"observer": "ekf", "estimate": name, "unit": estimate["unit"]}
        assert one("estimate", **labels) == estimate["value"]
        assert one("estimate_stddev", **labels) == estimate["deviation"]
    states = scrape.by("state", "digester_state", reactor="pilot")
    assert states == {state: state == "auto" for state in get_args(State)}
    assert one("plant_time_seconds") == pytest.approx(status["plant_time"] * 24 * 3600)
    scanned = datetime.fromisoformat(status["scanned_at"]).timestamp()
    assert one("last_scan_timestamp_seconds") == pytest.approx(scanned, abs=0.002)
    assert one("scans_total") >= one("law_steps_total") >= 1
    assert one("loop_stalled") == 0


def test_the_services_own_metrics(digester):
    scrape, server = Scrape(digester), digester.endpoint
    assert scrape.by("server", "digester_opcua_connected") == {server: 1}
    assert scrape.by("server", "digester_link_connected") == {server: 1}
    assert scrape.one("digester_link_sessions_total", server=server) >= 1
    assert scrape.one("digester_opcua_sessions_total", server=server) >= 1
    assert scrape.one("digester_scan_duration_seconds_count", server=server) is not None
    assert scrape.by("version", "digester_build_info") == {__version__: 1}
    assert scrape.one("digester_webhook_failures_total") == 0


def test_a_users_text_stays_text(digester):
    titles = Scrape(digester).by("title", "digester_reactor_info", server=digester.endpoint)
    assert titles == {TITLE: 1, "süd": 1}


def test_a_law_without_a_setpoint_shows_none_and_stop_shows(digester):
    assert Scrape(digester).one("digester_setpoint", reactor="süd") is None
    digester.request("PUT", "/mode", {"mode": "stop"}, "süd")
    digester.wait_until(lambda status: status["output"] == 0, reactor="süd")
    scrape = Scrape(digester)
    assert scrape.by("reactor", "digester_mode", mode="stop") == {"pilot": 0, "süd": 1}
    assert scrape.one("digester_output", reactor="süd") == 0


def test_saturation_shows():
    # This set-point takes far more feed than the pump has.
    table = reactor_table("pi", model=None, pump={"max": 0.05})
    with running(parse_config({"reactors": {"pilot": table}}, Path.cwd())) as digester:
        digester.wait_until(lambda status: status["limit"] == "max" and status["plant_time"] > 2)
        scrape = Scrape(digester)
    assert scrape.one("digester_saturated") == 1
    limits = scrape.by("limit", "digester_limited")
    assert limits == {
        "min": 0,
        "max": 1,
        "rate": 0,
        "guard": 0,
        "restart": 0,
        "ramp": 0,
        "doubt": 0,
    }


def test_a_bad_signal_has_no_value_and_an_alarm(digester):
    def raised(status):
        return "signal.methane" in [alarm["name"] for alarm in status["alarms"]]

    digester.upset("süd", kind="sensor", signal="methane", fault="bad")
    digester.wait_until(raised, reactor="süd")
    # A busy machine may add an alarm of its own, on skipped scans.
    status, scrape = same_scan(digester, "süd")
    names = [alarm["name"] for alarm in status["alarms"]]
    unseen = len(names) + len(status["cleared_alarms"])
    assert set(scrape.by("reactor", "digester_signal", signal="methane")) == {"pilot"}
    assert scrape.by("reactor", "digester_signal_good", signal="methane") == {"pilot": 1, "süd": 0}
    assert scrape.by("alarm", "digester_alarm_active", reactor="süd") == dict.fromkeys(names, 1)
    counts = scrape.by("severity", "digester_alarms", reactor="süd")
    assert counts == {"warning": len(names), "trip": 0}
    assert scrape.one("digester_alarms_unacknowledged", reactor="süd") == unseen

    digester.request("POST", "/alarms/signal.methane/ack", {}, "süd")
    status, scrape = same_scan(digester, "süd")
    others = len(status["alarms"]) + len(status["cleared_alarms"]) - 1
    assert scrape.one("digester_alarms_unacknowledged", reactor="süd") == others

    assert scrape.by("alarm", "digester_alarm_shelved") == {}
    digester.request("POST", "/alarms/signal.methane/shelve", {"duration": "1 h"}, "süd")
    shelved = same_scan(digester, "süd")[1].by("alarm", "digester_alarm_shelved", reactor="süd")
    assert shelved == {"signal.methane": 1}


def documented():
    rows = re.findall(r"^\| `(digester_\w+)` \| (\w+) \|(.*?)\| (.+) \|$", DOCS, re.M)
    return {n: (kind, set(re.findall(r"\w+", labels)), text) for n, kind, labels, text in rows}


def test_the_docs_list_every_metric_as_it_is_served(digester):
    table, served = documented(), {}
    for family in Scrape(digester).families:
        name = family.name + "_total" * (family.type == "counter")
        if name.startswith("digester_"):
            served[name] = (family.type, family.documentation)
            for sample in family.samples:
                assert set(sample.labels) - {"le"} == table[name][1], name
    assert {name: (kind, text) for name, (kind, _, text) in table.items()} == served


def test_rules_and_dashboard_use_only_metrics_and_labels_that_exist():
    table = documented()
    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
    for expression in (item["expr"] for item in (*RULES, *targets)):
        for name, matchers in re.findall(r"(digester_\w+)(?:\{(.*?)\})?", expression):
            assert set(re.findall(r"(\w+)[=!]", matchers)) <= table[name.removesuffix("_bucket")][1]


def test_every_rule_is_documented_and_shown_to_fire():
    rows = re.findall(r"^\| `(Digester\w+)` \| (\w+) \| (\w*) ?\|", DOCS, re.M)
    assert rows == [(r["alert"], r["labels"]["severity"], r.get("for", "")) for r in RULES]
    tests = yaml.safe_load((ROOT / "config/prometheus/alerts.test.yml").read_text("utf-8"))["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    for fires in (True, False):
        tested = {check["alertname"] for check in checks if ("exp_alerts" in check) == fires}
        assert tested == {rule["alert"] for rule in RULES}


def test_the_dashboard_names_each_state_rightly():
    (panel,) = (panel for panel in DASHBOARD["panels"] if panel["title"] == "State")
    codes = dict(re.findall(r'(\d) \* digester_state\{state="(\w+)"', panel["targets"][0]["expr"]))
    shown = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
    assert {code: mapping["text"] for code, mapping in shown.items()} == codes
    assert set(codes.values()) == set(get_args(State))
