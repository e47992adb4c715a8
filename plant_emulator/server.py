"""Serves stations over OPC UA."""

import asyncio
import gc
import hmac
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager

from plant_emulator.station import Station, TagSpec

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
}
_LARGEST_FLOAT = 3.4e38


@dataclass(frozen=True)
class Security:
    """The one kind of session that the server accepts."""

    policy: str
    """A name from asyncua's `SecurityPolicyType`, such as "Basic256Sha256_Sign"."""
    certificate: bytes
    private_key: bytes
    """Both in DER."""
    application_uri: str


class _Users(UserManager):
    def __init__(self, login: tuple[str, str] | None, secure: bool) -> None:
        self._login, self._secure = login, secure

    def get_user(
        self,
        iserver: object,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._secure and not certificate:
            return None  # the open channel is there for discovery alone
        if self._login and not (
            username == self._login[0]
            and hmac.compare_digest((password or "").encode(), self._login[1].encode())
        ):
            return None
        return User(role=UserRole.User)


class PlantServer:
    """An OPC UA server that behaves as the PLC of one or more reactors."""

    def __init__(
        self,
        stations: Sequence[Station],
        security: Security | None = None,
        login: tuple[str, str] | None = None,
    ) -> None:
        self.stations = stations
        self.url = ""
        self.server = Server(user_manager=_Users(login, security is not None))
        self._security, self._login = security, login
        self._served: dict[str, list[tuple[ua.NodeId, TagSpec]]] = {}
        self._inputs: dict[ua.NodeId, tuple[Station, TagSpec]] = {}
        self.on_advance: Callable[[Station], Awaitable[None]] | None = None
        """Awaited whenever a station's time has moved, before its tags show it."""
        self._seen = False
        self._failure: Exception | None = None

    async def start(self, host: str, port: int, path: str = "") -> None:
        """Build the address space and listen. Port 0 takes a free one."""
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
        server.set_identity_tokens(
            [ua.UserNameIdentityToken if self._login else ua.AnonymousIdentityToken]
        )
        policy = self._security.policy if self._security else "NoSecurity"
        server.set_security_policy([ua.SecurityPolicyType[policy]])
        if self._security:
            await server.set_application_uri(self._security.application_uri)
            await server.load_certificate(self._security.certificate, "der")
            await server.load_private_key(self._security.private_key, format="der")
        await self._add_tags()
        server.subscribe_server_callback(CallbackType.PostWrite, self._on_write)
        server.subscribe_server_callback(CallbackType.PostRead, self._on_read)
        await server.start()
        assert server.bserver is not None
        self.url = f"opc.tcp://{address}:{server.bserver.port}{path}"

    async def run(self) -> None:
        """Keep the plants' time until cancelled. Raises if a plant cannot be integrated."""
        paces = [s.period * 86400 / s.speed / 2 for s in self.stations if s.speed]
        pace, last = max(0.01, min([0.25, *paces])), time.monotonic()
        while self._failure is None:
            await asyncio.sleep(pace)
            now = time.monotonic()
            for station in self.stations:
                if station.stopped:
                    continue
                # An accelerated plant would starve for weeks while its controller starts.
                # After a stall of this machine it falls behind, rather than leaping ahead.
                passed = now - last
                if (station.speed or 0) > 1:
                    passed = min(passed, 3 * pace) if self._seen else 0.0
                tripped = station.tick(passed, now)
                await self._publish(station, with_pump=tripped)
            last = now
        raise self._failure

    async def stop(self) -> None:
        await self.server.stop()

    async def _add_tags(self) -> None:
        server = self.server
        tags = [tag for station in self.stations for tag in station.tags]
        for uri in dict.fromkeys(_uri(ua.NodeId.from_string(tag.node)) for tag in tags):
            if uri:
                await server.register_namespace(uri)
        namespaces = await server.get_namespace_array()
        taken = set()
        for station in self.stations:
            folder = await server.nodes.objects.add_object(
                ua.NodeId(ua.String(f"digester:{station.name}"), ua.Int16(1)),
                ua.QualifiedName(station.name, 1),
            )
            served = self._served[station.name] = []
            for tag in station.tags:
                given = ua.NodeId.from_string(tag.node)
                uri = _uri(given)
                index = namespaces.index(uri) if uri else given.NamespaceIndex
                while index >= len(namespaces):
                    namespaces.append(f"urn:digester:unused:{len(namespaces)}")
                    await server.register_namespace(namespaces[-1])
                node_id = ua.NodeId(given.Identifier, ua.Int16(index))
                if node_id in taken:
                    continue  # reactors may share a clock or a sensor: the first serves it
                taken.add(node_id)
                variable = await folder.add_variable(
                    node_id, ua.QualifiedName(tag.name, index), _variant(0.0, tag.data_type)
                )
                if tag.unit:
                    await variable.add_property(
                        ua.NodeId(
                            ua.String(f"digester:{station.name}:{tag.name}:unit"), ua.Int16(1)
                        ),
                        ua.QualifiedName("EngineeringUnits", 0),
                        ua.EUInformation(DisplayName=ua.LocalizedText(tag.unit)),
                    )
                if tag.role in ("pump", "amount", "start", "heartbeat"):
                    await variable.set_writable()
                    self._inputs[node_id] = station, tag
                served.append((node_id, tag))
            await self._publish(station, with_pump=True)

    async def _publish(self, station: Station, with_pump: bool = False) -> None:
        if self.on_advance:
            await self.on_advance(station)
        for node_id, tag in self._served[station.name]:
            if (with_pump or tag.role not in ("pump", "amount")) and (shown := station.value(tag)):
                lost = tag.data_type in _INTEGERS and not math.isfinite(shown.value)
                status = _STATUS["bad" if lost else shown.quality]
                value = ua.DataValue(_variant(shown.value, tag.data_type), status)
                await self.server.write_attribute_value(node_id, value)

    def _on_read(self, event: Any, _: object) -> None:
        self._seen = self._seen or event.is_external

    async def _on_write(self, event: Any, _: object) -> None:
        now = time.monotonic()
        writes = event.request_params.NodesToWrite
        for write, status in zip(writes, event.response_params, strict=True):
            target, raw = self._inputs.get(write.NodeId), write.Value.Value.Value
            if target and status.is_good() and isinstance(raw, int | float):
                station, tag = target
                try:
                    # Before the write is answered, so that the next read sees the next period.
                    if station.written(tag, raw, now):
                        await self._publish(station)
                except Exception as error:
                    self._failure = error


def _uri(node: ua.NodeId) -> str | None:
    return node.NamespaceUri if isinstance(node, ua.ExpandedNodeId) else None


def _variant(value: float, data_type: str) -> ua.Variant:
    if data_type == "Boolean":
        value = bool(value)
    elif data_type in _INTEGERS:
        low, high = _INTEGERS[data_type]
        value = min(max(round(value), low), high) if math.isfinite(value) else 0
    elif data_type == "Float" and abs(value) > _LARGEST_FLOAT:
        value = math.copysign(math.inf, value)
    return ua.Variant(value, ua.VariantType[data_type])
