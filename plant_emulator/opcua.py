"""Serves stations over OPC UA."""

import gc
import hmac
from dataclasses import dataclass
from typing import Any, cast

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager

from plant_emulator.emulator import Emulator, TagServer
from plant_emulator.opcua_variables import Variable
from plant_emulator.sensors import Measurement
from plant_emulator.station import WRITTEN, Station, TagSpec
from plant_tags import Node


@dataclass(frozen=True)
class Security:
    """The one kind of session that the server accepts."""

    policy: str
    """A name from asyncua's `SecurityPolicyType`, such as "Basic256Sha256_Sign"."""
    certificate: bytes
    private_key: bytes
    """Both in DER."""
    application_uri: str
    user_certificate: bytes | None = None
    """In DER: the one user's, if they sign in so."""


class _Users(UserManager):
    def __init__(self, login: tuple[str, str] | None, security: Security | None) -> None:
        self._login, self._security = login, security

    def get_user(
        self,
        iserver: object,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._security and not certificate:
            return None  # the open channel is there for discovery alone
        if self._security and not certificate.startswith(self._security.user_certificate or b""):
            return None
        if self._login and not (
            username == self._login[0]
            and hmac.compare_digest((password or "").encode(), self._login[1].encode())
        ):
            return None
        return User(role=UserRole.User)


class OpcUaServer(TagServer):
    """An OPC UA server that behaves as the PLC of one or more reactors."""

    def __init__(
        self,
        emulator: Emulator,
        endpoint: str,
        security: Security | None = None,
        login: tuple[str, str] | None = None,
    ) -> None:
        super().__init__(emulator, endpoint)
        self.server = Server(user_manager=_Users(login, security))
        self._security, self._login = security, login
        self._variables: dict[ua.NodeId, Variable] = {}
        self._by_text: dict[str, Variable] = {}
        self._inputs: dict[tuple[ua.NodeId, str | None], tuple[Station, TagSpec]] = {}
        """By node and index."""

    async def start(self, host: str, port: int, path: str = "") -> None:
        server = self.server
        # The standard address space is 400,000 objects that all stay. Looking for
        # garbage among them as they are made nearly doubles the time to start.
        collecting = gc.isenabled()
        gc.disable()
        try:
            await server.init()
        finally:
            if collecting:
                gc.enable()
        server.allow_remote_admin(False)
        server.set_server_name("digester emulator")
        address = f"[{host}]" if ":" in host else host
        server.set_endpoint(f"opc.tcp://{address}:{port}{path}")
        token: type = ua.UserNameIdentityToken if self._login else ua.AnonymousIdentityToken
        has_user = self._security and self._security.user_certificate
        server.set_identity_tokens([ua.X509IdentityToken if has_user else token])
        policy = self._security.policy if self._security else "NoSecurity"
        server.set_security_policy([ua.SecurityPolicyType[policy]])
        if self._security:
            await server.set_application_uri(self._security.application_uri)
            await server.load_certificate(self._security.certificate, "der")
            await server.load_private_key(self._security.private_key, format="der")
        await self._add_tags()
        server.subscribe_server_callback(CallbackType.PreWrite, self._before_write)
        server.subscribe_server_callback(CallbackType.PostWrite, self._on_write)
        server.subscribe_server_callback(CallbackType.PostRead, self._on_read)
        await server.start()
        assert server.bserver is not None
        self.url = f"opc.tcp://{address}:{server.bserver.port}{path}"

    async def stop(self) -> None:
        await self.server.stop()

    async def _node_id(self, text: str) -> ua.NodeId:
        given = ua.NodeId.from_string(text)
        uri = given.NamespaceUri if isinstance(given, ua.ExpandedNodeId) else None
        index = await self.server.register_namespace(uri) if uri else given.NamespaceIndex
        while index >= (count := len(await self.server.get_namespace_array())):
            await self.server.register_namespace(f"urn:digester:unused:{count}")
        return ua.NodeId(given.Identifier, ua.Int16(index))

    async def _add_tags(self) -> None:
        # Namespaces that have a URI come first.
        texts = sorted(
            dict.fromkeys(_node(t).id for _, t in self.served), key=lambda t: t[:3] != "nsu"
        )
        ids = {text: await self._node_id(text) for text in texts}
        owners: dict[ua.NodeId, tuple[Station, TagSpec]] = {}
        for station, tag in self.served:
            text, path, _ = _node(tag)
            variable = self._by_text[text] = self._variables.setdefault(
                ids[text], Variable(ids[text])
            )
            variable.add(path, tag.data_type)
            owners.setdefault(ids[text], (station, tag))
            if tag.role in WRITTEN:
                self._inputs[ids[text], str(path[0]) if path else None] = station, tag
        folders = {
            station.name: await self.server.nodes.objects.add_object(
                ua.NodeId(ua.String(f"digester:{station.name}"), ua.Int16(1)),
                ua.QualifiedName(station.name, 1),
            )
            for station in self.stations
        }
        written = {node_id for node_id, _ in self._inputs}
        for node_id, (station, tag) in owners.items():
            node = await self._variables[node_id].create(
                self.server, folders[station.name], tag.name
            )
            if tag.unit and not _node(tag).path:
                await node.add_property(
                    ua.NodeId(ua.String(f"digester:{station.name}:{tag.name}:unit"), ua.Int16(1)),
                    ua.QualifiedName("EngineeringUnits", 0),
                    ua.EUInformation(DisplayName=ua.LocalizedText(tag.unit)),
                )
            if node_id in written:
                await node.set_writable()
        for station in self.stations:
            await self.publish(station, with_pump=True)

    async def publish(self, station: Station, with_pump: bool) -> None:
        for tag, shown in self.values(station, with_pump):
            text, path, _ = _node(tag)
            variable = self._by_text[text]
            variable.put(path, shown)
            await self.server.write_attribute_value(variable.node_id, variable.data_value())

    def _on_read(self, event: Any, _: object) -> None:
        self.emulator.is_seen |= event.is_external
        results = event.response_params
        for n, item in enumerate(event.request_params.NodesToRead):
            if item.IndexRange and (item.NodeId, item.IndexRange) in self._inputs:
                whole = results[n].Value  # asyncua's server ignores an index
                results[n] = ua.DataValue(
                    ua.Variant([whole.Value[int(item.IndexRange)]], whole.VariantType)
                )

    def _before_write(self, event: Any, _: object) -> None:
        """Make the write of an element one of its whole array."""
        for write in event.request_params.NodesToWrite:
            if write.IndexRange and (write.NodeId, write.IndexRange) in self._inputs:
                variable = self._variables[write.NodeId]
                variable.put(
                    (int(write.IndexRange),), Measurement(write.Value.Value.Value[0], "good")
                )
                write.Value = variable.data_value()

    async def _on_write(self, event: Any, _: object) -> None:
        writes = event.request_params.NodesToWrite
        for write, status in zip(writes, event.response_params, strict=True):
            target = self._inputs.get((write.NodeId, write.IndexRange or None))
            if target and status.is_good():
                raw = write.Value.Value.Value
                raw = raw[int(write.IndexRange)] if write.IndexRange else raw
                if isinstance(raw, int | float):
                    await self.emulator.written(*target, raw)


def _node(tag: TagSpec) -> Node:
    return cast("Node", tag.address)
