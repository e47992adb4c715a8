"""The `[service.notify]` tables: where alarms are sent."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, field_validator, model_validator

from controller_service.control.parameters import Parameters


def check_url(url: str, email: bool = False) -> str:
    """Return `url` if it can be used, or raise `ValueError` without repeating it."""
    schemes = ("smtp", "smtps") if email else ("http", "https")
    try:
        parts = urlsplit(url)
        # A bare / in a password makes the user the host. Only a webhook's path may hold an @.
        is_cut = url.count("@") > parts.netloc.count("@") and (email or parts.netloc.endswith(":"))
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0 and not is_cut
    except ValueError:
        usable = False
    if not usable:
        raise ValueError(
            f"must be an {schemes[0]}:// or {schemes[1]}:// URL; in a password, write / as %2F, "
            "? as %3F, # as %23, [ as %5B and ] as %5D"
        )
    return url


def _address(text: str) -> str:
    if not re.fullmatch(r"[\w.+'%=-]+@[\w.-]+", text, re.ASCII):
        raise ValueError(f'{text[:100]!r} is not an address such as "duty@plant.example"')
    return text


_Address = Annotated[str, AfterValidator(_address)]


class NotifySettings(Parameters):
    """A receiver of alarms. `digester test-alarm` tries it."""

    format: Literal["json", "teams", "slack", "ntfy", "email"] = "json"
    """What it takes."""
    url: str | None = None
    """Where to post; for email, smtp://HOST:587 or smtps://HOST. It may hold user:password@."""
    url_env: str | None = None
    """Or the environment variable that holds that URL, if it is a secret."""
    to: tuple[_Address, ...] = ()
    """For email: an address, or a list of them."""
    sender: _Address | None = None
    """For email: the address that it comes from."""

    @field_validator("to", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        email = self.format == "email"
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url or url_env")
        if (bool(self.to), bool(self.sender)) != (email, email):
            raise ValueError('to and sender go together, with format = "email"')
        try:
            if self.url is not None:
                check_url(self.url, email)
        except ValueError as error:
            raise ValueError(f"url {error}") from None
        return self
