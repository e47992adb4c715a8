"""Lists a server's variables, under the node ids that a config should use."""

import difflib
from collections import deque
from typing import NamedTuple

from asyncua import ua

from controller_service.link import TagType
from controller_service.link.opcua.datatypes import DataTypes
from controller_service.link.opcua.session import Session, attribute_of, value_of
from controller_service.link.opcua.variables import tag_type

MOST_NODES = 20_000


class Variable(NamedTuple):
    """A variable that was found."""

    node: str
    path: str
    node_id: ua.NodeId


class Facts(NamedTuple):
    """What a server says of a node."""

    result: ua.DataValue
    status: str
    type: TagType | None
    """None if there is no such variable."""
    writable: bool


def portable(session: Session, node: ua.NodeId) -> str:
    """Write a node id with its namespace's URI: an index may change at the next restart."""
    index = node.NamespaceIndex
    if not 0 < index < len(session.namespaces) or ";" in session.namespaces[index]:
        return node.to_string()
    return f"nsu={session.namespaces[index]};{node.to_string().partition(';')[2]}"


async def variables(session: Session) -> tuple[list[Variable], bool]:
    """Return the plant's variables, nearest the root first, and whether they are all."""
    found: list[Variable] = []
    waiting = deque([(ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder)), "")])
    seen = {ua.NodeId(ua.Int32(ua.ObjectIds.Server))}
    while waiting and len(seen) < MOST_NODES:
        parent, path = waiting.popleft()
        for child in await session.client.get_node(parent).get_children_descriptions():
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if node in seen or child.ReferenceTypeId.Identifier == ua.ObjectIds.HasProperty:
                continue
            seen.add(node)
            name = f"{path}/{child.BrowseName.Name}"
            if child.NodeClass == ua.NodeClass.Variable:
                found.append(Variable(portable(session, node), name, node))
            waiting.append((node, name))
    return found, not waiting


async def facts(session: Session, nodes: list[ua.NodeId]) -> list[Facts]:
    ids = ua.AttributeIds
    asked = (ids.Value, ids.DataType, ids.UserAccessLevel)
    results = await session.read([attribute_of(n, attribute) for n in nodes for attribute in asked])
    found, types = [], DataTypes(session)
    for value, data_type, access in zip(results[::3], results[1::3], results[2::3], strict=True):
        level, named = value_of(access), value_of(data_type)
        found.append(
            Facts(
                result=value,
                status=value.StatusCode.name if value.StatusCode else "Good",
                type=tag_type(named, await types.base(named), value)
                if isinstance(named, ua.NodeId)
                else None,
                writable=isinstance(level, int) and bool(level >> ua.AccessLevel.CurrentWrite & 1),
            )
        )
    return found


class NearNames:
    """Finds what a mistyped node id may have meant."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._known: list[Variable] | None = None

    async def near(self, node: str) -> str:
        if self._known is None:
            self._known, _ = await variables(self._session)

        def identifier(text: str) -> str:
            return text.partition(";")[2].lower() or text.lower()

        # By the identifier alone: a long namespace in common would make everything look alike.
        near = difflib.get_close_matches(
            identifier(node), {identifier(v.node) for v in self._known}
        )
        nodes = [v.node for text in near for v in self._known if identifier(v.node) == text]
        return f"; did you mean {' or '.join(nodes[:3])}?" if nodes else "; try `digester browse`"
