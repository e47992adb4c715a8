"""The service together with its HTTP server."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from socket import socket

from controller_service.common.waiting import wait
from controller_service.config import Config
from controller_service.config.service import Address, ServiceSettings
from controller_service.errors import InputError
from controller_service.link import Device
from controller_service.link.devices import open_devices
from controller_service.runtime.service import Service
from controller_service.serving.process import tell_systemd
from controller_service.web.app import create_app
from controller_service.web.auth import Tokens
from controller_service.web.server import HttpServer, bind
from controller_service.web.site import Demo, Site

logger = logging.getLogger(__name__)


class Host:
    """A service that has its port and its data folder, and is ready to run."""

    def __init__(self, site: Site, http: HttpServer, listener: socket, tokens: Tokens) -> None:
        self._tokens, self._site = tokens, site
        self.service, self._http, self._listener = site.service, http, listener
        settings = self.service.config.service
        address = Address(settings.address.host, listener.getsockname()[1])
        self.url = f"{'https' if settings.tls_certificate else 'http'}://{address}"

    async def reload(self, read_settings: Callable[[], ServiceSettings]) -> None:
        """Read tokens and certificates again. Whatever fails stays as it was."""

        def tokens() -> None:
            table = read_settings().tokens
            self._tokens.load(self.service.config.service.model_copy(update={"tokens": table}))

        with _logged("the tokens"):
            await asyncio.to_thread(tokens)
        for url, connection in self.service.connections.items():
            with _logged(f"the credentials for {url}"):
                await asyncio.to_thread(connection.device.reload)
        if self.service.config.service.tls_certificate:
            with _logged("the TLS certificate"):
                self._http.reload_certificate()

    async def run(self, stop: asyncio.Event) -> None:
        logger.info("Listening on %s", self.url)
        http = asyncio.create_task(self._http.serve([self._listener]))
        control = asyncio.create_task(self.service.run(stop))
        tell_systemd("READY=1")
        try:
            while not (stop.is_set() or http.done() or control.done()):
                if not self.service.stalled:
                    tell_systemd("WATCHDOG=1")
                await wait(stop, 1.0)
        finally:
            stop.set()
            self._http.should_exit = True
            self._site.close()  # so that no request is left waiting for a preview or an import
            await asyncio.wait([http, control])
        control.result()
        http.result()


@contextmanager
def _logged(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        logger.error("Could not reload %s, and nothing has changed there: %s", what, error)
    else:
        logger.info("Reloaded %s", what)


def _devices(config: Config) -> list[Device]:
    return open_devices(config.reactors.values(), config.service.data_dir)


@contextmanager
def open_host(config: Config, token: str | None = None, demo: Demo | None = None) -> Iterator[Host]:
    """Claim all that the service needs, before anything is written to a pump."""
    with ExitStack() as stack:
        service = Service(config, _devices)
        stack.callback(service.close)
        listener = stack.enter_context(bind(config.service.address))
        site = Site(service, demo)
        stack.callback(site.close)
        tokens = Tokens(config.service, token)
        yield Host(site, HttpServer(create_app(site, tokens), config.service), listener, tokens)
