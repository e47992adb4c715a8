"""Which server is believed: the steps of OPC UA Part 4, 6.1.3, with no network."""

from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from controller_service.config.opcua import ConnectionSettings
from controller_service.errors import InputError
from controller_service.link.opcua.certificates import generate, load_certificate, parse_chain
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.trust import RefusalError
from tests.link.pki import issue

ROOT = issue("Root", is_authority=True)
SITE = issue("Site", ROOT, is_authority=True)
PLC = issue("plc", SITE)


@pytest.fixture
def judge(tmp_path):
    """Put files into the trusted folder. Return why the bytes shown are refused, or None."""

    def judged(files, shown, host="127.0.0.1", **keys):
        for name, data in files.items():
            (path := tmp_path / "trusted" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        settings = ConnectionSettings(
            endpoint=f"opc.tcp://{host}", security="sign", trusted=tmp_path / "trusted", **keys
        )
        try:
            Credentials(settings, tmp_path).accept(parse_chain(shown))
        except RefusalError as error:
            return str(error)
        return None

    return judged


@pytest.mark.parametrize(
    ("files", "shown"),
    [
        ({"root.der": ROOT.der}, PLC.der + SITE.der),
        ({"root.der": ROOT.der}, PLC.der + ROOT.der + SITE.der),
        ({"root.crt": ROOT.pem, "issuers/site.der": SITE.der}, PLC.der),
        ({"chain.PEM": ROOT.pem + SITE.pem}, PLC.der),
        ({"site.cer": SITE.pem.decode().replace("\n", "\r\n").encode("utf-16")}, PLC.der),
        ({"plc.der": PLC.loose}, PLC.loose),
        ({"root.der": ROOT.loose}, PLC.loose + SITE.loose),
    ],
    ids=["sent", "out of order", "issuers", "bundle", "utf-16", "loose", "loose chain"],
)
def test_a_chain_is_followed_to_what_is_trusted(judge, files, shown):
    assert judge(files, shown) is None


def test_a_chain_that_does_not_hold_is_refused(judge):
    files = {"root.der": ROOT.der}
    assert "lacks 'Site'" in judge(files, PLC.der)
    forged = issue("Site", issue("Root", is_authority=True, key="forger"), is_authority=True)
    assert "not trusted" in judge(files, PLC.der + forged.der)
    other_plc = issue("other", ROOT)
    assert "not trusted" in judge(files, issue("plc", other_plc).der + other_plc.der)
    ended = issue("Site", ROOT, is_authority=True, days=-1)
    assert "'Site' is valid only" in judge(files, PLC.der + ended.der)
    assert "is valid only" in judge(files, issue("plc", ROOT, days=-1).der)


def test_an_issuer_completes_a_chain_and_is_not_trusted_for_that(judge):
    files = {"other.der": issue("other").der, "issuers/both.pem": ROOT.pem + SITE.pem}
    assert "not trusted" in judge(files, PLC.der)


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
@pytest.mark.parametrize("name", ["revoked/ca.crl", "revoked/ca.der", "crl/CA.CRL", "ca.crl"])
@pytest.mark.parametrize(("by", "revoked"), [(SITE, PLC), (ROOT, SITE)])
def test_a_revocation_counts_whatever_its_file_is_called(judge, name, encoding, by, revoked):
    files, shown = {"root.der": ROOT.der}, PLC.der + SITE.der
    assert judge({**files, name: by.revoking(issue("other", by), encoding)}, shown) is None
    assert "is revoked by" in judge({**files, name: by.revoking(revoked, encoding)}, shown)


def test_a_list_that_cannot_be_read_is_not_passed_over(judge):
    with pytest.raises(InputError, match=r"ca\.crl is not a revocation list"):
        judge({"site.der": SITE.der, "revoked/ca.crl": SITE.revoking(PLC)[:-9]}, PLC.der)


def test_an_authoritys_other_plc_is_refused_by_host_or_by_uri(judge):
    files, boiler = {"site.der": SITE.der}, issue("boiler", SITE, host="boiler.example")
    refusal = judge(files, boiler.der)
    assert "is for boiler.example, not for 127.0.0.1" in refusal
    assert 'application_uri = "urn:boiler"' in refusal
    assert judge(files, boiler.der, host="Boiler.Example") is None
    assert judge(files, boiler.der, application_uri="urn:boiler") is None
    assert "is for urn:plc, not for urn:boiler" in judge(
        files, PLC.der, application_uri="urn:boiler"
    )


def test_our_certificate_suits_a_plc_whose_clock_is_months_behind(tmp_path):
    generate(tmp_path / "ours.der", days=20)
    fields, now = load_certificate(tmp_path / "ours.der").fields, datetime.now(UTC)
    assert fields.not_valid_before_utc < now - timedelta(300)
    assert round((fields.not_valid_after_utc - now) / timedelta(1)) == 20
