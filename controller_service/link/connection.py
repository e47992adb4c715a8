"""Keeps one link to one device alive, for ever."""

import asyncio
import logging
import math
import random
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from controller_service.common.waiting import wait
from controller_service.link import Device, Link, LinkError
from controller_service.link.sparing import SparingLink
from plant_tags import Address

logger = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0
_FIRST_RENEWAL, _LONGEST_RENEWAL = 5.0, 60.0
"""Seconds between new links to a plant that stands still."""


class Connection:
    """Reconnects with back-off. Every reactor on the device shares it."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.link: Link | None = None
        self.problem: str | None = None
        """Why there is no link. None while the first attempt is under way."""
        self.connected = asyncio.Event()
        self.errors = 0
        self.sessions = 0
        self._pause = _FIRST_PAUSE
        self._logged: set[str] = set()
        """Since the last whole scan. A serial port opens each time, though nobody answers."""
        self._dropped = asyncio.Event()
        self._is_closing, self._try_now = False, asyncio.Event()
        self._renewed_at, self._renewal = -math.inf, 0.0

    async def run(self) -> None:
        while not self._is_closing:
            link = SparingLink(self.device.new_link(), self.device.refresh)
            try:
                await link.connect()
            except Exception as error:
                self._note(error)
            else:
                self.link, self.problem = link, None
                self.sessions += 1
                self._log(logging.INFO, f"Connected to {self.device.endpoint}")
                self.connected.set()
                await self._dropped.wait()
                self._dropped.clear()
            finally:
                await link.close()
            await wait(self._try_now, self._pause * random.uniform(0.8, 1.0))
            self._try_now.clear()
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    @asynccontextmanager
    async def second_link(self) -> AsyncIterator[Link]:
        """Open another link for a while: many servers answer one's requests strictly in turn.

        Where there can be only one, it is the one in use, which is told to hurry.
        """
        if not self.device.takes_second_link:
            if self.link is None:
                self._try_now.set()
                raise LinkError(self.problem or "not connected yet")
            self.link.hurry()
            yield self.link
            return
        link = self.device.new_link()
        try:
            await link.connect()
            yield link
        finally:
            await link.close()

    def trouble_with(self, addresses: Collection[Address]) -> str | None:
        trouble = self.link.trouble_with(addresses) if self.link else None
        return trouble and f"{self.device.endpoint}: {trouble}"

    def worked(self) -> None:
        """A whole scan went through: the next loss is retried at once."""
        self._pause = _FIRST_PAUSE
        self._logged.clear()

    def failed(self, link: Link, error: Exception, quietly: bool = False) -> None:
        """Give a link up. A write that timed out may still land; the next scan writes anew.

        `quietly`: it is no `problem` unless the next attempt to connect fails too.
        """
        if link is self.link:
            self._note(error)
            if quietly:
                self.problem = None
            self._drop()

    def renew(self) -> None:
        """Try a new link now and then, as the plant stands still on this one.

        A server that was redeployed may serve its old sessions from a dead copy of its tags.
        """
        waited = time.monotonic() - self._renewed_at
        if self.link and self.device.has_sessions and waited >= self._renewal:
            is_new_fault = waited > 2 * _LONGEST_RENEWAL
            longer = min(2 * self._renewal, _LONGEST_RENEWAL)
            self._renewed_at = time.monotonic()
            self._renewal = _FIRST_RENEWAL if is_new_fault else longer
            self._try_now.set()
            self._drop()

    def close(self) -> None:
        self._is_closing = True
        self._try_now.set()
        self._drop()

    def _drop(self) -> None:
        self.link = None
        self.connected.clear()
        self._dropped.set()

    def _note(self, error: Exception) -> None:
        self.errors += 1
        problem = f"No link to {self.device.endpoint}: {str(error) or type(error).__name__}"
        self._log(logging.WARNING, f"{problem}; retrying")
        self.problem = problem

    def _log(self, level: int, message: str) -> None:
        if message not in self._logged:
            self._logged.add(message)
            logger.log(level, "%s", message)
