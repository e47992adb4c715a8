"""Copies of a config with a few things changed, as command-line options and demos need."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller_service.config.loader import Config
from controller_service.config.modbus import ModbusSettings
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.reactor import Reactor, devices_of
from controller_service.config.service import Address
from controller_service.config.wiring import DeviceSettings
from controller_service.control.spelling import suggest
from controller_service.errors import InputError


def parse_listen(text: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None


def parse_endpoint(url: str) -> ConnectionSettings:
    try:
        return ConnectionSettings(endpoint=url)
    except ValidationError:
        raise InputError('an endpoint must look like "opc.tcp://host:4840"') from None


def with_service(config: Config, listen: str | None = None, data_dir: Path | None = None) -> Config:
    changes: dict[str, Any] = {"data_dir": data_dir} if data_dir else {}
    if listen:
        changes["listen"] = str(parse_listen(listen))
    return replace(config, service=config.service.model_copy(update=changes))


def _moved(device: DeviceSettings, url: str) -> DeviceSettings:
    if isinstance(device, ConnectionSettings):
        return device.model_copy(update={"endpoint": parse_endpoint(url).endpoint})
    try:
        return device.model_copy(update={"modbus": ModbusSettings(modbus=url).modbus})
    except ValidationError:
        raise InputError('a Modbus endpoint must look like "tcp://host:502"') from None


def at_endpoints(reactor: Reactor, urls: Mapping[str, str]) -> Reactor:
    """Return the reactor with its devices moved: `urls` has the new endpoint by the old."""
    devices = {
        name: _moved(device, urls[device.endpoint]) if device.endpoint in urls else device
        for name, device in reactor.wiring.devices.items()
    }
    return replace(
        reactor,
        wiring=replace(reactor.wiring, devices=devices),
        feeds={name: at_endpoints(each, urls) for name, each in reactor.feeds.items()},
        additives={name: at_endpoints(each, urls) for name, each in reactor.additives.items()},
    )


def with_endpoint(config: Config, *endpoints: str | None) -> Config:
    """Return the config aimed at other servers, such as its own emulator.

    Each is a URL, or OLD=NEW where there are several. OLD is a device's name, or its endpoint.
    """
    reactors, urls = config.reactors.values(), dict[str, str]()
    known = {n: d.endpoint for r in reactors for n, d in r.wiring.devices.items() if n}
    known |= {url: url for url in devices_of(reactors)}
    for text in filter(None, endpoints):
        match = re.fullmatch(r"(.+?)=([a-z.+]+://.*)", text)
        old, new = match.groups() if match else ("", text)
        if old and old not in known:
            raise InputError(f"--endpoint: no device is called {old!r}; {suggest(old, known)}")
        if not old and len(set(known.values())) > 1:
            raise InputError(
                "--endpoint: this config has several endpoints; give each as DEVICE=URL"
            )
        urls |= dict.fromkeys([known[old]] if old else known.values(), new)
    return replace(
        config, reactors={reactor.name: at_endpoints(reactor, urls) for reactor in reactors}
    )
