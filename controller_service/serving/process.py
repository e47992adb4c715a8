"""What a long-running command needs of its process: signals, and word to systemd."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress


def run_until_signal(
    main: Callable[[asyncio.Event], Coroutine[None, None, None]],
    hangup: asyncio.Event | None = None,
) -> None:
    """Run `main`, and set its event on SIGTERM or Ctrl-C.

    SIGHUP sets `hangup`. Without one it means a lost terminal, and ends `main` too.
    """

    async def run() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()

        def on(number: int, event: asyncio.Event) -> None:
            signal.signal(
                number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(event.set)
            )

        on(signal.SIGTERM, stop)
        on(signal.SIGINT, stop)
        # Under nohup a lost terminal is ignored, and must stay so.
        if hasattr(signal, "SIGHUP") and (
            hangup or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
        ):
            on(signal.SIGHUP, hangup or stop)
        await main(stop)

    # A thread that exports history then hands the interpreter back to the loop within 1 ms.
    sys.setswitchinterval(0.001)
    asyncio.run(run())


def tell_systemd(message: str) -> None:
    """Send a notification, if systemd has asked for them."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
