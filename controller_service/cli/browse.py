"""`digester browse`."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.overrides import parse_endpoint
from controller_service.control.spelling import suggest
from controller_service.errors import InputError
from controller_service.link.opcua import browse
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.session import Session, explain
from controller_service.link.values import shown
from controller_service.serving.log import set_up_log


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="CONFIG", help="A config, or a bare opc.tcp:// URL with no security."
        ),
    ],
    find: Annotated[
        str, typer.Option(metavar="TEXT", help="Only tags with this in their path or node id.")
    ] = "",
    reactor: common.ReactorOption = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of its devices. By default its first.")
    ] = None,
    data_dir: common.DataDirOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, by node id.")] = False,
    verbose: common.VerboseOption = False,
) -> None:
    set_up_log(verbose)
    if "://" in source:
        credentials = Credentials.load(parse_endpoint(source), Path())
    else:
        config = load_config(source)
        devices = config.select(reactor)[0].wiring.devices
        servers = {n: d for n, d in sorted(devices.items()) if isinstance(d, ConnectionSettings)}
        if not servers:
            raise InputError(
                f"{source} has no [opcua] table for this reactor; Modbus cannot be browsed"
            )
        if device and device not in servers:
            raise InputError(
                f"--device: no OPC UA device is named {device!r}; {suggest(device, servers)}"
            )
        opcua = servers[device or next(iter(servers))]
        credentials = Credentials.load(opcua, data_dir or config.service.data_dir)

    async def look() -> dict[str, dict[str, Any]]:
        session = Session(credentials)
        try:
            await session.open()
            found, whole = await browse.variables(session)
            found = [v for v in found if find.lower() in f"{v.node} {v.path}".lower()]
            facts = await browse.facts(session, [variable.node_id for variable in found])
        except Exception as error:
            cause = f"no link to {credentials.settings.endpoint}: {explain(error)}"
            print(f"error: {common.printable(cause)}", file=sys.stderr)
            raise typer.Exit(1) from None
        finally:
            await session.close()
        if not whole:
            print(f"Only the first {browse.MOST_NODES:,} nodes were looked at.", file=sys.stderr)
        return {
            variable.node: {
                "path": variable.path,
                "value": shown(fact.result.Value and fact.result.Value.Value),
                "type": fact.type.name if fact.type else None,
                "quality": fact.status,
                "writable": fact.writable,
            }
            for variable, fact in zip(found, facts, strict=True)
        }

    tags = asyncio.run(look())
    if as_json:
        common.print_json(tags)
    else:
        header = ["node", "path", "value", "type", "quality", "writable"]
        common.print_table(header, [[node, *tag.values()] for node, tag in tags.items()])
