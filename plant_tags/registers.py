"""A Modbus bit or register, and how a number lies in one or two registers."""

import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple

Table = Literal["holding", "input", "coil", "discrete"]
Order = Literal["high_first", "low_first"]

BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("holding", "coil")
LAST_ADDRESS = 65535
INTEGER_RANGES = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
}
_FORMATS = {
    "bit": ">H",
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
}


class Register(NamedTuple):
    table: Table
    number: int
    """The address on the wire, from 0."""
    type: str = "uint16"
    """Or "bit", for a coil or a discrete input."""
    words: Order = "high_first"
    bytes: Order = "high_first"
    unit_id: int = 1
    device: str = ""
    """Its name in the config."""

    def __str__(self) -> str:
        layout = [] if self.table in BIT_TABLES else [self.type]
        layout += ["low word first"] * (self.size > 1 and self.words == "low_first")
        layout += ["low byte first"] * (self.type != "bit" and self.bytes == "low_first")
        return ", ".join([f"unit {self.unit_id} {self.table} {self.number}", *layout])

    @property
    def size(self) -> int:
        """The number of addresses that it takes."""
        return 2 if self.type.endswith("32") else 1

    @property
    def end(self) -> int:
        """The first address after it."""
        return self.number + self.size

    def overlaps(self, other: object) -> bool:
        """Tell whether a write to one would change the other, if they are on one line."""
        return (
            isinstance(other, Register)
            and (other.unit_id, other.table) == (self.unit_id, self.table)
            and other.number < self.end
            and self.number < other.end
        )

    def decode(self, registers: Sequence[int]) -> float:
        """Return the number in `size` registers, given in the order of their addresses."""
        if self.type == "bit":
            return bool(registers[0])
        data = struct.pack(f">{self.size}H", *self._reordered(registers))
        value: float = struct.unpack(_FORMATS[self.type], data)[0]
        return value

    def encode(self, value: float) -> list[int]:
        """Return the registers for a number. Raises `ValueError` if it does not fit: none wraps."""
        if self.type == "bit":
            return [int(bool(value))]
        try:
            data = struct.pack(
                _FORMATS[self.type], value if self.type == "float32" else round(value)
            )
        except (struct.error, OverflowError, ValueError):
            raise ValueError(f"{value:g} does not fit into {self.type}") from None
        return self._reordered(struct.unpack(f">{self.size}H", data))

    def _reordered(self, registers: Sequence[int]) -> list[int]:
        """Between the device's order and high first, either way."""
        if self.bytes == "low_first":
            registers = [(word & 0xFF) << 8 | word >> 8 for word in registers]
        return list(registers[::-1] if self.words == "low_first" else registers)
