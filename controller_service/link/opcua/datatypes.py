"""A server's own data types: which built-in one each comes down to, and what a structure holds.

asyncua can turn a server's structures into classes, but it runs generated code to do so, and keeps
one table of them for all servers. They are decoded here instead, into plain dicts.
"""

import dataclasses
import math
import struct
from typing import cast

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import unpack_uatype
from asyncua.ua.uaerrors import UaError

from controller_service.link.opcua.session import Session, attribute_of, value_of

_DEEPEST = 16
_STAND_INS = {
    ua.ObjectIds.Enumeration: ua.VariantType.Int32,
    **dict.fromkeys((ua.ObjectIds.Number, ua.ObjectIds.Integer), ua.VariantType.Variant),
    ua.ObjectIds.UInteger: ua.VariantType.Variant,
}


def built_in(data_type: ua.NodeId) -> ua.VariantType | None:
    """Return how it is on the wire, if it is one of the standard's first. `Variant` is any type."""
    number = data_type.Identifier if data_type.NamespaceIndex == 0 else None
    if not isinstance(number, int):
        return None
    return ua.VariantType(number) if 0 < number <= 25 else _STAND_INS.get(number)


class DataTypes:
    """Asks the server once about each."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._bases: dict[ua.NodeId, ua.VariantType | None] = {}
        self._definitions: dict[ua.NodeId, object] = {}
        self._of_variable: dict[ua.NodeId, object] = {}

    async def base(self, data_type: ua.NodeId) -> ua.VariantType | None:
        """Return the built-in type that it is a subtype of, or None if the server does not say."""
        if data_type not in self._bases:
            found, parent = None, data_type
            for _ in range(_DEEPEST):
                if (found := built_in(parent)) or not (parents := await self._parents(parent)):
                    break
                parent = ua.NodeId(parents[0].Identifier, parents[0].NamespaceIndex)
            self._bases[data_type] = found
        return self._bases[data_type]

    async def _parents(self, data_type: ua.NodeId) -> list[ua.ExpandedNodeId]:
        node = self._session.client.get_node(data_type)
        try:
            found = await node.get_references(ua.ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)
        except ua.UaStatusCodeError:
            return []
        return [reference.NodeId for reference in found]

    async def members(self, value: object, variable: ua.NodeId) -> dict[str, object]:
        """Return a structure's members by name. Raises `ValueError` with the cause."""
        if isinstance(value, dict):
            return value
        if isinstance(value, ua.ExtensionObject):
            if variable not in self._of_variable:
                self._of_variable[variable] = await self._read(variable, ua.AttributeIds.DataType)
            try:
                data_type = cast("ua.NodeId", self._of_variable[variable])
                return await self._structure(data_type, Buffer(value.Body or b""), _DEEPEST)
            except (UaError, struct.error, AttributeError):
                raise ValueError("its value is not as the server defines it") from None
        if dataclasses.is_dataclass(value):  # one of the standard's own, which asyncua knows
            return {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        raise ValueError("it is no structure")

    async def _read(self, node: ua.NodeId, attribute: int) -> object:
        return value_of((await self._session.read([attribute_of(node, attribute)]))[0])

    async def _structure(self, data_type: ua.NodeId, data: Buffer, depth: int) -> dict[str, object]:
        """As Part 6, 5.2.6 to 5.2.8, has it."""
        if data_type not in self._definitions:
            self._definitions[data_type] = await self._read(
                data_type, ua.AttributeIds.DataTypeDefinition
            )
        definition, kinds = self._definitions[data_type], ua.StructureType
        known = (kinds.Structure, kinds.StructureWithOptionalFields, kinds.Union)
        if (
            not isinstance(definition, ua.StructureDefinition)
            or definition.StructureType not in known
            or not depth
        ):
            raise ValueError("the server does not define this structure: use the member's own node")
        fields = definition.Fields or []
        if definition.StructureType == kinds.Union:
            chosen = unpack_uatype(ua.VariantType.UInt32, data)
            fields = fields[chosen - 1 : chosen] if chosen else []
        elif definition.StructureType == kinds.StructureWithOptionalFields:
            mask, optional = (
                unpack_uatype(ua.VariantType.UInt32, data),
                [f for f in fields if f.IsOptional],
            )
            fields = [f for f in fields if not f.IsOptional or mask >> optional.index(f) & 1]
        return {field.Name or "": await self._field(field, data, depth) for field in fields}

    async def _field(self, field: ua.StructureField, data: Buffer, depth: int) -> object:
        """An array of several dimensions comes flat, row by row."""
        base = await self.base(field.DataType)

        async def one() -> object:
            if base and (base != ua.VariantType.ExtensionObject or built_in(field.DataType)):
                value = unpack_uatype(base, data)
                return value.Value if isinstance(value, ua.Variant) else value
            return await self._structure(field.DataType, data, depth - 1)

        if field.ValueRank < 1:
            return await one()
        count = unpack_uatype(ua.VariantType.Int32, data)
        if field.ValueRank > 1:
            count = math.prod(unpack_uatype(ua.VariantType.Int32, data) for _ in range(count))
        if count > len(data):
            raise UaError("an array is longer than its message")
        return [await one() for _ in range(count)]
