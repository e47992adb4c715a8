"""Lists a server's variables, under the node ids that a config should use."""

from collections import deque
from typing import NamedTuple

from asyncua import ua

from controller_service.link import TagType
from controller_service.link.opcua.link import tag_type
from controller_service.link.opcua.session import Session, attribute_of, value_of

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
    found = []
    for value, data_type, access in zip(results[::3], results[1::3], results[2::3], strict=True):
        level = value_of(access)
        found.append(
            Facts(
                result=value,
                status=value.StatusCode.name if value.StatusCode else "Good",
                type=tag_type(value_of(data_type), value),
                writable=isinstance(level, int) and bool(level >> ua.AccessLevel.CurrentWrite & 1),
            )
        )
    return found


async def properties(session: Session, node: ua.NodeId) -> dict[str, object]:
    """Return a variable's optional EngineeringUnits and EURange."""
    children = await session.client.get_node(node).get_children_descriptions()
    wanted = [c for c in children if c.BrowseName.Name in ("EngineeringUnits", "EURange")]
    results = await session.read([attribute_of(child.NodeId) for child in wanted])
    return {c.BrowseName.Name: value_of(result) for c, result in zip(wanted, results, strict=True)}


def shown(result: ua.DataValue) -> float | str | None:
    """Return a value as JSON and tables can hold it."""
    value = result.Value.Value if result.Value else None
    return value if value is None or isinstance(value, int | float) else str(value)[:60]
