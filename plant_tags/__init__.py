"""Where a value stands on a device. The service and the emulator both speak in these terms."""

from plant_tags.nodes import Node
from plant_tags.registers import Register

Address = Node | Register

__all__ = ["Address", "Node", "Register"]
