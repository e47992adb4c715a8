"""Looks at every tag that a config names, and writes none of them."""

import asyncio
import math
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from controller_service.config import Reactor
from controller_service.config.reactor import require_nodes
from controller_service.config.tags import Tag
from controller_service.control.feeding.doses import COUNTER, LARGEST_COUNT
from controller_service.control.signals.readings import FAULTS, FEED, PUMP, of_line
from controller_service.link import Facts, Link, LinkError, Value
from controller_service.link.devices import open_devices
from controller_service.link.oversights import oversights
from controller_service.link.values import (
    check_start_counter,
    is_valid,
    methane_of,
    pump_encoder,
    reading_of,
    shown,
)
from plant_tags import Address

_WRITTEN = (PUMP, COUNTER, "heartbeat")
_VALID = ".valid"
_USUAL_SIZES = 1e-3, 1e6
"""A raw value is seldom outside these, unless its registers are read in the wrong way."""


@dataclass
class TagReport:
    """One tag. `value` is in `unit`; `canonical` is what the controller would see."""

    node: str
    unit: str = ""
    value: float | str | None = None
    canonical: float | None = None
    type: str | None = None
    quality: str = "Bad"
    writable: bool = False
    device: str = ""
    other_readings: dict[str, float | str | None] = field(default_factory=dict)
    """For a register that looks doubtful: its value, in `unit`, under other keys."""


@dataclass
class Report:
    """One reactor. A problem keeps the service from working; a warning deserves a look."""

    endpoint: str
    tags: dict[str, TagReport] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


async def check(
    reactors: Sequence[Reactor], data_dir: Path, among: Collection[Reactor] = ()
) -> dict[str, Report]:
    """Connect to each endpoint once, and report on each reactor. `among` are all of the config."""
    require_nodes(reactors)
    links: dict[str, Link] = {}
    inspections = [_Inspection(reactor, links) for reactor in reactors]
    for inspection in inspections:
        inspection.report.warnings += oversights(inspection.reactor, among or reactors)
    async with AsyncExitStack() as stack:
        for device in open_devices(reactors, data_dir):
            link, here = (
                device.new_link(),
                [i for i in inspections if device.endpoint in i.endpoints],
            )
            stack.push_async_callback(link.close)
            try:
                await link.connect()
                links[device.endpoint] = link
            except LinkError as error:
                for inspection in here:
                    inspection.lose(device.endpoint, error)
            here[0].report.warnings += device.cautions()
        for inspection in inspections:
            await inspection.look()
        await asyncio.gather(*(inspection.watch_heartbeat() for inspection in inspections))
    return {inspection.reactor.name: inspection.report for inspection in inspections}


