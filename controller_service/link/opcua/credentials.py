"""Who we are to a server, and which server we believe."""

import logging
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from asyncua.crypto.truststore import TrustStore
from cryptography import x509

from controller_service.config.opcua import ConnectionSettings
from controller_service.config.text import read_secret
from controller_service.errors import InputError
from controller_service.link.opcua import certificates
from controller_service.link.opcua.certificates import Identity, load_certificate, thumbprint

logger = logging.getLogger(__name__)


class RefusalError(Exception):
    """We will not talk to this server, and the message says why."""


def login_of(settings: ConnectionSettings) -> tuple[str, str] | None:
    """Return the user's name and password, if the config has a user."""
    if not settings.username:
        return None
    what = f"the password for {settings.endpoint}"
    return settings.username, read_secret(what, settings.password_env, settings.password_file)


@dataclass
class Credentials:
    """Loaded at the start, so that a missing file is an error and not an endless retry."""

    settings: ConnectionSettings
    data_dir: Path
    login: tuple[str, str] | None = field(default=None, repr=False)
    identity: Identity | None = field(default=None, repr=False)
    server: x509.Certificate | None = None
    """The server's certificate: the pinned one, or the last that was accepted."""

    @classmethod
    def load(cls, settings: ConnectionSettings, data_dir: Path) -> "Credentials":
        """Read the secrets and certificates. Ours is generated if the config names none."""
        credentials = cls(settings, data_dir, login_of(settings))
        if settings.security == "none":
            return credentials
        if settings.server_certificate:
            credentials.server = load_certificate(settings.server_certificate)
        if settings.trusted and not credentials._trusted_files():
            raise InputError(f"{settings.trusted} is not a folder with .der or .pem certificates")
        for path in credentials._trusted_files():
            load_certificate(path)
        path = settings.certificate or data_dir / "pki" / "client.der"
        if settings.certificate is None and not path.exists():
            certificates.generate(path)
            logger.warning("Generated %s: the OPC UA server must be told to trust it", path)
        credentials.identity = Identity.load(path, settings.private_key or path.with_suffix(".key"))
        return credentials

    def reloaded(self) -> "Credentials":
        fresh = self.load(self.settings, self.data_dir)
        fresh.server = fresh.server or self.server
        return fresh

    def _trusted_files(self) -> list[Path]:
        folder = self.settings.trusted
        return [p for p in folder.glob("*") if p.suffix in (".der", ".pem")] if folder else []

    async def accept(self, shown: x509.Certificate) -> None:
        """Raise `RefusalError` unless the server's certificate is pinned or trusted, and valid."""
        settings, which = self.settings, f"the server's certificate (SHA-1 {thumbprint(shown)})"
        if not shown.not_valid_before_utc <= datetime.now(UTC) <= shown.not_valid_after_utc:
            raise RefusalError(
                f"{which} is valid only from {shown.not_valid_before_utc:%Y-%m-%d} "
                f"to {shown.not_valid_after_utc:%Y-%m-%d}"
            )
        # Read again each time, so that a renewed certificate needs no restart.
        if settings.server_certificate and shown != load_certificate(settings.server_certificate):
            raise RefusalError(f"{which} is not the pinned {settings.server_certificate}")
        if settings.trusted:
            store = TrustStore([settings.trusted], [settings.trusted / "revoked"])
            await store.load()
            if not store.validate(shown):
                raise RefusalError(f"{which} is not trusted by {settings.trusted}")
        self.server = shown
