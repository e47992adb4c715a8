"""The devices that a config names. A protocol's library is loaded only if it is needed."""

from collections.abc import Collection
from pathlib import Path

from controller_service.config import Reactor
from controller_service.config.modbus import ModbusSettings
from controller_service.config.reactor import devices_of
from controller_service.link import Device
from plant_tags import Register


def open_devices(reactors: Collection[Reactor], data_dir: Path) -> list[Device]:
    """Return one for each endpoint. Raises `InputError` if a certificate or a secret is missing."""
    devices: list[Device] = []
    for endpoint, settings in devices_of(reactors).items():
        if isinstance(settings, ModbusSettings):
            from controller_service.link.modbus.link import ModbusDevice

            registers = {
                address
                for reactor in reactors
                for address in reactor.addresses
                if isinstance(address, Register) and reactor.wiring.endpoint_of(address) == endpoint
            }
            devices.append(ModbusDevice(settings, registers))
        else:
            from controller_service.link.opcua.credentials import Credentials
            from controller_service.link.opcua.link import OpcUaServer

            devices.append(OpcUaServer(Credentials.load(settings, data_dir)))
    return devices
