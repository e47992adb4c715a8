"""Asks until a unit answers, within limits. A device's ordinary habits end here."""

import asyncio
import time

from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.link import LinkError
from controller_service.link.modbus.exchange import Exchanger, Outcome
from controller_service.link.modbus.frames import Answer, Request
from controller_service.link.modbus.strays import Strays
from controller_service.link.modbus.wire import Wire

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2
BUSY = (5, 6)
_NO_UNIT = (10, 11)
"""A gateway says so when it has no way to a unit, or no answer from it."""
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working",
    6: "device busy",
    10: "the gateway has no path to this unit",
    11: "the gateway gets no answer from this unit",
}
"""Section 7."""
WAKING_TIME = 5.0
"""Seconds for which a gateway may be deaf on a new connection."""
_TRIES = 2
"""Frames are lost now and then, also behind a gateway."""
_BUSY_PAUSES = (0.05, 0.1, 0.25, 0.5, 1.0)
_RECONNECT_PAUSES = (0.0, 0.1, 0.3)
"""Seconds. A device with one connection may take a moment to see that the last has ended."""
LONGEST_PAUSES = sum(_BUSY_PAUSES) + sum(_RECONNECT_PAUSES)


class RefusedError(Exception):
    """The unit has answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code}, {_EXCEPTIONS.get(code, 'of its own')}")
        self.code = code


class NoAnswerError(Exception):
    """The unit has not answered in time, or not to what was asked. The line may be sound."""


class HungUpError(LinkError):
    """The device takes each new connection, and ends it at this request."""


class Line:
    """It has one connection at a time, with one request on it. A write may pass waiting reads."""

    def __init__(self, settings: ModbusSettings, strays: Strays) -> None:
        self._settings, self._strays = settings, strays
        self._timeout, self._exchanger = seconds(settings.timeout), Exchanger(settings, strays)
        self._wire: Wire | None = None
        self._silent: set[int] = set()
        """The units that have not answered their last request. A read of theirs gets one try."""
        self._turn, self._reading = asyncio.Lock(), asyncio.Lock()

    async def open(self) -> None:
        self._wire = await Wire.open(self._settings)

    def close(self) -> None:
        if self._wire:
            self._wire.close()
        self._wire = None

    def hurry(self) -> None:
        """Leave the connection for a new one, once the awaited answer is overdue."""
        exchanger, wire = self._exchanger, self._wire
        if (sent_at := exchanger.sent_at) is None or wire is None or not exchanger.is_numbered:
            return

        def leave() -> None:
            if exchanger.sent_at == sent_at and wire.has_answered:
                wire.close()

        delay = sent_at + exchanger.usual_delay - time.monotonic()
        asyncio.get_running_loop().call_later(delay, leave)

    async def ask(self, request: Request) -> Answer:
        """Raises `RefusedError`, `NoAnswerError` or `LinkError`.

        It must not be cancelled, and writes must be asked one after the other.
        """
        if request.is_write:
            return await self._ask(request)
        async with self._reading:
            return await self._ask(request)

    async def _ask(self, request: Request) -> Answer:
        busy_pauses, unit_id = list(_BUSY_PAUSES), request.unit_id
        tries = 1 if unit_id in self._silent and not request.is_write else _TRIES
        self._silent.discard(unit_id)
        while True:
            answer, heard = await self._try(request)
            if answer and answer.exception is None:
                return answer
            if answer and answer.exception in BUSY and busy_pauses:
                await asyncio.sleep(busy_pauses.pop(0))
                continue
            if answer and answer.exception is not None:
                if answer.exception not in _NO_UNIT:
                    raise RefusedError(answer.exception)
                cause = _EXCEPTIONS[answer.exception]
            else:
                cause = "its answer does not fit" if heard else "no answer in time"
            tries -= 1
            if tries <= 0 and (heard or not self._may_be_waking()):
                self._silent.add(unit_id)
                raise NoAnswerError(cause)

    def _may_be_waking(self) -> bool:
        """To hang up on such a gateway would only make it deaf again."""
        wire = self._wire
        return bool(wire and not wire.has_answered and wire.used_at - wire.opened_at < WAKING_TIME)

    async def _try(self, request: Request) -> Outcome:
        """Send it, and believe a confirmation only once it is known not to be an echo."""
        echo = self._exchanger.echo
        must_know = self._settings.is_rtu and request.equals_its_answer
        if must_know and not echo.is_known:
            await self._send(request.as_read(), wait=False)
        was_known, outcome = echo.is_known, await self._send(request)
        if must_know and outcome.answer and not was_known:
            await self._send(request.as_read(), wait=False)
            if echo.is_expected:
                return Outcome(None)
        return outcome

    async def _send(self, request: Request, wait: bool = True) -> Outcome:
        """`wait`: until no stray frame can pass for its answer.

        A write may be a stop. So it also goes out at once, though that answer proves nothing.
        """
        reconnect_pauses = list(_RECONNECT_PAUSES)
        while True:
            async with self._turn:
                wire = await self._connected(reconnect_pauses)
                await self._exchanger.keep_silence(wire)
                is_ambiguous = wait and not self._exchanger.is_numbered
                left = self._strays.clear_at(request) - time.monotonic() if is_ambiguous else 0.0
                if left <= 0 or request.is_write:
                    outcome = await self._exchanger.exchange(wire, request)
                    if outcome.answer is None and wire.is_lost:
                        continue
                    if left <= 0 or outcome.answer is None:
                        return outcome
            await asyncio.sleep(self._strays.clear_at(request) - time.monotonic())

    async def _connected(self, pauses: list[float]) -> Wire:
        """Many devices close a connection that is idle, so one that has ended is made anew."""
        error: LinkError = HungUpError("the connection was lost")
        while self._wire and self._wire.is_lost and pauses:
            await asyncio.sleep(pauses.pop(0))
            try:
                wire = await Wire.open(self._settings)
            except LinkError as cause:
                error = cause
                continue
            if self._wire:
                self._wire = wire
            else:
                wire.close()  # the line was closed meanwhile
        if self._wire is None or self._wire.is_lost:
            raise error
        return self._wire
