"""Modbus units that misbehave to order, written from the specification and without pymodbus."""

import asyncio
import functools
import struct
from contextlib import asynccontextmanager, suppress

import pytest

from controller_service.config.modbus import ModbusSettings
from controller_service.link import Write
from controller_service.link.modbus.link import ModbusDevice
from plant_tags import Register

HASTY = 0.3 / 86400
both_framings = pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])


def crc(data):
    """Modbus over Serial Line 1.02, 6.2.2."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return struct.pack("<H", value)


class Units:
    """Register n of unit u holds 100 u + n until it is written. `requests` has each one made."""

    def __init__(self, is_rtu):
        self.is_rtu, self.requests, self.written, self.connections = is_rtu, [], {}, []
        self.mishap = lambda unit, function, start, count: None
        """It may give an exception's code, "silence", "short", "hang up", or an event to await."""
        self.on_the_wire = lambda request, answer: answer
        """From the two frames to the bytes that go back."""

    def _answer(self, unit, function, start, count, data):
        if function in (3, 4):
            cells = [
                self.written.get((unit, n), 100 * unit + n) for n in range(start, start + count)
            ]
            return struct.pack(f">BB{count}H", function, 2 * count, *cells)
        values = struct.unpack(f">{count}H", data) if function == 16 else [count]
        self.written |= {(unit, start + n): value for n, value in enumerate(values)}
        return struct.pack(">BHH", function, start, count)

    async def serve(self, reader, writer):
        self.connections.append(writer)
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readexactly(0 if self.is_rtu else 6)
                asked = await reader.readexactly(6)
                request = unit, function, start, count = struct.unpack(">BBHH", asked)
                data = await reader.readexactly(1 + 2 * count if function == 16 else 0)
                asked += data + await reader.readexactly(2 * self.is_rtu)
                self.requests.append(request)
                mishap = self.mishap(*request)
                if mishap == "hang up":
                    break
                if mishap == "silence":
                    writer.write(self.on_the_wire(head + asked, b""))
                    continue
                if isinstance(mishap, asyncio.Event):
                    await mishap.wait()
                if isinstance(mishap, int):
                    answer = bytes([function | 0x80, mishap])
                else:
                    answer = self._answer(
                        unit, function, start, count - (mishap == "short"), data[1:]
                    )
                frame = bytes([unit]) + answer
                length = struct.pack(">H", len(frame))
                frame = frame + crc(frame) if self.is_rtu else head[:4] + length + frame
                writer.write(self.on_the_wire(head + asked, frame))
        writer.close()


@asynccontextmanager
async def linked(registers, scheme="tcp", **keys):
    """Yield the units, and a link to them."""
    units = Units(scheme != "tcp")
    async with await asyncio.start_server(units.serve, "127.0.0.1", 0) as server:
        url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        settings = ModbusSettings(modbus=url, **{"timeout": 60 / 86400, **keys})
        link = ModbusDevice(settings, registers).new_link()
        await link.connect()
        try:
            yield units, link
        finally:
            await link.close()


def in_a_loop(test):
    @functools.wraps(test)
    def run(**arguments):
        asyncio.run(test(**arguments))

    return run


def holding(*numbers, unit_id=1):
    return [Register("holding", number, unit_id=unit_id) for number in numbers]


async def raws(link, registers):
    return [
        value.raw if value.quality == "good" else value.quality
        for value in await link.read(registers)
    ]


async def write_all(link, values):
    kinds = await link.types(list(values))
    return await link.write(
        [Write(*x, kind) for x, kind in zip(values.items(), kinds, strict=True)]
    )


async def write(link, register, raw):
    return (await write_all(link, {register: raw}))[0]
