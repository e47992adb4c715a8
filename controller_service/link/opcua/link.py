"""A session behind the interface of a link."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import cast

from asyncua import ua

from controller_service.config.common import seconds
from controller_service.link import Address, Device, Link, LinkError, TagType, Value, Write
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.session import Session, attribute_of, explain, value_of

_EXPIRY_WARNING = 30
"""Days."""
_NOWHERE = ua.NodeId(ua.String("digester: no such namespace"))
"""Stands in for a node whose namespace is missing: reading it gives BadNodeIdUnknown."""
_UNKNOWN = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)
TYPES = {
    tag_type.name: tag_type
    for tag_type in (
        TagType("Boolean", "bit"),
        TagType("SByte", "integer", -(2**7), 2**7 - 1),
        TagType("Byte", "integer", 0, 2**8 - 1),
        *(TagType(f"Int{n}", "integer", -(2 ** (n - 1)), 2 ** (n - 1) - 1) for n in (16, 32, 64)),
        *(TagType(f"UInt{n}", "integer", 0, 2**n - 1) for n in (16, 32, 64)),
        TagType("Float", "float32"),
        TagType("Double", "float64"),
    )
}


def plain_value(result: ua.DataValue) -> Value:
    status = result.StatusCode.value if result.StatusCode else 0
    severity = status >> 30
    if severity > 1:
        return Value(None, "no_such_tag" if status in _UNKNOWN else "bad")
    return Value(result.Value and result.Value.Value, "uncertain" if severity else "good")


def _is_built_in(data_type: object) -> bool:
    numbers = range(1, ua.VariantType.LocalizedText.value + 1)
    is_standard = isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0
    return is_standard and getattr(data_type, "Identifier", None) in numbers


def tag_type(data_type: object, current: ua.DataValue) -> TagType | None:
    """Return the type that a write must have, given a node's DataType and its value.

    A vendor's own data type, such as Siemens' REAL, shows its built-in one in its value.
    """
    if not isinstance(data_type, ua.NodeId):
        return None
    kind = ua.VariantType.Double
    if _is_built_in(data_type):
        kind = ua.VariantType(cast("int", data_type.Identifier))
    elif current.Value and current.Value.VariantType != ua.VariantType.Null:
        kind = current.Value.VariantType
    return TYPES.get(kind.name, TagType(kind.name, "other"))


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise LinkError(explain(error)) from error


class OpcUaLink(Link):
    """An address is a node id, as text."""

    def __init__(self, credentials: Credentials) -> None:
        self.session = Session(credentials)
        self._nodes: dict[Address, ua.ReadValueId] = {}

    def _node(self, address: Address) -> ua.ReadValueId:
        if address not in self._nodes:
            self._nodes[address] = attribute_of(self.session.resolve(address) or _NOWHERE)
        return self._nodes[address]

    async def connect(self) -> None:
        with _plain_errors():
            await self.session.open()

    async def read(self, addresses: Sequence[Address], max_age: float = 0.0) -> list[Value]:
        with _plain_errors():
            results = await self.session.read(list(map(self._node, addresses)), max_age)
        return [plain_value(result) for result in results]

    async def types(self, addresses: Sequence[Address]) -> list[TagType | None]:
        with _plain_errors():
            if self._nodes:  # a download to the PLC may have moved its namespaces since
                await self.session.survey()
                self._nodes.clear()
            values = [self._node(address) for address in addresses]
            kinds = [attribute_of(value.NodeId, ua.AttributeIds.DataType) for value in values]
            types = [value_of(result) for result in await self.session.read(kinds)]
            # A value may be slow to come, and a stop must not wait for it needlessly.
            needed = [n for n, kind in enumerate(types) if kind and not _is_built_in(kind)]
            shown = await self.session.read([values[n] for n in needed])
        current = dict(zip(needed, shown, strict=True))
        return [tag_type(kind, current.get(n, ua.DataValue())) for n, kind in enumerate(types)]

    async def write(self, writes: Sequence[Write]) -> list[str | None]:
        with _plain_errors():
            statuses = await self.session.write(
                [
                    (self._node(address).NodeId, ua.Variant(raw, ua.VariantType[kind.name]))
                    for address, raw, kind in writes
                ]
            )
        return [None if status.is_good() else status.name for status in statuses]

    async def close(self) -> None:
        await self.session.close()


class OpcUaServer(Device):
    """One endpoint, with our credentials for it."""

    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self.endpoint = credentials.settings.endpoint
        self.timeout = seconds(credentials.settings.timeout)

    def reload(self) -> None:
        self._credentials = self._credentials.reloaded()

    def new_link(self) -> OpcUaLink:
        return OpcUaLink(self._credentials)

    def certificate_ends(self) -> Mapping[str, datetime]:
        identity, server = self._credentials.identity, self._credentials.server
        held = {"client": identity.certificate if identity else None, "server": server}
        return {owner: c.not_valid_after_utc for owner, c in held.items() if c}

    def certificate_warning(self) -> str | None:
        ending = [
            f"The OPC UA {owner} certificate ends on {end:%Y-%m-%d}: renew it"
            for owner, end in self.certificate_ends().items()
            if (end - datetime.now(UTC)).days < _EXPIRY_WARNING
        ]
        return "; ".join(ending) or None
