"""`digester demo`."""

import asyncio
import os
import secrets
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.examples import DEFAULT
from controller_service.config.overrides import parse_listen
from controller_service.control.wording import duration
from controller_service.serving.log import set_up_log
from controller_service.serving.process import run_until_signal
from controller_service.serving.rig import DEMO_SPEED, Rig, rig
from controller_service.web.auth import TOKEN_VARIABLE


def command(
    config: Annotated[
        str | None, typer.Argument(metavar="CONFIG", help="A TOML file, or an example's name.")
    ] = None,
    listen: common.ListenOption = None,
    speed: Annotated[
        float | None,
        typer.Option(min=1, max=1e7, help="Plant time per wall time. By default a day in 4 s."),
    ] = None,
    verbose: common.VerboseOption = False,
) -> None:
    loaded = load_config(config or DEFAULT)
    # The config's own address may be open to the network; a demo's is only if it is asked for.
    address = parse_listen(listen) if listen else loaded.service.address._replace(host="127.0.0.1")

    own = os.environ.get(TOKEN_VARIABLE, "").strip()
    token = own or secrets.token_urlsafe(12)
    pace = speed or DEMO_SPEED
    set_up_log(verbose)

    async def main(stop: asyncio.Event) -> None:
        async with rig(loaded, str(address), token, pace, stop) as running:
            _welcome(running, pace, None if own else token)
            await stop.wait()

    run_until_signal(main)


def _welcome(running: Rig, speed: float, generated: str | None) -> None:
    """A token of the user's own is never printed."""
    token = generated or "$DIGESTER_TOKEN"
    url, live = running.host.url, next(iter(running.host.service.reactors.values()))
    route, setpoint = f"{url}/api/v1/reactors/{live.name}", live.controller.view.law.setpoint
    lines = [
        f"The demo is running: a day passes in {duration(1 / speed)}. Ctrl-C ends it.",
        "",
        f"  Page    {url}/" + (f"#token={generated}" if generated else ""),
        f"  Token   {token}",
        f"  Status  curl {route}",
    ]
    if setpoint is not None:
        lines += [
            f'  Change  curl -X PUT {route}/setpoint -H "Authorization: Bearer {token}" '
            f"""-d '{{"value": {0.75 * setpoint:.3g}}}'"""
        ]
    print("", *lines, "", sep="\n", flush=True)
