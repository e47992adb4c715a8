"""Emulated PLCs that serve the tags, units and security that a config names."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from urllib.parse import urlsplit

from asyncua.ua.uaerrors import UaError
from cryptography.hazmat.primitives import serialization

from controller_service.config import Config, Reactor
from controller_service.config.common import seconds
from controller_service.config.modbus import ModbusSettings
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.reactor import devices_of, require_nodes
from controller_service.config.service import Address
from controller_service.config.tags import Tag
from controller_service.config.wiring import DeviceSettings
from controller_service.control.signals.readings import FEED, PUMP, of_line
from controller_service.errors import InputError
from controller_service.link.opcua.certificates import Identity, load_certificate
from controller_service.link.opcua.credentials import login_of
from controller_service.link.opcua.session import explain
from controller_service.studies.emulation import build_twin
from plant_emulator.emulator import Emulator, TagServer
from plant_emulator.modbus import ModbusServer
from plant_emulator.opcua import OpcUaServer, Security
from plant_emulator.station import Role, Station, TagSpec
from plant_models.base import PlantError


def _specs(reactor: Reactor, name: str, tag: Tag, role: Role) -> Iterator[TagSpec]:
    """Yield a value's tag, and the one that says whether it is valid."""
    if tag.address:
        is_switch = role == "pump" and reactor.pump.way == "switch"
        yield TagSpec(
            address=tag.address,
            name=name,
            role=role,
            data_type="Boolean" if is_switch else reactor.emulator.tag_type,
            unit=tag.unit,
            slope=tag.scale * tag.factor,
            intercept=tag.offset * tag.factor,
            percent=reactor.methane_percent_signal if name == "methane" else None,
            line=reactor.line,
        )
    if valid := tag.valid:
        data_type = "Boolean" if valid.bit is None else "UInt64"
        yield TagSpec(valid.address, name, "valid", data_type, bit=valid.bit or 0, when=valid.when)


def _tags(reactor: Reactor) -> list[TagSpec]:
    tags: list[TagSpec] = []
    wiring = reactor.wiring
    for name in reactor.signals:
        tags += _specs(reactor, name, reactor.tags[name], "signal")
    for line, each in reactor.pumps.items():
        role: Role = "amount" if each.pump.way == "amount" else "pump"
        tags += _specs(each, of_line(line, PUMP), each.pump_tag, role)
        if FEED in each.tags:
            tags += _specs(each, of_line(line, FEED), each.tags[FEED], "readback")
        if start := each.wiring.dose_start:
            tags.append(TagSpec(start, of_line(line, "dose_number"), "start", "UInt16", line=line))
    if wiring.heartbeat:
        tags.append(TagSpec(wiring.heartbeat, "heartbeat", "heartbeat", "UInt32"))
    if wiring.plant_heartbeat:
        tags.append(TagSpec(wiring.plant_heartbeat, "plant_heartbeat", "alive", "UInt32"))
    if wiring.clock:
        days = reactor.units.factor(wiring.clock_unit, "d")
        tags.append(TagSpec(wiring.clock, "clock", "clock", unit=wiring.clock_unit, slope=days))
    return [replace(tag, endpoint=wiring.endpoint_of(tag.address)) for tag in tags]


def build_station(reactor: Reactor) -> Station:
    key, speed, wiring = f"reactors.{reactor.name}", reactor.emulator.speed, reactor.wiring
    table = f"{key}.{'opcua' if reactor.opcua else 'plc'}"
    if speed != 1 and not wiring.clock:
        raise InputError(f"{key}.emulator.speed needs {table}.clock, to tell the plant's time")
    if speed == "lockstep" and not wiring.heartbeat:
        raise InputError(f"{key}.emulator.speed: lockstep needs {table}.heartbeat")
    return Station(
        name=reactor.name,
        twin=build_twin(reactor),
        tags=_tags(reactor),
        period=reactor.period,
        speed=None if isinstance(speed, str) else speed,
        watchdog=seconds(reactor.emulator.watchdog),
        fallbacks={
            name: each.control.limits.safe
            for name, each in reactor.feed_pumps.items()
            if each.pump.way == "rate"
        },
    )


def _security(opcua: ConnectionSettings, reactor: Reactor) -> Security | None:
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
    return Security(
        policy=f"{opcua.policy}_{mode}",
        certificate=identity.certificate.fields.public_bytes(serialization.Encoding.DER),
        private_key=identity.key.private_bytes(
            serialization.Encoding.DER,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        ),
        application_uri=identity.uri,
        user_certificate=load_certificate(user).der if (user := opcua.user_certificate) else None,
    )


def _local(endpoint: str) -> Address:
    """Return the endpoint's port on loopback: its host may be the real PLC's.

    A serial line is never opened. Its units are served over TCP, on a free port.
    """
    url = urlsplit(endpoint)
    address = Address(url.hostname or "", url.port or 0)
    usable = address.is_loopback and address.host != "localhost"
    return address if usable else address._replace(host="127.0.0.1")


def _server(emulator: Emulator, device: DeviceSettings, config: Config) -> TagServer:
    if isinstance(device, ModbusSettings):
        return ModbusServer(emulator, device.endpoint)
    first = next(r for r in config.reactors.values() if device.endpoint in devices_of([r]))
    return OpcUaServer(emulator, device.endpoint, _security(device, first), login_of(device))


@asynccontextmanager
async def stand_ins(config: Config, listen: Address | None) -> AsyncIterator[Emulator]:
    """Start one server for each endpoint. `listen` is for the first; the others get free ports."""
    require_nodes(config.reactors.values())
    emulator = Emulator([build_station(reactor) for reactor in config.reactors.values()])
    async with AsyncExitStack() as stack:
        for endpoint, device in devices_of(config.reactors.values()).items():
            server, address = _server(emulator, device, config), listen or _local(endpoint)
            if any(urlsplit(other.url).port == address.port for other in emulator.servers.values()):
                address = address._replace(port=0)
            try:
                await server.start(*address, urlsplit(endpoint).path)
            except OSError as error:
                hint = "; give --listen another port" * (address.port < 1024)
                raise InputError(f"cannot listen on {address}: {explain(error)}{hint}") from None
            except (UaError, LookupError) as error:
                raise InputError(
                    f"the emulator cannot serve these node ids: {explain(error)}"
                ) from None
            stack.push_async_callback(server.stop)
            emulator.servers[endpoint] = server
        yield emulator


async def keep_time(emulator: Emulator, stop: asyncio.Event) -> None:
    """Run the plants until `stop` is set. If one fails, set it and raise."""
    running, waiting = asyncio.create_task(emulator.run()), asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([running, waiting], return_when=asyncio.FIRST_COMPLETED)
        if running.done():
            running.result()
    except PlantError as error:
        raise InputError(str(error)) from None
    finally:
        stop.set()
        running.cancel()
