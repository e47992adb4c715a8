"""`digester run`."""

import asyncio
import gc

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.loader import load_service
from controller_service.config.overrides import with_endpoint, with_service
from controller_service.serving.host import Host, open_host
from controller_service.serving.log import set_up_log
from controller_service.serving.process import run_until_signal


def command(
    config: common.ConfigArgument,
    listen: common.ListenOption = None,
    data_dir: common.DataDirOption = None,
    endpoint: common.EndpointOption = None,
    verbose: common.VerboseOption = False,
) -> None:
    loaded = with_endpoint(with_service(load_config(config), listen, data_dir), *endpoint or ())
    set_up_log(verbose)

    hangup = asyncio.Event()

    async def reload_on_hangup(host: Host) -> None:
        while await hangup.wait():
            hangup.clear()
            await host.reload(lambda: load_service(config))

    async def main(stop: asyncio.Event) -> None:
        with open_host(loaded) as host:
            gc.freeze()  # or each full collection walks all of start-up, and makes a scan late
            reloading = asyncio.create_task(reload_on_hangup(host))
            await host.run(stop)
            reloading.cancel()

    run_until_signal(main, hangup)
