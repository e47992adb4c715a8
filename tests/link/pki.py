"""Certificates and revocation lists, as a plant's authority would issue them."""

import ipaddress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding

NOW, DAY = datetime.now(UTC), timedelta(1)


@cache
def _key(name):
    return rsa.generate_private_key(65537, 2048)


@dataclass
class Issued:
    fields: x509.Certificate
    key: rsa.RSAPrivateKey
    signer: rsa.RSAPrivateKey

    @property
    def der(self):
        return self.fields.public_bytes(Encoding.DER)

    @property
    def pem(self):
        return self.fields.public_bytes(Encoding.PEM)

    @property
    def loose(self):
        """As Siemens has it: with `critical FALSE` spelt out, which DER forbids."""
        strict = self.fields.tbs_certificate_bytes
        odd = strict.replace(bytes.fromhex("0603551d130101ff"), bytes.fromhex("0603551d13010100"))
        assert odd != strict
        signature = self.signer.sign(odd, padding.PKCS1v15(), hashes.SHA256())
        return self.der.replace(strict, odd).replace(self.fields.signature, signature)

    def save(self, path):
        """With its key beside it."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.der)
        plain = serialization.NoEncryption()
        key = self.key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, plain)
        path.with_suffix(".key").write_bytes(key)

    def revoking(self, other, encoding=Encoding.DER):
        entry = x509.RevokedCertificateBuilder(other.fields.serial_number, NOW - DAY).build()
        builder = x509.CertificateRevocationListBuilder(self.fields.subject, NOW - DAY, NOW + DAY)
        signed = builder.add_revoked_certificate(entry).sign(self.key, hashes.SHA256())
        return signed.public_bytes(encoding)


def issue(name, by=None, is_authority=False, host="127.0.0.1", days=900, key=None):
    key, subject = _key(key or name), x509.Name.from_rfc4514_string(f"CN={name}")
    issuer, signer = (by.fields.subject, by.key) if by else (subject, key)
    serial, dates = x509.random_serial_number(), (NOW - 9 * DAY, NOW + days * DAY)
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), serial, *dates)
    builder = builder.add_extension(x509.BasicConstraints(is_authority, None), True)
    if not is_authority:
        is_ip = host[0].isdigit()
        where = x509.IPAddress(ipaddress.ip_address(host)) if is_ip else x509.DNSName(host)
        names = [x509.UniformResourceIdentifier(f"urn:{name}"), where]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    return Issued(builder.sign(signer, hashes.SHA256()), key, signer)
