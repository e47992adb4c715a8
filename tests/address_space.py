"""asyncua builds the standard's nodes anew for each server, in seconds. Tests build them once."""

import copy
import gc
from functools import cache

from asyncua.server.address_space import AddressSpace, AttributeValue, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space


@cache
def _standard_nodes():
    space = AddressSpace()
    gc.disable()
    fill_address_space(NodeManagementService(space))
    gc.freeze()
    gc.enable()
    return space._nodes


class _Nodes(dict):
    """A server's own nodes. It gets a copy of a standard one when it first asks for it."""

    def __missing__(self, node_id):
        node = self[node_id] = copy.copy(_standard_nodes()[node_id])
        node.attributes = {key: AttributeValue(each.value) for key, each in node.attributes.items()}
        node.references = list(node.references)
        return node

    def __contains__(self, node_id):
        return super().__contains__(node_id) or node_id in _standard_nodes()

    def get(self, node_id, default=None):
        try:
            return self[node_id]
        except KeyError:
            return default


async def load_quickly(server, shelf_file=None):
    server.aspace._nodes = _Nodes()
