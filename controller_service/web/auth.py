"""Named bearer tokens. A secret is never logged, and never compared but in constant time."""

import hashlib
import hmac
import logging
import os
import secrets
from typing import Literal, NamedTuple

from controller_service.common.files import write_private
from controller_service.config.service import ServiceSettings
from controller_service.config.text import read_secret
from controller_service.errors import InputError
from controller_service.store.schema import lacks_room

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "DIGESTER_TOKEN"  # noqa: S105 - its name, not its value
OPERATOR = "operator"
_SHORT = 16


class Caller(NamedTuple):
    """Whom a token belongs to."""

    name: str
    rights: Literal["read", "operate"]


def operator_token(settings: ServiceSettings) -> str:
    """Return `DIGESTER_TOKEN`, or else the data folder's token, generated on the first start."""
    if token := os.environ.get(TOKEN_VARIABLE, "").strip():
        return token
    path = settings.data_dir / "token"
    if not path.exists():
        write_private(path, secrets.token_urlsafe(32).encode() + b"\n")
    logger.info("The token that allows changes is in %s", path)
    return read_secret("the operator's token", None, path)


def _digest(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()


class Tokens:
    """Holds digests, so that a comparison tells nothing even of a token's length."""

    def __init__(self, settings: ServiceSettings, operator: str | None = None) -> None:
        self._operator = operator
        self.load(settings)

    def load(self, settings: ServiceSettings) -> None:
        """Read the secrets, or raise `InputError` and keep the present ones."""
        named = {
            Caller(name, token.rights): read_secret(f"the token {name}", token.env, token.file)
            for name, token in settings.tokens.items()
        }
        if OPERATOR not in settings.tokens:
            try:
                named[Caller(OPERATOR, "operate")] = self._operator or operator_token(settings)
            except OSError as error:
                if not lacks_room(error):
                    raise
                logger.error("No token can be made, as the disk is full: free it, then send SIGHUP")
        callers: dict[bytes, Caller] = {}
        for caller, secret in named.items():
            if not (secret.isascii() and secret.isprintable()):
                raise InputError(f"the token {caller.name} must be one line of plain ASCII")
            other = callers.setdefault(_digest(secret.encode()), caller)
            if other != caller:
                raise InputError(f"the tokens {other.name} and {caller.name} are the same")
            if len(secret) < _SHORT and not settings.address.is_loopback:
                logger.warning("The token %s is short enough to be guessed", caller.name)
        self._callers = callers

    def identify(self, authorization: bytes) -> Caller | None:
        """Return the owner of the token in an Authorization header."""
        shown, found = _digest(authorization.partition(b" ")[2].strip()), None
        for digest, caller in self._callers.items():
            if hmac.compare_digest(digest, shown):
                found = caller
        return found
