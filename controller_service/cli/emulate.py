"""`digester emulate`."""

import asyncio

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.overrides import parse_listen
from controller_service.serving.log import set_up_log
from controller_service.serving.process import run_until_signal
from controller_service.serving.standin import keep_time, stand_ins
from plant_emulator.scenario import OPERATOR_EVENTS


def command(
    config: common.ConfigArgument,
    listen: common.ListenOption = None,
    verbose: common.VerboseOption = False,
) -> None:
    loaded, address = load_config(config), parse_listen(listen) if listen else None
    set_up_log(verbose)

    async def main(stop: asyncio.Event) -> None:
        async with stand_ins(loaded, address) as emulator:
            for endpoint, server in emulator.servers.items():
                names = ", ".join(station.name for station in server.stations)
                print(f"Emulating {names} on {server.url}")
                if server.url != endpoint.replace("localhost", "127.0.0.1"):
                    option = f"{endpoint}=" * (len(emulator.servers) > 1) + server.url
                    print(f"The config names {endpoint}; give `digester run` --endpoint {option}")
            events = [event for r in loaded.reactors.values() for event in r.scenario.events]
            if any(event.kind in OPERATOR_EVENTS for event in events):
                print("Set-point and mode events are an operator's doing: send them through REST.")
            print("Ctrl-C ends it.", flush=True)
            await keep_time(emulator, stop)

    run_until_signal(main)
