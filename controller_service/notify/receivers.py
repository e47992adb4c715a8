"""Hands one notice to one receiver. A URL may be a secret, so no message repeats it."""

import smtplib
import socket
import ssl
from urllib.parse import unquote_to_bytes, urlsplit

from controller_service.config.notify import NotifySettings, check_url
from controller_service.config.service import ServiceSettings
from controller_service.config.text import read_secret
from controller_service.errors import InputError
from controller_service.notify.errors import DeliveryError
from controller_service.notify.formats import POSTS, Notice, email
from controller_service.notify.mail import mail
from controller_service.notify.post import post


class Receiver:
    """Raises `InputError` if its URL cannot be had."""

    def __init__(self, key: str, settings: NotifySettings, address: str | None = None) -> None:
        """`key` is its name in the config. With an `address`, it mails only that one."""
        self.key, self.settings, self._to = key, settings, [address] if address else settings.to
        self.name = f"{key} ({address})" if address else key
        url = settings.url or read_secret(f"the receiver {key}", settings.url_env, None)
        try:
            self._url = parts = urlsplit(check_url(url, settings.format == "email"))
        except ValueError as error:
            raise InputError(f"the URL of {key}, in {settings.url_env}, {error}") from None
        login = _as_bytes(parts.username), _as_bytes(parts.password)
        self._login = login if any(login) else None

    def send(self, notice: Notice) -> str:
        """Return what the receiver answered, or raise `DeliveryError`. It may take minutes."""
        settings = self.settings
        try:
            if settings.format != "email":
                return post(self._url, self._login, POSTS[settings.format](notice))
            message = email(notice, settings.sender or "", settings.to)
            return mail(self._url, self._login, message, self._to)
        except DeliveryError:
            raise
        except Exception as error:
            raise DeliveryError(_explain(getattr(error, "reason", None), error)) from None


def _as_bytes(text: str | None) -> bytes:
    """The environment may hold bytes that are not UTF-8. They go out as they are."""
    return unquote_to_bytes((text or "").encode(errors="surrogateescape"))


def _explain(reason: object, error: Exception) -> str:
    cause = reason if isinstance(reason, Exception) else error
    match cause:
        case smtplib.SMTPAuthenticationError():
            return f"SMTP {cause.smtp_code} (are the user and the password right?)"
        case smtplib.SMTPResponseException():
            return f"SMTP {cause.smtp_code}"
        case smtplib.SMTPServerDisconnected():
            return "the server has hung up, or gives no answer"
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted: {cause.verify_message}"
        case socket.gaierror():
            return "the host name is not known"
        case TimeoutError():
            return "no answer in time"
        case OSError() if cause.strerror:
            return cause.strerror.lower()
    return type(cause).__name__


def receivers_of(settings: ServiceSettings) -> list[Receiver]:
    """Each address is one, so that a full mailbox neither delays nor repeats the others' mail."""
    return [
        Receiver(key, each, address)
        for key, each in settings.receivers.items()
        for address in list(dict.fromkeys(each.to)) or [""]
    ]
