"""Posts to a webhook."""

import time
import urllib.error
import urllib.request
from base64 import b64encode
from email.utils import mktime_tz, parsedate_tz
from string import punctuation
from urllib.parse import SplitResult, quote

from controller_service.notify.errors import DeliveryError
from controller_service.notify.formats import Post

_TIMEOUT = 30.0
"""Seconds. A receiver that is only slow would get a second copy after a shorter one."""
_LONGEST_WAIT = 3600.0
_REFUSALS = (400, 413, 422)
_HINTS = {
    400: "is the format right?",
    401: "are the user and the password right?",
    403: "are the user and the password right?",
    404: "is the URL right?",
}


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and lose the alarm without a word."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def post(url: SplitResult, login: tuple[bytes, bytes] | None, content: Post) -> str:
    body, headers = content
    if login:
        headers["Authorization"] = f"Basic {b64encode(b':'.join(login)).decode()}"
    path, query = quote(url.path, punctuation), quote(url.query, punctuation)
    plain = url._replace(netloc=url.netloc.rpartition("@")[2], path=path, query=query).geturl()
    request = urllib.request.Request(plain, body, headers)  # noqa: S310 - HTTP(S) only
    try:
        with urllib.request.build_opener(_NoRedirects).open(request, None, _TIMEOUT) as answer:
            return f"HTTP {answer.status}"
    except urllib.error.HTTPError as error:
        error.close()
        hint = "it redirects: give the final URL" if error.code < 400 else _HINTS.get(error.code)
        cause = f"HTTP {error.code}" + (f" ({hint})" if hint else "")
        wait = retry_after(error.headers.get("Retry-After", ""), time.time())
        raise DeliveryError(cause, error.code in _REFUSALS, wait) from None


def retry_after(header: str, now: float) -> float:
    """Return the seconds that it asks for, as a number or as a date (RFC 9110, 10.2.3)."""
    try:
        date = parsedate_tz(header)
        seconds = mktime_tz(date) - now if date else float(header)
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, _LONGEST_WAIT) if seconds > 0 else 0.0
