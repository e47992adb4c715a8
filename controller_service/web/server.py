"""The HTTP server, set up so that no client can use up what the control loop needs."""

import asyncio
import socket
import ssl
from collections.abc import Generator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from controller_service.config.service import Address, ServiceSettings
from controller_service.errors import InputError

MOST_CONNECTIONS = 256
"""Well below the usual limit of open files, so that the OPC UA link can always reconnect."""
HEADER_TIMEOUT = 10.0


def bind(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        made = socket.create_server(address, family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0].lower()
        raise InputError(f"cannot listen on {address}: {cause}") from None
    # asyncio turns Nagle's algorithm off only where a socket names its protocol. With it on,
    # each response on a kept connection waits 40 ms.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, made.detach())


class _Protocol(H11Protocol):
    """uvicorn waits for ever on a client that never finishes its request's headers."""

    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.opened = self.loop.time()
        self._await_request()
        if len(self.connections) > MOST_CONNECTIONS:
            # The oldest idle one makes room, so that idlers cannot keep an operator out.
            others = (c for c in self.connections if isinstance(c, _Protocol))
            idle = (c for c in others if c.idle and not c.transport.is_closing())
            min(idle, key=lambda c: c.opened, default=self).transport.abort()

    @property
    def idle(self) -> bool:
        """Whether it has no request in hand, or a client that does not read the response."""
        return self.cycle is None or self.cycle.response_complete or self.flow.write_paused

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._await_request()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        super().connection_lost(exc)

    def _await_request(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = self.loop.call_later(HEADER_TIMEOUT, self._give_up)

    def _give_up(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()


class HttpServer(uvicorn.Server):
    """uvicorn inside our own event loop."""

    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        config = uvicorn.Config(
            app,
            http=_Protocol,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            backlog=128,
            timeout_graceful_shutdown=2,
            ssl_certfile=settings.tls_certificate,
            ssl_keyfile=settings.tls_key,
        )
        self._pair = settings.tls_certificate, settings.tls_key
        with self._tls_errors():
            config.load()
        super().__init__(config)

    def reload_certificate(self) -> None:
        """Serve the files as they are now, or raise `InputError` and go on with the old ones."""
        certificate, key = self._pair
        if self.config.ssl and certificate:
            with self._tls_errors():
                # Tried apart first: a pair that fails half-way would spoil the context in use.
                for context in (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.config.ssl):
                    context.load_cert_chain(certificate, key)

    @contextmanager
    def _tls_errors(self) -> Generator[None, None, None]:
        try:
            yield
        except OSError as error:
            unmatched = isinstance(error, ssl.SSLError)
            cause = "they are not a matching PEM pair" if unmatched else error.strerror
            raise InputError(
                f"TLS cannot use {self._pair[0]} and {self._pair[1]}: {cause}"
            ) from None

    @contextmanager
    def capture_signals(self) -> Generator[None, None, None]:
        """Leave signals to the service, which must park the pumps first."""
        yield
