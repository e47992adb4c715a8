"""What the pump is really doing, as far as the plant tells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller_service.control.numerics import SECOND
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import FEED, PUMP, WRITTEN, Reading

_DEAD_BAND = 0.02
"""Of the pump's maximum: covers an integer tag's rounding and a flow meter's zero."""
_SLOW_TAG = 10 * SECOND
"""A gateway may show a tag's old value for so long after a write."""
_PLAUSIBLE = 100.0
"""Times the pump's maximum: a larger reading is a sensor's fault, not a flow."""


@dataclass(slots=True)
class PumpMonitor:
    """Follows the set-point tag and the readback."""

    _setup: ControllerSetup
    setting: float | None = None
    """What the pump is set to: its tag's value, or the readback if that shows another feed."""
    feed: float = 0.0
    """The best knowledge of the feed: the readback, else the tag, else what we last wrote."""
    known: bool = False
    flowing: bool = False
    fed: float = 0.0
    """The feed's integral since the law's last step."""
    wrong_for: float = 0.0
    """Days for which the feed has differed from our output, or the readback has been bad."""
    disagrees: bool = False
    foreign: float | None = None
    """The value that another hand keeps giving the tag."""
    foreign_for: float = 0.0
    _tag: float | None = None

    @property
    def has_other_writer(self) -> bool:
        return self.foreign_for > 0 and self.foreign_for > min(
            _SLOW_TAG, self._setup.readback_delay
        )

    def find_other_hand(
        self, readings: Mapping[str, Reading], dt: float, written: float | None, creeping: bool
    ) -> float | None:
        """After `update`, return the tag's value if it is not the one that we wrote.

        While our output is `creeping` away from a foreign value, the two hardly differ: only a tag
        that follows shows that the other hand has let go.
        """
        tag, band = self._tag, _DEAD_BAND * self._setup.limits.high
        if WRITTEN in readings and written is not None:
            written = readings[WRITTEN].value
        # Without a `readback_delay`, as in a replay of records, the pump is not expected to follow.
        if tag is not None and written is not None and self._setup.readback_delay < math.inf:
            if abs(tag - written) > band:
                self.foreign_for += 0.0 if self.foreign is None else dt
                self.foreign = tag
                return tag
            if creeping and self.foreign is not None and abs(tag - self.foreign) <= band:
                self.foreign_for += dt
                return None
        self.foreign, self.foreign_for = None, 0.0
        return None

    def update(self, readings: Mapping[str, Reading], dt: float, written: float | None) -> None:
        """Take one scan. `written` is what we last wrote, or None if we do not set the pump."""
        has_readback = FEED in readings
        tag = self._tag = self.setting = self._flow(readings.get(PUMP))
        feed = self._flow(readings[FEED]) if has_readback else tag
        if has_readback and feed is not None and (tag is None or self._differs(feed, tag)):
            self.setting = feed

        wrong = False
        if written is not None and feed != written:
            wrong = has_readback if feed is None else self._differs(feed, written)
        self.wrong_for = self.wrong_for + dt if wrong else 0.0
        # A readback that has itself failed is alarmed, but is no reason to stop integrating.
        self.disagrees = feed is not None and self.wrong_for > self._setup.readback_delay

        if feed is None:
            feed = written if tag is None else tag
        self.known = feed is not None
        if feed is not None:
            self.feed = feed
        self.flowing = self.feed > _DEAD_BAND * self._setup.limits.high
        self.fed += self.feed * dt

    def follow_doses(self, rate: float | None, asked: float | None, dt: float) -> None:
        """Take one scan of a pump that doses, or of a sum of pumps. Neither can disagree."""
        self.setting = rate if asked is None else asked
        self.known, self.feed = rate is not None, rate or 0.0
        self.flowing = self.feed > 0
        self.fed += self.feed * dt

    def mean_feed(self, dt: float) -> float:
        """Return the mean feed over the last `dt` days, and start the next mean."""
        mean = self.fed / dt if dt > 1e-12 else self.feed
        self.fed = 0.0
        return mean

    def _differs(self, feed: float, asked: float) -> bool:
        setup = self._setup
        return abs(feed - asked) > setup.readback_tolerance * asked + _DEAD_BAND * setup.limits.high

    def _flow(self, reading: Reading | None) -> float | None:
        if reading is None or reading.quality != "good":
            return None
        value, high = reading.value, self._setup.limits.high
        if 0.0 <= value <= _PLAUSIBLE * high:
            return value
        return 0.0 if -_DEAD_BAND * high <= value < 0 else None
