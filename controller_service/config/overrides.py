"""Copies of a config with a few things changed, as command-line options and demos need."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller_service.config.loader import Config
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.reactor import Reactor
from controller_service.config.service import Address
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


def at_endpoint(reactor: Reactor, endpoint: str) -> Reactor:
    opcua = reactor.opcua and reactor.opcua.model_copy(update={"endpoint": endpoint})
    return replace(reactor, opcua=opcua)


def with_endpoint(config: Config, endpoint: str | None) -> Config:
    """Return the config aimed at another server, such as its own emulator."""
    if endpoint is None:
        return config
    endpoint = parse_endpoint(endpoint).endpoint
    if len({r.opcua.endpoint for r in config.reactors.values() if r.opcua}) > 1:
        raise InputError("--endpoint takes a config with one endpoint, and this has several")
    return replace(
        config, reactors={n: at_endpoint(r, endpoint) for n, r in config.reactors.items()}
    )
