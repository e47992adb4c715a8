"""`digester run`."""

from controller_service.cli import common


def command(
    config: common.ConfigArgument,
    listen: common.ListenOption = None,
    data_dir: common.DataDirOption = None,
    endpoint: common.EndpointOption = None,
    verbose: common.VerboseOption = False,
) -> None:
    """Run the service: read the plant, write the pump, serve REST and metrics."""
    import asyncio
    import gc

    from controller_service.config import load_config
    from controller_service.config.overrides import with_endpoint, with_service
    from controller_service.serving.log import set_up_log
    from controller_service.serving.process import run_until_signal

    # Start-up makes much that lives for good. Collecting it is wasted time, now and at
    # every later full collection, which would make a scan late.
    gc.disable()
    loaded = with_endpoint(with_service(load_config(config), listen, data_dir), endpoint)
    set_up_log(verbose)

    async def main(stop: asyncio.Event) -> None:
        from controller_service.serving.host import open_host

        with open_host(loaded) as host:
            gc.freeze()
            gc.enable()
            await host.run(stop)

    run_until_signal(main)
