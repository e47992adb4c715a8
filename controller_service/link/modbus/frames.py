"""Requests as bytes, and how to find their answers among whatever else arrives.

pymodbus's client takes an echo, or a frame of another length or value, for the answer, and loses
one that follows a stray byte. So only its checksum is used here.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from plant_tags.registers import BIT_TABLES, Table

_READ = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITE_ONE, _WRITE_MANY = {"coil": 5, "holding": 6}, {"coil": 15, "holding": 16}
_EXCEPTION = 0x80
"""Is added to the function, in the answer that refuses it."""


class Request(NamedTuple):
    unit_id: int
    pdu: bytes
    """The function and its data."""
    answer_begins: bytes
    answer_size: int

    @property
    def is_write(self) -> bool:
        return self.pdu[0] not in _READ.values()

    @property
    def shape(self) -> tuple[int, bytes]:
        """All that an answer on a serial line shows of the request that it answers."""
        return self.unit_id, self.answer_begins

    @property
    def equals_its_answer(self) -> bool:
        return self.pdu == self.answer_begins

    def as_read(self) -> "Request":
        """Return a read of the first address that this writes."""
        table: Table = "coil" if self.pdu[0] in (5, 15) else "holding"
        return read_request(self.unit_id, table, int.from_bytes(self.pdu[1:3]), 1)


def read_request(unit_id: int, table: Table, start: int, count: int) -> Request:
    function, size = _READ[table], -(-count // 8) if table in BIT_TABLES else 2 * count
    pdu = struct.pack(">BHH", function, start, count)
    return Request(unit_id, pdu, bytes([function, size]), 2 + size)


def write_request(
    unit_id: int, table: Table, start: int, values: Sequence[int], as_many: bool
) -> Request:
    """`as_many`: with function 15 or 16, and not 5 or 6."""
    if not as_many:
        value = 0xFF00 * values[0] if table == "coil" else values[0]
        pdu = struct.pack(">BHH", _WRITE_ONE[table], start, value)
        return Request(unit_id, pdu, pdu, len(pdu))
    if table == "coil":
        bits = sum(value << place for place, value in enumerate(values))
        data = bits.to_bytes(-(-len(values) // 8), "little")
    else:
        data = struct.pack(f">{len(values)}H", *values)
    head = struct.pack(">BHH", _WRITE_MANY[table], start, len(values))
    return Request(unit_id, head + bytes([len(data)]) + data, head, len(head))


class Answer(NamedTuple):
    frame: bytes
    pdu: bytes
    is_numbered: bool = False
    """It bears its request's number, and so can be no other's."""

    @property
    def exception(self) -> int | None:
        return self.pdu[1] if self.pdu[0] & _EXCEPTION else None

    def numbers(self, table: Table) -> list[int]:
        """Return what a read has found at each address."""
        data = self.pdu[2:]
        if table in BIT_TABLES:
            return [byte >> place & 1 for byte in data for place in range(8)]
        return list(struct.unpack(f">{len(data) // 2}H", data))


def _forms(request: Request) -> list[tuple[bytes, int]]:
    """How its answer, or else its refusal, begins, and how long each is."""
    refusal = bytes([request.pdu[0] | _EXCEPTION])
    return [(request.answer_begins, request.answer_size), (refusal, 2)]


def rtu_frame(unit_id: int, pdu: bytes) -> bytes:
    data = bytes([unit_id]) + pdu
    return data + FramerRTU.compute_CRC(data).to_bytes(2)


def rtu_answers(received: bytes, request: Request) -> list[Answer]:
    """Return the whole frames that fit the request, in their order."""
    found, start = list[Answer](), received.find(request.unit_id)
    while start >= 0:
        end = start + 1
        for begins, size in _forms(request):
            if received.startswith(begins, start + 1):
                frame = received[start : start + size + 3]
                if len(frame) < size + 3:
                    return found
                if frame == rtu_frame(request.unit_id, frame[1:-2]):
                    found.append(Answer(frame, frame[1:-2]))
                    end = start + len(frame)
        start = received.find(request.unit_id, end)
    return found


def tcp_frame(unit_id: int, pdu: bytes, number: int) -> bytes:
    return struct.pack(">HHHB", number, 0, len(pdu) + 1, unit_id) + pdu


def tcp_answers(received: bytes, request: Request, number: int) -> list[Answer]:
    """Likewise. Some devices put zero for the number, and unit 0 may answer with its own id."""
    found, start = [], 0
    while start + 7 <= len(received):
        its_number, protocol, length, unit_id = struct.unpack_from(">HHHB", received, start)
        if protocol or not 3 <= length <= 254:
            start += 1
            continue
        frame = received[start : start + 6 + length]
        start, pdu = start + 6 + length, frame[7:]
        fits = any(pdu.startswith(begins) and len(pdu) == size for begins, size in _forms(request))
        is_ours = its_number in (number, 0) and request.unit_id in (unit_id, 0)
        if fits and is_ours and start <= len(received):
            found.append(Answer(frame, pdu, is_numbered=bool(its_number)))
    return found
