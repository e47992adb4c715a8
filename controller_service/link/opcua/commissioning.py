"""Looks at every tag that a config names, and writes none of them."""

import asyncio
import difflib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from asyncua import ua

from controller_service.config import Reactor
from controller_service.config.reactor import require_nodes
from controller_service.config.tags import Tag
from controller_service.control.doses import COUNTER
from controller_service.control.readings import FAULTS, FEED, PUMP, Reading
from controller_service.link.opcua import browse
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.link import OpcUaServer, plain_value
from controller_service.link.opcua.session import Session, attribute_of, explain, value_of
from controller_service.link.values import (
    BAD,
    check_start_counter,
    methane_of,
    pump_encoder,
    reading_of,
)

_OTHER_TYPES = {"heartbeat": "Boolean", "plant_heartbeat": "Boolean", "clock": "DateTime"}
"""What each may be, beside a number."""


@dataclass
class TagReport:
    """One tag. `value` is in `unit`; `canonical` is what the controller would see."""

    node: str
    unit: str = ""
    value: float | str | None = None
    canonical: float | None = None
    type: str | None = None
    quality: str = "BadNodeIdUnknown"
    writable: bool = False


@dataclass
class Report:
    """One reactor. A problem keeps the service from working; a warning deserves a look."""

    endpoint: str
    tags: dict[str, TagReport] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


async def check(reactors: Sequence[Reactor], data_dir: Path) -> dict[str, Report]:
    """Connect to each endpoint once, and report on each reactor."""
    require_nodes(reactors)
    reports = {r.name: Report(r.opcua.endpoint) for r in reactors if r.opcua}
    for endpoint, opcua in {r.opcua.endpoint: r.opcua for r in reactors if r.opcua}.items():
        here = [reactor for reactor in reactors if reports[reactor.name].endpoint == endpoint]
        credentials = Credentials.load(opcua, data_dir)
        inspection = _Inspection(Session(credentials))
        try:
            await inspection.session.open()
            for reactor in here:
                await inspection.reactor(reactor, reports[reactor.name])
            await asyncio.gather(*(inspection.watch_heartbeat(r, reports[r.name]) for r in here))
        except Exception as error:
            for reactor in here:
                reports[reactor.name].problems.append(f"no link to {endpoint}: {explain(error)}")
        finally:
            await inspection.session.close()
        if warning := OpcUaServer(credentials).certificate_warning():
            reports[here[0].name].warnings.append(warning)
    return reports


