"""A variable of the emulator's OPC UA server: one value, or an array or a structure of tags."""

import math
from typing import Any

from asyncua import Node, Server, ua
from asyncua.common.structures104 import new_struct, new_struct_field
from asyncua.ua.ua_binary import pack_uatype

from plant_emulator.sensors import Measurement
from plant_tags.nodes import Path

_STATUS = {
    "good": ua.StatusCode(),
    "bad": ua.StatusCode(ua.UInt32(ua.StatusCodes.BadSensorFailure)),
    "uncertain": ua.StatusCode(ua.UInt32(ua.StatusCodes.UncertainSensorNotAccurate)),
}
_INTEGERS = {
    "Int16": (-(2**15), 2**15 - 1),
    "UInt16": (0, 2**16 - 1),
    "Int32": (-(2**31), 2**31 - 1),
    "UInt32": (0, 2**32 - 1),
    "UInt64": (0, 2**64 - 1),
}
_LARGEST_FLOAT = 3.4e38


class Variable:
    """Its shape follows from the paths that are added. All elements of an array have one shape."""

    def __init__(self, node_id: ua.NodeId) -> None:
        self.node_id = node_id
        self._lengths: dict[Path, int] = {}
        self._members: dict[Path, dict[str, None]] = {}
        self._types: dict[Path, str] = {}
        """These three are by the path with each index as 0."""
        self._encoding = ua.NodeId()
        self._values: dict[Path, Measurement] = {}

    def add(self, path: Path, data_type: str) -> None:
        for depth, step in enumerate(path):
            above = _shape(path[:depth])
            if isinstance(step, int):
                self._lengths[above] = max(self._lengths.get(above, 0), step + 1)
            else:
                self._members.setdefault(above, {})[step] = None
        # Elements that are meant to differ in type get one that holds them all.
        known = self._types.get(_shape(path), data_type)
        self._types[_shape(path)] = data_type if known == data_type else "Double"

    def put(self, path: Path, shown: Measurement) -> None:
        lost = self._types[_shape(path)] in _INTEGERS and not math.isfinite(shown.value)
        self._values[path] = Measurement(shown.value, "bad") if lost else shown

    async def create(self, server: Server, folder: Node, name: str) -> Node:
        is_array = () in self._lengths
        data_type = await self._data_type(server, (0,) if is_array else ())
        qualified = ua.QualifiedName(name, self.node_id.NamespaceIndex)
        node = await folder.add_variable(
            self.node_id, qualified, self.data_value().Value, datatype=data_type
        )
        await node.write_value_rank(ua.ValueRank.OneDimension if is_array else ua.ValueRank.Scalar)
        return node

    async def _data_type(self, server: Server, path: Path) -> ua.NodeId:
        if path not in self._members:
            return ua.NodeId(ua.Int32(ua.VariantType[self._types[path]].value))
        fields = []
        for name in self._members[path]:
            is_array = (*path, name) in self._lengths
            inner = await self._data_type(server, (*path, name, 0) if is_array else (*path, name))
            fields.append(new_struct_field(name, inner, is_array))
        made, (encoding,) = await new_struct(
            server, 1, f"Structure{self.node_id.Identifier!s}{path}", fields
        )
        self._encoding = encoding.nodeid  # the outermost is made last
        return made.nodeid

    def data_value(self) -> ua.DataValue:
        """A part has no status of its own, so one that is not good shows as NaN, or spoils all."""
        first = (0,) if () in self._lengths else ()
        kind = "ExtensionObject" if first in self._members else self._types[first]
        paths = [(n,) for n in range(self._lengths[()])] if first else [()]
        parts = [
            ua.ExtensionObject(self._encoding, ua.ByteString(self._bytes(path)))
            if first in self._members
            else self._number(path)
            for path in paths
        ]
        quality = next(
            (
                shown.quality
                for path, shown in self._values.items()
                if shown.quality != "good" and (not path or self._types[_shape(path)] in _INTEGERS)
            ),
            "good",
        )
        return ua.DataValue(
            ua.Variant(parts if first else parts[0], ua.VariantType[kind]), _STATUS[quality]
        )

    def _bytes(self, path: Path) -> bytes:
        shape = _shape(path)
        if shape in self._lengths:
            count = self._lengths[shape]
            elements = (self._bytes((*path, n)) for n in range(count))
            return b"".join([pack_uatype(ua.VariantType.Int32, count), *elements])
        if shape in self._members:
            return b"".join(self._bytes((*path, name)) for name in self._members[shape])
        return pack_uatype(ua.VariantType[self._types[shape]], self._number(path))

    def _number(self, path: Path) -> Any:
        value, quality = self._values.get(path, (0.0, "good"))
        data_type = self._types[_shape(path)]
        if data_type == "Boolean":
            return bool(value)
        if data_type in _INTEGERS:
            low, high = _INTEGERS[data_type]
            return min(max(round(value), low), high) if math.isfinite(value) else 0
        if data_type == "Float" and abs(value) > _LARGEST_FLOAT:
            return math.copysign(math.inf, value)
        return math.nan if path and quality != "good" else float(value)


def _shape(path: Path) -> Path:
    return tuple(0 if isinstance(step, int) else step for step in path)
