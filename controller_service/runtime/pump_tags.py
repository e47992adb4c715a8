"""The tags through which a reactor is fed: a flow, a dose's amount and its counter, or a switch."""

import math
from collections.abc import Mapping

from controller_service.config import Reactor
from controller_service.control import Reading
from controller_service.control.feeding.doses import COUNTER, STEP, SWITCH, DoseOrder
from controller_service.control.feeding.limits import Limits
from controller_service.control.numerics import HOUR
from controller_service.control.signals.readings import PUMP
from controller_service.link import TagType, Value, Write
from controller_service.link.values import (
    BAD,
    PumpEncoder,
    check_start_counter,
    pump_encoder,
    reading_of,
    tag_limits,
)
from plant_tags import Address

NO_SUCH_TAG = "the server has no such node; `digester check` suggests near ones"


class PumpTags:
    """Those of one pump. Until their types are known, every write is None."""

    def __init__(self, reactor: Reactor) -> None:
        self.reactor, self._tag, self.way = reactor, reactor.pump_tag, reactor.pump.way
        self._start = reactor.wiring.dose_start
        self.addresses = [address for address in (self._tag.address, self._start) if address]
        self.endpoint = reactor.wiring.endpoint_of(self.addresses[0])
        self._types: dict[Address, TagType] = {}
        self._encoder: PumpEncoder | None = None
        self.held: float | None = None
        self._limits = reactor.control.limits

    def learn_types(self, types: Mapping[Address, TagType | None]) -> None:
        """Raise `ValueError` if a tag cannot be used. A stop needs only the first."""
        self._types = {}
        for address in self.addresses:
            try:
                if (kind := types[address]) is None:
                    raise ValueError(NO_SUCH_TAG)
                if address == self._start:
                    check_start_counter(kind)
                else:
                    self._encoder = pump_encoder(self.reactor, kind)
                    self._fit_encoder()
            except ValueError as error:
                what = "dose's start counter" if address == self._start else "pump's tag"
                raise ValueError(f"The {what} {address} cannot be used: {error}") from None
            self._types[address] = kind

    def keep_within(self, limits: Limits) -> None:
        """Take the present limits, which move with the batch if they are written in VS or COD."""
        if limits is not self._limits:
            self._limits = limits
            self._fit_encoder()

    def _fit_encoder(self) -> None:
        if encoder := self._encoder:
            # The dose at the change to summer time also covers the hour that is skipped.
            encoder.keep_within(tag_limits(self.reactor, self._limits, encoder.type, HOUR))

    def readings(self, values: Mapping[Address, Value]) -> dict[str, Reading]:
        tag = self._tag
        assert tag.address is not None
        if self.way == "switch":
            return {SWITCH: _plain(values[tag.address])}
        reading = reading_of(values[tag.address], tag)
        self.held = reading.value if reading.quality == "good" and reading.value >= 0 else None
        if self._start is None:
            return {PUMP: reading}
        readings = {COUNTER: _plain(values[self._start])}
        if self._types[tag.address].kind == "integer":
            readings[STEP] = Reading(abs(tag.scale * tag.factor))
        return readings

    def order(self, output: float, dose: DoseOrder | None) -> Write | None:
        if dose is None:
            return self._write(output)
        return self._write(dose.on if self.way == "switch" else dose.amount)

    def start(self, count: int) -> Write:
        assert self._start is not None
        return Write(self._start, count, self._types[self._start])

    def stop(self) -> Write | None:
        return self._write(0.0)

    def trial(self) -> Write | None:
        """Return a write that feeds nothing more, to see whether the server takes writes again."""
        if self.held is None:
            return self.park(self._limits.safe)
        return self._write(self.held)

    def park(self, feed: float) -> Write | None:
        """Return what leaves the pump at this feed. Nobody gives doses while we are gone."""
        if self.way == "amount" and feed:
            return self._write(self.held or 0.0)  # the PLC finishes the dose that it has begun
        return self._write(feed if self.way == "rate" else 0.0)

    def _write(self, value: float) -> Write | None:
        address = self._tag.address
        if address is None or address not in self._types:
            return None
        raw = self._encoder.encode(value) if self._encoder else int(value)
        return Write(address, raw, self._types[address])


def _plain(value: Value) -> Reading:
    raw = value.if_good
    return Reading(float(raw)) if isinstance(raw, int | float) and math.isfinite(raw) else BAD
