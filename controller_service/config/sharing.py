"""Checks on what reactors share: a device's connection, and its tags."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from controller_service.config.problems import Problems
from controller_service.config.reactor import Reactor
from controller_service.config.wiring import OWN, DeviceSettings
from controller_service.control.signals.readings import PUMP
from plant_tags import Address, Node


def check_connections(reactors: Mapping[str, Reactor], problems: Problems) -> None:
    """All that is on one endpoint goes through one connection."""
    devices = {
        f"reactors.{reactor.name}.opcua" if name == OWN else f"devices.{name}": device
        for reactor in reactors.values()
        for name, device in reactor.wiring.devices.items()
    }
    first_on: dict[str, tuple[str, DeviceSettings]] = {}
    for key, device in devices.items():
        other, first = first_on.setdefault(device.endpoint, (key, device))
        if differing := [k for k, value in device.shared().items() if first.shared()[k] != value]:
            problems.add(
                key,
                f"shares its endpoint, and so its connection, with {other}: "
                f"give both the same {' and '.join(differing)}",
            )


def check_writers(reactors: Mapping[str, Reactor], problems: Problems) -> None:
    """A tag has one writer, and no reactor measures what it writes."""
    writers: dict[tuple[str, object], list[tuple[str, Address]]] = defaultdict(list)

    def near(reactor: Reactor, address: Address) -> list[tuple[str, Address]]:
        """The writers that could overlap it."""
        where = address.id if isinstance(address, Node) else (address.unit_id, address.table)
        return writers[reactor.wiring.endpoint_of(address), where]

    for name, reactor in reactors.items():
        own = []
        for here, address in _written(reactor):
            others = near(reactor, address)
            if other := next((k for k, each in others if each.overlaps(address)), None):
                problems.add(here, f"is also {other}: a tag must have exactly one writer")
            else:
                others.append((here, address))
                own.append(here)
        for signal in reactor.signals:
            if (read := reactor.tags[signal].address) and read.device in reactor.wiring.devices:
                for key, written in near(reactor, read):
                    if key in own and written.overlaps(read):
                        problems.add(
                            f"reactors.{name}.signals.{signal}.{_key_of(read)}",
                            f"is also {key}: the service would overwrite what it measures",
                        )


def _key_of(address: Address) -> str:
    return "node" if isinstance(address, Node) else address.table


def _written(reactor: Reactor) -> Iterator[tuple[str, Address]]:
    table = "plc" if "heartbeat" in (reactor.settings.plc or {}) else "opcua"
    tags: dict[str, Address | None] = {}
    for each in reactor.pumps.values():
        pump = each.tags[PUMP].address
        tags[f"{each.key}.pump.{_key_of(pump) if pump else ''}"] = pump
        tags[f"{reactor.key}.{table}.heartbeat"] = reactor.wiring.heartbeat
        tags[f"{each.key}.pump.dosing.start"] = each.wiring.dose_start
    devices = reactor.wiring.devices
    return ((key, tag) for key, tag in tags.items() if tag and tag.device in devices)
