"""Which devices a reactor is on, and the address of each of its tags."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.config.modbus import ModbusSettings
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.place import Place
from controller_service.control.spelling import suggest
from plant_tags import Address, Node, Register
from plant_tags.registers import BIT_TABLES, LAST_ADDRESS, WRITABLE_TABLES

DeviceSettings = ConnectionSettings | ModbusSettings

OWN = ""
"""The name of the device that a reactor's own `[opcua]` table gives."""


@dataclass(frozen=True)
class Wiring:
    """A reactor's devices, and those of its tags that are no signal and no pump."""

    devices: Mapping[str, DeviceSettings] = field(default_factory=dict)
    """Those that it uses, by name."""
    main: str = OWN
    """The one that its pump is on. Without it there is no scan; any other costs only its tags."""
    heartbeat: Address | None = None
    plant_heartbeat: Address | None = None
    plant_timeout: float | None = None
    clock: Address | None = None
    clock_unit: str = "d"
    dose_start: Address | None = None

    @property
    def endpoint(self) -> str:
        """That of the main device; "" for a reactor that has none."""
        return self.devices[self.main].endpoint if self.main in self.devices else ""

    def endpoint_of(self, address: Address) -> str:
        return self.devices[address.device].endpoint


class Locator:
    """Turns one reactor's places into addresses, and notes which devices they are on."""

    def __init__(
        self, devices: Mapping[str, DeviceSettings | None], pump_device: str | None
    ) -> None:
        """A device whose table has a problem is None."""
        self._devices, self._pump_device = devices, pump_device or OWN
        self.used: dict[str, DeviceSettings] = {}

    def beside(self, pump_device: str | None) -> "Locator":
        """Return it for the tags of another of the reactor's pumps."""
        other = Locator(self._devices, pump_device or self._pump_device)
        other.used = self.used
        return other

    def address(self, place: Place | None, written: bool = False) -> Address | None:
        """Return None if there is none, or raise `ValueError`."""
        if place is None or not place.is_given:
            return None
        name = self._name(place)
        if (device := self._devices.get(name)) is not None:
            self.used[name] = device
        elif name != OWN:
            return None
        if place.node:
            if isinstance(device, ModbusSettings):
                raise ValueError(f"{name} speaks Modbus: give holding, input, coil or discrete")
            if written and place.member:
                raise ValueError(
                    "a member cannot be written without its whole structure: "
                    "use the member's own node, which `digester browse` shows"
                )
            return Node(place.node, place.path, name)
        if not isinstance(device, ModbusSettings):
            raise ValueError(f"{place.table} needs device, the name of a Modbus one in [devices]")
        return _register(place, name, device, written)

    def _name(self, place: Place) -> str:
        if place.device is not None:
            named = [name for name in self._devices if name != OWN]
            if place.device not in named:
                hint = suggest(place.device, named) if named else "add it as [devices.NAME]"
                raise ValueError(f"no device is named {place.device!r}; {hint}")
            return place.device
        by_pump = self._devices.get(self._pump_device)
        if place.node and (OWN in self._devices or isinstance(by_pump, ModbusSettings)):
            return OWN
        return self._pump_device


def _register(place: Place, name: str, device: ModbusSettings, written: bool) -> Register:
    assert place.table is not None
    if written and place.table not in WRITABLE_TABLES:
        raise ValueError(f"Modbus cannot write {place.table}: it takes holding or coil")
    register = Register(
        table=place.table,
        number=getattr(place, place.table),
        type="bit" if place.table in BIT_TABLES else place.type or "uint16",
        words=place.words or device.words,
        bytes=place.bytes or device.bytes,
        unit_id=device.unit_id if place.unit_id is None else place.unit_id,
        device=name,
    )
    device.check_unit(register.unit_id)
    if register.end - 1 > LAST_ADDRESS:
        raise ValueError(f"{register.type} takes two registers, and {LAST_ADDRESS} is the last")
    return register
