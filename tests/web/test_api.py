import csv
import io
import logging
import socket
import ssl
import stat
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
from pytest import approx

from controller_service.config.service import Address, ServiceSettings
from controller_service.errors import InputError
from controller_service.link.opcua.certificates import generate
from controller_service.web import schemas, server
from controller_service.web.auth import operator_token
from tests.live import NOWHERE, PILOT, STEADY, TOKEN, Api, Bench, config_table
from tests.waiting import until

READER, ANNA = "a-token-that-only-reads", "a-token-that-is-annas"
LAB = {"signals": {"vfa": {"manual": True, "unit": "mg/L", "expires": "2 d"}}}


def tokens(folder):
    for name, secret in (("reader", READER), ("anna", ANNA)):
        (folder / name).write_text(secret + "\n")
    return {"reader": {"file": "reader"}, "anna": {"rights": "operate", "file": "anna"}}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("api"))
    service = {"tokens": tokens(bench.folder), "allowed_hosts": ["Digester.example"]}
    table = config_table("am2", STEADY, LAB, service=service, volume="1 m3", scan="0.05 s")
    table["reactors"]["pilot"]["signals"]["bod"]["setpoint_range"] = [5, 90]
    yield bench.service(table, bench.plant(table).url)
    bench.close()


@pytest.fixture
def api(shared):
    law = {"signal": "bod", "setpoint": 20, "beta_min": 0.017, "beta_max": 0.06, "adaptation": None}
    shared.api.change("law", kind="adaptive_gain", **law)
    shared.api.change("mode", mode="auto")
    shared.api.wait(state="auto")
    return shared.api


def test_the_status_is_as_its_schema_says(api):
    status = schemas.Status.model_validate(api.status())
    assert (status.signals["bod"].unit, status.signals["bod"].quality) == ("mmol/L", "good")
    assert status.signals["vfa"].plant_factor == approx(1 / 60.052)


def test_a_setpoint_may_carry_its_unit_and_curl_need_not_name_the_type(api):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    response = api.put(f"{PILOT}/setpoint", content='{"value": "1200 mg/L"}', headers=form)
    assert response.json()["setpoint"] == approx(1200 / 60.052)


def test_manual_takes_a_flow(api):
    api.change("mode", mode="manual", output="25 L/h")
    assert api.wait(state="manual")["output"] == approx(25 * 24 / 1000)


def test_the_law_is_retuned_key_by_key_or_switched(api):
    assert api.change("law", adaptation=0.1)["law"]["parameters"]["beta_max"] == 0.06
    assert api.change("law", adaptation=None)["law"]["parameters"]["adaptation"] == 0.5
    law = api.change("law", kind="pi", parameters={"gain": 0.01, "integral_time": "12 h"})["law"]
    assert (law["kind"], law["signal"], law["parameters"]["integral_time"]) == ("pi", "bod", 0.5)
    assert api.change("law", kind="constant", output=0.5)["setpoint"] is None
    assert "has no set-point" in api.put(f"{PILOT}/setpoint", json={"value": 3}).text


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("setpoint", '{"value": NaN}', "finite"),
        ("setpoint", '{"value": 1e999}', "finite"),
        ("setpoint", '{"value": true}', "value"),
        ("setpoint", '{"value": -1}', "greater than 0"),
        ("setpoint", '{"value": 95}', "from 5 to 90 mmol/L"),
        ("setpoint", '{"value": 80}', "it can be held from 0 to 64.3 mmol/L"),
        ("setpoint", '{"value": "3 h"}', "give one such as mmol/L"),
        ("setpoint", '{"value": "9 m**9**9**9"}', "not a unit"),
        ("setpoint", '{"valeu": 15}', "valeu"),
        ("setpoint", '{"value": 15, "note": "\\ud800"}', "note"),
        ("setpoint", '{"value": ', "JSON"),
        ("mode", '{"mode": "on"}', "shadow"),
        ("mode", '{"mode": "manual", "output": 9}', "from 0 to 1.44"),
        ("mode", '{"mode": "manual", "output": -0.1}', "from 0 to 1.44"),
        ("law", '{"kind": "adaptiv_gain"}', "did you mean 'adaptive_gain'"),
        ("law", '{"adaption": 1}', "did you mean 'adaptation'"),
        ("law", '{"\\ud800": 1}', ""),
        ("law", '{"kind": "\\ud800"}', "kind"),
        ("law", '{"signal": "\\ud800", "setpoint": 3}', "signal"),
        ("law", '{"signal": [], "setpoint": "3 g/L"}', "signal"),
        ("law", '{"adaptation": NaN}', "finite"),
        ("law", '{"adaptation": 1' + "0" * 400 + "}", "finite"),
        ("law", '{"beta_min": 1}', "below beta_max"),
        ("law", '{"setpoint": 80}', "it can be held"),
        ("law", '{"signal": "vfa"}', "setpoint: is required"),
        ("law", '{"kind": "pi"}', "gain"),
        ("signals/bod", '{"value": 3}', "manual = true"),
        ("signals/vfa", '{"value": 3, "sampled_at": "2999-01-01T00:00:00Z"}', "future"),
        (
            "signals/vfa",
            '{"value": 3, "sampled_at": "0001-01-01T00:00:00+14:00"}',
            "is the year right?",
        ),
        ("signals/vfa", '{"value": 3, "sampled_at": "2026-01-01T00:00:00"}', "offset from UTC"),
    ],
)
def test_a_bad_value_is_422_with_its_cause_and_changes_nothing(api, route, body, cause):
    def settings():
        status, trail = api.status(), api.get(f"{PILOT}/events?audit=true&limit=1").json()
        return status["mode"], status["law"]["parameters"], trail

    before = settings()
    response = api.put(f"{PILOT}/{route}", content=body)
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert settings() == before


