"""Leaves out the writes that would change nothing.

A device may keep its set-point in an EEPROM, which takes about 100,000 writes.
"""

import math
import time
from collections.abc import Collection, Sequence
from ctypes import c_float
from dataclasses import dataclass

from controller_service.link import Facts, Link, TagType, Value, Write
from plant_tags import Address

_ROUNDING = 0.01
"""The fraction by which a device may round what it is given."""
_FRESH_FOR = 2.0
"""Seconds for which a read tells what the device holds."""


@dataclass
class _Written:
    """A value that the device has taken."""

    write: Write
    at: float
    shown_before: object = None
    """What the tag showed after the write before this one, if that was of the same value."""
    shown: object = None
    read_at: float = -math.inf
    """When `shown` was read, if that was since this value was last asked for."""

    @property
    def is_read(self) -> bool:
        return time.monotonic() - self.read_at < _FRESH_FOR

    @property
    def is_held(self) -> bool:
        """A device that has twice made the same near value of it rounds, and holds it too."""
        raw = c_float(self.write.raw).value if self.write.type.kind == "float32" else self.write.raw
        if not isinstance(self.shown, int | float):
            return False
        is_near = math.isclose(self.shown, raw, rel_tol=_ROUNDING)
        return self.shown == raw or (is_near and self.shown == self.shown_before)


class SparingLink(Link):
    """A write is left out only if this link has made it before, and a new read shows it held."""

    def __init__(self, link: Link, refresh: float) -> None:
        """`refresh`: the seconds after which it is made all the same."""
        self._link, self._refresh = link, refresh
        self._written: dict[Address, _Written] = {}

    async def read(self, addresses: Sequence[Address], max_age: float = 0.0) -> list[Value]:
        before = dict(self._written)  # a write may overtake the read
        values = await self._link.read(addresses, max_age)
        for address, value in zip(addresses, values, strict=True):
            if written := before.get(address):
                written.shown, written.read_at = value.if_good, time.monotonic()
        return values

    async def write(self, writes: Sequence[Write]) -> list[str | None]:
        known = ((write, self._written.get(write.address)) for write in writes)
        if unread := [
            w.address for w, last in known if last and last.write == w and not last.is_read
        ]:
            await self.read(unread)
        now, needed = time.monotonic(), dict[int, _Written]()
        for place, write in enumerate(writes):
            last = self._written.pop(write.address, None)
            if last is None or last.write != write:
                needed[place] = _Written(write, now)
            elif last.is_read and last.is_held and now - last.at < self._refresh:
                last.read_at, self._written[write.address] = -math.inf, last
            else:
                needed[place] = _Written(write, now, shown_before=last.shown)
        results = await self._link.write([new.write for new in needed.values()]) if needed else []
        refusals = dict(zip(needed, results, strict=True))
        for place, new in needed.items():
            if refusals[place] is None:
                self._written[new.write.address] = new
        return [refusals.get(place) for place in range(len(writes))]

    async def connect(self) -> None:
        await self._link.connect()

    async def types(self, addresses: Sequence[Address]) -> list[TagType | None]:
        return await self._link.types(addresses)

    def hurry(self) -> None:
        self._link.hurry()

    def trouble_with(self, addresses: Collection[Address]) -> str | None:
        return self._link.trouble_with(addresses)

    async def spans(self, addresses: Sequence[Address]) -> list[tuple[float, float] | None]:
        return await self._link.spans(addresses)

    async def inspect(self, address: Address) -> Facts:
        return await self._link.inspect(address)

    async def close(self) -> None:
        await self._link.close()
