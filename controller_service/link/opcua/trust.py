"""Whether a server's certificate is to be believed (OPC UA Part 4, 6.1.3)."""

import ipaddress
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from controller_service.errors import InputError
from controller_service.link.opcua.certificates import Certificate, load_chain, read_file

_CERTIFICATES = (".der", ".pem", ".crt", ".cer")
_LIST_FOLDERS = ("revoked", "crl")
_PEM_LIST = re.compile(rb"-----BEGIN X509 CRL-----[^-]*-----END X509 CRL-----")
_LONGEST_CHAIN = 8


class RefusalError(Exception):
    """We will not talk to this server, and the message says why."""


@dataclass(frozen=True)
class TrustFolder:
    """The config's `trusted`."""

    path: Path
    trusted: list[Certificate]
    issuers: list[Certificate]
    """Authorities that complete a chain, and are not trusted by themselves."""
    revocations: dict[Path, list[x509.CertificateRevocationList]]

    @classmethod
    def load(cls, path: Path) -> "TrustFolder":
        """Raises `InputError`: a revocation list that cannot be read is never passed over."""
        trusted, issuers = (
            [c for file in _files(folder, _CERTIFICATES) for c in load_chain(file)]
            for folder in (path, path / "issuers")
        )
        if not trusted:
            raise InputError(f"{path} is not a folder with .der or .pem certificates")
        lists = [*_files(path, (".crl",)), *_files(path / "issuers", (".crl",))]
        for folder in _LIST_FOLDERS:
            lists += _files(path / folder, (".crl", *_CERTIFICATES))
        return cls(path, trusted, issuers, {file: _load_lists(file) for file in lists})

    def check(self, shown: Sequence[Certificate]) -> None:
        """Raise `RefusalError` unless the first is trusted. The others may complete its chain."""
        known = [*self.trusted, *self.issuers, *shown[1:_LONGEST_CHAIN]]
        # An authority that was renewed is there twice, so the one that is in date comes first.
        known.sort(key=lambda each: not _is_in_date(each))
        chain = [shown[0]]
        while issuer := next((c for c in known if c not in chain and _has_issued(c, chain)), None):
            chain.append(issuer)
        anchor = next((n for n, each in enumerate(chain) if each in self.trusted), None)
        if anchor is None:
            last = chain[-1].fields
            lacks = "" if last.issuer == last.subject else f", which lacks {_name(last.issuer)}"
            raise RefusalError(f"{described(shown[0])} is not trusted by {self.path}{lacks}")
        for authority in chain[1 : anchor + 1]:
            check_dates(authority, f"the authority {_name(authority.fields.subject)}")
        for each in chain:
            for file, lists in self.revocations.items():
                if any(_revokes(revocations, each.fields) for revocations in lists):
                    raise RefusalError(f"{_name(each.fields.subject)} is revoked by {file}")


def described(shown: Certificate) -> str:
    return f"the server's certificate (SHA-1 {shown.thumbprint})"


def check_dates(certificate: Certificate, what: str) -> None:
    if not _is_in_date(certificate):
        fields = certificate.fields
        raise RefusalError(
            f"{what} is valid only from {fields.not_valid_before_utc:%Y-%m-%d} "
            f"to {fields.not_valid_after_utc:%Y-%m-%d}"
        )


def check_uri(shown: Certificate, wanted: str) -> None:
    if wanted not in (uris := shown.names(x509.UniformResourceIdentifier)):
        raise RefusalError(
            f"{described(shown)} is for {' and '.join(uris) or 'no URI'}, not for {wanted}"
        )


def check_host(shown: Certificate, host: str) -> None:
    """An authority signs many PLCs, so its word does not say that this is the one meant."""
    hosts = shown.names(x509.DNSName, x509.IPAddress)
    if _plain_host(host) not in map(_plain_host, hosts):
        uri = next(iter(shown.names(x509.UniformResourceIdentifier)), None)
        remedy = f'set application_uri = "{uri}"' if uri else "pin it with server_certificate"
        raise RefusalError(
            f"{described(shown)} is for {' and '.join(hosts) or 'no host'}, not for {host}; "
            f"if this is the PLC that you mean, {remedy}"
        )


def _plain_host(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return host.lower().rstrip(".")


def _files(folder: Path, suffixes: Sequence[str]) -> Iterator[Path]:
    for path in sorted(folder.glob("*")):
        if path.suffix.lower() in suffixes and not path.name.startswith(".") and not path.is_dir():
            yield path


def _load_lists(path: Path) -> list[x509.CertificateRevocationList]:
    data = read_file(path)
    try:
        found = [x509.load_pem_x509_crl(text) for text in _PEM_LIST.findall(data)]
        return found or [x509.load_der_x509_crl(data)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} is not a revocation list in PEM or DER") from None


def _revokes(revocations: x509.CertificateRevocationList, fields: x509.Certificate) -> bool:
    """A list counts even when it is out of date: what it has revoked stays revoked."""
    serials = (entry.serial_number for entry in revocations)
    return revocations.issuer == fields.issuer and fields.serial_number in serials


def _name(name: x509.Name) -> str:
    common = name.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return repr(common[0].value if common else name.rfc4514_string())


def _is_in_date(certificate: Certificate) -> bool:
    fields = certificate.fields
    return fields.not_valid_before_utc <= datetime.now(UTC) <= fields.not_valid_after_utc


def _has_issued(issuer: Certificate, chain: Sequence[Certificate]) -> bool:
    """Tell whether it has signed the last of the chain, and had the right to."""
    rights, usage = issuer.extension(x509.BasicConstraints), issuer.extension(x509.KeyUsage)
    if issuer.fields.subject != chain[-1].fields.issuer or not (rights and rights.ca):
        return False
    if rights.path_length is not None and rights.path_length < len(chain) - 1:
        return False
    return (usage is None or usage.key_cert_sign) and _has_signed(issuer, chain[-1])


def _has_signed(issuer: Certificate, signed: Certificate) -> bool:
    """`cryptography`'s own check would take the strict copy of a loosely encoded certificate."""
    try:
        key, fields = issuer.fields.public_key(), signed.fields
        method, digest = fields.signature_algorithm_parameters, fields.signature_hash_algorithm
        if digest is None or digest.name == "md5":
            return False
        if isinstance(key, rsa.RSAPublicKey) and isinstance(method, padding.AsymmetricPadding):
            key.verify(fields.signature, signed.signed_part, method, digest)
        elif isinstance(key, ec.EllipticCurvePublicKey) and isinstance(method, ec.ECDSA):
            key.verify(fields.signature, signed.signed_part, method)
        else:
            return False
    except (InvalidSignature, UnsupportedAlgorithm, ValueError):
        return False
    return True
