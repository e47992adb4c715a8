"""The `[service]` table: what all reactors of one process share."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller_service.config.common import NAME, NAME_RULE, ConfigPath, Timeout
from controller_service.config.notify import NotifySettings, check_url
from controller_service.control.numerics import MINUTE
from controller_service.control.parameters import Delay, Duration, Parameters


class Address(NamedTuple):
    """Where to listen."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read HOST:PORT, or raise `ValueError`."""
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", text, re.ASCII)
        if not match or int(match[3]) > 65535:
            raise ValueError(f'{text!r} is not HOST:PORT, such as "127.0.0.1:8000"')
        return cls(match[1] or match[2], int(match[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class TokenSettings(Parameters):
    """A named token. Its name goes in the audit trail; its secret stays out of the config."""

    rights: Literal["read", "operate"] = "read"
    """What it allows."""
    env: str | None = None
    """The environment variable that holds it."""
    file: ConfigPath | None = None
    """Or the file that holds it."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self


class ServiceSettings(Parameters):
    """The process: where it listens, and what it keeps."""

    listen: Annotated[str, AfterValidator(lambda text: str(Address.parse(text)))] = "127.0.0.1:8000"
    """HOST:PORT for REST, metrics and the page. Port 0 takes a free one."""
    data_dir: ConfigPath = Field(default=Path("data"), validate_default=True)
    """The folder for the store, the generated token and generated certificates."""
    tokens: dict[str, TokenSettings] = Field(default_factory=dict)
    """Named tokens, beside the one named `operator`."""
    allowed_hosts: tuple[str, ...] = ()
    """Host names under which clients reach the service, beside localhost and IP addresses."""
    tls_certificate: ConfigPath | None = None
    """A PEM certificate chain, to serve HTTPS."""
    tls_key: ConfigPath | None = None
    """Its PEM key."""
    webhook: Annotated[str, AfterValidator(lambda url: check_url(url))] | None = None
    """A URL to which each alarm is posted, as it is raised and as it clears."""
    webhook_env: str | None = None
    """Or the environment variable that holds that URL, if it is a secret."""
    notify: dict[str, NotifySettings] = Field(default_factory=dict)
    """More receivers of alarms, by a name of your choice: Teams, Slack, ntfy or email."""
    history_every: Timeout = MINUTE
    """The longest wall time between two rows of history. Each step of the law adds one too."""
    history_retention: Duration = 400.0
    """How long fine history and routine events are kept. What a report needs is kept for ever."""
    replay_retention: Delay = 14.0
    """How long every scan's readings are kept, for `digester replay`. Zero keeps none."""

    @field_validator("tokens", "notify")
    @classmethod
    def _names(cls, tables: dict[str, object]) -> dict[str, object]:
        if not all(map(NAME.fullmatch, tables)):
            raise ValueError(NAME_RULE)
        return tables

    @model_validator(mode="after")
    def _pairs(self) -> Self:
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("tls_certificate and tls_key go together")
        if self.webhook and self.webhook_env:
            raise ValueError("give webhook or webhook_env, not both")
        if (self.webhook or self.webhook_env) and "webhook" in self.notify:
            raise ValueError("notify.webhook: the key webhook already has this name")
        return self

    @property
    def receivers(self) -> dict[str, NotifySettings]:
        """All that alarms are sent to, with `webhook` as one of them."""
        if not (self.webhook or self.webhook_env):
            return self.notify
        webhook = NotifySettings(url=self.webhook, url_env=self.webhook_env or None)
        return {"webhook": webhook, **self.notify}

    @property
    def address(self) -> Address:
        return Address.parse(self.listen)
