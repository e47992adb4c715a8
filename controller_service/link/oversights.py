"""What a config may say, and yet hardly means. `check` warns of it."""

from collections.abc import Collection

from controller_service.config import Reactor
from controller_service.control.signals.readings import PUMP


def oversights(reactor: Reactor, among: Collection[Reactor]) -> list[str]:
    return _shared_probes(reactor, among) + _idle_keys(reactor)


def _probes(reactor: Reactor) -> dict[str, object]:
    """Return where each measurement is. Reactors may well share a feed, and so its analysis."""
    return {
        name: (reactor.wiring.endpoint_of(tag.address), tag.address._replace(device=""))
        for name, tag in reactor.tags.items()
        if tag.address and name != PUMP and not name.endswith("_in") and name != "influent"
    }


def _shared_probes(reactor: Reactor, among: Collection[Reactor]) -> list[str]:
    own = _probes(reactor)
    return [
        f"{name}: {other.name} reads the same tag as its {other_name}; is one of them wrong?"
        for other in among
        for other_name, other_place in _probes(other).items()
        for name, place in own.items()
        if place == other_place and (other.name, other_name) != (reactor.name, name)
    ]


def _idle_keys(reactor: Reactor) -> list[str]:
    wiring, pump, found = reactor.wiring, reactor.pump, []
    if wiring.plant_timeout and not (wiring.plant_heartbeat or wiring.clock):
        found.append("plant_timeout has no effect without plant_heartbeat or clock")
    if pump.way == "switch":
        keys = sorted(pump.model_fields_set & {"scale", "offset"})
        found += [f"pump.{key} has no effect on a switch" for key in keys]
    return found
