"""The `[opcua]` table: how to reach a reactor's PLC."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from controller_service.config.common import ConfigPath, NodeId, Timeout
from controller_service.control.numerics import SECOND
from controller_service.control.parameters import Parameters


class ClockSettings(Parameters):
    """A tag that tells the plant's time."""

    node: NodeId
    """Its node id: a number, or a DateTime."""
    unit: str = "d"
    """The unit of a number."""


class ConnectionSettings(Parameters):
    """What reactors on one endpoint share: one session."""

    endpoint: str
    """The server's URL, such as "opc.tcp://plc.example:4840"."""
    security: Literal["none", "sign", "encrypt"] = "none"
    """The message security. There is never a fallback to a weaker one."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    """The security policy."""
    certificate: ConfigPath | None = None
    """Our certificate, PEM or DER. By default one is generated in the data folder."""
    private_key: ConfigPath | None = None
    """Its key, PEM or DER."""
    server_certificate: ConfigPath | None = None
    """The one certificate that the server may show."""
    trusted: ConfigPath | None = None
    """Or a folder of trusted certificates: the server's own, or its authority's."""
    username: str | None = None
    """The user to sign in as. By default anonymous."""
    password_env: str | None = None
    """The environment variable that holds the password."""
    password_file: ConfigPath | None = None
    """Or the file that holds it."""
    allow_plain_password: bool = False
    """Allow a password with security "none", where anyone on the network can get at it."""
    timeout: Timeout = 4 * SECOND
    """How long a request may take before the link counts as lost."""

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
        if self.security == "none" and (trust or self.certificate):
            raise ValueError('certificates have no effect with security = "none"')
        if self.security != "none" and len(trust) != 1:
            raise ValueError(
                f'security = "{self.security}" needs either server_certificate or trusted: '
                "without one, any server would be believed"
            )
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together")
        if len(passwords) != bool(self.username):
            raise ValueError("username goes with one of password_env and password_file")
        if self.username and self.security == "none" and not self.allow_plain_password:
            raise ValueError(
                'a password needs security = "sign" or "encrypt", or allow_plain_password = true'
            )
        return self


class OpcUaSettings(ConnectionSettings):
    """The connection, and the tags that tell whether each side is alive."""

    heartbeat: NodeId | None = None
    """A counter that we advance after each write of the pump, for the PLC's watchdog."""
    plant_heartbeat: NodeId | None = None
    """A counter, or a toggling bit, that the PLC advances."""
    plant_timeout: Timeout | None = None
    """How long `plant_heartbeat` may stand still. By default five scans, and at least 5 s."""
    clock: ClockSettings | None = None
    """The plant's time. By default this machine's monotonic clock."""

    def connection(self) -> ConnectionSettings:
        """Return the part that reactors on one endpoint must agree on."""
        return ConnectionSettings.model_construct(
            **{name: getattr(self, name) for name in ConnectionSettings.model_fields}
        )
