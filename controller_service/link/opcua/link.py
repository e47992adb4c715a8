"""A session behind the interface of a link."""

import asyncio
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import cast

from asyncua import ua

from controller_service.config.common import seconds
from controller_service.link import Device, Facts, Link, LinkError, TagType, Value, Write
from controller_service.link.opcua import browse
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.datatypes import DataTypes
from controller_service.link.opcua.session import Session, attribute_of, explain, value_of
from controller_service.link.opcua.variables import (
    ARRAY,
    TYPES,
    part_of,
    plain_value,
    properties,
    tag_type,
)
from plant_tags import Address, Node

_EXPIRY_WARNING = 30
"""Days."""
_NOWHERE = ua.NodeId(ua.String("digester: no such namespace"))
"""Stands in for a node whose namespace is missing: reading it gives BadNodeIdUnknown."""
_FIRST_POLL = 3.0
"""Seconds that a gateway gets to poll a tag, once `inspect` has subscribed to it."""
_NO_SINGLE_ELEMENTS = TagType("array, whose elements this server cannot write singly", "other")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise LinkError(explain(error)) from error


class OpcUaLink(Link):
    """An address is a `Node`. Its whole variable is read, once for all its parts."""

    def __init__(self, credentials: Credentials) -> None:
        self.session = Session(credentials)
        self._types = DataTypes(self.session)
        self._names = browse.NearNames(self.session)
        self._nodes: dict[str, ua.ReadValueId] = {}
        self._seen: dict[str, ua.Variant] = {}
        """What each variable has last held."""

    def _node(self, text: str) -> ua.ReadValueId:
        if text not in self._nodes:
            self._nodes[text] = attribute_of(self.session.resolve(text) or _NOWHERE)
        return self._nodes[text]

    async def connect(self) -> None:
        with _plain_errors():
            await self.session.open()

    def trouble_with(self, addresses: Collection[Address]) -> str | None:
        state = self.session.state
        return None if state in (None, "Running") else f"the server is in {state}, not Running"

    async def read(self, addresses: Sequence[Address], max_age: float = 0.0) -> list[Value]:
        nodes = cast("Sequence[Node]", addresses)
        with _plain_errors():
            wholes = await self._read_whole([node.id for node in nodes], max_age)
            return [
                await self._part(node, wholes[node.id]) if node.path else wholes[node.id]
                for node in nodes
            ]

    async def _read_whole(self, texts: list[str], max_age: float) -> dict[str, Value]:
        asked, found = {text: self._node(text) for text in texts}, {}
        results = await self.session.read(list(asked.values()), max_age)
        for text, result in zip(asked, results, strict=True):
            found[text] = value = plain_value(result)
            if value.quality == "bad":
                self.session.subscribe_soon([asked[text].NodeId])
            elif value.raw is not None and result.Value:
                self._seen[text] = result.Value
        return found

    async def _part(self, node: Node, whole: Value) -> Value:
        if whole.raw is None:
            return whole
        try:
            variable = self._node(node.id).NodeId
            return Value(await part_of(whole.raw, node.path, variable, self._types), whole.quality)
        except ValueError:
            return Value(None, "no_such_tag")

    async def types(self, addresses: Sequence[Address]) -> list[TagType | None]:
        nodes, ids = cast("Sequence[Node]", addresses), ua.AttributeIds
        with _plain_errors():
            if self._nodes:  # a download to the PLC may have moved its namespaces since
                await self.session.survey()
                self._nodes.clear()
                self._types = DataTypes(self.session)
            variables = [self._node(node.id).NodeId for node in nodes]
            asked = [
                attribute_of(v, each) for v in variables for each in (ids.DataType, ids.ValueRank)
            ]
            found = [value_of(result) for result in await self.session.read(asked)]
            return [
                await self._type(node, data_type, rank)
                if isinstance(data_type, ua.NodeId)
                else None
                for node, data_type, rank in zip(nodes, found[::2], found[1::2], strict=True)
            ]

    async def _type(self, node: Node, data_type: ua.NodeId, rank: object) -> TagType | None:
        base, shown, variable = (
            await self._types.base(data_type),
            ua.DataValue(),
            self._node(node.id),
        )
        # A value may be slow to come, and a stop must not wait for it needlessly.
        if rank != ua.ValueRank.Scalar or node.path or base in (None, ua.VariantType.Variant):
            (shown,) = await self.session.read([variable])
        whole = shown.Value.Value if shown.Value else None
        is_array = isinstance(whole, list) or (
            whole is None and isinstance(rank, int) and rank >= 0
        )
        if not node.path:
            return ARRAY if is_array else tag_type(data_type, base, shown)
        (element,) = node.path
        if not isinstance(whole, list) or not isinstance(element, int) or element >= len(whole):
            return None
        # A server that ignores the index would take one element for the whole array.
        one = ua.ReadValueId(variable.NodeId, variable.AttributeId, ua.String(str(element)))
        picked = value_of((await self.session.read([one]))[0])
        is_picked = (
            isinstance(picked, list) and len(picked) == 1 and not isinstance(picked[0], list)
        )
        return tag_type(data_type, base, shown) if is_picked else _NO_SINGLE_ELEMENTS

    async def spans(self, addresses: Sequence[Address]) -> list[tuple[float, float] | None]:
        variables = [self._node(cast("Node", address).id).NodeId for address in addresses]
        with _plain_errors():
            found = await properties(self.session, variables, "EURange")
        return [
            (span.Low, span.High) if isinstance(span, ua.Range) and span.Low < span.High else None
            for span in found
        ]

    async def write(self, writes: Sequence[Write]) -> list[str | None]:
        """Write values alone: Siemens and Kepware refuse a timestamp, and WAGO a status."""
        items, refusals = [], [self._would_change_the_tag(write) for write in writes]
        for write, refusal in zip(writes, refusals, strict=True):
            node, kind = cast("Node", write.address), ua.VariantType[write.type.name]
            item = ua.WriteValue(
                NodeId=self._node(node.id).NodeId,
                AttributeId=ua.UInt32(ua.AttributeIds.Value),
                Value=ua.DataValue(
                    ua.Variant([write.raw] if node.path else write.raw, kind), StatusCode=None
                ),
            )
            if node.path:
                item.IndexRange = ua.String(str(node.path[0]))
            items += [] if refusal else [item]
        with _plain_errors():
            statuses = iter(await self.session.write(items))
        return [
            refusal or _refusal(next(statuses), write)
            for write, refusal in zip(writes, refusals, strict=True)
        ]

    def _would_change_the_tag(self, write: Write) -> str | None:
        """A lax server takes any value, and its tag has that shape and type from then on."""
        node = cast("Node", write.address)
        if (seen := self._seen.get(node.id)) is None:
            return None
        if isinstance(seen.Value, list) != bool(node.path):
            return f"it now holds {'one value' if node.path else 'an array'}"
        if seen.VariantType.name != write.type.name:
            return f"BadTypeMismatch, as it now holds a {seen.VariantType.name}"
        return None

    async def inspect(self, address: Address) -> Facts:
        node = cast("Node", address)
        with _plain_errors():
            await self.session.read_state()
            variable = self.session.resolve(node.id)
            known = await self._facts_once_polled(variable) if variable else None
            if variable is None or known is None or known.type is None:
                lacks = "such variable" if variable else "namespace of this URI"
                cause = f"the server has no {lacks}: {node.id}{await self._names.near(node.id)}"
                return Facts(Value(None, "no_such_tag"), "BadNodeIdUnknown", None, problems=[cause])
            facts = Facts(plain_value(known.result), known.status, known.type, known.writable)
            if node.id.startswith("ns="):
                better = browse.portable(self.session, variable)
                facts.warnings.append(
                    f"a namespace's index may change at a restart; prefer {better}"
                )
            if facts.value.raw is not None:
                await self._inspect_part(node, variable, facts)
            (unit,) = await properties(self.session, [variable], "EngineeringUnits")
            facts.unit = unit.DisplayName.Text if isinstance(unit, ua.EUInformation) else None
            (facts.span,) = await self.spans([node])
        return facts

    async def _facts_once_polled(self, variable: ua.NodeId) -> browse.Facts:
        (known,) = await browse.facts(self.session, [variable])
        if plain_value(known.result).quality == "bad":
            self.session.subscribe_soon([variable])
            for _ in range(math.ceil(_FIRST_POLL / 0.1)):
                await asyncio.sleep(0.1)
                (known,) = await browse.facts(self.session, [variable])
                if plain_value(known.result).quality != "bad":
                    break
        return known

    async def _inspect_part(self, node: Node, variable: ua.NodeId, facts: Facts) -> None:
        try:
            part = await part_of(facts.value.raw, node.path, variable, self._types)
        except ValueError as error:
            facts.problems.append(str(error))
            return
        facts.value = facts.value._replace(raw=part)
        if isinstance(part, list):
            facts.problems.append(f"it is an array of {len(part)}: pick one with element, from 0")
        elif any(isinstance(step, str) for step in node.path):
            facts.type = TYPES["Boolean"] if isinstance(part, bool) else TagType("member", "other")
        if facts.type and facts.type.kind == "other" and not isinstance(part, list):
            with suppress(ValueError):
                members = ", ".join(await self._types.members(part, variable))
                facts.problems.append(f"it is a structure: pick one of {members} with member")

    async def close(self) -> None:
        await self.session.close()


