"""Modbus units that misbehave to order, written from the specification and without pymodbus."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress

from controller_service.config.modbus import ModbusSettings
from controller_service.link.modbus.link import ModbusDevice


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
        self.is_rtu, self.requests, self.written = is_rtu, [], {}
        self.mishap = lambda unit, function, start, count: None
        """It may give an exception's code, "silence", "short", or an event to wait for."""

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
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readexactly(0 if self.is_rtu else 6)
                request = unit, function, start, count = struct.unpack(
                    ">BBHH", await reader.readexactly(6)
                )
                data = await reader.readexactly(1 + 2 * count if function == 16 else 0)
                await reader.readexactly(2 * self.is_rtu)
                self.requests.append(request)
                mishap = self.mishap(*request)
                if mishap == "silence":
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
                writer.write(frame + crc(frame) if self.is_rtu else head[:4] + length + frame)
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
