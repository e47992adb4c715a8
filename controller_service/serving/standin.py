"""Emulated PLCs that serve the node ids, units and security that a config names."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import urlsplit

from asyncua.ua.uaerrors import UaError

from controller_service.config import Config, Reactor
from controller_service.config.common import seconds
from controller_service.config.opcua import OpcUaSettings
from controller_service.config.reactor import require_nodes
from controller_service.config.service import Address
from controller_service.control.readings import FEED, PUMP
from controller_service.emulation import build_twin
from controller_service.errors import InputError
from controller_service.link.opcua.certificates import Identity, der
from controller_service.link.opcua.credentials import login_of
from controller_service.link.opcua.session import explain
from plant_emulator.server import PlantServer, Security
from plant_emulator.station import Role, Station, TagSpec
from plant_models.base import PlantError

_ROLES: dict[str, Role] = {PUMP: "pump", FEED: "readback"}


def build_station(reactor: Reactor) -> Station:
    opcua, emulator = reactor.opcua, reactor.emulator
    assert opcua is not None
    tags, way = [], reactor.pump.way
    for name, tag in {**reactor.tags, PUMP: reactor.pump_tag}.items():
        if tag.node:
            tags.append(
                TagSpec(
                    node=tag.node,
                    name=name,
                    role="amount"
                    if (name, way) == (PUMP, "amount")
                    else _ROLES.get(name, "signal"),
                    data_type="Boolean" if (name, way) == (PUMP, "switch") else emulator.tag_type,
                    unit=tag.unit,
                    slope=tag.scale * tag.factor,
                    intercept=tag.offset * tag.factor,
                    percent=reactor.methane_percent_signal if name == "methane" else None,
                )
            )
    if reactor.pump.dosing and (start := reactor.pump.dosing.start):
        tags.append(TagSpec(start, "dose_number", "start", "UInt16"))
    if opcua.heartbeat:
        tags.append(TagSpec(opcua.heartbeat, "heartbeat", "heartbeat", "UInt32"))
    if opcua.plant_heartbeat:
        tags.append(TagSpec(opcua.plant_heartbeat, "plant_heartbeat", "alive", "UInt32"))
    if clock := opcua.clock:
        days = reactor.units.factor(clock.unit, "d")
        tags.append(TagSpec(clock.node, "clock", "clock", unit=clock.unit, slope=days))

    key, speed = f"reactors.{reactor.name}", emulator.speed
    if speed != 1 and not clock:
        raise InputError(f"{key}.emulator.speed needs {key}.opcua.clock, to tell the plant's time")
    if speed == "lockstep" and not opcua.heartbeat:
        raise InputError(f"{key}.emulator.speed: lockstep needs {key}.opcua.heartbeat")
    return Station(
        name=reactor.name,
        twin=build_twin(reactor),
        tags=tags,
        period=reactor.period,
        speed=None if isinstance(speed, str) else speed,
        watchdog=seconds(emulator.watchdog),
        fallback=reactor.control.limits.safe if way == "rate" else 0.0,
    )


def _security(opcua: OpcUaSettings, reactor: Reactor) -> Security | None:
    if opcua.security == "none":
        return None
    if opcua.server_certificate is None:
        raise InputError(
            f"reactors.{reactor.name}.opcua: to serve security, the emulator needs "
            "server_certificate and its key; `digester certificate` makes both"
        )
    key = reactor.emulator.private_key or opcua.server_certificate.with_suffix(".key")
    identity = Identity.load(opcua.server_certificate, key)
    mode = "Sign" if opcua.security == "sign" else "SignAndEncrypt"
    return Security(f"{opcua.policy}_{mode}", der(identity.certificate), identity.key, identity.uri)


def _local(endpoint: str) -> Address:
    """Return the endpoint's port on loopback: its host may be the real PLC's."""
    url = urlsplit(endpoint)
    address = Address(url.hostname or "", url.port or 0)
    usable = address.is_loopback and address.host != "localhost"
    return address if usable else address._replace(host="127.0.0.1")


@asynccontextmanager
async def stand_ins(
    config: Config, listen: Address | None
) -> AsyncIterator[dict[str, PlantServer]]:
    """Start one server for each endpoint, and yield them by the endpoint that they stand in for."""
    require_nodes(config.reactors.values())
    groups: dict[str, list[Reactor]] = defaultdict(list)
    for reactor in config.reactors.values():
        assert reactor.opcua is not None
        groups[reactor.opcua.endpoint].append(reactor)
    async with AsyncExitStack() as stack:
        servers = {}
        for endpoint, reactors in groups.items():
            opcua, address = reactors[0].opcua, listen or _local(endpoint)
            assert opcua is not None
            stations = [build_station(reactor) for reactor in reactors]
            server = PlantServer(stations, _security(opcua, reactors[0]), login_of(opcua))
            try:
                await server.start(*address, urlsplit(endpoint).path)
            except OSError as error:
                raise InputError(f"cannot listen on {address}: {explain(error)}") from None
            except UaError as error:
                raise InputError(
                    f"the emulator cannot serve these node ids: {explain(error)}"
                ) from None
            stack.push_async_callback(server.stop)
            servers[endpoint] = server
        yield servers


async def keep_time(servers: Sequence[PlantServer], stop: asyncio.Event) -> None:
    """Run the plants until `stop` is set. If one fails, set it and raise."""
    tasks = [asyncio.create_task(server.run()) for server in servers]
    waiting = asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([*tasks, waiting], return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            if task.done():
                task.result()
    except PlantError as error:
        raise InputError(str(error)) from None
    finally:
        stop.set()
        for task in tasks:
            task.cancel()
