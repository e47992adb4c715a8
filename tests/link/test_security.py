"""Signed and encrypted sessions, against the emulator."""

import asyncio
import json
import shutil
import stat

import pytest
from asyncua import Client, ua
from asyncua.crypto import cert_gen
from asyncua.ua.uaerrors import UaError
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from controller_service.errors import InputError
from controller_service.link.opcua.certificates import der, generate, load_certificate, thumbprint
from tests.live import NOWHERE, STEADY, alarm_names, config_table, digester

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
    mode = connection.link.session.client.security_policy.Mode.name
    assert mode == ("Sign" if "security" in opcua else "SignAndEncrypt")
    assert stat.S_IMODE((bench.folder / "data/pki/client.key").stat().st_mode) == 0o600
    assert "s3cret" not in caplog.text


def test_whatever_is_not_as_configured_is_refused_with_its_cause(bench, monkeypatch):
    plant = bench.plant(config_table("am2", STEADY, opcua={**PINNED, **LOGIN}))
    generate(bench.folder / "others" / "other.pem")
    shown = thumbprint(load_certificate(bench.folder / "plc.der"))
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


def test_a_server_is_trusted_through_its_authority(bench):
    authority_key, key = cert_gen.generate_private_key(), cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier("urn:plc")]
    authority = cert_gen.generate_self_signed_app_certificate(authority_key, "CA", {}, names, [])
    uses = [ExtendedKeyUsageOID.SERVER_AUTH]
    request = cert_gen.generate_app_certificate_signing_request(key, "PLC", {}, names, uses)
    signed = cert_gen.sign_certificate_request(request, authority, authority_key)
    (bench.folder / "plc.der").write_bytes(der(signed))
    (bench.folder / "plc.key").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (bench.folder / "trusted").mkdir()
    (bench.folder / "trusted" / "ca.der").write_bytes(der(authority))
    plant = bench.plant(config_table("am2", STEADY, opcua=PINNED))
    table = config_table("am2", STEADY, opcua={"security": "encrypt", "trusted": "trusted"})
    assert bench.service(table, plant.url).api.days(0.05)["state"] == "auto"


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
