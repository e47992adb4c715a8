"""Signed and encrypted sessions, against the emulator."""

import asyncio
import json
import shutil
import stat

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyFactory
from asyncua.server import uaprocessor
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.ua.uaerrors import UaError
from cryptography import x509

from controller_service.errors import InputError
from controller_service.link.opcua.certificates import generate, load_certificate
from tests.link.pki import issue
from tests.live import NOWHERE, STEADY, alarm_names, checked, config_table, digester

PINNED = {"security": "encrypt", "server_certificate": "plc.der"}
LOGIN = {"username": "control", "password_file": "password"}


@pytest.fixture(autouse=True)
def files(bench):
    generate(bench.folder / "plc.der")
    (bench.folder / "password").write_text("s3cret\r\n", encoding="utf-16")


def refusal(bench, plant, **opcua):
    service = bench.service(config_table("am2", STEADY, opcua=opcua), plant.url)
    status = service.api.wait(lambda status: "No link" in status["reason"], state="connecting")
    reason = status["reason"]
    assert [alarm["message"] for alarm in status["alarms"]] == [reason]
    service.close()
    assert plant.twin.time == 0  # not one heartbeat got through
    return reason


@pytest.mark.parametrize(
    "opcua",
    [{"security": "sign"}, {"policy": "Aes256Sha256RsaPss", **LOGIN}],
    ids=["sign", "encrypt"],
)
def test_the_loop_closes_over_a_secure_session(bench, opcua, caplog):
    caplog.set_level("DEBUG", "controller_service")
    plant, api = bench.pair(STEADY, opcua={**PINNED, **opcua})
    assert api.days(0.1)["state"] == "auto"
    (connection,) = plant.service.service.connections.values()
    mode = connection.link._link.session.client.security_policy.Mode.name
    assert mode == ("Sign" if "security" in opcua else "SignAndEncrypt")
    assert stat.S_IMODE((bench.folder / "data/pki/client.key").stat().st_mode) == 0o600
    assert "s3cret" not in caplog.text


@pytest.mark.slow
def test_whatever_is_not_as_configured_is_refused_with_its_cause(bench, monkeypatch):
    plant = bench.plant(config_table("am2", STEADY, opcua={**PINNED, **LOGIN}))
    generate(bench.folder / "others" / "other.pem")
    shown = load_certificate(bench.folder / "plc.der").thumbprint
    monkeypatch.setenv("WRONG", "guess")

    cause = refusal(
        bench, plant, **LOGIN, security="encrypt", server_certificate="others/other.pem"
    )
    assert f"{shown}) is not the pinned" in cause
    assert "is not trusted by" in refusal(
        bench, plant, **LOGIN, security="encrypt", trusted="others"
    )
    assert "password" in refusal(bench, plant, **PINNED, username="control", password_env="WRONG")
    assert "it offers: encrypt" in refusal(bench, plant, **{**PINNED, **LOGIN, "security": "sign"})
    assert "it offers: encrypt" in refusal(bench, plant)

    shutil.copy(bench.folder / "plc.der", bench.folder / "others")
    table = config_table("am2", STEADY, opcua={**LOGIN, "security": "encrypt", "trusted": "others"})
    bench.service(table, plant.url).api.wait(state="auto")


@pytest.mark.slow
def test_a_server_without_security_gets_no_session_instead_of_a_weaker_one(bench):
    plant = bench.plant(config_table("am2", STEADY))
    assert 'does not offer security "encrypt"' in refusal(bench, plant, **PINNED)

    async def write_as_admin():
        client = Client(plant.url)
        client.set_user("admin")
        async with client:
            await client.get_node("ns=2;s=BOD").write_value(1.0)

    async def write_a_sensor():
        async with Client(plant.url) as client:
            await client.get_node("ns=2;s=BOD").write_value(ua.Variant(1.0))

    for attempt in (write_as_admin, write_a_sensor):
        with pytest.raises(UaError):
            asyncio.run(attempt())


def problems(bench, plant, **opcua):
    return checked(bench, config_table("am2", STEADY, opcua=opcua), plant.url).problems


def show(plant, monkeypatch, own, *chain):
    """Make the server show these bytes, which asyncua's would not load."""
    create = SecurityPolicyFactory.create

    def showing(factory, peer_certificate):
        policy = create(factory, peer_certificate)
        policy.host_certificate, policy.host_certificate_chain = own, list(chain)
        return policy

    monkeypatch.setattr(SecurityPolicyFactory, "create", showing)
    for endpoint in plant.server.server.iserver.endpoints:
        endpoint.ServerCertificate = b"".join([own, *chain])


