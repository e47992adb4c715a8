"""Matches the config's reactors to the store's: a name may have changed, or a pump its owner."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from controller_service.config import Reactor
from controller_service.control import SetMode
from controller_service.runtime.edits import meaning_of, pump_of
from controller_service.store import schema
from controller_service.store.writer import Store


@dataclass
class Past:
    """What the store knows of a reactor."""

    pump: tuple[str, str] | None
    stopped: bool
    retired: bool
    alarms: dict[str, Any]
    """Those that were active."""


@dataclass
class Arrival:
    """What a reactor of the config must know before it starts."""

    old_name: str | None = None
    unsafe: str | None = None
    """Why it may not simply go on."""
    stop: bool = False


@dataclass
class Roster:
    arrivals: dict[str, Arrival] = field(default_factory=dict)
    gone: dict[str, Past] = field(default_factory=dict)
    """The reactors of the last run whose names the config no longer has."""


def _past(store: Store, name: str) -> Past:
    saved, commands = store.load(name)
    assert saved is not None
    try:
        modes = [saved.controller["supervisor"]["mode"]]
        alarms = {n: alarm for n, alarm in saved.controller["alarms"].items() if alarm["active"]}
    except (LookupError, TypeError, AttributeError) as error:
        raise schema.damaged(store.path, repr(error)) from None
    modes += [command.mode for _, command in commands if isinstance(command, SetMode)]
    return Past(pump_of(saved.meaning), modes[-1] == "stop", saved.retired, alarms)


def match_names(store: Store, reactors: Mapping[str, Reactor]) -> Roster:
    """A new name on a known pump is a renamed reactor, and is renamed in the store too."""
    stored = {name: _past(store, name) for name in store.names()}
    # The reactors of the last run come last, and so are the owners of a pump that several had.
    by_age = sorted(stored.items(), key=lambda item: not item[1].retired)
    owners = {past.pump: name for name, past in by_age if past.pump}
    roster = Roster(gone={n: p for n, p in stored.items() if n not in reactors and not p.retired})
    for name, reactor in reactors.items():
        arrival = roster.arrivals[name] = Arrival()
        pump = pump_of(meaning_of(reactor))
        # Servers on two ports of one host may have pumps of the same address.
        had_it = name in stored and stored[name].pump == pump and not stored[name].retired
        owner = name if had_it or not pump else owners.get(pump, name)
        if owner != name and owner not in reactors and name not in stored:
            store.rename(owner, name)
            arrival.old_name = owner
        elif owner != name:
            arrival.unsafe, arrival.stop = f"its pump was {owner}'s", stored[owner].stopped

    renamed = {arrival.old_name for arrival in roster.arrivals.values()}
    unmatched = [name for name in roster.gone if name not in renamed]
    new = [a for n, a in roster.arrivals.items() if not (n in stored or a.old_name or a.unsafe)]
    for arrival in new if unmatched else ():
        arrival.unsafe = f"it may be {' or '.join(unmatched)} under a new name"
        arrival.stop = len(new) == len(unmatched) == 1 and stored[unmatched[0]].stopped
    return roster
