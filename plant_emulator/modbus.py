"""Serves stations over Modbus TCP."""

import math
import socket
from typing import Any, cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from plant_emulator.emulator import Emulator, TagServer
from plant_emulator.sensors import Measurement
from plant_emulator.station import WRITTEN, Station, TagSpec
from plant_tags import Register
from plant_tags.registers import INTEGER_RANGES

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
"""By function. All others are of the holding registers."""

_Cell = tuple[int, str, int]
"""A unit, a table and an address."""


class ModbusServer(TagServer):
    """It has the config's registers and no others.

    A failed sensor is NaN in a float, and the exception "device failure" in an integer.
    """

    def __init__(self, emulator: Emulator, endpoint: str) -> None:
        super().__init__(emulator, endpoint)
        self._is_rtu = endpoint.startswith("rtu+tcp")
        self.memory: dict[_Cell, int | None] = {
            cell: 0 for _, tag in self.served for cell in _cells(tag)
        }
        self._inputs = {
            cell: (station, tag)
            for station, tag in self.served
            for cell in _cells(tag)
            if tag.role in WRITTEN
        }

    async def start(self, host: str, port: int, path: str = "") -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        if port:  # pymodbus would not say why it cannot listen
            socket.create_server((host, port), family=family).close()
        for station in self.stations:
            await self.publish(station, with_pump=True)
        framer = FramerType.RTU if self._is_rtu else FramerType.SOCKET
        self.server = ModbusTcpServer(SimDevice(0, SimData(0)), address=(host, port), framer=framer)
        self.server.context = cast("Any", self)  # it calls the two methods below
        await self.server.serve_forever(background=True)
        port = cast("Any", self.server.transport).sockets[0].getsockname()[1]
        address = f"[{host}]" if ":" in host else host
        self.url = f"{'rtu+tcp' if self._is_rtu else 'tcp'}://{address}:{port}"

    async def stop(self) -> None:
        await self.server.shutdown()  # type: ignore[no-untyped-call]

    async def publish(self, station: Station, with_pump: bool) -> None:
        for tag, shown in self.values(station, with_pump):
            self.memory.update(zip(_cells(tag), _encoded(tag, shown), strict=True))

    async def async_getValues(
        self, unit_id: int, function: int, start: int, count: int = 1
    ) -> list[int] | ExcCodes:
        self.emulator.is_seen = True
        cells = [(unit_id, _TABLES.get(function, "holding"), start + n) for n in range(count)]
        if not all(cell in self.memory for cell in cells):
            return self._missing(unit_id)
        values = [value for cell in cells if (value := self.memory[cell]) is not None]
        return values if len(values) == count else ExcCodes.DEVICE_FAILURE

    async def async_setValues(
        self, unit_id: int, function: int, start: int, values: list[int]
    ) -> ExcCodes | None:
        cells = [(unit_id, _TABLES.get(function, "holding"), start + n) for n in range(len(values))]
        if not all(cell in self._inputs for cell in cells):
            return self._missing(unit_id)
        self.memory.update(zip(cells, map(int, values), strict=True))
        for cell in cells:
            station, tag = self._inputs[cell]
            if cell == _cells(tag)[-1]:
                raw = _register(tag).decode([self.memory[each] or 0 for each in _cells(tag)])
                await self.emulator.written(station, tag, raw)
        return None

    def _missing(self, unit_id: int) -> ExcCodes:
        has_unit = any(cell[0] == unit_id for cell in self.memory)
        return ExcCodes.ILLEGAL_ADDRESS if has_unit else ExcCodes.GATEWAY_NO_RESPONSE


def _register(tag: TagSpec) -> Register:
    return cast("Register", tag.address)


def _cells(tag: TagSpec) -> list[_Cell]:
    register = _register(tag)
    return [(register.unit_id, register.table, n) for n in range(register.number, register.end)]


def _encoded(tag: TagSpec, shown: Measurement) -> list[int | None]:
    """A sensor stays at the end of its register's range, and whatever counts starts again."""
    register, value = _register(tag), shown.value if shown.quality == "good" else math.nan
    if register.type == "bit":
        return [int(value) % 2]
    if register.type not in INTEGER_RANGES:
        return [*register.encode(math.copysign(math.inf, value) if abs(value) > 3.4e38 else value)]
    if not math.isfinite(value):
        return [None] * register.size
    low, high = INTEGER_RANGES[register.type]
    if tag.role in ("clock", "valid"):
        value = (round(value) - low) % (high - low + 1) + low
    return [*register.encode(min(max(value, low), high))]
