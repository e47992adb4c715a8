"""Keeps track of the frames that could pass for an answer: echoed, late and repeated ones.

An answer on a serial line does not say which request it belongs to. Times are monotonic seconds.
"""

import math
import time
from collections import deque

from controller_service.link.modbus.frames import Answer, Request

LATEST = 5
"""Timeouts after which an answer is taken to be lost."""
_REPEATS_FOR = 600.0
"""Seconds for which a line that has repeated a frame is expected to do it again."""


class Echo:
    """Whether the adapter hands back what we send, as those with two wires may.

    The answer to function 5 or 6 is a copy of its request, so only other requests can tell.
    """

    def __init__(self) -> None:
        self._seen: deque[bool] = deque(maxlen=3)
        """One echo that noise has spoilt must not make us forget the others."""

    @property
    def is_known(self) -> bool:
        return bool(self._seen)

    @property
    def is_expected(self) -> bool:
        return any(self._seen)

    def after(self, received: bytes, request: Request, sent: bytes) -> bytes:
        """Return what has come after the echo."""
        if request.equals_its_answer:
            return received.partition(sent)[2] if self.is_expected else received
        if self.is_expected and sent.startswith(received):
            return b""
        return received.split(sent, 1)[-1]

    def learn(self, received: bytes, request: Request, sent: bytes, is_answered: bool) -> None:
        if not request.equals_its_answer and (is_answered or sent in received):
            self._seen.append(sent in received)


class Strays:
    """The answers that may still come, or come again. It outlives a link, as they do."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._owed: dict[Request, tuple[float, float]] = {}
        """When each was sent, and until when its answer may come."""
        self._recent: dict[bytes, tuple[Request, float]] = {}
        """By an answer's frame: its request, and until when it may be repeated."""
        self._repeated_at = -math.inf

    def clear_at(self, request: Request) -> float:
        """Return from when no other request's answer can be taken for this one's."""
        coming = [(other, until) for other, (_, until) in self._owed.items()]
        if time.monotonic() - self._repeated_at < _REPEATS_FOR:
            coming += self._recent.values()
        alike = (
            until for other, until in coming if other.shape == request.shape and other != request
        )
        return max(alike, default=-math.inf)

    def may_be_repeated(self, answer: Answer, request: Request) -> bool:
        """Tell whether this very frame has just answered another request, or an earlier write."""
        other, until = self._recent.get(answer.frame, (request, -math.inf))
        is_own_value = other == request and not request.is_write
        return time.monotonic() < until and not is_own_value

    def may_be_late(self, answer: Answer, request: Request) -> bool:
        """An exception shows only its unit and function, so `clear_at` does not rule it out."""
        return answer.exception is not None and any(
            other != request and (other.unit_id, other.pdu[0]) == (request.unit_id, request.pdu[0])
            for other, (_, until) in self._owed.items()
            if time.monotonic() < until
        )

    def note_silence(self, request: Request, sent_at: float) -> None:
        self._forget_old()
        first_sent_at, _ = self._owed.get(request, (sent_at, 0.0))
        self._owed[request] = first_sent_at, time.monotonic() + LATEST * self._timeout

    def note_answer(self, answer: Answer, request: Request, sent_at: float) -> None:
        """If it may be an earlier request's, this one's own may take as long again to come."""
        self._forget_old()
        now = time.monotonic()
        if earlier := [at for other, (at, _) in self._owed.items() if other.shape == request.shape]:
            self._owed[request] = sent_at, now + min(now - min(earlier), LATEST * self._timeout)
        self._recent[answer.frame] = request, now + self._timeout

    def look_for_repeats(self, received: bytes, taken: Answer | None) -> None:
        """Take all that has arrived since the last request, but for its echo."""
        rest = received.replace(taken.frame, b"", 1) if taken else received
        owed = {request.shape for request in self._owed}
        if rest and any(
            frame in rest and request.shape not in owed
            for frame, (request, _) in self._recent.items()
        ):
            self._repeated_at = time.monotonic()

    def _forget_old(self) -> None:
        now = time.monotonic()
        self._owed = {key: entry for key, entry in self._owed.items() if now < entry[1]}
        self._recent = {key: entry for key, entry in self._recent.items() if now < entry[1]}
