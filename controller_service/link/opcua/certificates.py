"""Application certificates: reading them, and making them."""

import base64
import hashlib
import ipaddress
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

import asn1crypto.parser
import asn1crypto.x509
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from controller_service.common.files import drafting, write_private
from controller_service.errors import InputError

LIFETIME = 5 * 365
"""Days. asyncua's own 365 would end in the middle of somebody's holiday."""
BACKDATED = 365
"""Days. A PLC whose clock is behind refuses a certificate that begins today."""
_LARGEST_FILE = 2**24
_PEM = re.compile(rb"-----BEGIN (?:X509 )?CERTIFICATE-----([^-]*)-----END")

E = TypeVar("E", bound=x509.ExtensionType)


@dataclass(frozen=True)
class Certificate:
    """A certificate as it is on the wire, and what it says."""

    der: bytes
    fields: x509.Certificate = field(compare=False)
    signed_part: bytes = field(compare=False, repr=False)

    @classmethod
    def parse(cls, der: bytes) -> "Certificate":
        """Raises `ValueError` if it is none.

        Siemens spells out defaults that DER leaves out, and `cryptography` refuses those. The
        fields are then read from a strict copy. Signatures and pins go by the bytes as they came.
        """
        try:
            fields = x509.load_der_x509_certificate(der)
            len(fields.extensions)  # they are parsed only when asked for
            return cls(der, fields, fields.tbs_certificate_bytes)
        except (ValueError, x509.InvalidVersion, x509.DuplicateExtension):
            pass
        try:
            loose = asn1crypto.x509.Certificate.load(der, strict=True)
            signed_part = loose["tbs_certificate"].dump()
            fields = x509.load_der_x509_certificate(loose.dump(force=True))
            len(fields.extensions)
        except (TypeError, LookupError, x509.InvalidVersion, x509.DuplicateExtension) as error:
            raise ValueError(str(error)) from None
        return cls(der, fields, signed_part)

    @property
    def thumbprint(self) -> str:
        """The SHA-1 by which a PLC's tools show it."""
        return hashlib.sha1(self.der, usedforsecurity=False).hexdigest()

    def extension(self, kind: type[E]) -> E | None:
        return next((e.value for e in self.fields.extensions if isinstance(e.value, kind)), None)

    def names(self, *kinds: type[x509.GeneralName]) -> list[str]:
        """Return its alternative names of these kinds."""
        names = self.extension(x509.SubjectAlternativeName) or ()
        return [str(name.value) for name in names if isinstance(name, kinds)]


def parse_chain(data: bytes) -> list[Certificate]:
    """Return the certificates in PEM or DER, one after the other. Raises `ValueError` if none."""
    if b"-----BEGIN" in data:
        data = b"".join(base64.b64decode(text) for text in _PEM.findall(data))
    chain: list[Certificate] = []
    while data.strip(b"\0\r\n") or not chain:
        length = asn1crypto.parser.peek(data)
        chain.append(Certificate.parse(data[:length]))
        data = data[length:]
    return chain


def read_file(path: Path) -> bytes:
    """PEM that Windows has saved as UTF-16 comes back as ASCII."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is too large for a certificate, a key or a revocation list")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    narrow = data.replace(b"\0", b"")
    return narrow if b"-----BEGIN" in narrow else data


def load_chain(path: Path) -> list[Certificate]:
    """Read PEM or DER, whatever the file is called."""
    try:
        return parse_chain(read_file(path))
    except ValueError:
        raise InputError(f"{path} is not a certificate in PEM or DER") from None


def load_certificate(path: Path) -> Certificate:
    """Return a file's own certificate, and none of the authorities that come with it."""
    chain = load_chain(path)
    issuers = {c.fields.issuer for c in chain if c.fields.issuer != c.fields.subject}
    return next((c for c in chain if c.fields.subject not in issuers), chain[0])


@dataclass(frozen=True)
class Identity:
    """A certificate with its key."""

    certificate: Certificate
    key: rsa.RSAPrivateKey
    chain: list[Certificate]
    """The authorities that came in its file."""

    @classmethod
    def load(cls, certificate_path: Path, key_path: Path, needs_uri: bool = True) -> "Identity":
        """Read both files, and check that they belong together."""
        certificate, data = load_certificate(certificate_path), read_file(key_path)
        try:
            if b"-----BEGIN" in data:
                key = serialization.load_pem_private_key(data, None)
            else:
                key = serialization.load_der_private_key(data, None)
        except (ValueError, TypeError):
            raise InputError(f"{key_path} is not an unencrypted key in PEM or DER") from None
        public = certificate.fields.public_key()
        if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != public:
            raise InputError(f"{key_path} is not the RSA key of {certificate_path}")
        if needs_uri and not certificate.names(x509.UniformResourceIdentifier):
            raise InputError(
                f"{certificate_path} names no application URI, which OPC UA requires; "
                "`digester certificate` makes one that does"
            )
        return cls(certificate, key, [c for c in load_chain(certificate_path) if c != certificate])

    @property
    def uri(self) -> str:
        """The application URI that the certificate is for."""
        return self.certificate.names(x509.UniformResourceIdentifier)[0]


def generate(path: Path, hosts: Iterable[str] = (), days: int = LIFETIME) -> Path:
    """Write a self-signed certificate, in PEM if `path` ends so; return the path of its key."""
    key_path, machine = path.with_suffix(".key"), socket.gethostname()
    names: list[x509.GeneralName] = [
        x509.UniformResourceIdentifier(f"urn:{machine}:digester-control")
    ]
    for host in dict.fromkeys([machine, *hosts]):
        try:
            names.append(x509.IPAddress(ipaddress.ip_address(host)))
        except ValueError:
            names.append(x509.DNSName(host.encode("idna").decode()))
    key = cert_gen.generate_private_key()
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    made = cert_gen.generate_self_signed_app_certificate(
        key, "digester-control", {}, names, uses, days
    )
    certificate = x509.CertificateBuilder(
        issuer_name=made.issuer,
        subject_name=made.subject,
        public_key=key.public_key(),
        serial_number=made.serial_number,
        not_valid_before=made.not_valid_before_utc - timedelta(BACKDATED),
        not_valid_after=made.not_valid_after_utc,
        extensions=list(made.extensions),
    ).sign(key, hashes.SHA256())
    path.parent.mkdir(parents=True, exist_ok=True)
    write_private(key_path, cert_gen.dump_private_key_as_pem(key))
    pem = path.suffix in (".pem", ".crt")
    encoding = serialization.Encoding.PEM if pem else serialization.Encoding.DER
    with drafting(path) as draft:
        draft.write_bytes(certificate.public_bytes(encoding))
    return key_path