class _Inspection:
    """Of one reactor."""

    def __init__(self, reactor: Reactor, links: Mapping[str, Link]) -> None:
        self.reactor, self._wiring, self._links = reactor, reactor.wiring, links
        self.report = Report(reactor.wiring.endpoint)
        self.endpoints = {device.endpoint for device in reactor.wiring.devices.values()}
        """Those that have not failed."""
        self._values: dict[str, Value] = {}

    def lose(self, endpoint: str, error: LinkError) -> None:
        self.endpoints.discard(endpoint)
        self.report.problems.append(f"no link to {endpoint}: {error}")

    def _addresses(self) -> dict[str, Address]:
        wiring, named = self._wiring, dict[str, Address | None]()
        percent = self.reactor.methane_percent_signal
        for name, tag in sorted(self.reactor.tags.items(), key=lambda item: item[0] != percent):
            named |= {name: tag.address, name + _VALID: tag.valid.address if tag.valid else None}
        named |= {"heartbeat": wiring.heartbeat, "plant_heartbeat": wiring.plant_heartbeat}
        named |= {COUNTER: wiring.dose_start, "clock": wiring.clock}
        if self.reactor.line:
            named = {name: named.get(name) for name in (PUMP, FEED, FEED + _VALID, COUNTER)}
        return {name: address for name, address in named.items() if address}

    async def look_at_tags(self) -> None:
        for name, address in self._addresses().items():
            if (endpoint := self._wiring.endpoint_of(address)) in self.endpoints:
                try:
                    await self._look_at(name, address, self._links[endpoint])
                except LinkError as error:
                    self.lose(endpoint, error)

    async def look(self) -> None:
        report, wiring = self.report, self._wiring
        await self.look_at_tags()
        for line in self.reactor.lines.values():
            its = _Inspection(line, self._links)
            its.report, its.endpoints = report, self.endpoints
            await its.look_at_tags()
        for endpoint in sorted(self.endpoints):
            if trouble := self._links[endpoint].trouble_with(()):
                report.problems.append(f"{endpoint}: {trouble}")
        if wiring.endpoint not in self.endpoints:
            return
        report.warnings += dict.fromkeys(filter(None, map(_unwatched, self.reactor.pumps.values())))
        if not wiring.plant_heartbeat:
            report.warnings.append("no plant_heartbeat: a PLC in STOP would look alive")

    async def _look_at(self, name: str, address: Address, link: Link) -> None:
        reactor, facts = self.reactor, await link.inspect(address)
        self._values[name] = facts.value
        title = of_line(reactor.line, name)
        row = self.report.tags[title] = TagReport(
            node=str(address),
            value=shown(facts.value.raw),
            type=facts.type.name if facts.type else None,
            quality=facts.status,
            writable=facts.writable,
            device=address.device,
        )
        tag = reactor.tags.get(name)
        if name == PUMP:
            tag = None if reactor.pump.way == "switch" else reactor.pump_tag
        if not facts.problems:
            if name in _WRITTEN:
                facts.problems += await self._unwritable(name, address, facts, link)
            facts.problems += _unreadable(name, facts, is_number=tag is not None)
            if tag and isinstance(facts.value.raw, int | float):
                self._convert(name, tag, facts, row)
                facts.warnings += _disagreements(reactor, name, tag, facts)
            if name.endswith(_VALID) and (valid := reactor.tags[name.removesuffix(_VALID)].valid):
                facts.problems += ["it says that the value is not good"] * (
                    not is_valid(facts.value, valid)
                )
        is_odd = tag is not None and self._looks_odd(name, tag, facts)
        if is_odd or (facts.problems and facts.value.quality != "bad"):
            others = await link.other_readings(address)
            row.unit = tag.unit if tag else ""
            row.other_readings = {keys: _in_unit(value, tag) for keys, value in others.items()}
            if others and not facts.problems:
                facts.warnings.append(
                    "its value looks doubtful: compare it with the plant's display"
                )
        self.report.problems += [f"{title}: {text}" for text in facts.problems]
        self.report.warnings += [f"{title}: {text}" for text in facts.warnings]

    async def _unwritable(self, name: str, address: Address, facts: Facts, link: Link) -> list[str]:
        problems = [] if facts.writable else ["this user may not write it"]
        (kind,) = await link.types([address])
        try:
            if kind is None:
                raise ValueError("its type cannot be found out")
            if name == PUMP:
                pump_encoder(self.reactor, kind)
            elif name == COUNTER:
                check_start_counter(kind)
                if facts.span and not facts.span[0] <= 1 < LARGEST_COUNT <= facts.span[1]:
                    raise ValueError(f"its range does not reach from 1 to {LARGEST_COUNT}")
            elif kind.kind == "other":
                raise ValueError(f"it is of type {kind.name}, not a number or a bit")
        except ValueError as error:
            problems.append(str(error))
        return problems

    def _convert(self, name: str, tag: Tag, facts: Facts, row: TagReport) -> None:
        reactor, reading, row.unit = self.reactor, reading_of(facts.value, tag), tag.unit
        if math.isfinite(reading.value):
            row.canonical, row.value = reading.value, reading.value / tag.factor
            if name == "methane" and (percent := reactor.methane_percent_signal):
                measured = self._values.get(percent, Value(None, "bad"))
                reading = methane_of(reading, reading_of(measured, reactor.tags[percent]))
                row.canonical = reading.value if math.isfinite(reading.value) else None
                if reading.quality != "good":
                    facts.problems.append(f"it needs a good percentage from {percent}")
                    return
        rules = reactor.control.signals.get(name)
        if _is_amount(reactor, name) or (rules and rules.meter):
            rules = row.canonical = None  # the controller has yet to make a flow of it
        if reading.quality == "not_finite":
            facts.problems.append("it does not hold one finite number")
        elif reading.quality == "out_of_range":
            facts.problems.append(
                f"{facts.value.raw} is a card's value for a fault (a broken wire?)"
            )
        elif reading.quality == "good" and rules and not rules.low <= reading.value <= rules.high:
            facts.problems.append(f"it {FAULTS['out_of_range']}")

    def _looks_odd(self, name: str, tag: Tag, facts: Facts) -> bool:
        raw, (least, most) = facts.value.raw, _USUAL_SIZES
        if not isinstance(raw, int | float):
            return False
        if raw == 0:
            return name not in (PUMP, FEED)
        if name in (PUMP, FEED) and not _is_amount(self.reactor, name):
            return abs(raw) < least or not 0 <= tag.to_canonical(raw) <= 1.5 * self.reactor.pump.max
        is_swapped = isinstance(raw, int) and raw % 256 == 0
        return (
            is_swapped
            or abs(raw) < least
            or (abs(raw) > most and not _is_amount(self.reactor, name))
        )

    async def watch_heartbeat(self) -> None:
        address, first = self._wiring.plant_heartbeat, self._values.get("plant_heartbeat")
        if address is None or first is None or first.raw is None:
            return
        endpoint, deadline = (
            self._wiring.endpoint_of(address),
            time.monotonic() + self.reactor.plant_timeout,
        )
        try:
            while endpoint in self.endpoints and time.monotonic() < deadline:
                (value,) = await self._links[endpoint].read([address])
                if value.if_good is not None and repr(value.raw) != repr(first.raw):
                    return
                await asyncio.sleep(0.1)
        except LinkError as error:
            self.lose(endpoint, error)
        if endpoint in self.endpoints:
            self.report.problems.append("plant_heartbeat: it stands still; is the PLC in STOP?")


