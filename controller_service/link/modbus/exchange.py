"""Sends one frame, and waits for the answer that belongs to it."""

import math
import time
from collections import deque
from typing import NamedTuple

from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.link.modbus import frames
from controller_service.link.modbus.frames import Answer, Request
from controller_service.link.modbus.strays import Echo, Strays
from controller_service.link.modbus.wire import Wire

_SLACK = 0.02
"""Seconds beyond twice the slowest recent answer, after which an answer is overdue."""


class Outcome(NamedTuple):
    answer: Answer | None
    heard: bytes = b""
    """All that came, but for an echo."""


class Exchanger:
    """One exchange at a time."""

    def __init__(self, settings: ModbusSettings, strays: Strays) -> None:
        self._settings, self._timeout, self._strays = settings, seconds(settings.timeout), strays
        self.echo = Echo()
        self.is_numbered = not settings.is_rtu
        """Whether the answers bear the numbers of their requests."""
        self.sent_at: float | None = None
        """Of the request whose answer is awaited."""
        self._number = 0
        self._delays: deque[float] = deque(maxlen=20)
        self._last: tuple[Request, bytes, Answer | None] | None = None

    @property
    def usual_delay(self) -> float:
        """Seconds within which an answer can be expected."""
        return 2 * max(self._delays, default=self._timeout) + _SLACK

    async def keep_silence(self, wire: Wire) -> None:
        """Wait until the line has been quiet for the pause, or has babbled for a timeout."""
        pause = self._settings.silence
        latest = time.monotonic() + pause + self._timeout
        while (left := min(wire.used_at + pause, latest) - time.monotonic()) > 0:
            await wire.listen(time.monotonic() + left)
        if self._last and not self.is_numbered:
            request, sent, answer = self._last
            self._strays.look_for_repeats(self._heard(wire, request, sent), answer)
        self._last = None

    async def exchange(self, wire: Wire, request: Request) -> Outcome:
        self._number = self._number % 0xFFFF + 1
        if self._settings.is_rtu:
            sent = frames.rtu_frame(request.unit_id, request.pdu)
        else:
            sent = frames.tcp_frame(request.unit_id, request.pdu, self._number)
        wire.send(sent)
        sent_at = self.sent_at = time.monotonic()
        try:
            answer = await self._listen(wire, request, sent, sent_at)
        finally:
            self.sent_at = None
        if self._settings.is_rtu:
            self.echo.learn(wire.received, request, sent, is_answered=answer is not None)
        if answer is None:
            self._strays.note_silence(request, sent_at)
        else:
            wire.has_answered, self.is_numbered = True, answer.is_numbered
            self._delays.append(wire.used_at - sent_at)
            if not answer.is_numbered:
                self._strays.note_answer(answer, request, sent_at)
        self._last = request, sent, answer
        return Outcome(answer, self._heard(wire, request, sent))

    async def _listen(
        self, wire: Wire, request: Request, sent: bytes, sent_at: float
    ) -> Answer | None:
        """A frame that may be a stray counts only if no other follows it in the usual time."""
        strays, overdue_at = self._strays, math.inf
        while True:
            answers = self._answers(self._heard(wire, request, sent), request)
            for answer in answers:
                is_late = strays.may_be_late(answer, request)
                if answer.is_numbered or not (is_late or strays.may_be_repeated(answer, request)):
                    return answer
                if not is_late:
                    overdue_at = min(overdue_at, time.monotonic() + self.usual_delay)
            until = min(sent_at + self._timeout, overdue_at)
            if wire.is_lost or time.monotonic() >= until:
                return answers[0] if len(set(answers)) == 1 else None
            await wire.listen(until)

    def _heard(self, wire: Wire, request: Request, sent: bytes) -> bytes:
        is_rtu = self._settings.is_rtu
        return self.echo.after(wire.received, request, sent) if is_rtu else wire.received

    def _answers(self, heard: bytes, request: Request) -> list[Answer]:
        if self._settings.is_rtu:
            return frames.rtu_answers(heard, request)
        answers = frames.tcp_answers(heard, request, self._number)
        return [answer for answer in answers if answer.is_numbered] or answers
