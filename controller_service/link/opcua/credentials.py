"""Who we are to a server, and which server we believe."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from controller_service.config.opcua import ConnectionSettings
from controller_service.config.text import read_secret
from controller_service.link.opcua import certificates, trust
from controller_service.link.opcua.certificates import Certificate, Identity, load_certificate

logger = logging.getLogger(__name__)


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
    user: Identity | None = field(default=None, repr=False)
    server: Certificate | None = None
    """The server's certificate: the pinned one, or the last that was accepted."""

    @classmethod
    def load(cls, settings: ConnectionSettings, data_dir: Path) -> "Credentials":
        """Read the secrets and certificates. Ours is generated if the config names none."""
        credentials = cls(settings, data_dir, login_of(settings))
        if settings.security == "none":
            return credentials
        credentials.server = credentials.pinned()
        if settings.trusted:
            trust.TrustFolder.load(settings.trusted)
        if settings.user_certificate and settings.user_key:
            credentials.user = Identity.load(
                settings.user_certificate, settings.user_key, needs_uri=False
            )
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

    def pinned(self) -> Certificate | None:
        """Read again each time, as `trusted` is, so that a renewed certificate needs no restart."""
        path = self.settings.server_certificate
        return load_certificate(path) if path else None

    def accept(self, shown: Sequence[Certificate]) -> None:
        """Raise `RefusalError` unless the first is that of the server meant, and in date."""
        settings, own = self.settings, shown[0]
        trust.check_dates(own, trust.described(own))
        if settings.server_certificate and own != self.pinned():
            raise trust.RefusalError(
                f"{trust.described(own)} is not the pinned {settings.server_certificate}"
            )
        if settings.trusted:
            folder = trust.TrustFolder.load(settings.trusted)
            folder.check(shown)
            if own not in folder.trusted and not settings.application_uri:
                trust.check_host(own, urlsplit(settings.endpoint).hostname or "")
        if settings.application_uri:
            trust.check_uri(own, settings.application_uri)
        self.server = own