def test_a_lab_result_is_entered_with_its_sampling_time_and_its_alarm_acknowledged(api):
    assert "signal.vfa" not in {alarm["name"] for alarm in api.status()["alarms"]}
    taken = datetime.now(UTC) - timedelta(days=400)
    api.change("signals/vfa", value="300 mg/L", sampled_at=taken.isoformat())
    api.wait(lambda s: "signal.vfa" in {alarm["name"] for alarm in s["alarms"]})
    taken = datetime.now(UTC) - timedelta(hours=6)
    api.change("signals/vfa", value="600.52 mg/L", sampled_at=taken.isoformat())
    status = api.wait(lambda s: "signal.vfa" not in {alarm["name"] for alarm in s["alarms"]})
    assert status["signals"]["vfa"]["value"] == approx(10)
    assert status["signals"]["vfa"]["age"] >= 0.25
    assert "signal.vfa" in {alarm["name"] for alarm in status["cleared_alarms"]}
    status = api.post(f"{PILOT}/alarms/signal.vfa/ack").json()
    assert "signal.vfa" not in {alarm["name"] for alarm in status["cleared_alarms"]}
    assert api.post(f"{PILOT}/alarms/signal.vfa/ack").status_code == 404


def test_rights_and_the_audit_trail(shared, api, caplog):
    caplog.set_level(logging.DEBUG, "controller_service")
    change = {"value": 17, "note": '=HYPERLINK("x")'}
    for token, read, write in (
        (None, 200, 401),
        ("wrong", 401, 401),
        (READER, 200, 403),
        (ANNA, 200, 200),
    ):
        with Api(shared.url, token) as client:
            assert client.get(PILOT).status_code == read
            assert client.put(f"{PILOT}/setpoint", json=change).status_code == write
    last = api.get(f"{PILOT}/events?audit=true&limit=1").json()[0]
    assert (last["who"], last["old"], last["new"], last["note"]) == ("anna", 20, 17, change["note"])
    assert datetime.now(UTC) - datetime.fromisoformat(last["time"]) < timedelta(minutes=5)
    (row,) = csv.DictReader(
        io.StringIO(api.get(f"{PILOT}/events?audit=true&limit=1&format=csv").text)
    )
    assert row["note"] == "'" + change["note"]
    assert "by anna" in caplog.text
    assert not any(secret in caplog.text for secret in (ANNA, READER, TOKEN))


def test_a_reader_may_preview_but_not_reach_a_change_by_that_name(shared):
    with Api(shared.url, READER) as reader:
        assert reader.put(f"{PILOT}/signals/preview", json={"value": 1}).status_code == 403


def test_a_stop_may_say_that_its_output_is_zero(api):
    assert api.change("mode", mode="stop", output=0)["mode"] == "stop"


def test_a_missing_token_is_told_before_anything_else(shared):
    with Api(shared.url, None) as client:
        response = client.put("/api/v1/reactors/nobody/mode", content="{")
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:1", 200), ("[::1]:80", 200), ("digester.example", 200), ("evil.example", 400)]
    + [(host, 400) for host in ("127.0.0.1.evil.example", "localhost@evil.example", "")],
)
def test_the_host_header_is_checked(api, host, code):
    assert api.get(PILOT, headers={"Host": host}).status_code == code


def test_a_large_body_is_refused_with_or_without_its_length(api):
    large = b'{"value": 15, "note": "' + b"x" * 70_000 + b'"}'
    for content in (large, iter([large[:40_000], large[40_000:]])):
        assert api.put(f"{PILOT}/setpoint", content=content).status_code == 413


