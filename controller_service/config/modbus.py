"""A `[devices.NAME]` table for Modbus."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictInt, field_validator, model_validator

from controller_service.config.common import Timeout, WallTime, seconds
from controller_service.config.place import UnitId
from controller_service.control.numerics import SECOND
from controller_service.control.parameters import Parameters
from plant_tags.registers import Order

_FORMS = 'must look like "tcp://host:502", "rtu:///dev/ttyUSB0" or "rtu+tcp://host:4001"'
_SERIAL_KEYS = ("baud", "parity", "stop_bits")
_OWN_KEYS = {"unit_id", "words", "bytes"}
"""In which devices on one line may differ."""


class ModbusSettings(Parameters):
    """A Modbus device. Those with the same `modbus` share one line, or one gateway."""

    modbus: str
    """Where it is: "tcp://host:502", "rtu:///dev/ttyUSB0" or "rtu+tcp://host:4001"."""
    unit_id: UnitId = 1
    """Its address on the line."""
    words: Order = "high_first"
    """The order of the two registers of a 32-bit number."""
    bytes: Order = "high_first"
    """The order of the two bytes in a register."""
    baud: Annotated[StrictInt, Field(ge=300, le=4_000_000)] = 19200
    """The serial line's speed."""
    parity: Literal["none", "even", "odd"] = "even"
    """Its parity."""
    stop_bits: Literal[1, 2] = 1
    """Its stop bits."""
    timeout: Timeout = SECOND
    """How long to wait for an answer."""
    pause: WallTime | None = None
    """The silence before each request, also the first. By default 3.5 characters; none on TCP."""
    gap: Annotated[StrictInt, Field(ge=0, le=123)] = 8
    """So many addresses that are not needed may be read, to save a request."""
    refresh: WallTime | None = None
    """Write an unchanged value again after so long, for a device whose own watchdog needs that."""

    @field_validator("modbus")
    @classmethod
    def _url(cls, text: str) -> str:
        try:
            url = urlsplit(text)
            port = url.port
        except ValueError:
            raise ValueError(_FORMS) from None
        if url.query or url.fragment or url.username:
            raise ValueError(f"{_FORMS}; all else has a key of its own, such as baud or unit_id")
        if url.scheme == "rtu" and bool(url.netloc) != bool(url.path) and text.count("://") == 1:
            return text
        if url.scheme == "tcp" and port is None:
            port, url = 502, url._replace(netloc=f"{url.netloc.rstrip(':')}:502")
        if (
            url.scheme not in ("tcp", "rtu+tcp")
            or url.path.strip("/")
            or not (url.hostname and port)
        ):
            raise ValueError(_FORMS)
        return f"{url.scheme}://{url.netloc.lower()}"

    @model_validator(mode="after")
    def _suits_the_line(self) -> Self:
        if not self.serial_port and (keys := self.model_fields_set & set(_SERIAL_KEYS)):
            raise ValueError(f'{min(keys)} goes with a serial line, "rtu://..."')
        self.check_unit(self.unit_id)
        return self

    def check_unit(self, unit_id: int) -> None:
        if self.is_rtu and not 1 <= unit_id <= 247:
            raise ValueError("on a serial line unit_id is from 1 to 247: 0 would reach every unit")

    @property
    def endpoint(self) -> str:
        return self.modbus

    @property
    def is_rtu(self) -> bool:
        """Whether the frames are those of a serial line, which do not number the requests."""
        return self.modbus.startswith("rtu")

    @property
    def serial_port(self) -> str | None:
        return self.modbus.removeprefix("rtu://") if self.modbus.startswith("rtu://") else None

    @property
    def silence(self) -> float:
        """Seconds before each request (Modbus over Serial Line 1.02, 2.5.1.1)."""
        if self.pause is not None:
            return seconds(self.pause)
        return max(3.5 * 11 / self.baud, 0.00175) if self.serial_port else 0.0

    def shared(self) -> dict[str, object]:
        """Return what the devices on one line must agree on."""
        return self.model_dump(exclude=_OWN_KEYS)
