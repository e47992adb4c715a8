"""Keeps one session to one endpoint alive, for ever."""

import asyncio
import logging
import random
from contextlib import suppress

from controller_service.runtime.credentials import Credentials
from controller_service.runtime.session import Session, explain

logger = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0


async def wait(event: asyncio.Event, timeout: float) -> None:
    """Wait until the event is set, or for `timeout` seconds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout):
            await event.wait()


class Link:
    """Reconnects with back-off. Every reactor on the endpoint shares it."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        self.endpoint = credentials.settings.endpoint
        self.session: Session | None = None
        self.problem: str | None = None
        """Why there is no session. None while the first attempt is under way."""
        self.connected = asyncio.Event()
        self.errors = 0
        self.sessions = 0
        self._pause = _FIRST_PAUSE
        self._dropped = asyncio.Event()
        self._closing = asyncio.Event()

    async def run(self) -> None:
        """Connect, and connect again, until `close`."""
        while not self._closing.is_set():
            session = Session(self.credentials)
            try:
                await session.open()
            except Exception as error:
                self._note(error)
            else:
                self.session, self.problem = session, None
                self.sessions += 1
                logger.info("Connected to %s", self.endpoint)
                self.connected.set()
                await self._dropped.wait()
                self._dropped.clear()
            finally:
                await session.close()
            await wait(self._closing, self._pause * random.uniform(0.8, 1.0))
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def worked(self) -> None:
        """A whole scan went through: the next loss is retried at once."""
        self._pause = _FIRST_PAUSE

    def failed(self, session: Session, error: Exception) -> None:
        """Give a session up. A write that timed out may still land; the next scan writes anew."""
        if session is self.session:
            self._note(error)
            self._drop()

    def close(self) -> None:
        """Make `run` close the session and return."""
        self._closing.set()
        self._drop()

    def _drop(self) -> None:
        self.session = None
        self.connected.clear()
        self._dropped.set()

    def _note(self, error: Exception) -> None:
        self.errors += 1
        problem = f"No link to {self.endpoint}: {explain(error)}"
        if problem != self.problem:
            logger.warning("%s; retrying", problem)
        self.problem = problem
