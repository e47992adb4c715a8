"""One socket or serial port, as bytes."""

import asyncio
import errno
import time
from typing import cast
from urllib.parse import urlsplit

from pymodbus.transport.serialtransport import SerialTransport

from controller_service.common.waiting import wait
from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.link import LinkError
from controller_service.link.errors import cause_of

_MOST_BYTES = 4096
"""So many are kept of what a line babbles."""


class Wire(asyncio.Protocol):
    """Times are monotonic seconds."""

    def __init__(self) -> None:
        self.received = b""
        """Since the last `send`."""
        self.opened_at = self.used_at = time.monotonic()
        self.is_lost = self.has_answered = False
        self._transport: asyncio.Transport | None = None
        self._news = asyncio.Event()

    @classmethod
    async def open(cls, settings: ModbusSettings) -> "Wire":
        """Raises `LinkError`."""
        loop, timeout = asyncio.get_running_loop(), seconds(settings.timeout)
        try:
            if port := settings.serial_port:
                wire, parity = cls(), settings.parity[0].upper()
                line = settings.baud, 8, parity, settings.stop_bits
                transport = SerialTransport(loop, wire, port, *line, timeout)
                wire.connection_made(transport)
                transport.setup()
                return wire
            url = urlsplit(settings.modbus)
            async with asyncio.timeout(timeout):
                return (await loop.create_connection(cls, url.hostname or "", url.port or 0))[1]
        except OSError as error:
            is_taken = error.errno in (errno.EAGAIN, errno.EBUSY)
            cause = "another program has the port" if is_taken else cause_of(error)
            raise LinkError(cause) from error
        except Exception as error:  # a port that lacks the speed or the parity, for one
            raise LinkError(f"it cannot be set up so: {cause_of(error)}") from error

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)

    def data_received(self, data: bytes) -> None:
        self.received, self.used_at = (self.received + data)[-_MOST_BYTES:], time.monotonic()
        self._news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_lost = True
        self._news.set()

    def send(self, frame: bytes) -> None:
        self.received, self.used_at = b"", time.monotonic()
        if self._transport and not self.is_lost:
            self._transport.write(frame)

    async def listen(self, until: float) -> None:
        """Wait for more bytes, or for the connection to end."""
        self._news.clear()
        await wait(self._news, until - time.monotonic())

    def close(self) -> None:
        self.connection_lost(None)
        if self._transport:
            self._transport.abort()
