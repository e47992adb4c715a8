"""What every request must pass before a route sees it: Host, token and size."""

import asyncio
import ipaddress
import re
import socket

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller_service.config.service import ServiceSettings
from controller_service.web.auth import Caller, Tokens

LARGEST_BODY = 64 * 1024
_BODY_TIMEOUT = 10.0
LARGEST_UPLOAD, _UPLOAD_TIMEOUT = 20_000_000, 120.0

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?")
_PREVIEW = re.compile(r"/api/v1/reactors/[^/]+/preview")
_GUARDED = ("/api/", "/metrics")
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
        b"frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-cache"),
]


class _RefusedError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
        self.response = JSONResponse({"detail": detail}, status, headers)


class Gate:
    """ASGI middleware. It stands before routing, so a new route is guarded without asking."""

    def __init__(self, app: ASGIApp, settings: ServiceSettings, tokens: Tokens) -> None:
        self._app, self._tokens = app, tokens
        self._open_reads = settings.address.is_loopback
        names = ("localhost", socket.gethostname(), settings.address.host, *settings.allowed_hosts)
        self._hosts = {name.lower() for name in names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        if scope["type"] != "http":
            return
        headers = dict(scope["headers"])
        try:
            self._check_host(headers.get(b"host", b"").decode("latin-1").lower())
            scope["caller"] = self._authorize(scope, headers.get(b"authorization"))
            if scope["method"] not in ("GET", "HEAD"):
                receive = await _buffered(
                    receive, scope["path"], headers.get(b"content-length", b"")
                )
                # `curl -d` calls its body a form. With bearer tokens the label guards nothing.
                scope["headers"] = list({**headers, b"content-type": b"application/json"}.items())
        except _RefusedError as refused:
            await refused.response(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_host(self, header: str) -> None:
        """Keep a web page from reaching us under its own name, by DNS rebinding."""
        match = _HOST.fullmatch(header)
        host = (match[1] or match[2]) if match else ""
        if host not in self._hosts:
            try:
                ipaddress.ip_address(host)
            except ValueError:
                raise _RefusedError(400, "this Host is not in service.allowed_hosts") from None

    def _authorize(self, scope: Scope, authorization: bytes | None) -> Caller | None:
        reading = scope["method"] in ("GET", "HEAD")
        if reading and not scope["path"].startswith(_GUARDED):
            return None
        # Any other scheme is meant for a proxy in front of us, which has passed it on.
        if authorization is None or authorization.partition(b" ")[0].lower() != b"bearer":
            if reading and self._open_reads:
                return None
            raise _RefusedError(401, "this needs a token: send `Authorization: Bearer <token>`")
        caller = self._tokens.identify(authorization)
        if caller is None:
            raise _RefusedError(401, "this token is not known")
        if not (reading or caller.rights == "operate" or _PREVIEW.fullmatch(scope["path"])):
            raise _RefusedError(403, f"the token {caller.name} may read, but not operate")
        return caller


async def _buffered(receive: Receive, path: str, length: bytes) -> Receive:
    """Read the whole body, within its limits, and return a channel that gives it again."""
    largest, timeout, limit = (
        LARGEST_BODY,
        _BODY_TIMEOUT,
        f"a body may have up to {LARGEST_BODY} bytes",
    )
    if path == "/api/v1/imports":
        largest, timeout = LARGEST_UPLOAD, _UPLOAD_TIMEOUT
        limit = f"an upload may have up to {largest / 1e6:g} MB; `digester import` takes more"
        if length.isdigit() and int(length[:20]) > largest:
            raise _RefusedError(413, limit)
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(timeout):
            while more:
                message = await receive()
                if message["type"] != "http.request":
                    raise _RefusedError(400, "the request was cut off")
                body += message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > largest:
                    raise _RefusedError(413, limit)
    except TimeoutError:
        raise _RefusedError(408, f"the body did not arrive within {timeout:g} s") from None
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def again() -> Message:
        return unread.pop() if unread else await receive()

    return again