def test_a_server_is_trusted_through_its_chain_until_that_is_revoked(bench, monkeypatch):
    root = issue("Root", is_authority=True)
    site = issue("Site", root, is_authority=True)
    (plc := issue("plc", site)).save(bench.folder / "plc.der")
    root.save(bench.folder / "trusted" / "root.der")
    plant = bench.plant(config_table("am2", STEADY, opcua={**PINNED, **LOGIN}))
    trusted = {"security": "encrypt", "trusted": "trusted", **LOGIN}
    assert "lacks 'Site'" in problems(bench, plant, **trusted)[0]
    show(plant, monkeypatch, plc.der, site.der)
    assert problems(bench, plant, **trusted) == problems(bench, plant, **PINNED, **LOGIN) == []
    (bench.folder / "trusted" / "site.crl").write_bytes(site.revoking(plc))
    assert "'plc' is revoked" in refusal(bench, plant, **trusted)


def test_a_loosely_encoded_certificate_serves_a_whole_session(bench, monkeypatch):
    (plc := issue("plc")).save(bench.folder / "plc.der")
    plant = bench.plant(config_table("am2", STEADY, opcua={**PINNED, **LOGIN}))
    (bench.folder / "plc.der").write_bytes(plc.loose)
    with pytest.raises(ValueError, match="EncodedDefault"):
        len(x509.load_der_x509_certificate(plc.loose).extensions)
    show(plant, monkeypatch, plc.loose)
    assert problems(bench, plant, **PINNED, **LOGIN) == []


def test_a_pinned_server_needs_no_open_discovery(bench, monkeypatch):
    plant, opened = bench.plant(config_table("am2", STEADY, opcua=PINNED)), []
    open_channel = uaprocessor.UaProcessor.open_secure_channel

    def noted(processor, header, *rest):
        opened.append(header.SecurityPolicyURI.partition("#")[2])
        return open_channel(processor, header, *rest)

    monkeypatch.setattr(uaprocessor.UaProcessor, "open_secure_channel", noted)
    assert problems(bench, plant, **PINNED) == []
    assert opened == ["Basic256Sha256"]


def test_under_sign_a_password_goes_out_in_clear_only_if_that_is_allowed(bench, monkeypatch):
    signed = {**PINNED, **LOGIN, "security": "sign"}
    plant, wire = bench.plant(config_table("am2", STEADY, opcua=signed)), bytearray()
    receive = OPCUAProtocol.data_received
    monkeypatch.setattr(
        OPCUAProtocol, "data_received", lambda self, data: wire.extend(data) or receive(self, data)
    )
    assert problems(bench, plant, **signed) == []
    for endpoint in plant.server.server.iserver.endpoints:
        for way in endpoint.UserIdentityTokens:
            way.SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
    assert "wants the password unencrypted" in problems(bench, plant, **signed)[0]
    assert b"s3cret" not in wire
    assert problems(bench, plant, **signed, allow_plain_password=True) == []
    assert b"s3cret" in wire


def test_a_user_signs_in_with_a_certificate_under_the_old_policy(bench):
    for name in ("user", "stranger"):
        issue(name).save(bench.folder / f"{name}.der")
    old = {**PINNED, "policy": "Basic256"}
    user, stranger = (
        {"user_certificate": f"{name}.der", "user_key": f"{name}.key"}
        for name in ("user", "stranger")
    )
    plant = bench.plant(table := config_table("am2", STEADY, opcua={**old, **user}))
    report = checked(bench, table, plant.url)
    assert (report.problems, "SHA-1" in report.warnings[0]) == ([], True)
    assert "BadUserAccessDenied" in problems(bench, plant, **old, **stranger)[0]
    assert "it offers: encrypt Basic256)" in problems(bench, plant, **PINNED, **user)[0]


@pytest.mark.slow
def test_a_certificate_that_ends_within_a_month_is_an_alarm(bench):
    done = digester("certificate", "ours.pem", "--days", 20, cwd=bench.folder)
    assert done.returncode == 0
    assert digester("certificate", "ours.pem", cwd=bench.folder).returncode == 2
    ours = {**PINNED, "certificate": "ours.pem", "private_key": "ours.key"}
    table = config_table("am2", STEADY, opcua={**ours, "endpoint": NOWHERE})
    bench.service(table).api.wait(lambda status: "certificate" in alarm_names(status))
    report = json.loads(digester("check", bench.write(table), "--json").stdout)
    assert "client certificate ends on" in report["pilot"]["warnings"][0]


@pytest.mark.parametrize(
    ("opcua", "cause"),
    [
        ({"server_certificate": "absent.der"}, "absent.der: No such file"),
        ({"server_certificate": "password"}, "is not a certificate"),
        ({"certificate": "plc.der", "private_key": "other.key"}, "is not the RSA key of"),
        ({"username": "a", "password_env": "NOT_SET"}, "NOT_SET is empty or not set"),
        ({"server_certificate": None, "trusted": "absent"}, "is not a folder with"),
    ],
)
def test_missing_credentials_stop_the_start(bench, opcua, cause):
    generate(bench.folder / "other.der")
    with pytest.raises(InputError, match=cause):
        bench.service(config_table("am2", {"opcua": PINNED}, opcua=opcua), NOWHERE)
