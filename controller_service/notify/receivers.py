"""Hands one notice to one receiver. A URL may be a secret, so no message repeats it."""

import smtplib
import socket
import ssl
import urllib.error
import urllib.request
from base64 import b64encode
from urllib.parse import unquote, urlsplit

from controller_service.config.notify import NotifySettings, check_url
from controller_service.config.service import Address, ServiceSettings
from controller_service.config.text import read_secret
from controller_service.errors import InputError
from controller_service.notify.formats import POSTS, Notice, email

_TIMEOUT = 5.0
_REFUSALS = (400, 413, 422)
_HINTS = {
    400: "is the format right?",
    401: "are the user and the password right?",
    403: "are the user and the password right?",
    404: "is the URL right?",
}


class DeliveryError(Exception):
    """A notice has not arrived, and the message says why."""

    def __init__(self, cause: str, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused
        """The notice itself is unwelcome, so it is no use to send it again."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and lose the alarm without a word."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Receiver:
    """Raises `InputError` if its URL cannot be had."""

    def __init__(self, name: str, settings: NotifySettings) -> None:
        self.name, self.settings = name, settings
        url = settings.url or read_secret(f"the receiver {name}", settings.url_env, None)
        try:
            self._url = parts = urlsplit(check_url(url, settings.format == "email"))
        except ValueError as error:
            raise InputError(f"the URL of {name}, in {settings.url_env}, {error}") from None
        login = unquote(parts.username or ""), unquote(parts.password or "")
        self._login = login if any(login) else None

    def send(self, notice: Notice) -> str:
        """Return what the receiver answered, or raise `DeliveryError`. It may take seconds."""
        try:
            return self._mail(notice) if self.settings.format == "email" else self._post(notice)
        except DeliveryError:
            raise
        except Exception as error:
            raise DeliveryError(_explain(getattr(error, "reason", None), error)) from None

    def _post(self, notice: Notice) -> str:
        body, headers = POSTS[self.settings.format](notice)
        if self._login:
            headers["Authorization"] = f"Basic {b64encode(':'.join(self._login).encode()).decode()}"
        url = self._url._replace(netloc=self._url.netloc.rpartition("@")[2]).geturl()
        request = urllib.request.Request(url, body, headers)  # noqa: S310 - HTTP(S) only
        try:
            with urllib.request.build_opener(_NoRedirects).open(request, None, _TIMEOUT) as answer:
                return f"HTTP {answer.status}"
        except urllib.error.HTTPError as error:
            error.close()
            hint = (
                "it redirects: give the final URL" if error.code < 400 else _HINTS.get(error.code)
            )
            cause = f"HTTP {error.code}" + (f" ({hint})" if hint else "")
            raise DeliveryError(cause, refused=error.code in _REFUSALS) from None

    def _mail(self, notice: Notice) -> str:
        host, context = self._url.hostname or "", ssl.create_default_context()
        secure = self._url.scheme == "smtps"
        server = (
            smtplib.SMTP_SSL(host, self._url.port or 465, timeout=_TIMEOUT, context=context)
            if secure
            else smtplib.SMTP(host, self._url.port or 25, timeout=_TIMEOUT)
        )
        with server:
            server.ehlo_or_helo_if_needed()
            if not secure and server.has_extn("starttls"):
                server.starttls(context=context)
            elif self._login and not (secure or Address(host, 0).is_loopback):
                raise DeliveryError("the server offers no STARTTLS, so it gets no password")
            if self._login:
                server.login(*self._login)
            message = email(notice, self.settings.sender or "", self.settings.to)
            refused = server.send_message(message)
        return f"accepted, but not for {', '.join(refused)}" if refused else "accepted"


def _explain(reason: object, error: Exception) -> str:
    cause = reason if isinstance(reason, Exception) else error
    match cause:
        case smtplib.SMTPAuthenticationError():
            return f"SMTP {cause.smtp_code} (are the user and the password right?)"
        case smtplib.SMTPResponseException():
            return f"SMTP {cause.smtp_code}"
        case smtplib.SMTPRecipientsRefused():
            return "the server takes none of the addresses"
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted: {cause.verify_message}"
        case socket.gaierror():
            return "the host name is not known"
        case TimeoutError():
            return f"no answer within {_TIMEOUT:g} s"
        case OSError() if cause.strerror:
            return cause.strerror.lower()
    return type(cause).__name__


def receivers_of(settings: ServiceSettings) -> list[Receiver]:
    return [Receiver(name, each) for name, each in settings.receivers.items()]
