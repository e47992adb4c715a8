"""What the pump is really doing, as far as the plant tells."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller_service.control.readings import FEED, PUMP, Reading
from controller_service.control.settings import ControllerSetup

_DEAD_BAND = 0.02
"""Of the pump's maximum: covers an integer tag's rounding and a flow meter's zero."""
_PLAUSIBLE = 100.0
"""Times the pump's maximum: a larger reading is a sensor's fault, not a flow."""


@dataclass(slots=True)
class PumpWatch:
    """Follows the set-point tag and the readback."""

    found: float | None = None
    """Where the pump stands: its tag, unless the readback shows that it follows another."""
    feed: float = 0.0
    """The best knowledge of the feed: the readback, else the tag, else what we last wrote."""
    known: bool = False
    flowing: bool = False
    fed: float = 0.0
    """The feed's integral since the law's last step."""
    wrong_for: float = 0.0
    disagrees: bool = False

    def update(
        self,
        readings: Mapping[str, Reading],
        dt: float,
        written: float | None,
        setup: ControllerSetup,
    ) -> None:
        """Take one scan. `written` is what we last wrote, or None if another hand sets the feed."""
        high = setup.limits.high
        asked = self.found = _flow(readings.get(PUMP), high)
        readback = readings.get(FEED)
        feed = asked if readback is None else _flow(readback, high)
        if readback and feed is not None and (asked is None or _differs(feed, asked, setup)):
            self.found = feed
        wrong = written is not None and (
            readback is not None if feed is None else _differs(feed, written, setup)
        )
        self.wrong_for = self.wrong_for + dt if wrong else 0.0
        # A readback that has itself failed is alarmed, but is no reason to stop integrating.
        self.disagrees = feed is not None and self.wrong_for > setup.readback_delay
        if feed is None:
            feed = written if asked is None else asked
        self.known = feed is not None
        if feed is not None:
            self.feed = feed
        self.flowing = self.feed > _DEAD_BAND * high
        self.fed += self.feed * dt

    def mean_feed(self, dt: float) -> float:
        """Return the mean feed over the last `dt` days, and start the next mean."""
        mean = self.fed / dt if dt > 1e-12 else self.feed
        self.fed = 0.0
        return mean


def _differs(feed: float, asked: float, setup: ControllerSetup) -> bool:
    return abs(feed - asked) > setup.readback_tolerance * asked + _DEAD_BAND * setup.limits.high


def _flow(reading: Reading | None, high: float) -> float | None:
    if reading is None or reading.quality != "good":
        return None
    value = reading.value
    if 0.0 <= value <= _PLAUSIBLE * high:
        return value
    return 0.0 if -_DEAD_BAND * high <= value < 0 else None