def test_history_by_range_thinned_and_as_csv(api):
    rows = until(lambda: len(found := api.get(f"{PILOT}/history").json()) > 20 and found)
    schemas.HistoryRow.model_validate(rows[0])
    span = {"start": rows[5]["time"], "end": rows[15]["time"]}
    assert api.get(f"{PILOT}/history", params=span).json() == rows[5:16]
    thinned = api.get(f"{PILOT}/history", params={**span, "points": 3}).json()
    assert [thinned[0], thinned[-1], len(thinned) <= 3] == [rows[5], rows[15], True]
    text = api.get(f"{PILOT}/history", params=span, headers={"Accept": "text/csv"}).text
    assert [float(row["bod"]) for row in csv.DictReader(io.StringIO(text))] == [
        r["bod"] for r in rows[5:16]
    ]
    assert api.get(f"{PILOT}/history?start=100&end=200").json() == []
    for query in (
        "start=200&end=100",
        "start=0",
        "points=1",
        "points=10001",
        "start=soon",
        "from=1",
    ):
        assert api.get(f"{PILOT}/history?{query}").status_code == 422


@pytest.mark.slow
def test_a_preview_changes_nothing_and_warns_past_the_fold(shared, api):
    with Api(shared.url, READER) as reader:
        mild = reader.post(f"{PILOT}/preview", json={"setpoint": 15, "days": 20}).json()
        harsh = reader.post(f"{PILOT}/preview", json={"output": 1.4, "days": 20}).json()
        assert reader.post(f"{PILOT}/preview", json={}).status_code == 422
    assert mild["series"]["bod"]["median"][-1] == approx(15, rel=0.05)
    assert (mild["warning"], bool(harsh["warning"])) == (None, True)
    assert api.status()["setpoint"] == 20


def test_the_curve_ends_at_the_fold_and_only_a_demo_can_be_upset(api):
    assert api.get(f"{PILOT}/curve").json()["fold"] == approx(1.071851, rel=1e-6)
    assert api.post(f"{PILOT}/upset", json={"kind": "toxic"}).status_code == 404


def test_idle_and_slow_clients_keep_neither_the_loop_nor_an_operator_out(shared, api, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 40)
    address = ("127.0.0.1", urlsplit(shared.url).port)
    with ExitStack() as stack:
        idlers = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(100)]
        idlers[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: loc")
        with Api(shared.url) as operator:
            operator.change("setpoint", value=19)
            assert operator.days(0.05)["state"] == "auto"
        assert idlers[0].recv(1) == b""
    monkeypatch.setattr(server, "HEADER_TIMEOUT", 0.1)
    with socket.create_connection(address, 30) as slow:
        slow.sendall(b"GET /healthz HTTP/1.1\r\nHost: loc")
        assert slow.recv(1) == b""


def test_off_loopback_reads_need_a_token_too(bench, monkeypatch):
    # The service believes itself open to the network; the socket stays on loopback.
    monkeypatch.setattr(Address, "is_loopback", False)
    url = bench.service(config_table(service={"tokens": tokens(bench.folder)}), NOWHERE).url
    with Api(url, None) as stranger, Api(url, READER) as reader:
        for route in (PILOT, f"{PILOT}/history", f"{PILOT}/events", "/api/v1/reactors", "/metrics"):
            assert (stranger.get(route).status_code, reader.get(route).status_code) == (401, 200)
        assert stranger.get("/healthz").status_code == stranger.get("/").status_code == 200
        assert "pilot" not in stranger.get("/readyz").text


@pytest.mark.parametrize(
    ("listen", "private"),
    [("127.0.0.2:1", True), ("[::1]:1", True), ("0.0.0.0:1", False), ("plc:1", False)],
)
def test_which_addresses_are_loopback(listen, private):
    assert Address.parse(listen).is_loopback == private


def test_tls(bench):
    generate(bench.folder / "web.pem", ["127.0.0.1"])
    tls = {"tls_certificate": "web.pem", "tls_key": "web.key"}
    service = bench.service(config_table(service=tls), NOWHERE)
    trusting = ssl.create_default_context(cafile=bench.folder / "web.pem")
    with Api(service.url, verify=trusting) as client:
        assert service.url.startswith("https://")
        assert client.change("setpoint", value=15)["setpoint"] == 15
    service.close()
    with pytest.raises(InputError, match="not a matching PEM pair"):
        bench.service(config_table(service={**tls, "tls_key": "web.pem"}), NOWHERE)


def test_a_token_is_generated_once_and_kept_private(tmp_path, monkeypatch):
    monkeypatch.delenv("DIGESTER_TOKEN", raising=False)
    settings = ServiceSettings(data_dir=tmp_path)
    first = operator_token(settings)
    assert len(first) >= 32
    assert operator_token(settings) == first == (tmp_path / "token").read_text().strip()
    assert stat.S_IMODE((tmp_path / "token").stat().st_mode) == 0o600
