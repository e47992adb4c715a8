"""Reads a scan's tags so that a slow one costs only itself.

A gateway may take seconds to give up on a sensor that is switched off, and keeps all other tags
waiting meanwhile. After a slow read, the signals are therefore set aside and tried one by one, on a
second link. Those that answer promptly return to the scan. The others are read there, at leisure.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from controller_service.common.waiting import wait
from controller_service.link import Link, LinkError, Value
from controller_service.link.connection import Connection
from plant_tags import Address

logger = logging.getLogger(__name__)

_BAD = Value(None, "bad")
_PROMPT_ANSWERS = 3
"""In a row, before a slow tag returns to the scan."""
_PAUSE, _LONG_PAUSE = 3.0, 300.0
"""Seconds between tries of the slow tags: with a second link, and where the server gives none."""
_QUIET_FAILURES = 2


class SlowReadError(LinkError):
    """A read has timed out, and a tag rather than the link may be to blame."""


class TagReader:
    """`run` must be running beside the scans."""

    def __init__(
        self,
        connection: Connection,
        addresses: Sequence[Address],
        signals: Callable[[], Sequence[Address]],
        max_age: float,
    ) -> None:
        """`signals` gives those that may be set aside, the most needed first."""
        self._connection, self._addresses = connection, addresses
        self._signals, self._max_age = signals, max_age
        timeout = connection.device.timeout
        self._patience = min(max(timeout / 4, 1.0), timeout / 2)
        """Seconds. A read that takes longer is slow."""
        self._suspects: list[Address] = []
        self._slow: dict[Address, int] = {}
        """With the number of prompt answers that each has lately given."""
        self._latest: dict[Address, tuple[Value, float]] = {}
        self._last_scan: tuple[dict[Address, Value], float] = {}, -math.inf
        self._failures = 0
        self._work, self._tried = asyncio.Event(), asyncio.Event()

    async def read(self, link: Link) -> dict[Address, Value]:
        """Return every tag. One that is set aside keeps its last value for three timeouts."""
        if any(self._held(address) is _BAD for address in self._suspects):
            self._work.set()  # they may be sound, and are soon tried
            self._tried.clear()
            await wait(self._tried, self._patience)
        aside = {*self._suspects, *self._slow}
        wanted = [a for a in self._addresses if a not in aside] if aside else self._addresses
        began = time.monotonic()
        try:
            values = dict(zip(wanted, await link.read(wanted, self._max_age), strict=True))
        except LinkError as error:
            self._failures += 1
            was_slow = time.monotonic() - began > self._connection.device.timeout / 2
            if was_slow and self._suspect(wanted) and self._failures <= _QUIET_FAILURES:
                raise SlowReadError(str(error)) from error
            raise
        now, self._failures = time.monotonic(), 0
        self._last_scan = dict(values) if aside else values, now
        if now - began > self._patience and not self._suspect(wanted):
            self._patience = 2 * (now - began)  # it is the whole server that is slow
        for address in aside:
            values[address] = self._held(address)
        return values

    def _held(self, address: Address) -> Value:
        value, read_at = self._latest.get(address, (_BAD, 0.0))
        return value if time.monotonic() - read_at < 3 * self._connection.device.timeout else _BAD

    def _suspect(self, read: Sequence[Address]) -> bool:
        """Set the signals among these aside. Tell whether there were any."""
        if not self._connection.device.has_slow_tags:
            return False
        among, (values, read_at) = set(read), self._last_scan
        new = [address for address in dict.fromkeys(self._signals()) if address in among]
        self._latest |= {
            address: (values[address], read_at) for address in new if address in values
        }
        self._suspects += new
        self._work.set()
        return bool(new)

    def forget(self) -> None:
        """Take all tags back into the scan: the fault was not theirs."""
        self._suspects, self._slow = [], {}

    async def run(self) -> None:
        """Look after the tags that are set aside, until cancelled."""
        while True:
            self._work.clear()
            if not (self._suspects or self._slow):
                await self._work.wait()
                continue
            pause, connected = _PAUSE, False
            with suppress(LinkError, TimeoutError):
                async with self._connection.second_link() as link:
                    connected = True
                    while self._suspects or self._slow:
                        await self._try_all(link)
                        await wait(self._work, _PAUSE if self._slow else 0)
            if not connected and (link_in_use := self._connection.link):
                pause = _LONG_PAUSE  # on the scan's own link, each try of a slow tag holds it up
                with suppress(LinkError, TimeoutError):
                    await self._try_all(link_in_use, slow_too=not self._suspects)
            if not self._suspects or not (connected or self._connection.link):
                await wait(self._work, pause)

    async def _try_all(self, link: Link, slow_too: bool = True) -> None:
        """A tag that gives no answer leaves the link blocked, and so ends the round."""
        self._work.clear()
        while self._suspects:
            address = self._suspects[0]
            try:
                async with asyncio.timeout(self._patience):
                    await self._try(link, address)
            except (LinkError, TimeoutError):
                if address in self._suspects:
                    self._slow[address] = 0
                    logger.warning("%s is slow to answer, and is now read apart", address)
                raise
            finally:
                self._suspects = [other for other in self._suspects if other != address]
        self._tried.set()
        for address in list(self._slow) if slow_too else ():
            answers = self._slow.pop(address, None)
            if answers is not None:
                self._slow[address] = 0  # now the last in turn, should it fail
                prompt = await self._try(link, address) <= self._patience
                self._slow[address] = answers + 1 if prompt else 0
                if self._slow[address] >= _PROMPT_ANSWERS:
                    del self._slow[address]

    async def _try(self, link: Link, address: Address) -> float:
        """Read one tag, and return the seconds that it took."""
        began = time.monotonic()
        (value,) = await link.read([address], self._max_age)
        self._latest[address] = value, time.monotonic()
        return time.monotonic() - began
