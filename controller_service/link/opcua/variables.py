"""What a variable holds, as a plain value, and what a write to it must look like."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

from asyncua import ua

from controller_service.link import TagType, Value
from controller_service.link.opcua.datatypes import DataTypes
from controller_service.link.opcua.session import Session, attribute_of, value_of
from plant_tags.nodes import Path

_UNKNOWN = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_PATHS_AT_ONCE = 20
_IF_EMPTY = {ua.ObjectIds.Integer: "Int32", ua.ObjectIds.UInteger: "UInt32"}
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


ARRAY = TagType("array", "other")


def plain_value(result: ua.DataValue) -> Value:
    status = result.StatusCode.value if result.StatusCode else 0
    severity = status >> 30
    if severity > 1:
        return Value(None, "no_such_tag" if status in _UNKNOWN else "bad")
    return Value(
        as_number(result.Value and result.Value.Value), "uncertain" if severity else "good"
    )


def as_number(raw: object) -> object:
    """Return the number in a text that holds one and nothing else, and all else as it is.

    "7,12" is a number. "1,234" is none, as it could be either of two.
    """
    text = raw.Text if isinstance(raw, ua.LocalizedText) else raw
    if not isinstance(text, str) or len(text := text.strip(" \t\r\n\0")) > 40:
        return raw
    is_number = _NUMBER.fullmatch(text) and not _THOUSANDS.fullmatch(text)
    return float(text.replace(",", ".")) if is_number else raw


async def part_of(whole: object, path: Path, variable: ua.NodeId, types: DataTypes) -> object:
    """Return an element or a member. Raises `ValueError` with the cause if there is none."""
    part = whole
    for step in path:
        if isinstance(step, str):
            members = await types.members(part, variable)
            if step not in members:
                raise ValueError(f"it has no member {step}, only {', '.join(members)}")
            part = members[step]
        elif not isinstance(part, list | bytes):  # an array of bytes may come as a ByteString
            raise ValueError("it is no array")
        elif step >= len(part):
            raise ValueError(f"it has {len(part)} elements, and the first is number 0")
        else:
            part = part[step]
    return as_number(part)


def tag_type(data_type: ua.NodeId, base: ua.VariantType | None, shown: ua.DataValue) -> TagType:
    """Return the type that a write must have. Where any would do, it is that of the value."""
    name = base.name if base else "Variant"
    if name == "Variant" and shown.Value and shown.Value.VariantType != ua.VariantType.Null:
        name = shown.Value.VariantType.name
    elif name == "Variant":
        number = data_type.Identifier if data_type.NamespaceIndex == 0 else None
        name = _IF_EMPTY.get(number, "Double") if isinstance(number, int) else "Double"
    return TYPES.get(name, TagType(name, "other"))


async def properties(session: Session, nodes: Sequence[ua.NodeId], name: str) -> list[object]:
    """Return a standard property of each variable, such as EURange, or None where it has none."""
    step = ua.RelativePathElement(
        ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences)),
        IsInverse=cast("ua.Boolean", False),
        IncludeSubtypes=cast("ua.Boolean", True),
        TargetName=ua.QualifiedName(name, 0),
    )
    found: dict[ua.NodeId, ua.NodeId] = {}
    for first in range(0, len(nodes), _PATHS_AT_ONCE):
        batch = nodes[first : first + _PATHS_AT_ONCE]
        paths = [ua.BrowsePath(node, ua.RelativePath([step])) for node in batch]
        with suppress(ua.UaStatusCodeError):  # a small server may lack the service
            results = await session.client.uaclient.translate_browsepaths_to_nodeids(paths)
            for node, result in zip(batch, results, strict=False):
                for target in (result.Targets or [])[:1]:
                    found[node] = ua.NodeId(
                        target.TargetId.Identifier, target.TargetId.NamespaceIndex
                    )
    values = await session.read([attribute_of(target) for target in found.values()])
    by_node = dict(zip(found, map(value_of, values), strict=True))
    return [by_node.get(node) for node in nodes]
