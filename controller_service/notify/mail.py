"""Hands a mail to a server. Section numbers are those of RFC 5321."""

import smtplib
import ssl
from base64 import b64encode
from collections.abc import Sequence
from contextlib import closing, suppress
from email.message import EmailMessage
from urllib.parse import SplitResult

from controller_service.config.service import Address
from controller_service.notify.errors import DeliveryError

_COMMAND_TIMEOUT, _DATA_TIMEOUT = 300.0, 600.0
"""Seconds (4.5.3.2). To give up on a server that is still checking a mail sends it twice."""
_QUIT_TIMEOUT = 2.0
_NOT_FINAL = (530, 552)
"""For an address: a sign-in is lacking, or there are too many for now (4.5.3.1.10)."""


def mail(
    url: SplitResult, login: tuple[bytes, bytes] | None, message: EmailMessage, to: Sequence[str]
) -> str:
    host, context, secure = url.hostname or "", ssl.create_default_context(), url.scheme == "smtps"
    server = (
        smtplib.SMTP_SSL(host, url.port or 465, timeout=_COMMAND_TIMEOUT, context=context)
        if secure
        else smtplib.SMTP(host, url.port or 25, timeout=_COMMAND_TIMEOUT)
    )
    with closing(server):
        try:
            server.ehlo_or_helo_if_needed()
            if not secure and server.has_extn("starttls"):
                server.starttls(context=context)
                server.ehlo()
            elif login and not (secure or Address(host, 0).is_loopback):
                raise DeliveryError("the server offers no STARTTLS, so it gets no password")
            if login:
                _sign_in(server, *login)
            refused = _send(server, message, to)
        finally:
            with suppress(OSError):  # whatever was accepted stays so
                _set_timeout(server, _QUIT_TIMEOUT)
                server.quit()
    return f"accepted, but not for {', '.join(refused)}" if refused else "accepted"


def _set_timeout(server: smtplib.SMTP, seconds: float) -> None:
    if server.sock:
        server.sock.settimeout(seconds)


def _sign_in(server: smtplib.SMTP, user: bytes, password: bytes) -> None:
    """smtplib takes only ASCII, though a password is UTF-8 (RFC 4616)."""
    if (user + password).isascii():
        server.login(user.decode(), password.decode())
        return
    if "PLAIN" in server.esmtp_features.get("auth", "").upper().split():
        method, answers = "PLAIN", [b"\0" + user + b"\0" + password]
    else:
        method, answers = "LOGIN", [user, password]
    code, text = server.docmd("AUTH", method)
    while code == 334 and answers:
        code, text = server.docmd(b64encode(answers.pop(0)).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, text)


def _send(server: smtplib.SMTP, message: EmailMessage, to: Sequence[str]) -> list[str]:
    """Return the addresses that were refused. A code from 500 is final, and one below is not."""
    _set_timeout(server, _DATA_TIMEOUT)
    try:
        return list(server.send_message(message, to_addrs=to))
    except smtplib.SMTPRecipientsRefused as error:
        codes = sorted({code for code, _ in error.recipients.values()})
        is_final = all(code >= 500 and code not in _NOT_FINAL for code in codes)
        cause = f"SMTP {codes[0]} (the server does not take {', '.join(error.recipients)})"
        raise DeliveryError(cause, refused=is_final) from None
    except smtplib.SMTPDataError as error:
        raise DeliveryError(f"SMTP {error.smtp_code}", refused=error.smtp_code >= 500) from None
