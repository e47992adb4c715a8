"""`digester test-alarm`."""

import sys
import time
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.control.spelling import suggest
from controller_service.errors import InputError
from controller_service.notify.errors import DeliveryError
from controller_service.notify.formats import Notice
from controller_service.notify.receivers import Receiver


def command(
    config: common.ConfigArgument,
    to: Annotated[str | None, typer.Option(metavar="NAME", help="Only this receiver.")] = None,
) -> None:
    loaded = load_config(config)
    known = loaded.service.receivers
    if not known:
        raise InputError(
            f"{config} names no receiver: add service.webhook or [service.notify.NAME]"
        )
    if to is not None and to not in known:
        raise InputError(f"there is no receiver {to!r}; {suggest(to, known)}")
    notice = Notice(
        reactor=next(iter(loaded.reactors)),
        alarm="test",
        active=True,
        severity="trip",
        message="This is only a test of the alarms. Nothing is wrong",
        time=time.time(),
    )
    failed = False
    for name in [to] if to else known:
        if known[name].format == "email":
            print(f"Mailing to {name}. A server may take minutes to answer.", file=sys.stderr)
        try:
            outcome = f"sent: {Receiver(name, known[name]).send(notice)}"
        except (DeliveryError, InputError) as error:
            outcome, failed = f"NOT sent: {error}", True
        print(f"{name} ({known[name].format}): {common.printable(outcome)}")
    if failed:
        raise typer.Exit(1)
    print("The servers have taken it. Now see that it reaches somebody.")
