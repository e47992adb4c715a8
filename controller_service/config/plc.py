"""The `[plc]` table: the tags that tell whether each side is alive, and the plant's time."""

from typing import Annotated

from controller_service.config.common import Timeout
from controller_service.config.place import Given, NodeOrPlace, Place
from controller_service.control.parameters import Parameters


class ClockSettings(Place):
    """A tag that tells the plant's time: a number, or a DateTime."""

    unit: str = "d"
    """The unit of a number."""


class PlcSettings(Parameters):
    """Whether each side is alive. These keys may also stand in `[opcua]`."""

    heartbeat: NodeOrPlace | None = None
    """A counter that we advance after each write of the pump, for the PLC's watchdog."""
    plant_heartbeat: NodeOrPlace | None = None
    """A counter, or a toggling bit, that the PLC advances."""
    plant_timeout: Timeout | None = None
    """How long `plant_heartbeat` may stand still. By default five scans, and at least 5 s."""
    clock: Annotated[ClockSettings, Given] | None = None
    """The plant's time. By default this machine's monotonic clock."""
