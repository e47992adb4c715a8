"""Our heartbeat on one tag, which also shows whether another service writes the same one."""

import math
import random
from collections import deque

from controller_service.link import TagType, Write
from controller_service.link.values import next_beat
from plant_tags import Address

_SIGHTINGS, _WITHIN = 3, 60.0
"""So many values that are not ours, within so many seconds, are a second writer's."""


class Heartbeat:
    """A bit can only toggle, and so shows no second writer."""

    def __init__(self, address: Address, kind: TagType) -> None:
        self.kind, self.address = kind, address
        self.span: tuple[float, float] | None = None
        """The tag's range, if the device states one."""
        self._last: float = 0
        self._written: deque[float] = deque(maxlen=5)
        """A gateway may show a value that is a few scans old."""
        self._foreign: object = None
        self._seen_at: deque[float] = deque(maxlen=_SIGHTINGS)

    def see(self, value: object, now: float) -> None:
        """Take what the tag holds. A PLC may clear it as its way of answering."""
        if not isinstance(value, int | float):
            return
        if not self._written:
            self._last = value
        elif value and value not in self._written and value != self._foreign:
            self._foreign = value
            self._seen_at.append(now)

    def has_second_writer(self, now: float) -> bool:
        often = len(self._seen_at) == _SIGHTINGS and now - self._seen_at[0] < _WITHIN
        return often and self.kind.kind != "bit"

    def rest(self) -> None:
        """Note that we write none: another service is then free to."""
        self._written.clear()
        self._seen_at.clear()

    def next(self) -> Write:
        # A first stride of its own, or two services that start together would count alike.
        for _ in range(1 if self._written or self.kind.kind == "bit" else random.randint(10, 5000)):
            self._last = next_beat(self._last, self.kind, self.span)
        self._written.append(self._last)
        return Write(self.address, self._last, self.kind, exact=True)

    def from_the_start(self) -> Write:
        """Begin again, after a refusal: the tag may have a range that the device does not state."""
        self._written.pop()
        self._last = next_beat(math.inf, self.kind, self.span)
        if self._written and self._written[-1] == self._last:
            self._last = next_beat(self._last, self.kind, self.span)
        self._written.append(self._last)
        return Write(self.address, self._last, self.kind, exact=True)
