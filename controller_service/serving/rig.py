"""Emulator and service in one process, joined by real OPC UA on loopback."""

import asyncio
import logging
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from controller_service.config import Config, Reactor
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.overrides import with_endpoint
from controller_service.config.service import Address, ServiceSettings
from controller_service.config.wiring import OWN, Wiring
from controller_service.control import CommandError
from controller_service.control.numerics import HOUR, SECOND, clip
from controller_service.control.signals.readings import PUMP, of_line
from controller_service.serving.host import Host, open_host
from controller_service.serving.standin import keep_time, stand_ins
from controller_service.serving.upsets import upset_of
from controller_service.store.writer import StoreError
from controller_service.studies.emulation import Lab, operator_command, switched_on
from controller_service.web.site import Demo
from plant_emulator.station import Station
from plant_tags import Node

logger = logging.getLogger(__name__)

DEMO_SPEED = 21600.0
"""A day in four seconds."""

_PLC = "plc/heartbeat", "plc/alive", "plc/clock"


def _emulated(reactor: Reactor, speed: float | None) -> Reactor:
    """Rewire a reactor to tags of our own, so that nothing leads to its real plant."""
    feeds = {name: _emulated(each, speed) for name, each in reactor.feeds.items()}
    additives = {name: _emulated(each, speed) for name, each in reactor.additives.items()}

    def node(name: str) -> Node:
        own = name if name in reactor.signals or name in _PLC else of_line(reactor.line, name)
        return Node(f"nsu=urn:digester:demo;s={reactor.name}/{own}")

    manual = {name for name, signal in reactor.signals.items() if signal.manual}
    pump, control = reactor.pump, switched_on(reactor.control, reactor.scenario)
    if pump.way == "hand" or feeds:
        manual.add(PUMP)
    elif pump.dosing and control.dosing and pump.way != "rate":
        # Here a scan is minutes of plant time, which is too coarse to time a switch.
        dosing = pump.dosing.model_copy(update={"by": "amount"})
        pump = pump.model_copy(update={"dosing": dosing})
        control = replace(control, dosing=replace(control.dosing, by="amount"))
    scan = clip(reactor.period / speed / 2, 0.02 * SECOND, 0.5 * SECOND) if speed else 0.0
    heartbeat, alive, clock = map(node, _PLC)
    return replace(
        reactor,
        settings=reactor.settings.model_copy(update={"scan": scan}),
        tags={
            n: replace(t, address=None if n in manual else node(n), valid=None)
            for n, t in reactor.tags.items()
        },
        pump=pump,
        feeds=feeds,
        additives=additives,
        control=replace(
            control,
            feeds={name: each.control for name, each in feeds.items()},
            additives={name: each.control for name, each in additives.items()},
        ),
        emulator=reactor.emulator.model_copy(update={"speed": speed or "lockstep"}),
        wiring=Wiring(
            devices={OWN: ConnectionSettings(endpoint="opc.tcp://127.0.0.1:4840")},
            dose_start=node("plc/dose") if pump.way == "amount" else None,
            heartbeat=heartbeat,
            plant_heartbeat=alive,
            clock=clock,
        ),
    )


@dataclass
class Rig:
    """A running pair."""

    host: Host
    endpoint: str
    stations: dict[str, Station]
    labs: dict[str, Lab]
    by_hand: dict[tuple[str, str], float] = field(default_factory=dict)
    """By reactor and feed: what has been fed by hand."""

    async def operate(self, station: Station) -> None:
        """Play the scenario's operator, who also feeds by hand, and the lab."""
        live, twin = self.host.service.reactors[station.name], station.twin
        clerk = self.host.service.clerks[station.name]
        tasks: list[Callable[[], Awaitable[None]]] = [
            partial(live.command, operator_command(event), "scenario")
            for event in twin.operator_events
            if event.kind != "setpoint" or live.controller.view.law.setpoint is not None
        ]
        twin.operator_events.clear()
        tasks += [
            partial(clerk.enter_emulated, r, "lab") for r in self.labs[station.name].results()
        ]
        by_hand = [name for name, each in live.reactor.pumps.items() if each.pump.way == "hand"]
        in_real_time = live.reactor.emulator.speed == 1  # then the doses are left to the user
        for name in () if in_real_time else by_hand:
            dose = live.controller.view.of(name).dose
            if dose and dose.status == "due" and dose.amount:
                tasks.append(partial(clerk.confirm_dose, None, dose.number, "scenario", feed=name))
        for task in tasks:
            try:
                await task()
            except (CommandError, StoreError) as error:
                logger.warning("%s: the scenario could not do its part: %s", live.name, error)
        for name in by_hand:
            dose = live.controller.view.of(name).dose
            before = self.by_hand.get((live.name, name), 0.0)
            if dose and dose.fed_total > before:
                twin.pumps[name].dose(dose.fed_total - before, dose.interval)
                self.by_hand[live.name, name] = dose.fed_total


@asynccontextmanager
async def rig(
    config: Config, listen: str, token: str, speed: float | None, stop: asyncio.Event
) -> AsyncIterator[Rig]:
    """Run both, in a throw-away data folder. With no `speed`, they run in lockstep.

    The config's endpoint, credentials, tokens, webhook and data folder are never touched.
    """
    reactors = {name: _emulated(reactor, speed) for name, reactor in config.reactors.items()}
    async with stand_ins(replace(config, reactors=reactors), Address("127.0.0.1", 0)) as emulator:
        (server,) = emulator.servers.values()
        stations = {station.name: station for station in server.stations}

        def upset(name: str, kind: str) -> str:
            law = host.service.reactors[name].controller.view.law
            event, message = upset_of(reactors[name], law, kind)
            stations[name].twin.inject(event)
            return message

        with tempfile.TemporaryDirectory(prefix="digester-demo-") as folder:
            service = ServiceSettings(
                listen=listen,
                data_dir=Path(folder),
                allowed_hosts=config.service.allowed_hosts,
                # Years of plant time; and a demo that is left running does not fill the disk.
                history_retention=2 * HOUR,
                replay_retention=0,
            )
            wired = with_endpoint(replace(config, service=service, reactors=reactors), server.url)
            demo = Demo(speed or 0.0, upset)
            with open_host(wired, token, demo) as host:
                labs = {name: Lab(reactors[name], s.twin) for name, s in stations.items()}
                running = Rig(host, server.url, stations, labs)
                for station in server.stations:
                    await running.operate(station)
                emulator.on_advance = running.operate
                work = (host.run(stop), keep_time(emulator, stop))
                tasks = [asyncio.create_task(job) for job in work]
                try:
                    yield running
                finally:
                    stop.set()
                    await asyncio.wait(tasks)
                for task in tasks:
                    task.result()
