"""Application certificates: reading them, and making them."""

import hashlib
import ipaddress
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from controller_service.errors import InputError
from controller_service.files import drafting, write_private

LIFETIME = 5 * 365
"""Days. asyncua's own 365 would end in the middle of somebody's holiday."""


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """Return the SHA-1 thumbprint by which a PLC's tools show a certificate."""
    return hashlib.sha1(der(certificate), usedforsecurity=False).hexdigest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def load_certificate(path: Path) -> x509.Certificate:
    """Read PEM or DER, whatever the file is called."""
    data = _read(path)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificate(data)
        return x509.load_der_x509_certificate(data)
    except ValueError:
        raise InputError(f"{path} is not a certificate in PEM or DER") from None


@dataclass(frozen=True)
class Identity:
    """A certificate with its key."""

    certificate: x509.Certificate
    key: bytes
    """In DER."""
    uri: str
    """The application URI that the certificate is for."""

    @classmethod
    def load(cls, certificate_path: Path, key_path: Path) -> "Identity":
        """Read both files, and check that they belong together."""
        certificate, data = load_certificate(certificate_path), _read(key_path)
        try:
            if b"-----BEGIN" in data:
                key = serialization.load_pem_private_key(data, None)
            else:
                key = serialization.load_der_private_key(data, None)
        except (ValueError, TypeError):
            raise InputError(f"{key_path} is not an unencrypted key in PEM or DER") from None
        if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
            raise InputError(f"{key_path} is not the RSA key of {certificate_path}")
        uris = [
            uri
            for extension in certificate.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
        ]
        if not uris:
            raise InputError(
                f"{certificate_path} names no application URI, which OPC UA requires; "
                "`digester certificate` makes one that does"
            )
        key_bytes = key.private_bytes(
            serialization.Encoding.DER,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        return cls(certificate, key_bytes, uris[0])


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
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, "digester-control", {}, names, uses, days
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_private(key_path, cert_gen.dump_private_key_as_pem(key))
    pem = path.suffix in (".pem", ".crt")
    encoding = serialization.Encoding.PEM if pem else serialization.Encoding.DER
    with drafting(path) as draft:
        draft.write_bytes(certificate.public_bytes(encoding))
    return key_path