def _unwatched(reactor: Reactor) -> str | None:
    """Say so if nothing would end a pump's flow when this service dies."""
    wiring, way, address = reactor.wiring, reactor.pump.way, reactor.tags[PUMP].address
    if address is None:
        return None
    if wiring.endpoint_of(address) != wiring.endpoint:
        return f"{reactor.line} is on a device that gets no heartbeat: give it a timeout of its own"
    if wiring.heartbeat:
        return None
    if way == "switch":
        return "a switch with no heartbeat: if this service dies during a dose, the pump stays on"
    if way == "rate" and reactor.control.additive:
        return f"no heartbeat: if this service dies, the pump of {reactor.line} runs on"
    return "no heartbeat: the PLC cannot tell when this service is gone"


def _unreadable(name: str, facts: Facts, is_number: bool) -> list[str]:
    """`is_number`: a bit will not do."""
    raw = facts.value.raw
    if facts.value.quality != "good":
        return [f"its quality is {facts.status}"]
    if name == "clock" and isinstance(raw, datetime):
        return []
    if isinstance(raw, bool):
        return ["it is a bit, and holds no number"] * (is_number or name == "clock")
    if isinstance(raw, str):
        return [f"its text, {raw[:40]!r}, is not plainly a number"]
    return ["it does not hold one finite number"] * (not isinstance(raw, int | float))


def _in_unit(value: Value, tag: Tag | None) -> float | str | None:
    if tag is None or not isinstance(value.raw, int | float):
        return shown(value.raw)
    return value.raw * tag.scale + tag.offset if math.isfinite(value.raw) else str(value.raw)


def _is_amount(reactor: Reactor, name: str) -> bool:
    """Tell whether a tag holds a dose or a running total, and so no flow."""
    if name == PUMP:
        return reactor.pump.way == "amount"
    return name in reactor.signals and reactor.signals[name].counter is not None


def _disagreements(reactor: Reactor, name: str, tag: Tag, facts: Facts) -> list[str]:
    """The config rules, but where the server states a unit or a range, the two should agree."""
    found, per = [], "/d" if _is_amount(reactor, name) else ""
    if facts.unit and tag.scale == 1:
        quantity = "output" if name in (PUMP, FEED) else name
        try:
            same = math.isclose(
                *(reactor.units.factor(u + per, quantity) for u in (facts.unit, tag.unit))
            )
        except ValueError:
            same = False
        if not same:
            found.append(
                f"the server gives its unit as {facts.unit}, the config as {tag.unit or 'none'}"
            )
    limits = reactor.pump.min, reactor.pump.max
    wanted = limits if name == PUMP else reactor.signals[name].range if name != FEED else None
    if facts.span and wanted and not per:
        (low, high), slack = facts.span, 1e-6 * (facts.span[1] - facts.span[0])
        if not all(low - slack <= tag.to_raw(value) <= high + slack for value in wanted):
            found.append(f"the config's range exceeds the server's, {low:g} to {high:g}")
    return found