class _Inspection:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._known: list[browse.Variable] | None = None

    async def reactor(self, reactor: Reactor, report: Report) -> None:
        opcua = reactor.opcua
        assert opcua is not None
        nodes = {name: tag.node for name, tag in reactor.tags.items()}
        nodes |= {"heartbeat": opcua.heartbeat, "plant_heartbeat": opcua.plant_heartbeat}
        nodes[COUNTER] = reactor.pump.dosing.start if reactor.pump.dosing else None
        nodes["clock"] = opcua.clock.node if opcua.clock else None
        for name, node in nodes.items():
            if node:
                tag = report.tags[name] = TagReport(node)
                problems, warnings = await self._tag(reactor, name, tag)
                report.problems += [f"{name}: {text}" for text in problems]
                report.warnings += [f"{name}: {text}" for text in warnings]
        if not opcua.heartbeat and reactor.pump.way == "switch":
            report.warnings.append(
                "a switch with no heartbeat: if this service dies during a dose, the pump stays on"
            )
        elif not opcua.heartbeat and reactor.pump.way != "hand":
            report.warnings.append("no heartbeat: the PLC cannot tell when this service is gone")
        if not opcua.plant_heartbeat:
            report.warnings.append("no plant_heartbeat: a PLC in STOP would look alive")

    async def _tag(
        self, reactor: Reactor, name: str, report: TagReport
    ) -> tuple[list[str], list[str]]:
        node, tag = self.session.resolve(report.node), reactor.tags.get(name)
        is_switch = name == PUMP and reactor.pump.way == "switch"
        tag = None if is_switch else reactor.pump_tag if name == PUMP else tag
        facts = (await browse.facts(self.session, [node]))[0] if node else None
        if node is None or facts is None or facts.type is None:
            lacks = "such variable" if node else "namespace of this URI"
            return [f"the server has no {lacks}: {report.node}{await self._near(report.node)}"], []
        report.value, report.type = browse.shown(facts.result), facts.type.name
        report.quality, report.writable = facts.status, facts.writable

        problems, warnings = [], []
        if report.node.startswith("ns="):
            better = browse.portable(self.session, node)
            warnings.append(f"a namespace's index may change at a restart; prefer {better}")
        if name in (PUMP, COUNTER, "heartbeat") and not facts.writable:
            problems.append("this user may not write it")
        other_type = "Boolean" if is_switch else _OTHER_TYPES.get(name)
        if not facts.type.is_number and facts.type.name != other_type:
            return [*problems, f"its type, {facts.type.name}, is not a number"], warnings
        if not facts.status.startswith("Good"):
            problems.append(f"its quality is {facts.status}")
        try:
            if name == PUMP:
                pump_encoder(reactor, facts.type)
            elif name == COUNTER:
                check_start_counter(facts.type)
        except ValueError as error:
            problems.append(str(error))
        if tag is None:
            return problems, warnings

        reading, report.unit = reading_of(plain_value(facts.result), tag), tag.unit
        if math.isfinite(reading.value):
            report.canonical, report.value = reading.value, reading.value / tag.factor
            if name == "methane" and (percent := reactor.methane_percent_signal):
                reading = methane_of(reading, await self._reading(reactor.tags[percent]))
                report.canonical = reading.value if math.isfinite(reading.value) else None
                if reading.quality != "good":
                    return [*problems, f"it needs a good percentage from {percent}"], warnings
        rules = reactor.control.signals.get(name)
        if _is_amount(reactor, name) or (rules and rules.percent):
            rules = report.canonical = None  # the controller has yet to make a flow of it
        if facts.status.startswith("Good") and reading.quality != "good":
            problems.append("it does not hold one finite number")
        elif reading.quality == "good" and rules and not rules.low <= reading.value <= rules.high:
            problems.append(f"it {FAULTS['out_of_range']}")
        return problems, warnings + _disagreements(
            reactor, name, await browse.properties(self.session, node)
        )

    async def _reading(self, tag: Tag) -> Reading:
        node = self.session.resolve(tag.node) if tag.node else None
        if node is None:
            return BAD
        (result,) = await self.session.read([attribute_of(node)])
        return reading_of(plain_value(result), tag)

    async def _near(self, node: str) -> str:
        if self._known is None:
            self._known, _ = await browse.variables(self.session)

        def identifier(text: str) -> str:
            return text.partition(";")[2].lower() or text.lower()

        # By the identifier alone: a long namespace in common would make everything look alike.
        near = difflib.get_close_matches(
            identifier(node), {identifier(v.node) for v in self._known}
        )
        nodes = [v.node for text in near for v in self._known if identifier(v.node) == text]
        return f"; did you mean {' or '.join(nodes[:3])}?" if nodes else "; try `digester browse`"

    async def watch_heartbeat(self, reactor: Reactor, report: Report) -> None:
        tag = report.tags.get("plant_heartbeat")
        node = self.session.resolve(tag.node) if tag and tag.type else None
        if node is None:
            return
        deadline, seen = time.monotonic() + reactor.plant_timeout, set()
        while time.monotonic() < deadline:
            seen.add(repr(value_of((await self.session.read([attribute_of(node)]))[0])))
            if len(seen) > 1:
                return
            await asyncio.sleep(0.1)
        report.problems.append("plant_heartbeat: it stands still; is the PLC in STOP?")


def _is_amount(reactor: Reactor, name: str) -> bool:
    """Tell whether a tag holds a dose or a running total, and so no flow."""
    if name == PUMP:
        return reactor.pump.way == "amount"
    return name in reactor.signals and reactor.signals[name].counter is not None


def _disagreements(reactor: Reactor, name: str, stated: dict[str, object]) -> list[str]:
    """The config rules, but where the server states a unit or a range, the two should agree."""
    tag, found = reactor.pump_tag if name == PUMP else reactor.tags[name], []
    per = "/d" if _is_amount(reactor, name) else ""
    unit, span = stated.get("EngineeringUnits"), stated.get("EURange")
    if isinstance(unit, ua.EUInformation) and (text := unit.DisplayName.Text) and tag.scale == 1:
        quantity = "output" if name in (PUMP, FEED) else name
        try:
            same = math.isclose(
                *(reactor.units.factor(u + per, quantity) for u in (text, tag.unit))
            )
        except ValueError:
            same = False
        if not same:
            found.append(f"the server gives its unit as {text}, the config as {tag.unit or 'none'}")
    limits = reactor.pump.min, reactor.pump.max
    wanted = limits if name == PUMP else reactor.signals[name].range if name != FEED else None
    if isinstance(span, ua.Range) and wanted and not per and span.Low < span.High:
        slack = 1e-6 * (span.High - span.Low)
        if not all(span.Low - slack <= tag.to_raw(value) <= span.High + slack for value in wanted):
            found.append(f"the config's range exceeds the server's, {span.Low:g} to {span.High:g}")
    return found