def _refusal(status: ua.StatusCode, write: Write) -> str | None:
    is_changed = write.exact and status.value == ua.StatusCodes.GoodClamped
    return None if status.is_good() and not is_changed else status.name


class OpcUaServer(Device):
    """One endpoint, with our credentials for it."""

    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self.endpoint = credentials.settings.endpoint
        self.timeout = seconds(credentials.settings.timeout)
        if (refresh := credentials.settings.refresh) is not None:
            self.refresh = seconds(refresh)

    def reload(self) -> None:
        self._credentials = self._credentials.reloaded()

    def new_link(self) -> OpcUaLink:
        return OpcUaLink(self._credentials)

    def certificate_ends(self) -> Mapping[str, datetime]:
        credentials = self._credentials
        ours = {"client": credentials.identity, "user": credentials.user}
        held = {owner: identity.certificate for owner, identity in ours.items() if identity}
        held |= {"server": credentials.server} if credentials.server else {}
        return {owner: each.fields.not_valid_after_utc for owner, each in held.items()}

    def cautions(self) -> list[str]:
        settings = self._credentials.settings
        is_old = settings.security != "none" and settings.policy == "Basic256"
        old = "the policy Basic256 rests on SHA-1: use a newer one once the PLC has it"
        return super().cautions() + [old] * is_old

    def certificate_warning(self) -> str | None:
        ending = [
            f"The OPC UA {owner} certificate ends on {end:%Y-%m-%d}: renew it"
            for owner, end in self.certificate_ends().items()
            if (end - datetime.now(UTC)).days < _EXPIRY_WARNING
        ]
        return "; ".join(ending) or None
