"""One socket or serial port, with one request on it at a time."""

import asyncio
import errno
import time
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

import serial
from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.link import LinkError
from controller_service.link.errors import cause_of
from controller_service.link.modbus.blocks import Block
from plant_tags.registers import BIT_TABLES, Register

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2
BUSY = (5, 6)
_NO_UNIT = (10, 11)
"""A gateway says so when it has no way to a unit, or no answer from it."""
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working",
    6: "device busy",
    10: "the gateway has no path to this unit",
    11: "the gateway gets no answer from this unit",
}
"""Section 7."""


class RefusedError(Exception):
    """The unit has answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code}, {_EXCEPTIONS.get(code, 'of its own')}")
        self.code = code


class NoAnswerError(Exception):
    """The unit has not answered in time, or not to what was asked. The line may be sound."""


class Line:
    """Its requests raise `RefusedError`, `NoAnswerError` or `LinkError`.

    pymodbus matches an answer to its request by unit and function, and over TCP by the request's
    number. It looks at neither length nor address, so that is done here.
    """

    def __init__(self, settings: ModbusSettings) -> None:
        self._settings, self._timeout = settings, seconds(settings.timeout)
        self._client: AsyncModbusTcpClient | AsyncModbusSerialClient | None = None
        self._turn = asyncio.Lock()
        self._lost = asyncio.Event()
        self._free_at = 0.0
        self._clear_at: dict[object, float] = {}
        """By the shape of an answer: until when a late one may still come."""

    async def open(self) -> None:
        settings = self._settings
        if port := settings.serial_port:
            self._client = AsyncModbusSerialClient(
                port,
                baudrate=settings.baud,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=self._timeout,
                retries=0,
                reconnect_delay=0,
                trace_connect=self._note_connection,
            )
        else:
            url = urlsplit(settings.modbus)
            self._client = AsyncModbusTcpClient(
                url.hostname or "",
                port=url.port or 0,
                framer=FramerType.RTU if settings.is_rtu else FramerType.SOCKET,
                timeout=self._timeout,
                retries=0,
                reconnect_delay=0,
                trace_connect=self._note_connection,
            )
        try:
            connected = await self._client.connect()
        except Exception as error:  # a port that lacks the speed or the parity, for one
            raise LinkError(f"it cannot be set up so: {cause_of(error)}") from error
        if not connected:
            raise LinkError(await self._why_not())

    async def _why_not(self) -> str:
        """pymodbus only logs the cause."""
        url = urlsplit(self._settings.modbus)
        try:
            if port := self._settings.serial_port:
                serial.Serial(port, exclusive=True).close()
            else:
                async with asyncio.timeout(self._timeout):
                    (await asyncio.open_connection(url.hostname, url.port))[1].close()
        except OSError as error:
            taken = error.errno in (errno.EAGAIN, errno.EBUSY)
            return "another program has the port" if taken else cause_of(error)
        return "it could not be opened"

    def _note_connection(self, connected: bool) -> None:
        if not connected:
            self._lost.set()

    def close(self) -> None:
        self._lost.set()
        if self._client:
            self._client.close()

    async def read(self, block: Block) -> list[int]:
        """Return a number for each address of the block."""
        client, is_bits = self._connected(), block.table in BIT_TABLES
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[block.table]

        def fits(answer: ModbusPDU) -> bool:
            if is_bits:
                return len(answer.bits) == -(-block.size // 8) * 8
            return len(answer.registers) == block.size

        answer = await self._ask(
            lambda: read(block.start, count=block.size, device_id=block.unit_id),
            fits,
            shape_of(block),
        )
        return list(answer.bits if is_bits else answer.registers)

    async def write(self, register: Register, values: list[int], as_many: bool) -> None:
        """`as_many`: with function 15 or 16, and not 5 or 6."""
        client, number, unit = self._connected(), register.number, register.unit_id

        def send() -> Awaitable[ModbusPDU]:
            if register.table == "coil" and as_many:
                return client.write_coils(number, [bool(values[0])], device_id=unit)
            if register.table == "coil":
                return client.write_coil(number, bool(values[0]), device_id=unit)
            if as_many:
                return client.write_registers(number, values, device_id=unit)
            return client.write_register(number, values[0], device_id=unit)

        await self._ask(send, lambda answer: answer.address == number, shape=None)

    def _connected(self) -> AsyncModbusTcpClient | AsyncModbusSerialClient:
        if self._client is None or self._lost.is_set():
            raise LinkError("the connection was lost")
        return self._client

    async def _ask(
        self,
        send: Callable[[], Awaitable[ModbusPDU]],
        fits: Callable[[ModbusPDU], bool],
        shape: object,
    ) -> ModbusPDU:
        """On a serial line frames are lost now and then, so there it asks twice.

        The answer that then comes may be the first one, late. The second would pass for that of
        any read of the same shape, so those wait until it has had as long to come.
        """
        if (wait := self._clear_at.get(shape, 0.0) - time.monotonic()) > 0:
            await asyncio.sleep(wait)
        began = time.monotonic()
        for attempt in range(2 if self._settings.is_rtu else 1):
            # A caller that gives up must not leave its answer to the next one.
            answer = await asyncio.shield(self._in_turn(send))
            self._connected()
            if answer is None or not (answer.isError() or fits(answer)):
                continue
            if attempt and shape:
                self._clear_at[shape] = 2 * time.monotonic() - began
            if answer.isError() and answer.exception_code in _NO_UNIT:
                raise NoAnswerError(_EXCEPTIONS[answer.exception_code])
            if answer.isError():
                raise RefusedError(answer.exception_code)
            return answer
        raise NoAnswerError("no answer in time" if answer is None else "its answer does not fit")

    async def _in_turn(self, send: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU | None:
        """Return None if no answer comes, and do not wait for one once the connection is lost."""

        async def exchange() -> ModbusPDU | None:
            try:
                return await send()
            except (ModbusException, OSError):
                return None

        async with self._turn:
            if (wait := self._free_at - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            answer, lost = asyncio.create_task(exchange()), asyncio.create_task(self._lost.wait())
            # pymodbus starts its timeout anew for each answer that is not the right one.
            await asyncio.wait(
                [answer, lost], timeout=2 * self._timeout, return_when=asyncio.FIRST_COMPLETED
            )
            self._free_at = time.monotonic() + self._settings.silence
            found = answer.result() if answer.done() else None
            answer.cancel()
            lost.cancel()
            return found


def shape_of(block: Block) -> tuple[int, str, int]:
    """Return all that an answer on a serial line shows of the read that it answers."""
    return (
        block.unit_id,
        block.table,
        -(-block.size // 8) if block.table in BIT_TABLES else block.size,
    )
