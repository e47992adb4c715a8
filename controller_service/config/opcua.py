"""How to reach an OPC UA server: a reactor's `[opcua]` table, or one under `[devices]`."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from controller_service.config.common import ConfigPath, Timeout, WallTime
from controller_service.config.plc import PlcSettings
from controller_service.control.numerics import SECOND
from controller_service.control.parameters import Parameters


class ConnectionSettings(Parameters):
    """What reactors on one endpoint share: one session."""

    endpoint: str
    """The server's URL, such as "opc.tcp://plc.example:4840"."""
    security: Literal["none", "sign", "encrypt"] = "none"
    """The message security. There is never a fallback to a weaker one."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "Basic256"] = (
        "Basic256Sha256"
    )
    """The security policy. "Basic256" rests on SHA-1, and is for old PLCs alone."""
    certificate: ConfigPath | None = None
    """Our certificate, PEM or DER, then any chain. By default one is made in the data folder."""
    private_key: ConfigPath | None = None
    """Its key, PEM or DER."""
    server_certificate: ConfigPath | None = None
    """The one certificate that the server may show."""
    trusted: ConfigPath | None = None
    """Or a folder of trusted certificates: the server's own, or its authority's."""
    application_uri: str | None = None
    """The URI that the server's certificate must have, where it lacks the endpoint's host name."""
    username: str | None = None
    """The user to sign in as. By default anonymous."""
    password_env: str | None = None
    """The environment variable that holds the password."""
    password_file: ConfigPath | None = None
    """Or the file that holds it."""
    user_certificate: ConfigPath | None = None
    """Instead of a user name: the user's certificate."""
    user_key: ConfigPath | None = None
    """Its key."""
    allow_plain_password: bool = False
    """Allow a password to travel so that anyone on the network can get at it."""
    timeout: Timeout = 4 * SECOND
    """How long a request may take before the link counts as lost."""
    refresh: WallTime | None = None
    """Write an unchanged value again after so long, for a device whose own watchdog needs that."""

    @field_validator("endpoint")
    @classmethod
    def _url(cls, text: str) -> str:
        url = urlsplit(text)
        if url.scheme != "opc.tcp" or not url.hostname:
            raise ValueError('must look like "opc.tcp://host:4840"')
        if url.username or url.password:
            raise ValueError("must hold no credentials: use username and password_env")
        return text if url.port else url._replace(netloc=f"{url.netloc.rstrip(':')}:4840").geturl()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        trust = [path for path in (self.server_certificate, self.trusted) if path]
        passwords = [source for source in (self.password_env, self.password_file) if source]
        if self.security == "none" and (
            trust or self.certificate or self.user_certificate or self.application_uri
        ):
            raise ValueError('certificates have no effect with security = "none"')
        if self.security != "none" and len(trust) != 1:
            raise ValueError(
                f'security = "{self.security}" needs either server_certificate or trusted: '
                "without one, any server would be believed"
            )
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together")
        if (self.user_certificate is None) != (self.user_key is None):
            raise ValueError("user_certificate and user_key go together")
        if self.user_certificate and self.username:
            raise ValueError("sign in with username or with user_certificate, not both")
        if len(passwords) != bool(self.username):
            raise ValueError("username goes with one of password_env and password_file")
        if self.username and self.security == "none" and not self.allow_plain_password:
            raise ValueError(
                'a password needs security = "sign" or "encrypt", or allow_plain_password = true'
            )
        return self

    def shared(self) -> dict[str, object]:
        """Return what the reactors on one endpoint must agree on."""
        return {name: getattr(self, name) for name in ConnectionSettings.model_fields}


class OpcUaSettings(ConnectionSettings, PlcSettings):
    """A reactor's own OPC UA server."""
